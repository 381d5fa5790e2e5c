//! `maximum-prefix`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PrefixLimit {
    /// The most paths that may be accepted.
    pub maximum: u32,
    /// The percentage of that at which to warn.
    pub threshold: u8,
    pub excess: Excess,
}

/// What one path too many leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Excess {
    /// Without `restart`, the session stays down until it is cleared.
    Disconnect {
        restart: Option<Duration>,
    },
    Warn,
    Discard,
}
