//! `router bgp`.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bgp_wire::{Asn, PerFamily};
use serde::{Deserialize, Serialize};

use super::{BgpFamily, Neighbor, NeighborId};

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
    /// As configured. For a session's, ask [`neighbor`](Self::neighbor).
    pub neighbors: BTreeMap<NeighborId, Neighbor>,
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
