//! `router bgp`.

mod conduct;
mod family;
mod labels;
mod neighbor;
mod neighbor_family;
mod neighbors;
mod prefix_limit;
mod rpki;
mod transport;
mod vrf;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Asn, PerFamily, VrfName};

use super::{Checker, address_family};
use crate::document::{Block, Entry};
use crate::{BestPath, Bgp, Timers, Vrf};

const DEFAULT_TIMERS: Timers = Timers { keepalive: 60, hold: 180, min_hold: 3 };

/// What a neighbour takes from the block around it.
struct Speaker<'a> {
    block: &'a Block,
    asn: Asn,
    in_vrf: bool,
    timers: Timers,
    as_lists: neighbors::AsLists<'a>,
    key_chains: BTreeSet<&'a str>,
}

impl Checker {
    pub(super) fn bgp(&mut self, root: &Block, vrfs: &mut BTreeMap<VrfName, Vrf>) -> Option<Bgp> {
        let entry = root.all("router bgp").min_by_key(|entry| entry.line)?;
        for other in root.all("router bgp").filter(|other| *other != entry) {
            self.error(other, format!("BGP can run in one AS only, and '{}' exists", **entry));
        }
        let (block, asn) = (entry.block()?, Asn(entry.number("as")?));
        let default = self.instance(root, block, asn, None);
        let mut bgp = Bgp { vrfs: self.bgp_vrfs(root, block, asn, vrfs), ..default };
        bgp.key_chains.extend(bgp.vrfs.values().flat_map(|vrf| vrf.key_chains.clone()));
        Some(bgp)
    }

    /// For a VRF, `block` is its own, which is `vrf`, with all that it inherits.
    fn instance(&mut self, root: &Block, block: &Block, asn: Asn, vrf: Option<&Block>) -> Bgp {
        let timers = self.timers(block.get("timers bgp"), DEFAULT_TIMERS);
        let as_lists = neighbors::as_lists(block);
        let key_chains = root.all("key chain").filter_map(|it| it.text("name")).collect();
        let speaker = Speaker { block, asn, in_vrf: vrf.is_some(), timers, as_lists, key_chains };
        let (mut neighbors, monitoring) = (self.neighbors(&speaker), self.monitoring(root, block));
        if vrf.is_none() {
            super::monitoring::keep_received_routes(&monitoring, &mut neighbors);
        }
        let used_chains: BTreeSet<_> =
            neighbors.values().filter_map(|it| it.key.as_ref()?.chain()).collect();
        Bgp {
            asn,
            as_format: root.as_format(),
            router_id: self.identifier(block.get("bgp router-id")),
            cluster_id: self.identifier(block.get("bgp cluster-id")),
            nsr: !block.has_with("nsr", "disable"),
            unsafe_ebgp_policy: block.has("bgp unsafe-ebgp-policy"),
            memory_limit: (block.get("bgp maximum memory"))
                .and_then(|it| Some(it.number::<u64>("mebibytes")? << 20)),
            log_neighbor_changes: !block.has_with("bgp log neighbor changes", "disable"),
            redistributes_default: block.has("default-information originate"),
            best_path: best_path(block),
            rpki: self.rpki(block),
            families: PerFamily::from_fn(|family| {
                Some(self.bgp_family(address_family(block, family)?.block()?, vrf))
            }),
            fast_external_fallover: !block.has("bgp fast-external-fallover disable"),
            key_chains: self.key_chains(root, |name| used_chains.contains(name)),
            conduct: self.speaker_conduct(&speaker, &neighbors),
            monitoring,
            neighbors,
            label_range: self.label_range(root),
            vrfs: BTreeMap::new(),
            vrf: None,
        }
    }

    fn identifier(&mut self, entry: Option<&Entry>) -> Option<Ipv4Addr> {
        let id = match entry?.address("id") {
            Some(IpAddr::V4(id)) => id,
            _ => Ipv4Addr::from_bits(entry?.number("number")?),
        };
        if id.is_unspecified() {
            self.error(entry?, "the identifier cannot be 0.0.0.0");
        }
        Some(id)
    }

    fn timers(&mut self, entry: Option<&Entry>, inherited: Timers) -> Timers {
        let Some(entry) = entry else { return inherited };
        let timers = Timers {
            keepalive: entry.number("keepalive").unwrap_or(inherited.keepalive),
            hold: entry.number("hold").unwrap_or(inherited.hold),
            min_hold: entry.number("min-hold").unwrap_or(inherited.min_hold),
        };
        if matches!(timers.hold, 1 | 2) || matches!(entry.number("min-hold"), Some(1u16 | 2)) {
            self.error(entry, "a hold time must be 0, or 3 seconds or more");
        } else if timers.hold != 0 && entry.number("min-hold") > Some(timers.hold) {
            self.error(entry, "the least acceptable hold time cannot exceed the hold time");
        }
        timers
    }
}

fn best_path(block: &Block) -> BestPath {
    let local_pref =
        block.get("bgp default local-preference").and_then(|it| it.number("preference"));
    BestPath {
        default_local_pref: local_pref.unwrap_or(BestPath::default().default_local_pref),
        as_path_ignore: block.has("bgp bestpath as-path ignore"),
        compare_router_id: block.has("bgp bestpath compare-routerid"),
        med_always: block.has("bgp bestpath med always"),
        med_confed: block.has("bgp bestpath med confed"),
        med_missing_as_worst: block.has("bgp bestpath med missing-as-worst"),
        multipath_relax: block.has("bgp bestpath as-path multipath-relax"),
        aigp_ignore: block.has("bgp bestpath aigp ignore"),
        cost_community_ignore: block.has("bgp bestpath cost-community ignore"),
        igp_metric_ignore: block.has("bgp bestpath igp-metric ignore"),
        ..BestPath::default()
    }
}
