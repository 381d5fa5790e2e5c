//! The answers to `show bgp`: VRFs, tables and neighbours.

mod routes;

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use bgp_wire::{AsFormat, Asn, Family, RouteDistinguisher, VrfName};
use serde::{Deserialize, Serialize};

pub use self::routes::{Path, PathKind, Provenance, Route, RouteDetail};
pub use crate::selection::{Flaps, Step};

/// The states of RFC 4271 8.2.2, from least to most advanced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum SessionState {
    Idle,
    Active,
    Connect,
    OpenSent,
    OpenConfirm,
    Established,
}

impl fmt::Display for SessionState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}"))
    }
}

/// A VRF in which BGP runs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vrf {
    pub name: VrfName,
    pub rd: Option<RouteDistinguisher>,
    /// Those that it or any of its neighbours has.
    pub families: Vec<Family>,
}

/// The head of `show bgp` and `show bgp summary`, for one family.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableInfo {
    #[serde(default)]
    pub vrf: VrfName,
    /// The VRF's.
    pub rd: Option<RouteDistinguisher>,
    pub family: Family,
    /// 0.0.0.0 while there is none.
    pub router_id: Ipv4Addr,
    pub local_as: Asn,
    #[serde(default)]
    pub as_format: AsFormat,
    pub nsr_enabled: bool,
    /// Rises with each change of a best path.
    pub table_version: u64,
    pub prefixes: u64,
    pub paths: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Neighbor {
    #[serde(default)]
    pub vrf: VrfName,
    pub address: IpAddr,
    pub description: Option<String>,
    #[serde(default)]
    pub access: crate::neighbor::NeighborAccess,
    pub remote_as: Asn,
    pub local_as: Asn,
    #[serde(default)]
    pub as_format: AsFormat,
    pub state: SessionState,
    /// What keeps the neighbour idle, if anything does.
    pub idle_reason: Option<IdleReason>,
    /// Since it last came up or went down; `None` if it has never been up.
    pub up_down_seconds: Option<u64>,
    /// Set unless the session is established.
    pub down: Option<Outage>,
    pub session: Option<Session>,
    pub configured_hold_time: u16,
    pub configured_keepalive: u16,
    pub min_hold_time: u16,
    pub advertisement_interval_ms: u64,
    pub received: MessageCounts,
    pub sent: MessageCounts,
    pub connections_established: u64,
    pub connections_dropped: u64,
    pub last_reset: Option<LastReset>,
    #[serde(default)]
    pub conduct: crate::conduct::Conduct,
    pub bfd: Option<crate::bfd::NeighborBfd>,
    /// The configured families.
    pub families: Vec<NeighborFamily>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum IdleReason {
    Shutdown,
    NoRouterId,
    NoAddressFamily,
    /// An eBGP neighbour, without `ebgp-multihop`, on none of our subnets.
    NotConnected,
    /// The `update-source` interface is down or has no address of the neighbour's family.
    NoUpdateSource,
    /// The interface of a link-local neighbour is down, or is not there.
    InterfaceDown,
    NoLinkLocalAddress,
    /// One of its messages has made a speaker panic.
    Quarantined,
    /// It has exceeded its `maximum-prefix`.
    PrefixLimit,
    /// It held the most when memory ran short.
    OutOfMemory,
}

impl fmt::Display for IdleReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Shutdown => "Neighbor is shutdown",
            Self::NoRouterId => "No router ID is set",
            Self::NoAddressFamily => "No address-family configured",
            Self::NotConnected => "eBGP neighbor not directly connected",
            Self::InterfaceDown => "Interface is down",
            Self::NoLinkLocalAddress => "Interface has no link-local address",
            Self::NoUpdateSource => "No update-source address",
            Self::Quarantined => "Quarantined after a poison message",
            Self::PrefixLimit => "Peer exceeding maximum prefix limit",
            Self::OutOfMemory => "Shed for lack of memory",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outage {
    pub reason: String,
    /// Since the session went down or, if it was never up, since the neighbour was configured.
    pub seconds: u64,
    /// Set if the neighbour is kept idle for a time.
    pub restart_in_seconds: Option<u64>,
}

/// What an established session has agreed on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    pub router_id: Ipv4Addr,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub hold_time: u16,
    pub keepalive: u16,
    pub last_read_seconds: u64,
    pub route_refresh: bool,
    pub four_byte_as: bool,
    /// Bytes received and not yet handled.
    pub input_queue_bytes: u64,
    /// Bytes that wait for room in the socket.
    pub output_queue_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageCounts {
    pub total: u64,
    pub updates: u64,
    pub notifications: u64,
    pub route_refreshes: u64,
}

impl std::ops::AddAssign for MessageCounts {
    fn add_assign(&mut self, other: Self) {
        self.total += other.total;
        self.updates += other.updates;
        self.notifications += other.notifications;
        self.route_refreshes += other.route_refreshes;
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LastReset {
    pub seconds_ago: u64,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NeighborFamily {
    pub family: Family,
    /// Both ends speak it, and the session is up.
    pub negotiated: bool,
    pub update_group: Option<u32>,
    /// Nothing is waiting to be formatted for this neighbour.
    pub up_to_date: bool,
    pub end_of_rib_received: bool,
    pub prefixes_accepted: u64,
    pub prefixes_best: u64,
    /// Announcements refused since the session came up, by policy or by rule.
    pub prefixes_denied: u64,
    /// Announcements and withdrawals sent since the session came up.
    pub prefixes_advertised: u64,
    pub prefixes_withdrawn: u64,
    pub maximum_prefix: Option<MaximumPrefix>,
    pub policy_in: Option<String>,
    pub policy_out: Option<String>,
    /// eBGP without a policy in some direction, so that nothing passes that way.
    pub policy_missing: bool,
    pub next_hop_self: bool,
    pub route_reflector_client: bool,
    #[serde(default)]
    pub conduct: crate::conduct::FamilyConduct,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MaximumPrefix {
    pub maximum: u32,
    pub threshold_percent: u8,
    pub warning_only: bool,
    pub restart_minutes: Option<u64>,
    pub discard_extra_paths: bool,
    /// Announcements turned away since the session came up.
    pub discarded: u64,
}
