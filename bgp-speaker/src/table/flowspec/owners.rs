//! Who owns the destinations of flows, going by the unicast table.
//!
//! A destination's owner is the sender of its best match, unless a longer prefix within it, a
//! *rival*, comes from another AS. The table has no order, so rivals are searched for: by trying
//! every prefix where few fit, or else in a walk of the table that all such destinations share.
//! From then on the table's changes are enough.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Flow, Nlri};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::table::feasibility::Provenance;
use crate::table::prefixes::PrefixId;
use crate::table::routes::Routes;

/// Within a destination this near to a host's length, all 510 prefixes are tried.
const FEW_BITS: u8 = 8;
/// In one slice of work.
const DESTINATIONS: usize = 16;
const ROUTES: usize = 2048;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Owners {
    destinations: BTreeMap<IpNet, Destination>,
    /// How many of them have each length.
    lengths: BTreeMap<u8, usize>,
    /// Those whose best match, or whose rival, may have changed.
    doubtful: BTreeSet<IpNet>,
    /// Those for the next walk and for this one, and the id at which this one goes on.
    waiting: BTreeSet<IpNet>,
    searching: BTreeSet<IpNet>,
    cursor: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Destination {
    flows: BTreeSet<PrefixId>,
    best_match: Option<Provenance>,
    rival: Rival,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Rival {
    #[default]
    Unknown,
    None,
    /// There may be others.
    Some(IpNet),
}

impl Owners {
    pub fn note_flow(&mut self, prefix: IpNet, flow: PrefixId, needs_owner: bool) {
        if needs_owner {
            let destination = self.destinations.entry(prefix).or_insert_with(|| {
                *self.lengths.entry(prefix.prefix_len()).or_default() += 1;
                self.doubtful.insert(prefix);
                Destination::default()
            });
            destination.flows.insert(flow);
        } else if let Some(destination) = self.destinations.get_mut(&prefix)
            && destination.flows.remove(&flow)
        {
            self.doubtful.extend(destination.flows.is_empty().then_some(prefix));
        }
    }

    /// One slice. Returns whether there was anything to do.
    pub fn work<U: Nlri>(&mut self, flows: &mut Table<Flow>, unicast: &mut Table<U>) -> bool {
        if self.destinations.is_empty() {
            unicast.flow_watch = None;
            return false;
        }
        unicast.flow_watch.get_or_insert_default();
        let (changed, routes) = (unicast.take_watched(ROUTES), &unicast.routes);
        for &id in changed.iter().filter(|&&id| routes.all().contains(id)) {
            let prefix: IpNet = routes.prefix(id).into();
            let within = self.destinations.range(prefix..=IpNet::from(prefix.broadcast()));
            self.doubtful.extend(within.map(|(&destination, _)| destination));
            self.meet(prefix, routes.best_provenance(id));
        }
        let was_busy = !changed.is_empty() || self.is_pending();
        self.walk(routes);
        for _ in 0..DESTINATIONS {
            let Some(prefix) = self.doubtful.pop_first() else { break };
            self.judge(prefix, routes, flows);
        }
        flows.routes.feasibility.is_pending = self.is_pending();
        was_busy
    }

    fn is_pending(&self) -> bool {
        !(self.doubtful.is_empty() && self.waiting.is_empty() && self.searching.is_empty())
    }

    /// Tells the destinations around a unicast prefix where its best path is from.
    fn meet(&mut self, prefix: IpNet, provenance: Option<Provenance>) {
        for &len in self.lengths.range(..prefix.prefix_len()).map(|(len, _)| len) {
            let around = IpNet::new_assert(prefix.addr(), len).trunc();
            let Some(destination) = self.destinations.get_mut(&around) else { continue };
            destination.rival = match (destination.rival, destination.is_rival(provenance)) {
                (Rival::Unknown | Rival::None, true) => Rival::Some(prefix),
                (Rival::Some(known), false) if known == prefix => Rival::Unknown,
                _ => continue,
            };
            // Either no walk is needed, or the one under way may have passed other rivals by.
            self.waiting.remove(&around);
            self.searching.remove(&around);
            self.doubtful.insert(around);
        }
    }

    fn walk<U: Nlri>(&mut self, routes: &Routes<U>) {
        if self.searching.is_empty() {
            (self.searching, self.cursor) = (std::mem::take(&mut self.waiting), 0);
        }
        if self.searching.is_empty() {
            return;
        }
        let mut ids = routes.all().iter_from(self.cursor);
        for id in ids.by_ref().take(ROUTES) {
            self.meet(routes.prefix(id).into(), routes.best_provenance(id));
        }
        if let Some(next) = ids.next() {
            self.cursor = next.index();
            return;
        }
        for prefix in std::mem::take(&mut self.searching) {
            if let Some(destination) = self.destinations.get_mut(&prefix) {
                destination.rival = Rival::None;
                self.doubtful.insert(prefix);
            }
        }
    }

    /// Looks up the best match, sees that rivals are searched for, and gives the flows the verdict.
    fn judge<U: Nlri>(&mut self, prefix: IpNet, routes: &Routes<U>, flows: &mut Table<Flow>) {
        let owners = &mut flows.routes.feasibility.owners;
        let destination = self.destinations.get_mut(&prefix).filter(|it| !it.flows.is_empty());
        let Some(destination) = destination else {
            owners.remove(&prefix);
            return self.forget(prefix);
        };
        let provenance = |it| routes.best_provenance(routes.prefixes.find(U::from_prefix(it)?)?);
        let best_match = std::iter::successors(Some(prefix), IpNet::supernet).find_map(provenance);
        let before = std::mem::replace(&mut destination.best_match, best_match);
        if before.map(|it| it.neighbor_as) != best_match.map(|it| it.neighbor_as) {
            destination.rival = Rival::Unknown;
            self.searching.remove(&prefix);
        }
        self.waiting.remove(&prefix);
        match destination.rival {
            Rival::Unknown if best_match.is_none() || self.searching.contains(&prefix) => {}
            Rival::Unknown if prefix.max_prefix_len() - prefix.prefix_len() <= FEW_BITS => {
                let lengths = prefix.prefix_len() + 1..=prefix.max_prefix_len();
                let mut within = lengths.flat_map(|len| prefix.subnets(len)).flatten();
                let rival = within.find(|&it| destination.is_rival(provenance(it)));
                destination.rival = rival.map_or(Rival::None, Rival::Some);
            }
            Rival::Unknown => drop(self.waiting.insert(prefix)),
            Rival::None | Rival::Some(_) => {}
        }
        let owner = best_match.filter(|_| destination.rival == Rival::None);
        let before = match owner {
            Some(owner) => owners.insert(prefix, owner),
            None => owners.remove(&prefix),
        };
        if before != owner {
            destination.flows.iter().for_each(|&flow| flows.to_review.insert(flow));
        }
    }

    fn forget(&mut self, prefix: IpNet) {
        if self.destinations.remove(&prefix).is_some() {
            self.lengths.entry(prefix.prefix_len()).and_modify(|count| *count -= 1);
            self.lengths.retain(|_, count| *count > 0);
        }
        self.waiting.remove(&prefix);
        self.searching.remove(&prefix);
    }
}

impl Destination {
    fn is_rival(&self, longer: Option<Provenance>) -> bool {
        longer.zip(self.best_match).is_some_and(|(it, best)| it.neighbor_as != best.neighbor_as)
    }
}
