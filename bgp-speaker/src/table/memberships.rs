//! The table of route-target constraint: what we ask for, and what the neighbours do (RFC 4684).

use std::collections::BTreeSet;

use bgp_wire::{Attributes, Family, Membership, VpnPrefix};
use config::NeighborId;

use super::Table;
use super::originate::{LOCAL_WEIGHT, no_next_hop};
use super::routes::Versions;
use crate::settings::Constraints;

impl Table<Membership> {
    pub fn ask_for(&mut self, wanted: &BTreeSet<Membership>) {
        self.keep_departures(true);
        let (routes, source) = (&mut self.routes, self.originator.network);
        let own = routes.all().iter().filter(|&id| routes.path_from(source, id).is_some());
        let unwanted: Vec<_> =
            own.map(|id| routes.prefix(id)).filter(|it| !wanted.contains(it)).collect();
        unwanted.into_iter().for_each(|membership| routes.withdraw(membership, source));

        let route = rpl::Route::new(Attributes::default(), no_next_hop(routes.family));
        let set = routes.attributes.intern(&rpl::Route { weight: LOCAL_WEIGHT, ..route }, None);
        wanted.iter().for_each(|&it| {
            routes.set(it, source, Versions { accepted: Some(set), received: None })
        });
        routes.attributes.release(set);
    }

    /// Passes on a slice of the changes, and returns the neighbours that now want other routes.
    /// Every accepted path counts, not only the best.
    pub fn report_wishes(&mut self, constraints: &mut Constraints) -> BTreeSet<NeighborId> {
        let mut changed = BTreeSet::new();
        for id in self.take_departures(1) {
            let paths = self.routes.paths_to(id).map(|path| &self.routes.paths[path]);
            let accepted = paths.filter(|path| path.versions.accepted.is_some());
            let members = accepted
                .filter_map(|path| Some(self.routes.sources[path.source].peer.as_ref()?.id));
            constraints.set(self.routes.prefix(id), members.collect(), &mut changed);
        }
        changed
    }
}

impl Table<VpnPrefix> {
    /// Whether a neighbour lacks route-target constraint.
    pub fn has_silent_peer(&self) -> bool {
        let mut peers = self.imports.values().map(|import| &import.peer);
        peers.any(|it| !it.capabilities.families[Family::Ipv4RtFilter])
    }

    /// `changed` want other routes than they did, and `complete` have sent their End-of-RIB.
    pub fn follow_memberships(
        &mut self,
        changed: &BTreeSet<NeighborId>,
        complete: &BTreeSet<NeighborId>,
    ) {
        self.export.follow_memberships(changed, complete, self.routes.all());
    }
}
