//! An update group's Adj-RIB-Out.

use serde::{Deserialize, Serialize};

use super::rules::Via;
use crate::store::{Id, Interned, Interner};
use crate::table::prefixes::{PrefixId, PrefixSet};
use crate::table::source::SourceId;

/// Attributes as they are sent, shared by all groups of a table.
pub(crate) type OutboundStore = Interner<Via>;
pub(crate) type OutboundId = Id<Interned<Via>>;

/// What a group says about one prefix, to every member but the route's own source.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Advert {
    /// For a withdrawal, the source of what was withdrawn.
    pub source: Option<SourceId>,
    /// `None` is a withdrawal.
    pub attributes: Option<OutboundId>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Adverts {
    by_prefix: Vec<Advert>,
    announced: PrefixSet,
}

impl Adverts {
    #[inline]
    pub fn get(&self, id: PrefixId) -> Advert {
        self.by_prefix.get(id.index()).copied().unwrap_or_default()
    }

    pub fn announced(&self) -> &PrefixSet {
        &self.announced
    }

    #[inline]
    pub fn set(&mut self, id: PrefixId, advert: Advert, store: &mut OutboundStore) {
        if id.index() >= self.by_prefix.len() {
            self.by_prefix.resize(id.index() + 1, Advert::default());
        }
        let old = std::mem::replace(&mut self.by_prefix[id.index()], advert);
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
        self.by_prefix.iter().filter_map(|advert| advert.attributes)
    }
}
