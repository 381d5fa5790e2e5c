//! How BGP is spoken with a neighbour: the part of `show bgp neighbors` beyond the basic protocol.

use std::net::Ipv4Addr;

use bgp_wire::{Asn, Ways};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Conduct {
    /// It is in another member AS of our confederation.
    pub confederation_peer: bool,
    /// `local-as`.
    pub alternate_as: Option<Asn>,
    pub local_role: Option<String>,
    pub cluster_id: Option<Ipv4Addr>,
    pub graceful_restart: Option<RestartTimes>,
    /// The neighbour is asked to keep none of our routes.
    pub helper_only: bool,
    pub graceful_maintenance: bool,
    pub rejects_as_sets: bool,
    /// While the session is up.
    pub agreed: Option<Agreed>,
}

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RestartTimes {
    pub restart_time: u16,
    pub stalepath_time: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agreed {
    pub enhanced_refresh: bool,
    pub extended_messages: bool,
    pub extended_next_hop: bool,
    /// The neighbour's, if both ends have graceful restart.
    pub restart_time: Option<u16>,
    /// RFC 8538.
    pub graceful_notification: bool,
    pub neighbor_role: Option<String>,
    pub malformed_updates: u64,
    /// Those that an attribute filter has touched.
    pub filtered_updates: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FamilyConduct {
    pub route_server_client: bool,
    pub next_hop_unchanged: bool,
    pub weight: u16,
    pub allowas_in: u8,
    pub as_override: bool,
    pub remove_private_as: bool,
    pub remove_private_as_inbound: bool,
    pub site_of_origin: Option<String>,
    pub aigp: bool,
    pub aigp_as_med: bool,
    pub best_external: bool,
    /// As agreed, from our side.
    pub additional_paths: Ways,
    pub prefix_orf: Ways,
    pub orf_policy: Option<String>,
    /// Those of the neighbour's filter.
    pub orf_entries: u64,
    pub maximum_prefix_out: Option<u32>,
    /// The prefixes that it holds back.
    pub prefixes_withheld: u64,
    /// How long we would keep the neighbour's routes as long-lived, in seconds.
    pub long_lived_stale_time: Option<u32>,
    pub retention_policy: Option<String>,
    pub stale: Option<StalePaths>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StalePaths {
    pub count: u64,
    pub phase: StalePhase,
    pub seconds_left: u64,
}

/// Why paths are kept that their neighbour has not sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StalePhase {
    Refreshing,
    Restarting,
    LongLived,
    Retained,
}
