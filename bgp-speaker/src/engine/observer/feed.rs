//! What one station holds of one rib in one family, and what it is owed.
//!
//! An owed place is looked up only when there is room to send. So a slow station hears just the
//! latest state, and costs no more than the table and what it has been told.

use std::collections::BTreeSet;

use bgp_wire::{
    Announcer, Entry, Family, MAX_EXTENDED_MESSAGE_LEN, MAX_MESSAGE_LEN, Nlri,
    encode_withdrawn_entries,
};
use ipnet::IpNet;

use super::places::Places;
use crate::table::{Change, Content, Place, Rib, Table};

/// The routes that are packed together.
const BATCH: usize = 256;

#[derive(Default)]
pub(super) struct Feed {
    has_path_ids: bool,
    owed: Places,
    told: Places,
    /// Routes that the station holds and that have gone. Their places mean nothing any more.
    gone: BTreeSet<(IpNet, u32)>,
}

impl Feed {
    pub fn new(has_path_ids: bool) -> Self {
        Self { has_path_ids, ..Self::default() }
    }

    pub fn reported(&self) -> usize {
        self.told.len() + self.gone.len()
    }

    pub fn pending(&self) -> usize {
        self.owed.len() + self.gone.len()
    }

    pub fn note(&mut self, &Change { place, prefix, is_present, .. }: &Change) {
        if is_present {
            self.owed.insert(place);
            if self.gone.remove(&(prefix, place.path_id)) {
                self.told.insert(place);
            }
        } else {
            self.owed.remove(place);
            self.gone.extend(self.told.remove(place).then_some((prefix, place.path_id)));
        }
    }

    /// For a route that a survey has found.
    pub fn note_found(&mut self, place: Place) {
        if !self.told.contains(place) {
            self.owed.insert(place);
        }
    }

    /// Appends UPDATEs for one batch of what is pending.
    pub fn send<N: Nlri>(&mut self, rib: Rib, table: &Table<N>, out: &mut Vec<u8>) {
        let (family, has_path_ids) = (table.family(), self.has_path_ids);
        let entry = |id, nlri| Entry { path_id: has_path_ids.then_some(id), ..Entry::plain(nlri) };
        if !self.gone.is_empty() {
            let gone = std::iter::from_fn(|| self.gone.pop_first()).take(BATCH);
            let gone = gone.filter_map(|(prefix, id)| Some(entry(id, N::from_prefix(prefix)?)));
            encode_withdrawn_entries(family, gone, out);
            return;
        }
        let entry = |place: Place| entry(place.path_id, table.prefix_at(place));
        let places = self.owed.take(BATCH);
        let (mut routes, mut withdrawn) = (Vec::new(), Vec::new());
        for (&place, content) in places.iter().zip(table.contents(rib, &places)) {
            let route = match content {
                Content::Route { set, attributes, next_hop } => {
                    let announcer = Announcer { attributes, next_hop };
                    max_len::<N>(announcer, family)
                        .map(|max_len| (set, announcer, max_len, entry(place)))
                }
                Content::Nothing => None,
                Content::Unsettled => continue,
            };
            match route {
                Some(_) => self.told.insert(place),
                None => withdrawn.extend(self.told.remove(place).then(|| entry(place))),
            }
            routes.extend(route);
        }
        encode_withdrawn_entries(family, withdrawn, out);
        routes.sort_by_key(|&(set, ..)| set);
        for run in routes.chunk_by(|a, b| a.0 == b.0) {
            let (_, announcer, max_len, _) = run[0];
            announcer.encode_entries(family, max_len, run.iter().map(|&(.., entry)| entry), out);
        }
    }
}

/// Not every station reads long messages, so only a route that needs one gets one.
fn max_len<N: Nlri>(announcer: Announcer<'_>, family: Family) -> Option<usize> {
    let suffices = |&len: &usize| announcer.room(family, len) >= Entry::<N>::MAX_WIRE_LEN;
    [MAX_MESSAGE_LEN, MAX_EXTENDED_MESSAGE_LEN].into_iter().find(suffices)
}
