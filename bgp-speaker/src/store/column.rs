//! A value for each id, which takes no room up to the last one that is not the default.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::Id;

#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "V: Serialize", deserialize = "V: Deserialize<'de>"))]
pub(crate) struct Column<T, V>(Vec<V>, #[serde(skip)] PhantomData<fn() -> T>);

impl<T, V: Copy + Default + PartialEq> Column<T, V> {
    #[inline]
    pub fn get(&self, id: Id<T>) -> V {
        self.0.get(id.index()).copied().unwrap_or_default()
    }

    /// Returns the old value.
    #[inline]
    pub fn set(&mut self, id: Id<T>, value: V) -> V {
        if id.index() >= self.0.len() {
            if value == V::default() {
                return value;
            }
            self.0.resize(id.index() + 1, V::default());
        }
        std::mem::replace(&mut self.0[id.index()], value)
    }

    /// From this index on, all values are the default.
    pub fn end(&self) -> usize {
        self.0.len()
    }
}

impl<T, V> Default for Column<T, V> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<T, V: Clone> Clone for Column<T, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}
