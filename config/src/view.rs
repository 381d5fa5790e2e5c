//! The configuration as the processes read it: typed, with XR's defaults filled in and every
//! attached policy compiled.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use bgp_wire::{Asn, PerFamily};
use ipnet::IpNet;
use rpl::Policy;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub hostname: Option<String>,
    /// By configured name.
    pub interfaces: BTreeMap<String, Interface>,
    pub static_routes: Vec<StaticRoute>,
    pub bgp: Option<Bgp>,
    /// Every policy and set, attached or not.
    pub library: Arc<rpl::Library>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Interface {
    pub description: Option<String>,
    pub shutdown: bool,
    /// The primary IPv4 address first.
    pub addresses: Vec<IpNet>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StaticRoute {
    pub prefix: IpNet,
    pub target: StaticTarget,
    pub distance: u8,
    pub tag: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum StaticTarget {
    /// `Null0`.
    Discard,
    /// Resolved through the RIB.
    Recursive(IpAddr),
    Interface {
        name: String,
        next_hop: Option<IpAddr>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Bgp {
    pub asn: Asn,
    pub router_id: Option<Ipv4Addr>,
    pub cluster_id: Option<Ipv4Addr>,
    /// Cleared by `nsr disable`.
    pub nsr: bool,
    /// `bgp unsafe-ebgp-policy`: eBGP without a policy passes everything.
    pub unsafe_ebgp_policy: bool,
    /// Cleared by `bgp log neighbor changes disable`.
    pub log_neighbor_changes: bool,
    pub best_path: BestPath,
    pub families: PerFamily<Option<BgpFamily>>,
    pub neighbors: BTreeMap<IpAddr, Neighbor>,
}

/// `bgp bestpath ...` and `bgp default local-preference`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BestPath {
    pub default_local_pref: u32,
    pub as_path_ignore: bool,
    pub compare_router_id: bool,
    pub med_always: bool,
    pub med_confed: bool,
    pub med_missing_as_worst: bool,
}

impl Default for BestPath {
    fn default() -> Self {
        Self {
            default_local_pref: 100,
            as_path_ignore: false,
            compare_router_id: false,
            med_always: false,
            med_confed: false,
            med_missing_as_worst: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct BgpFamily {
    pub networks: BTreeMap<IpNet, Option<Arc<Policy>>>,
    pub redistribute_connected: Option<Redistribution>,
    pub redistribute_static: Option<Redistribution>,
    pub table_policy: Option<Arc<Policy>>,
    /// `nexthop route-policy`.
    pub next_hop_policy: Option<Arc<Policy>>,
    /// Cleared by `default-martian-check disable`.
    pub martian_check: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Redistribution {
    pub metric: Option<u32>,
    pub policy: Option<Arc<Policy>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Neighbor {
    pub remote_as: Asn,
    pub description: Option<String>,
    pub shutdown: bool,
    /// The neighbour's `timers`, else `timers bgp`, else 60, 180 and 3.
    pub timers: Timers,
    /// By default 30 s for eBGP and 0 for iBGP.
    pub advertisement_interval: Duration,
    /// An interface's configured name.
    pub update_source: Option<String>,
    /// The TTL of `ebgp-multihop`, which is 255 if none is given.
    pub ebgp_multihop: Option<u8>,
    pub ttl_security: bool,
    pub password: Option<Secret>,
    pub open_mode: OpenMode,
    /// Cleared by `capability suppress 4-byte-as`.
    pub four_byte_as: bool,
    /// Cleared by `enforce-first-as disable` or `bgp enforce-first-as disable`.
    pub enforce_first_as: bool,
    pub families: PerFamily<Option<NeighborFamily>>,
}

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timers {
    pub keepalive: u16,
    pub hold: u16,
    pub min_hold: u16,
}

/// `session-open-mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    Both,
    ActiveOnly,
    PassiveOnly,
}

/// A key in the clear, which never prints.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Secret(pub Vec<u8>);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct DefaultOriginate {
    pub policy: Option<Arc<Policy>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NeighborFamily {
    pub policy_in: Option<Arc<Policy>>,
    pub policy_out: Option<Arc<Policy>>,
    pub default_originate: Option<DefaultOriginate>,
    pub next_hop_self: bool,
    pub route_reflector_client: bool,
    pub send_community_ebgp: bool,
    pub send_extended_community_ebgp: bool,
    /// `soft-reconfiguration inbound always`. Without `always` a copy of what was received is
    /// kept only for a peer that lacks route refresh, as it is with no command at all.
    pub keep_received: bool,
}
