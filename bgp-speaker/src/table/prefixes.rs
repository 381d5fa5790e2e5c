//! Prefixes, interned to ids. Ids are handed out in order of arrival, so prefixes that came in
//! one UPDATE lie side by side and leave in one UPDATE.

use bgp_wire::Nlri;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use serde::{Deserialize, Serialize};

use super::routes::PathId;
use super::source::SourceId;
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
    pub sources: SourceMask,
}

/// Has the bit of each source of a prefix's paths, which other sources may share. It spares a
/// source that sends its table a walk through the paths of all the others.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct SourceMask(u32);

impl SourceMask {
    #[inline]
    pub fn add(&mut self, source: SourceId) {
        self.0 |= 1u32.rotate_left(source.index() as u32);
    }

    #[inline]
    pub fn may_hold(self, source: SourceId) -> bool {
        self.0 & 1u32.rotate_left(source.index() as u32) != 0
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Prefixes<N> {
    key: HashKey,
    pub destinations: Slab<Destination<N>, Prefix>,
    /// Those that an aggregate withholds.
    pub suppressed: PrefixSet,
    #[serde(skip)]
    index: HashTable<PrefixId>,
    /// The one interned last. It only saves time.
    #[serde(skip)]
    latest: Option<PrefixId>,
}

impl<N: Nlri> Prefixes<N> {
    pub fn new(key: HashKey) -> Self {
        Self {
            key,
            destinations: Slab::default(),
            suppressed: PrefixSet::default(),
            index: HashTable::new(),
            latest: None,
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
        // Prefixes that one peer sends together, others do too. A guess costs no cache miss.
        let next = self.latest.map(|id| PrefixId::from_index(id.index() + 1));
        let guess =
            next.filter(|&id| self.destinations.get(id).is_some_and(|it| it.prefix == prefix));
        let id = guess.unwrap_or_else(|| self.look_up_or_add(prefix));
        *self.latest.insert(id)
    }

    #[inline]
    fn look_up_or_add(&mut self, prefix: N) -> PrefixId {
        let Self { key, destinations, index, .. } = self;
        let is_equal = |&id: &PrefixId| destinations[id].prefix == prefix;
        match index.entry(key.hash(prefix), is_equal, |&id| key.hash(destinations[id].prefix)) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let (first_path, best_path, sources) = Default::default();
                let destination = Destination { prefix, first_path, best_path, sources };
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
