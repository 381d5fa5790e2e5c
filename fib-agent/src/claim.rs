//! Whether the router's addresses belong on this host.
//!
//! With several hosts they are only leased from the kernel, so that a host whose processes have all
//! died stops answering for them by itself.

use std::time::Duration;

use ipc::ClientId;

/// Long enough for a frozen agent to be noticed and replaced.
pub const LEASE: Duration = Duration::from_secs(10);
pub const RENEWAL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    /// The router has no other host.
    Permanent,
    /// The agent has just started, or the holder has gone. Addresses are not added, removed or
    /// renewed.
    Unknown,
    /// By this session of the local speaker.
    Held(ClientId),
    /// The speaker has let go, or the other RP is active.
    Released,
}

impl Claim {
    pub fn is_held(self) -> bool {
        matches!(self, Self::Held(_))
    }
}
