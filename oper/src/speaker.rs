//! The answers about the speaker as a whole: its process, convergence, update groups and next hops.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_wire::{AsFormat, Asn, Family};
use serde::{Deserialize, Serialize};

use crate::bgp::MessageCounts;

/// `show bgp process`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    pub local_as: Asn,
    pub as_format: AsFormat,
    pub router_id: Option<Ipv4Addr>,
    pub router_id_configured: bool,
    pub cluster_id: Option<Ipv4Addr>,
    pub nsr_enabled: bool,
    pub log_neighbor_changes: bool,
    pub default_local_pref: u32,
    pub neighbors: u64,
    pub neighbors_established: u64,
    /// Summed over the present neighbours.
    pub sent: MessageCounts,
    pub received: MessageCounts,
    pub memory: Memory,
    pub families: Vec<TableSize>,
    pub performance: Performance,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    /// Of the active speaker's process.
    pub resident_bytes: u64,
    /// That, less the room which the tables keep for routes to come. The limit is on this.
    pub used_bytes: u64,
    pub limit_bytes: u64,
    /// Cleared while the limit keeps BGP from reading.
    pub reading: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableSize {
    pub family: Family,
    pub table_version: u64,
    pub prefixes: u64,
    pub paths: u64,
    pub attribute_sets: u64,
    pub next_hops: u64,
    pub update_groups: u64,
}

/// What has been done since the start, or since `clear bgp performance-statistics`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Performance {
    pub seconds: u64,
    pub slices: u64,
    pub bytes_read: u64,
    pub updates_read: u64,
    pub best_path_changes: u64,
    /// By this process alone, so since it became active at the earliest. `None` on the standby.
    pub timing: Option<Timing>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timing {
    pub busy_microseconds: u64,
    /// The longest that the engine has spent on one input.
    pub longest_microseconds: u64,
}

impl Timing {
    pub fn add(&mut self, spent: Duration) {
        let spent = spent.as_micros() as u64;
        self.busy_microseconds += spent;
        self.longest_microseconds = self.longest_microseconds.max(spent);
    }
}

/// `show bgp convergence`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Convergence {
    pub family: Family,
    /// All three of the following.
    pub converged: bool,
    /// All that was received has been read and selected, and handed to the RIB.
    pub routes_in_rib: bool,
    pub neighbors_updated: bool,
    pub write_queues_empty: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UpdateGroup {
    pub number: u32,
    pub internal: bool,
    pub policy_out: Option<String>,
    pub advertisement_interval_ms: u64,
    pub subgroups: Vec<Subgroup>,
}

/// Members that are equally far along, and so share each message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subgroup {
    pub up_to_date: bool,
    /// Addresses, or the interfaces of unnumbered neighbours.
    pub neighbors: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NextHop {
    pub address: IpAddr,
    /// Only for a link-local address.
    pub interface: Option<String>,
    /// `None` until the RIB has answered.
    pub reachable: Option<bool>,
    pub connected: bool,
    pub local: bool,
    pub metric: Option<u32>,
    /// The attribute sets that name it.
    pub references: u32,
}
