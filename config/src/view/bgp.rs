//! `router bgp`, or one `vrf` under it.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bgp_wire::{AsFormat, Asn, Family, Label, PerFamily, VrfName};
use serde::{Deserialize, Serialize};

use super::{BgpFamily, KeyChain, MaximumPaths, Neighbor, NeighborId, Vrf};

#[derive(Clone, Debug, PartialEq)]
pub struct Bgp {
    pub asn: Asn,
    pub as_format: AsFormat,
    pub router_id: Option<Ipv4Addr>,
    pub cluster_id: Option<Ipv4Addr>,
    /// Cleared by `nsr disable`.
    pub nsr: bool,
    /// `bgp unsafe-ebgp-policy`: eBGP without a policy passes everything.
    pub unsafe_ebgp_policy: bool,
    /// Cleared by `bgp log neighbor changes disable`.
    pub log_neighbor_changes: bool,
    /// `bgp maximum memory`, in bytes.
    pub memory_limit: Option<u64>,
    pub conduct: super::SpeakerConduct,
    pub monitoring: super::Monitoring,
    /// `default-information originate`.
    pub redistributes_default: bool,
    pub best_path: BestPath,
    pub rpki: super::Rpki,
    pub families: PerFamily<Option<BgpFamily>>,
    /// Cleared by `bgp fast-external-fallover disable`.
    pub fast_external_fallover: bool,
    /// Those that neighbours use, by name. The default VRF has those of all VRFs.
    pub key_chains: BTreeMap<String, KeyChain>,
    /// As configured. For a session's, ask [`neighbor`](Self::neighbor).
    pub neighbors: BTreeMap<NeighborId, Neighbor>,
    /// `mpls label range`.
    pub label_range: RangeInclusive<Label>,
    /// Only the default VRF has these. One without a router id takes the default VRF's.
    pub vrfs: BTreeMap<VrfName, Arc<Self>>,
    /// Only those have this: what their own `vrf NAME` says.
    pub vrf: Option<Vrf>,
}

impl Bgp {
    /// The default VRF's, which this must be, and then every other's.
    pub fn instances(&self) -> impl Iterator<Item = (VrfName, &Self)> {
        let others = self.vrfs.iter().map(|(&name, bgp)| (name, &**bgp));
        [(VrfName::DEFAULT, self)].into_iter().chain(others)
    }

    /// The configuration of the table that holds a family's routes.
    pub fn family(&self, family: Family) -> Option<&BgpFamily> {
        self.families[family.table()].as_ref()
    }

    /// The rules of selection in one family's table.
    pub fn best_path_in(&self, family: Family) -> BestPath {
        let maximum_paths = self.families[family].as_ref().map(|it| it.maximum_paths);
        let super::Validation { use_validity, allow_invalid, .. } = self.rpki.families[family];
        BestPath {
            maximum_paths: maximum_paths.unwrap_or_default(),
            use_validity,
            allow_invalid,
            ..self.best_path
        }
    }

    /// The AS that eBGP neighbours see.
    pub fn public_as(&self) -> Asn {
        self.conduct.confederation.as_ref().map_or(self.asn, |it| it.identifier)
    }

    /// Whether the neighbour is in our AS, our confederation, or the `local-as` that it sees.
    pub fn is_inside(&self, neighbor: &Neighbor) -> bool {
        neighbor.remote_as == neighbor.conduct.local_as.map_or(self.asn, |it| it.asn)
            || self.is_confederated_with(neighbor.remote_as)
    }

    /// Whether it is another member AS of our confederation.
    pub fn is_confederated_with(&self, asn: Asn) -> bool {
        self.conduct.confederation.as_ref().is_some_and(|it| it.members.contains(&asn))
    }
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
    pub multipath_relax: bool,
    pub aigp_ignore: bool,
    pub cost_community_ignore: bool,
    pub igp_metric_ignore: bool,
    /// These are a family's own: see [`Bgp::best_path_in`].
    pub maximum_paths: MaximumPaths,
    pub use_validity: bool,
    pub allow_invalid: bool,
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
            multipath_relax: false,
            aigp_ignore: false,
            cost_community_ignore: false,
            igp_metric_ignore: false,
            maximum_paths: MaximumPaths::default(),
            use_validity: false,
            allow_invalid: false,
        }
    }
}
