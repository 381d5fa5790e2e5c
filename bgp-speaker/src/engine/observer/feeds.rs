//! One station's feeds, and whose turn it is.
//!
//! A new feed hears of changes at once. A survey finds the routes that were there before, and
//! End-of-RIB follows when those are out and the rib itself is complete.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bgp_wire::Family;

use super::feed::Feed;
use crate::Engine;
use crate::engine::tables::with_table;
use crate::table::{Change, Rib};

pub(super) type Key = (Rib, Family);

#[derive(Default)]
pub(super) struct Feeds {
    feeds: BTreeMap<Key, Queued>,
    /// Those that may have something pending.
    turns: VecDeque<Key>,
    unsurveyed: BTreeSet<Key>,
    survey: Option<Survey>,
    /// Surveyed, and owed End-of-RIB.
    unfinished: BTreeSet<Key>,
}

struct Queued {
    feed: Feed,
    has_turn: bool,
}

/// One walk through a table serves all the feeds that were waiting for it.
struct Survey {
    subject: Key,
    served: BTreeSet<Key>,
    next: usize,
}

impl Feeds {
    pub fn add(&mut self, key: Key, has_path_ids: bool, is_empty: bool) {
        self.feeds.insert(key, Queued { feed: Feed::new(has_path_ids), has_turn: false });
        if is_empty { &mut self.unfinished } else { &mut self.unsurveyed }.insert(key);
    }

    pub fn remove(&mut self, key: Key) {
        self.feeds.remove(&key);
        self.unsurveyed.remove(&key);
        self.unfinished.remove(&key);
        self.survey.iter_mut().for_each(|survey| _ = survey.served.remove(&key));
    }

    pub fn get(&self, key: Key) -> Option<&Feed> {
        self.feeds.get(&key).map(|queued| &queued.feed)
    }

    pub fn has(&self, rib: Rib) -> bool {
        Family::UNICAST.into_iter().any(|family| self.feeds.contains_key(&(rib, family)))
    }

    pub fn pending(&self) -> usize {
        self.feeds.values().map(|queued| queued.feed.pending()).sum()
    }

    pub fn has_work(&self) -> bool {
        self.is_surveying() || !self.turns.is_empty()
    }

    pub fn owe_ends(&self) -> bool {
        self.is_surveying() || !self.unfinished.is_empty()
    }

    fn is_surveying(&self) -> bool {
        self.survey.is_some() || !self.unsurveyed.is_empty()
    }

    pub fn note(&mut self, change: &Change) {
        self.change((change.rib, Family::of(change.prefix)), |feed| feed.note(change));
    }

    fn change(&mut self, key: Key, change: impl FnOnce(&mut Feed)) {
        let Some(Queued { feed, has_turn }) = self.feeds.get_mut(&key) else { return };
        change(feed);
        if feed.pending() > 0 && !std::mem::replace(has_turn, true) {
            self.turns.push_back(key);
        }
    }

    /// Does one slice.
    pub fn survey(&mut self, engine: &Engine) {
        let Some(mut survey) = self.survey.take().or_else(|| self.next_survey()) else { return };
        let (subject, family) = survey.subject;
        let found = |rib, place| {
            if survey.served.contains(&(rib, family)) {
                self.change((rib, family), |feed| feed.note_found(place));
            }
        };
        match with_table!(&engine.default.tables, family, |it| it.survey(
            subject,
            survey.next,
            found
        )) {
            Some(next) => self.survey = Some(Survey { next, ..survey }),
            None => self.unfinished.extend(std::mem::take(&mut survey.served)),
        }
    }

    fn next_survey(&mut self) -> Option<Survey> {
        let subject = self.unsurveyed.pop_first()?;
        let is_shared = |&(rib, family): &Key| !matches!(rib, Rib::Sent(_)) && family == subject.1;
        let mut served = BTreeSet::from([subject]);
        if is_shared(&subject) {
            served.extend(self.unsurveyed.extract_if(.., is_shared));
        }
        Some(Survey { subject, served, next: 0 })
    }

    /// Appends a batch of UPDATEs from the feed whose turn it is, and names that.
    pub fn send(&mut self, engine: &Engine, out: &mut Vec<u8>) -> Option<Key> {
        let key @ (rib, family) = self.turns.pop_front()?;
        self.feeds.entry(key).and_modify(|queued| queued.has_turn = false);
        self.change(key, |feed| {
            with_table!(&engine.default.tables, family, |it| feed.send(rib, it, out))
        });
        Some(key)
    }

    /// The feeds whose End-of-RIB is due.
    pub fn take_finished(&mut self, engine: &Engine) -> Vec<Key> {
        let has_started = engine.default.sessions.recovery.is_over;
        let is_complete = |(rib, family): Key| match rib {
            Rib::Best => has_started,
            Rib::Received(id) | Rib::Accepted(id) => engine.default.sessions.has_heard_table(id),
            Rib::Sent(id) => {
                has_started && with_table!(&engine.default.tables, family, |it| it.has_told_all(id))
            }
        };
        let is_due = |key: &Key| self.feeds[key].feed.pending() == 0 && is_complete(*key);
        self.unfinished.extract_if(.., is_due).collect()
    }
}
