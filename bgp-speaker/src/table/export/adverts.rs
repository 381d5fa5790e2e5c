//! An update group's Adj-RIB-Out.

use serde::{Deserialize, Serialize};

use super::rewrite::Via;
use super::slots::{Slot, SlotId, SlotSet};
use crate::store::{Column, Id, Interned, Interner};
use crate::table::source::SourceId;

/// Attributes as they are sent, shared by all groups of a table.
pub(crate) type OutboundStore = Interner<Via>;
pub(crate) type OutboundId = Id<Interned<Via>>;

/// What a group says in one slot, to every member but the route's own source.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Advert {
    /// For a withdrawal, the source of what was withdrawn.
    pub source: Option<SourceId>,
    /// `None` is a withdrawal.
    pub attributes: Option<OutboundId>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Adverts {
    by_slot: Column<Slot, Advert>,
    announced: SlotSet,
}

impl Adverts {
    #[inline]
    pub fn get(&self, id: SlotId) -> Advert {
        self.by_slot.get(id)
    }

    pub fn announced(&self) -> &SlotSet {
        &self.announced
    }

    #[inline]
    pub fn set(&mut self, id: SlotId, advert: Advert, store: &mut OutboundStore) {
        let old = self.by_slot.set(id, advert);
        self.announced.set(id, advert.attributes.is_some());
        if let Some(new) = advert.attributes {
            store.retain(new);
        }
        if let Some(old) = old.attributes {
            store.release(old);
        }
    }

    pub fn duplicate(&self, store: &mut OutboundStore) -> Self {
        self.attribute_sets().for_each(|set| store.retain(set));
        self.clone()
    }

    pub fn discard(self, store: &mut OutboundStore) {
        for set in self.attribute_sets() {
            store.release(set);
        }
    }

    fn attribute_sets(&self) -> impl Iterator<Item = OutboundId> {
        self.by_slot.values().filter_map(|advert| advert.attributes)
    }
}
