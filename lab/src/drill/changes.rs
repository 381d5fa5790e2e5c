//! Route changes that do not cover their own tracks.
//!
//! Routes are changed in turn, like cards from a deck, and one that is withdrawn stays away until
//! after the next check. So a change that the router lost is not put right by a later one.

use std::collections::VecDeque;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use bgp_wire::{Attributes, Community, Family};
use fastrand::Rng;
use ipnet::IpNet;
use rapidhash::RapidHashMap;

use crate::{Group, Speaker, Table};

/// In each family, a step withdraws one card, brings one back and alters one.
const STEP: Duration = Duration::from_millis(2);
const MAX_ROUTES_PER_CARD: usize = 4;
/// Beyond this many cards, or as many as are left, those longest away return without a check.
const MAX_AWAY: usize = 10_000;
/// Steps are left out while the router is this many chunks behind.
const MAX_BACKLOG: usize = 1000;
/// An altered route has a community from this AS, which counts its alterations.
const MARKER_AS: u16 = 64511;

pub struct Changes {
    speaker: Speaker,
    decks: [Deck; 2],
}

/// The latest word on each prefix; `None` if it is withdrawn.
pub type Touched = RapidHashMap<IpNet, Option<Attributes>>;

struct Deck {
    announced: VecDeque<Group>,
    away: VecDeque<Group>,
    /// How many of those away have been checked.
    may_return: usize,
}

impl Changes {
    /// `speaker` has announced `table`.
    pub fn new(speaker: &Speaker, table: &Table, rng: &mut Rng) -> Self {
        Self {
            speaker: speaker.clone(),
            decks: Family::UNICAST.map(|it| Deck::new(table, it, rng)),
        }
    }

    /// Changes routes for as long as `action` runs.
    pub fn during<T>(&mut self, action: impl FnOnce() -> T) -> (T, Touched) {
        self.decks.iter_mut().for_each(|deck| deck.may_return = deck.away.len());
        let (running, stopped) = channel::<()>();
        let mut touched = Touched::default();
        let outcome = std::thread::scope(|scope| {
            let touched = &mut touched;
            scope.spawn(move || {
                while stopped.recv_timeout(STEP) == Err(RecvTimeoutError::Timeout) {
                    if self.speaker.backlog() < MAX_BACKLOG {
                        self.step(touched);
                    }
                }
            });
            let _running = running;
            action()
        });
        (outcome, touched)
    }

    pub fn announced(&self) -> Table {
        Table { groups: self.cards().cloned().collect() }
    }

    pub fn announced_count(&self) -> usize {
        self.cards().map(|card| card.prefixes.len()).sum()
    }

    fn cards(&self) -> impl Iterator<Item = &Group> {
        self.decks.iter().flat_map(|deck| &deck.announced)
    }

    fn step(&mut self, touched: &mut Touched) {
        let (mut withdrawn, mut announced) = (Table::default(), Table::default());
        for deck in &mut self.decks {
            withdrawn.groups.extend(deck.withdraw());
            announced.groups.extend(deck.alter().into_iter().chain(deck.bring_back()));
        }
        self.speaker.withdraw(&withdrawn);
        self.speaker.announce(&announced);
        touched.extend(withdrawn.prefixes().map(|prefix| (prefix, None)));
        touched.extend(announced.routes().map(|(prefix, it)| (prefix, Some(it.clone()))));
    }
}

impl Deck {
    fn new(table: &Table, family: Family, rng: &mut Rng) -> Self {
        let mut cards = Vec::new();
        for Group { attributes, prefixes } in &table.groups {
            let own: Vec<_> = prefixes.iter().filter(|&&it| Family::of(it) == family).collect();
            cards.extend(own.chunks(MAX_ROUTES_PER_CARD).map(|prefixes| Group {
                attributes: attributes.clone(),
                prefixes: prefixes.iter().map(|&&it| it).collect(),
            }));
        }
        rng.shuffle(&mut cards);
        Self { announced: cards.into(), away: VecDeque::new(), may_return: 0 }
    }

    fn withdraw(&mut self) -> Option<Group> {
        let card = self.announced.pop_front()?;
        self.away.push_back(card.clone());
        Some(card)
    }

    fn alter(&mut self) -> Option<Group> {
        let card = self.announced.pop_front()?;
        Some(self.announce_altered(card))
    }

    fn bring_back(&mut self) -> Option<Group> {
        if self.may_return == 0 && self.away.len() <= MAX_AWAY.min(self.announced.len()) {
            return None;
        }
        self.may_return = self.may_return.saturating_sub(1);
        let card = self.away.pop_front()?;
        Some(self.announce_altered(card))
    }

    fn announce_altered(&mut self, mut card: Group) -> Group {
        let communities = &mut card.attributes.communities;
        let marker = communities.iter().position(|it| it.halves().0 == MARKER_AS);
        let alterations = marker.map_or(0, |at| communities.remove(at).halves().1).wrapping_add(1);
        communities.push(Community::new(MARKER_AS, alterations));
        self.announced.push_back(card.clone());
        card
    }
}
