//! A set of places. Where they lie close it takes a few bits for each, and unlike a set of ids it
//! takes nothing for the gaps, since most of thousands of neighbours have few routes.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::table::Place;

/// A path id, and an index without its last six bits.
type Key = (u32, u32);

#[derive(Default)]
pub(super) struct Places {
    words: BTreeMap<Key, u64>,
    len: usize,
    /// Where [`take`](Self::take) goes on.
    cursor: Key,
}

impl Places {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn contains(&self, place: Place) -> bool {
        let (key, bit) = locate(place);
        self.words.get(&key).is_some_and(|word| word & bit != 0)
    }

    pub fn insert(&mut self, place: Place) {
        let (key, bit) = locate(place);
        let word = self.words.entry(key).or_default();
        self.len += usize::from(*word & bit == 0);
        *word |= bit;
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, place: Place) -> bool {
        let (key, bit) = locate(place);
        let Entry::Occupied(mut word) = self.words.entry(key) else { return false };
        let was_there = word.get() & bit != 0;
        *word.get_mut() &= !bit;
        if *word.get() == 0 {
            word.remove();
        }
        self.len -= usize::from(was_there);
        was_there
    }

    /// Removes about `count`, going round, so that places that keep coming back starve no others.
    pub fn take(&mut self, count: usize) -> Vec<Place> {
        let mut taken = Vec::new();
        while taken.len() < count
            && let Some((&key, &word)) =
                self.words.range(self.cursor..).next().or(self.words.first_key_value())
        {
            let ((path_id, high), bits) = (key, (0..u64::BITS).filter(|bit| word >> bit & 1 != 0));
            taken.extend(bits.map(|bit| Place { index: high * u64::BITS + bit, path_id }));
            self.words.remove(&key);
            self.cursor = (path_id, high + 1);
        }
        self.len -= taken.len();
        taken
    }
}

fn locate(Place { index, path_id }: Place) -> (Key, u64) {
    ((path_id, index / u64::BITS), 1 << (index % u64::BITS))
}
