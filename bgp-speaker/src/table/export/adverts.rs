//! An update group's Adj-RIB-Out.
//!
//! Groups mostly say the same of a prefix, above all on a route server. So a table keeps the first
//! few different adverts for each slot once, and a group spends a byte on which of them is its own.

use bgp_wire::Label;
use serde::{Deserialize, Serialize};

use super::rewrite::Via;
use super::slots::{Slot, SlotId, SlotSet};
use crate::store::{Column, HashKey, Id, Interned, Interner};
use crate::table::source::SourceId;

/// Beyond so many different adverts in one slot, groups keep theirs to themselves.
const SHARED: usize = 7;

pub(crate) type OutboundId = Id<Interned<Via>>;

/// What a group says in one slot, to every member but the route's own source.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Advert {
    /// For a withdrawal, the source of what was withdrawn.
    pub source: Option<SourceId>,
    /// `None` is a withdrawal.
    pub attributes: Option<OutboundId>,
}

/// What all groups of a table share.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct OutboundStore {
    /// Attributes as they are sent.
    pub sets: Interner<Via>,
    /// Each advert with the number of groups that have it. The later columns are mostly empty.
    adverts: [Column<Slot, (Advert, u32)>; SHARED],
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Adverts {
    /// The column of the store, counted from 1, or 0 for `unshared`.
    columns: Column<Slot, u8>,
    unshared: Column<Slot, Advert>,
    /// Apart, since they differ from prefix to prefix, and most groups have none.
    labels: Column<Slot, Option<Label>>,
    announced: SlotSet,
}

impl OutboundStore {
    pub fn new(key: HashKey) -> Self {
        Self { sets: Interner::new(key), adverts: Default::default() }
    }

    /// Adds a group to those that have the advert, and returns its column if one was free.
    #[inline]
    fn share(&mut self, id: SlotId, advert: Advert) -> Option<usize> {
        let (mut free, mut found) = (None, None);
        for (at, column) in self.adverts.iter().enumerate() {
            match column.get(id) {
                (_, 0) => free = free.or(Some((at, 0))),
                (other, groups) if other == advert => {
                    found = Some((at, groups));
                    break;
                }
                _ => {}
            }
        }
        let (at, groups) = found.or(free)?;
        self.adverts[at].set(id, (advert, groups + 1));
        if groups == 0 {
            self.retain(advert);
        }
        Some(at)
    }

    /// Returns the advert if no group has it now.
    #[inline]
    fn unshare(&mut self, id: SlotId, at: usize) -> Option<Advert> {
        let (advert, groups) = self.adverts[at].get(id);
        self.adverts[at].set(id, (advert, groups - 1));
        (groups == 1).then_some(advert)
    }

    #[inline]
    fn retain(&mut self, advert: Advert) {
        advert.attributes.into_iter().for_each(|set| self.sets.retain(set));
    }
}

impl Adverts {
    #[inline]
    pub fn get(&self, id: SlotId, store: &OutboundStore) -> Advert {
        match self.column(id) {
            Some(at) => store.adverts[at].get(id).0,
            None => self.unshared.get(id),
        }
    }

    #[inline]
    fn column(&self, id: SlotId) -> Option<usize> {
        usize::from(self.columns.get(id)).checked_sub(1)
    }

    #[inline]
    pub fn label(&self, id: SlotId) -> Option<Label> {
        self.labels.get(id)
    }

    pub fn announced(&self) -> &SlotSet {
        &self.announced
    }

    #[inline]
    pub fn set(
        &mut self,
        id: SlotId,
        advert: Advert,
        label: Option<Label>,
        store: &mut OutboundStore,
    ) {
        self.labels.set(id, label);
        let orphan = self.take(id, store);
        match store.share(id, advert) {
            Some(at) => _ = self.columns.set(id, at as u8 + 1),
            None => {
                self.unshared.set(id, advert);
                store.retain(advert);
            }
        }
        self.announced.set(id, advert.attributes.is_some());
        orphan.map(|set| store.sets.release(set));
    }

    /// Empties a slot. Returns the set that the caller must release, if any.
    #[inline]
    fn take(&mut self, id: SlotId, store: &mut OutboundStore) -> Option<OutboundId> {
        match usize::from(self.columns.set(id, 0)).checked_sub(1) {
            Some(at) => store.unshare(id, at)?.attributes,
            None => self.unshared.set(id, Advert::default()).attributes,
        }
    }

    pub fn duplicate(&self, store: &mut OutboundStore) -> Self {
        let mut copy = Self::default();
        self.slots(store)
            .into_iter()
            .for_each(|id| copy.set(id, self.get(id, store), self.label(id), store));
        copy
    }

    pub fn discard(mut self, store: &mut OutboundStore) {
        for id in self.slots(store) {
            self.take(id, store).map(|set| store.sets.release(set));
        }
    }

    fn slots(&self, store: &OutboundStore) -> Vec<SlotId> {
        let all = (0..self.columns.end().max(self.unshared.end())).map(SlotId::from_index);
        all.filter(|&id| self.get(id, store) != Advert::default()).collect()
    }
}
