//! Which VRFs must hear of a change to a VPN prefix: those that want one of its paths, and those
//! that did. So a route costs nothing in a VRF that has no use for it.

use std::collections::BTreeMap;

use bgp_wire::{Attributes, ExtendedCommunity, VpnPrefix};
use serde::{Deserialize, Serialize};

use crate::store::{Column, HashKey, Id, Interned, Interner};
use crate::table::prefixes::{Prefix, PrefixId};
use crate::table::{SLICE, Table};

/// A VRF, by the index of its id.
type Hearer = [u8; 4];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Audiences {
    pub lists: Interner<()>,
    of_prefix: Column<Prefix, Option<Id<Interned<()>>>>,
}

impl Audiences {
    pub fn new(key: HashKey) -> Self {
        Self { lists: Interner::new(key), of_prefix: Column::default() }
    }

    /// Makes `hearers` the prefix's audience, and adds to them its last one.
    fn replace(&mut self, id: PrefixId, hearers: &mut Vec<Hearer>) {
        hearers.sort_unstable();
        hearers.dedup();
        let new = (!hearers.is_empty()).then(|| self.lists.intern((), hearers.as_flattened()).0);
        let Some(old) = self.of_prefix.set(id, new) else { return };
        if Some(old) != new {
            hearers.extend_from_slice(self.lists.bytes(old).as_chunks().0);
            hearers.sort_unstable();
            hearers.dedup();
        }
        self.lists.release(old);
    }
}

impl Table<VpnPrefix> {
    /// A slice of the departures, by the VRFs that they concern.
    pub fn take_departures_by_vrf<Vrf>(
        &mut self,
        importers: &BTreeMap<ExtendedCommunity, Vec<Id<Vrf>>>,
    ) -> BTreeMap<Id<Vrf>, Vec<PrefixId>> {
        let (mut by_vrf, mut by_set) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        let (routes, mut hearers, mut cost) = (&self.routes, Vec::new(), 0);
        let importers_of = |set| -> Vec<Hearer> {
            let communities =
                Attributes::from_encoded(routes.attributes.sets.bytes(set)).extended_communities;
            let vrfs = communities.iter().filter_map(|it| importers.get(it)).flatten();
            vrfs.map(|vrf| (vrf.index() as u32).to_be_bytes()).collect()
        };
        while cost < SLICE
            && let Some(departures) = self.departures.as_mut().filter(|it| !it.is_empty())
        {
            for id in departures.take(1) {
                for set in
                    routes.paths_to(id).filter_map(|path| routes.paths[path].versions.accepted)
                {
                    hearers
                        .extend_from_slice(by_set.entry(set).or_insert_with(|| importers_of(set)));
                }
                self.audiences.replace(id, &mut hearers);
                cost += hearers.len().max(1);
                for hearer in hearers.drain(..) {
                    by_vrf
                        .entry(Id::from_index(u32::from_be_bytes(hearer) as usize))
                        .or_default()
                        .push(id);
                }
            }
        }
        by_vrf
    }
}
