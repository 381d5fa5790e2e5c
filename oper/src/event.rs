//! What has happened to the router: the events that hooks run on and `holdfast top` lists.

use bgp_wire::VrfName;
use serde::{Deserialize, Serialize};

use crate::nsr::Switchover;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub id: EventId,
    pub unix_ms: u64,
    pub what: Happening,
}

/// The same on both speakers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EventId {
    /// The epoch in which the sessions started from cold.
    pub start: u64,
    /// Counts from 1 since then.
    pub serial: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Happening {
    NeighborUp { vrf: VrfName, neighbor: String, remote_as: String },
    NeighborDown { vrf: VrfName, neighbor: String, remote_as: String, reason: String },
    Switchover(Switchover),
    MemoryLow { used_bytes: u64, limit_bytes: u64 },
    MemoryNormal { used_bytes: u64, limit_bytes: u64 },
}

impl Happening {
    /// As the configuration spells it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::NeighborUp { .. } => "neighbor-up",
            Self::NeighborDown { .. } => "neighbor-down",
            Self::Switchover(_) => "switchover",
            Self::MemoryLow { .. } => "memory-low",
            Self::MemoryNormal { .. } => "memory-normal",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecentEvents {
    /// Since the sessions started from cold.
    pub switchovers: u64,
    /// Newest first.
    pub events: Vec<Event>,
}

/// What there is for the hooks to do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NextEvent {
    Nothing,
    /// There is one, but the standby may not hold it yet.
    Soon,
    /// With the number of those before it that have waited too long and are lost.
    Due {
        event: Event,
        lost: u64,
    },
}
