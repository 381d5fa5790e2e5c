//! BFD, as its clients are configured.

use std::net::IpAddr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BfdTimers {
    pub interval_ms: u32,
    pub multiplier: u8,
}

impl Default for BfdTimers {
    fn default() -> Self {
        Self { interval_ms: 300, multiplier: 3 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeighborBfd {
    pub timers: BfdTimers,
    /// `strict-mode`.
    pub strict: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaticBfd {
    pub timers: BfdTimers,
    /// The address after `multihop`.
    pub source: Option<IpAddr>,
}

/// Whether text as `show running-config` prints it may ask for a session. It parses nothing.
pub fn may_use_bfd(text: &str) -> bool {
    text.contains("bfd fast-detect")
}
