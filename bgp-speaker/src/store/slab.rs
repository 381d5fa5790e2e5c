//! A vector whose places are used again.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::{Id, IdSet};

/// Values of `T`, named by `Id<K>`. A removed value stays readable until its place is taken.
#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "T: Serialize", deserialize = "T: Deserialize<'de>"))]
pub(crate) struct Slab<T, K = T> {
    values: Vec<T>,
    live: IdSet<K>,
    free: Vec<Id<K>>,
}

impl<T, K> Slab<T, K> {
    #[inline]
    pub fn insert(&mut self, value: T) -> Id<K> {
        let id = self.free.pop().unwrap_or(Id::from_index(self.values.len()));
        match self.values.get_mut(id.index()) {
            Some(place) => *place = value,
            None => self.values.push(value),
        }
        self.live.insert(id);
        id
    }

    #[inline]
    pub fn remove(&mut self, id: Id<K>) {
        if self.live.remove(id) {
            self.free.push(id);
        }
    }

    #[inline]
    pub fn get(&self, id: Id<K>) -> Option<&T> {
        self.live.contains(id).then(|| &self[id])
    }

    pub fn ids(&self) -> &IdSet<K> {
        &self.live
    }

    pub fn iter(&self) -> impl Iterator<Item = (Id<K>, &T)> {
        self.live.iter().map(|id| (id, &self[id]))
    }
}

impl<T, K> Index<Id<K>> for Slab<T, K> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id<K>) -> &T {
        &self.values[id.index()]
    }
}

impl<T, K> IndexMut<Id<K>> for Slab<T, K> {
    #[inline]
    fn index_mut(&mut self, id: Id<K>) -> &mut T {
        &mut self.values[id.index()]
    }
}

impl<T, K> Default for Slab<T, K> {
    fn default() -> Self {
        Self { values: Vec::new(), live: IdSet::default(), free: Vec::new() }
    }
}

impl<T: Clone, K> Clone for Slab<T, K> {
    fn clone(&self) -> Self {
        Self { values: self.values.clone(), live: self.live.clone(), free: self.free.clone() }
    }
}
