//! Flat containers, addressed by four-byte ids. A route costs no allocation, and a snapshot is
//! a copy.

mod column;
mod id;
mod id_set;
mod interner;
mod slab;

use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

pub(crate) use self::column::Column;
pub(crate) use self::id::Id;
pub(crate) use self::id_set::IdSet;
pub(crate) use self::interner::{Interned, Interner};
pub(crate) use self::slab::Slab;

/// Peers choose what we hash, so the hash is keyed. Only lookups depend on it, never an order.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct HashKey(pub u64);

impl HashKey {
    #[inline]
    pub fn hash(self, value: impl Hash) -> u64 {
        let mut hasher = rapidhash::quality::RapidHasher::new(self.0);
        value.hash(&mut hasher);
        hasher.finish()
    }
}
