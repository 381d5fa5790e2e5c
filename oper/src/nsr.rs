//! The state of non-stop routing, as the active speaker sees it.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NsrState {
    /// `nsr disable` is configured.
    Disabled,
    NoStandby,
    /// A standby is loading the snapshot or catching up with the journal.
    Synchronizing,
    /// The standby can take every session over.
    Ready,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NsrStatus {
    pub state: NsrState,
    /// The numbers of the last post-it sent to, held by and applied by the standby.
    pub post_it_sent: u64,
    pub post_it_acknowledged: u64,
    pub post_it_applied: u64,
    pub connections: u64,
}
