//! Gives equal items one index, in order of first use.

use std::collections::HashMap;
use std::hash::Hash;

use crate::fingerprint::fingerprint;

pub struct Interner<T> {
    pub items: Vec<T>,
    indexes: HashMap<u128, usize>,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { items: Vec::new(), indexes: HashMap::new() }
    }
}

impl<T: Hash> Interner<T> {
    pub fn intern(&mut self, item: T) -> usize {
        *self.indexes.entry(fingerprint(&item)).or_insert_with(|| {
            self.items.push(item);
            self.items.len() - 1
        })
    }
}
