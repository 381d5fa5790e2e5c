//! What one peer has been sent, as monitoring sees it.

use super::Export;
use super::adverts::{Adverts, OutboundStore};
use super::slots::Numbering;
use super::subgroup::Subgroup;
use crate::table::source::SourceId;
use crate::table::watch::{Content, Place};

pub(crate) struct Sent<'a> {
    member: SourceId,
    subgroup: &'a Subgroup,
    adverts: &'a Adverts,
    numbering: Numbering<'a>,
    store: &'a OutboundStore,
}

impl Export {
    pub fn sent_to(&self, member: SourceId) -> Option<Sent<'_>> {
        self.groups.iter().find_map(|group| {
            Some(Sent {
                member,
                subgroup: group.subgroups.iter().find(|it| it.members.contains_key(&member))?,
                adverts: &group.adverts,
                numbering: self.shared.slots.numbering(group.rules.has_path_ids()),
                store: &self.shared.store,
            })
        })
    }
}

impl<'a> Sent<'a> {
    /// The peer holds what its group says, except where it is still owed that.
    pub fn content(&self, place: Place) -> Content<'a> {
        let mut slots = self.numbering.slots_of(place.id()).into_iter();
        let Some(slot) = slots.find(|&it| self.numbering.get(it).path_id == place.path_id) else {
            return Content::Nothing;
        };
        if self.subgroup.owes(slot) {
            return Content::Unsettled;
        }
        let advert = self.adverts.get(slot, self.store);
        let route =
            advert.attributes.filter(|_| advert.source != Some(self.member)).and_then(|set| {
                let next_hop = self.subgroup.format.next_hop(*self.store.sets.header(set))?;
                Some(Content::Route {
                    set: set.index(),
                    attributes: self.store.sets.bytes(set),
                    next_hop,
                })
            });
        route.unwrap_or(Content::Nothing)
    }

    /// The places that may have a route, each with the `start` that leads to it.
    pub fn places_from(&self, start: usize) -> impl Iterator<Item = (usize, Place)> {
        self.adverts.announced().iter_from(start).map(|id| {
            let slot = self.numbering.get(id);
            (id.index(), Place::new(slot.prefix, slot.path_id))
        })
    }
}
