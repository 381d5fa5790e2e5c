//! The routes in BGP's tables, as `show bgp` gives them.

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{
    Aggregator, AsFormat, Asn, AspaState, Destination, Family, Label, Origin, OriginState,
    RouteDistinguisher, VrfName,
};
use serde::{Deserialize, Serialize};

use super::{Flaps, Step};

/// A prefix and its accepted paths, the best one first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    pub rd: Option<RouteDistinguisher>,
    /// Without the RD.
    pub prefix: Destination,
    pub local_label: Option<Label>,
    pub paths: Vec<Path>,
}

/// `show bgp PREFIX`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RouteDetail {
    pub route: Route,
    pub advertised_to: Vec<IpAddr>,
    pub as_format: AsFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PathKind {
    Network,
    Redistributed,
    Aggregate,
    External,
    /// From another member AS of our confederation.
    Confederation,
    Internal,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Path {
    pub best: bool,
    pub valid: bool,
    pub kind: PathKind,
    /// `None` for a path of our own.
    pub neighbor: Option<IpAddr>,
    /// As received with add-path, and else 0.
    pub path_id: u32,
    pub router_id: Ipv4Addr,
    pub next_hop: IpAddr,
    pub imported_from: Option<Provenance>,
    /// As received.
    pub label: Option<Label>,
    /// `None` while the next hop is unreachable.
    pub igp_metric: Option<u32>,
    pub weight: u16,
    pub as_path: String,
    pub origin: Origin,
    pub med: Option<u32>,
    /// As carried or set; best path takes the default where it is absent.
    pub local_pref: Option<u32>,
    pub atomic_aggregate: bool,
    pub aggregator: Option<Aggregator>,
    pub communities: Vec<String>,
    pub extended_communities: Vec<String>,
    pub large_communities: Vec<String>,
    pub originator_id: Option<Ipv4Addr>,
    pub cluster_list: Vec<Ipv4Addr>,
    pub aigp: Option<u64>,
    pub only_to_customer: Option<Asn>,
    /// Each is `None` where it is not checked.
    pub origin_validity: Option<OriginState>,
    pub aspa_validity: Option<AspaState>,
    /// One of several that share the traffic.
    pub multipath: bool,
    pub backup: bool,
    /// The best from its neighbouring AS.
    pub group_best: bool,
    /// An aggregate withholds its prefix.
    pub suppressed: bool,
    /// For a valid path that is not the best.
    pub lost_at: Option<Step>,
    /// Withdrawn, and shown only for its `flaps`.
    pub history: bool,
    pub flaps: Option<Flaps>,
}

/// The table from which a path was imported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provenance {
    pub family: Family,
    /// The one in which this router has learned or originated it.
    pub vrf: VrfName,
    pub rd: Option<RouteDistinguisher>,
}

impl Path {
    pub fn is_dampened(&self) -> bool {
        !self.history && self.flaps.is_some_and(|it| it.reuse_in_seconds.is_some())
    }
}
