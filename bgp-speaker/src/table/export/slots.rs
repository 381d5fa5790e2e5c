//! What an advert is about: a prefix, or under add-path a prefix and a path id.
//!
//! A group without add-path numbers its slots as the table numbers its prefixes. The other groups
//! of a table share one numbering, so that a peer can move between them.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::store::{Column, Id, IdSet, Slab};
use crate::table::prefixes::{Prefix, PrefixId};

pub(crate) type SlotId = Id<Slot>;
pub(crate) type SlotSet = IdSet<Slot>;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub prefix: PrefixId,
    pub path_id: u32,
    /// The prefix's slot with the next lower path id.
    below: Option<SlotId>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Slots {
    slots: Slab<Slot>,
    highest: Column<Prefix, Option<SlotId>>,
}

/// The slots as one group sees them.
#[derive(Clone, Copy)]
pub(crate) struct Numbering<'a>(Option<&'a Slots>);

#[inline]
pub(crate) fn only_slot(id: PrefixId) -> SlotId {
    SlotId::from_index(id.index())
}

impl Slots {
    pub fn numbering(&self, has_path_ids: bool) -> Numbering<'_> {
        Numbering(has_path_ids.then_some(self))
    }

    /// Gives the prefix one more path id.
    pub fn add(&mut self, prefix: PrefixId) -> SlotId {
        let below = self.highest.get(prefix);
        let path_id = below.map_or(1, |slot| self.slots[slot].path_id + 1);
        let slot = self.slots.insert(Slot { prefix, path_id, below });
        self.highest.set(prefix, Some(slot));
        slot
    }

    /// For a prefix that is gone, and that no group holds.
    pub fn free(&mut self, prefix: PrefixId) {
        self.numbering(true).slots_of(prefix).into_iter().for_each(|slot| self.slots.remove(slot));
        self.highest.set(prefix, None);
    }
}

impl Numbering<'_> {
    /// From the lowest path id up.
    pub fn slots_of(self, prefix: PrefixId) -> SmallVec<[SlotId; 4]> {
        let Some(Slots { slots, highest }) = self.0 else {
            return SmallVec::from_elem(only_slot(prefix), 1);
        };
        let mut all: SmallVec<_> =
            std::iter::successors(highest.get(prefix), |&it| slots[it].below).collect();
        all.reverse();
        all
    }

    /// Without add-path, the path id is 0.
    #[inline]
    pub fn get(self, id: SlotId) -> Slot {
        match self.0 {
            Some(slots) => slots.slots[id],
            None => Slot { prefix: PrefixId::from_index(id.index()), path_id: 0, below: None },
        }
    }
}
