//! A subgroup: members of a group that are owed the same prefixes, and so get the same bytes.
//!
//! What is owed is a set of slots, looked up only when there is room to send. So a slow peer
//! costs a bit for each prefix and hears only the latest state. It is split off so that it holds
//! nobody back, and merged again when it has caught up.

use std::collections::BTreeMap;

use bgp_wire::{Entry, Nlri, Refresh, RefreshKind, encode_end_of_rib};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::adverts::{Advert, Adverts, OutboundStore};
use super::format::Format;
use super::slots::{SlotId, SlotSet};
use crate::session::{Outlet, Updates};
use crate::table::source::{Peer, SourceId};

/// More is formatted once some member has fewer bytes than this waiting for its socket.
const HUNGRY_BELOW: u64 = 128 << 10;
/// A member with more than this waiting is split off from hungry ones.
const SLOW_ABOVE: u64 = 4 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Subgroup {
    pub format: Format,
    pub members: BTreeMap<SourceId, Peer>,
    owed: SlotSet,
    /// Owed prefixes whose source has changed. The new source gets no advert, but may still hold
    /// the old one, which must be withdrawn.
    displaced: SlotSet,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    /// Nothing has been sent, so another new peer can still come along.
    Fresh,
    /// End-of-RIB is owed.
    Initial,
    Steady,
    /// The marker at the end of a refresh is owed (RFC 7313).
    Refreshing,
}

impl Subgroup {
    pub fn fresh(format: Format, adverts: &Adverts) -> Self {
        let (members, owed, displaced) = Default::default();
        let mut subgroup = Self { format, members, owed, displaced, stage: Stage::Fresh };
        subgroup.owe_all(adverts);
        subgroup
    }

    pub fn is_fresh(&self) -> bool {
        self.stage == Stage::Fresh
    }

    pub fn is_initial(&self) -> bool {
        self.stage == Stage::Initial
    }

    pub fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.members.values()
    }

    pub fn owes(&self, id: SlotId) -> bool {
        self.owed.contains(id)
    }

    pub fn owes_nothing(&self) -> bool {
        self.owed.is_empty()
    }

    pub fn owe_all(&mut self, adverts: &Adverts) {
        self.owed.insert_all(adverts.announced());
    }

    /// Owes everything again, between markers if the members take them.
    pub fn refresh(&mut self, adverts: &Adverts, outlet: &mut Outlet<'_>) {
        self.owe_all(adverts);
        let is_past_start = matches!(self.stage, Stage::Steady | Stage::Refreshing);
        if is_past_start && self.peers().all(|peer| peer.capabilities.enhanced_refresh) {
            // A peer that asks without reading must not fill our queue with markers.
            if self.stage == Stage::Steady {
                self.mark(
                    &Refresh { family: self.format.family, kind: RefreshKind::Begin },
                    outlet,
                );
            }
            self.stage = Stage::Refreshing;
        }
    }

    fn mark(&self, marker: &Refresh, outlet: &mut Outlet<'_>) {
        self.peers().for_each(|peer| outlet.send_refresh(peer.connection, marker));
    }

    /// After a move to another group, whose withdrawals may name other sources than the old one's.
    pub fn distrust_owed(&mut self) {
        if self.stage != Stage::Fresh {
            self.displaced.insert_all(&self.owed);
        }
    }

    pub fn is_done(&self) -> bool {
        self.stage == Stage::Steady && self.owed.is_empty()
    }

    #[inline]
    pub fn note_change(&mut self, id: SlotId, old: Advert, new: Advert) {
        if self.stage == Stage::Fresh {
            return self.owed.set(id, new.attributes.is_some());
        }
        if old.source != new.source && (old.attributes.is_some() || self.owed.contains(id)) {
            self.displaced.insert(id);
        }
        self.owed.insert(id);
    }

    /// Moves the chosen members into a subgroup of their own, which is owed the same.
    pub fn split_off(
        &mut self,
        mut is_chosen: impl FnMut(SourceId, &Peer) -> bool,
    ) -> Option<Self> {
        let members: BTreeMap<_, _> =
            self.members.extract_if(.., |&id, peer| is_chosen(id, peer)).collect();
        (!members.is_empty()).then(|| Self {
            members,
            owed: self.owed.clone(),
            displaced: self.displaced.clone(),
            ..*self
        })
    }

    pub fn is_hungry(&self, outlet: &Outlet<'_>) -> bool {
        !self.owed.is_empty()
            && self.peers().any(|peer| outlet.backlog(peer.connection) < HUNGRY_BELOW)
    }

    pub fn split_off_slow(&mut self, outlet: &Outlet<'_>) -> Option<Self> {
        self.split_off(|_, peer| outlet.backlog(peer.connection) > SLOW_ABOVE)
    }

    /// Sends about `budget` owed prefixes. Returns how many, and one that fitted no message.
    pub fn send<N: Nlri>(
        &mut self,
        budget: usize,
        entry: impl Fn(SlotId) -> Entry<N>,
        (adverts, store): (&Adverts, &OutboundStore),
        outlet: &mut Outlet<'_>,
    ) -> (usize, Option<IpNet>) {
        if self.stage == Stage::Fresh {
            self.stage = Stage::Initial;
        }
        let mut owed: Vec<_> =
            self.owed.take(budget).into_iter().map(|id| (adverts.get(id, store), id)).collect();
        owed.sort_by_key(|&(advert, _)| advert);

        let mut too_long = None;
        let mut prefixes = Vec::new();
        // Routes from outside the subgroup all go out together.
        let mut for_all = Updates::default();
        for of_source in owed.chunk_by(|a, b| a.0.source == b.0.source) {
            let source = of_source[0].0.source.and_then(|source| self.members.get(&source));
            let mut for_others = Updates::default();
            let out = if source.is_some() { &mut for_others } else { &mut for_all };
            let has_hearers = source.is_none() || self.members.len() > 1;
            for run in of_source.chunk_by(|a, b| a.0 == b.0).filter(|_| has_hearers) {
                prefixes.clear();
                prefixes.extend(run.iter().map(|&(_, id)| entry(id)));
                match run[0].0.attributes {
                    Some(set) => {
                        too_long = self.format.announce(&prefixes, set, store, out).or(too_long)
                    }
                    None => self.format.withdraw(&prefixes, out),
                }
            }

            prefixes.clear();
            if !self.displaced.is_empty() {
                let displaced = of_source.iter().filter(|&&(_, id)| self.displaced.remove(id));
                prefixes.extend(displaced.map(|&(_, id)| entry(id)));
            }
            if let Some(source) = source {
                let others = self.peers().filter(|peer| peer.connection != source.connection);
                outlet.send(self.format.family, for_others, others);
                let mut for_source = Updates::default();
                self.format.withdraw(&prefixes, &mut for_source);
                outlet.send(self.format.family, for_source, [source]);
            }
        }
        outlet.send(self.format.family, for_all, self.peers());
        (owed.len(), too_long)
    }

    /// Marks the end of the initial table or of a refresh, if that is now, and says whether it was.
    pub fn send_end(&mut self, outlet: &mut Outlet<'_>) -> bool {
        let family = self.format.family;
        if self.stage == Stage::Steady || !self.owed.is_empty() {
            return false;
        }
        if std::mem::replace(&mut self.stage, Stage::Steady) == Stage::Refreshing {
            self.mark(&Refresh { family, kind: RefreshKind::End }, outlet);
        } else {
            let mut marker = Updates::default();
            encode_end_of_rib(family, &mut marker.bytes);
            marker.counts.messages = 1;
            outlet.send(family, marker, self.peers());
        }
        true
    }
}
