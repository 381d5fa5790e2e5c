//! One copy of each distinct value, counted by its users.

use std::collections::BTreeMap;
use std::hash::Hash;

use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use super::{HashKey, Id, Slab};

/// Bytes are handed out in blocks of this size, so that freed room fits a later value.
const BLOCK: usize = 16;

/// A value is a fixed-size header `H` and a run of bytes in one shared arena.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Interner<H> {
    key: HashKey,
    values: Slab<Interned<H>>,
    #[serde(with = "serde_bytes")]
    arena: Vec<u8>,
    /// The first blocks of free runs, by the runs' length in blocks.
    free_runs: BTreeMap<usize, Vec<u32>>,
    #[serde(skip, default = "HashTable::new")]
    index: HashTable<Id<Interned<H>>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Interned<H> {
    header: H,
    users: u32,
    first_block: u32,
    len: u32,
    hash: u32,
}

impl<H> Interned<H> {
    fn bytes<'a>(&self, arena: &'a [u8]) -> &'a [u8] {
        &arena[self.first_block as usize * BLOCK..][..self.len as usize]
    }
}

/// The table takes its bucket from the low bits of a hash and its tag from the high ones.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<H: Copy + Eq + Hash> Interner<H> {
    pub fn new(key: HashKey) -> Self {
        let (values, arena, free_runs, index) = Default::default();
        Self { key, values, arena, free_runs, index }
    }

    /// Adds a user to the value, and tells whether that is its only one.
    pub fn intern(&mut self, header: H, bytes: &[u8]) -> (Id<Interned<H>>, bool) {
        let hash = self.key.hash((header, bytes)) as u32;
        let is_equal = |&id: &Id<_>| {
            let value: &Interned<H> = &self.values[id];
            value.hash == hash && value.header == header && value.bytes(&self.arena) == bytes
        };
        if let Some(&id) = self.index.find(widen(hash), is_equal) {
            self.retain(id);
            return (id, false);
        }
        let (first_block, len) = (self.store(bytes), bytes.len() as u32);
        let id = self.values.insert(Interned { header, users: 1, first_block, len, hash });
        self.index.insert_unique(widen(hash), id, |&id| widen(self.values[id].hash));
        (id, true)
    }

    fn store(&mut self, bytes: &[u8]) -> u32 {
        let blocks = bytes.len().div_ceil(BLOCK);
        let first_block = self.free_runs.get_mut(&blocks).and_then(Vec::pop).unwrap_or_else(|| {
            let end = self.arena.len();
            self.arena.resize(end + blocks * BLOCK, 0);
            (end / BLOCK) as u32
        });
        self.arena[first_block as usize * BLOCK..][..bytes.len()].copy_from_slice(bytes);
        first_block
    }

    #[inline]
    pub fn retain(&mut self, id: Id<Interned<H>>) {
        self.values[id].users += 1;
    }

    /// Removes a user. If it was the last, the value goes and its header is returned.
    #[inline]
    pub fn release(&mut self, id: Id<Interned<H>>) -> Option<H> {
        self.values[id].users -= 1;
        (self.values[id].users == 0).then(|| self.remove(id))
    }

    fn remove(&mut self, id: Id<Interned<H>>) -> H {
        let Interned { header, first_block, len, hash, .. } = self.values[id];
        if let Ok(entry) = self.index.find_entry(widen(hash), |&other| other == id) {
            entry.remove();
        }
        self.free_runs.entry((len as usize).div_ceil(BLOCK)).or_default().push(first_block);
        self.values.remove(id);
        header
    }

    #[inline]
    pub fn header(&self, id: Id<Interned<H>>) -> &H {
        &self.values[id].header
    }

    #[inline]
    pub fn bytes(&self, id: Id<Interned<H>>) -> &[u8] {
        self.values[id].bytes(&self.arena)
    }

    pub fn users(&self, id: Id<Interned<H>>) -> u32 {
        self.values[id].users
    }

    pub fn len(&self) -> usize {
        self.values.ids().len()
    }

    /// Builds the index, which a snapshot leaves out. Another build may hash differently.
    pub fn reindex(&mut self) {
        self.index = HashTable::with_capacity(self.len());
        for id in self.values.ids().clone().iter() {
            let hash = self.key.hash((*self.header(id), self.bytes(id))) as u32;
            self.values[id].hash = hash;
            self.index.insert_unique(widen(hash), id, |&id| widen(self.values[id].hash));
        }
    }
}
