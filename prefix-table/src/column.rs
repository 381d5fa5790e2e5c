//! The entries of one address family.

use std::hash::BuildHasher;

use bgp_wire::Unicast;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use ipnet::IpNet;
use rapidhash::fast::RandomState;

use crate::Slot;

pub struct Column<P, V> {
    pub prefixes: Vec<P>,
    pub values: Vec<Option<V>>,
    rows: HashTable<u32>,
    free_rows: Vec<u32>,
    /// Keyed, because peers choose the prefixes.
    hasher: RandomState,
}

impl<P, V> Default for Column<P, V> {
    fn default() -> Self {
        Self {
            prefixes: Vec::new(),
            values: Vec::new(),
            rows: HashTable::new(),
            free_rows: Vec::new(),
            hasher: RandomState::default(),
        }
    }
}

impl<P: Unicast, V> Column<P, V> {
    pub fn find(&self, prefix: P) -> Option<Slot> {
        let holds_it = |&row: &u32| self.prefixes[row as usize] == prefix;
        Some(Slot::new(P::FAMILY, *self.rows.find(self.hasher.hash_one(prefix), holds_it)?))
    }

    pub fn find_or_insert(&mut self, prefix: P) -> Slot
    where
        V: Default,
    {
        let holds_it = |&row: &u32| self.prefixes[row as usize] == prefix;
        let rehash = |&row: &u32| self.hasher.hash_one(self.prefixes[row as usize]);
        let vacancy = match self.rows.entry(self.hasher.hash_one(prefix), holds_it, rehash) {
            Entry::Occupied(known) => return Slot::new(P::FAMILY, *known.get()),
            Entry::Vacant(vacancy) => vacancy,
        };
        let row = self.free_rows.pop().unwrap_or_else(|| {
            self.prefixes.push(prefix);
            self.values.push(None);
            self.values.len() as u32 - 1
        });
        self.prefixes[row as usize] = prefix;
        self.values[row as usize] = Some(V::default());
        vacancy.insert(row);
        Slot::new(P::FAMILY, row)
    }

    pub fn remove(&mut self, slot: Slot) {
        let hash = self.hasher.hash_one(self.prefixes[slot.row()]);
        if let Ok(entry) = self.rows.find_entry(hash, |&row| row as usize == slot.row()) {
            self.free_rows.push(entry.remove().0);
            self.values[slot.row()] = None;
        }
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Slot, &mut V)> {
        let rows = self.values.iter_mut().zip(0..);
        rows.filter_map(|(value, row)| Some((Slot::new(P::FAMILY, row), value.as_mut()?)))
    }

    pub fn first_after(
        &self,
        after: Option<IpNet>,
        limit: usize,
        wanted: impl Fn(&V) -> bool,
    ) -> Vec<IpNet> {
        let after = after.and_then(P::from_prefix);
        let mut found = Vec::new();
        // The least prefix that is known not to be among the first.
        let mut too_late = None;
        for (&prefix, value) in self.prefixes.iter().zip(&self.values) {
            let in_range = Some(prefix) > after && too_late.is_none_or(|late| prefix < late);
            if in_range && value.as_ref().is_some_and(&wanted) {
                found.push(prefix);
                if found.len() > 2 * limit {
                    too_late = Some(*found.select_nth_unstable(limit).1);
                    found.truncate(limit);
                }
            }
        }
        found.sort_unstable();
        found.into_iter().take(limit).map(P::into).collect()
    }
}
