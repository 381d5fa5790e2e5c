//! Prefixes, interned to ids. Ids are handed out in order of arrival, so prefixes that came in
//! one UPDATE lie side by side and leave in one UPDATE.

use bgp_wire::Nlri;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use serde::{Deserialize, Serialize};

use super::routes::PathId;
use crate::store::{HashKey, Id, IdSet, Slab};

/// What a [`PrefixId`] names, in any family.
pub(crate) enum Prefix {}

pub(crate) type PrefixId = Id<Prefix>;
pub(crate) type PrefixSet = IdSet<Prefix>;

/// A prefix and its paths.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Destination<N> {
    pub prefix: N,
    pub first_path: Option<PathId>,
    pub best_path: Option<PathId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Prefixes<N> {
    key: HashKey,
    pub destinations: Slab<Destination<N>, Prefix>,
    /// Those that an aggregate withholds.
    pub suppressed: PrefixSet,
    #[serde(skip)]
    index: HashTable<PrefixId>,
}

impl<N: Nlri> Prefixes<N> {
    pub fn new(key: HashKey) -> Self {
        Self {
            key,
            destinations: Slab::default(),
            suppressed: PrefixSet::default(),
            index: HashTable::new(),
        }
    }

    #[inline]
    pub fn find(&self, prefix: N) -> Option<PrefixId> {
        self.index
            .find(self.key.hash(prefix), |&id| self.destinations[id].prefix == prefix)
            .copied()
    }

    #[inline]
    pub fn intern(&mut self, prefix: N) -> PrefixId {
        let Self { key, destinations, index, .. } = self;
        let is_equal = |&id: &PrefixId| destinations[id].prefix == prefix;
        match index.entry(key.hash(prefix), is_equal, |&id| key.hash(destinations[id].prefix)) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let destination = Destination { prefix, first_path: None, best_path: None };
                *entry.insert(destinations.insert(destination)).get()
            }
        }
    }

    pub fn remove(&mut self, id: PrefixId) {
        let hash = self.key.hash(self.destinations[id].prefix);
        if let Ok(entry) = self.index.find_entry(hash, |&other| other == id) {
            entry.remove();
        }
        self.destinations.remove(id);
    }

    /// Builds the index, which a snapshot leaves out.
    pub fn reindex(&mut self) {
        let hash = |&id: &PrefixId| self.key.hash(self.destinations[id].prefix);
        self.index = HashTable::with_capacity(self.destinations.ids().len());
        for id in self.destinations.ids().iter() {
            self.index.insert_unique(hash(&id), id, hash);
        }
    }
}
