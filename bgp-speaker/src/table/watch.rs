//! A table as monitoring sees it: word of what has changed, and ways to look it up later.

use bgp_wire::{NextHop, Nlri};
use ipnet::IpNet;

use super::Table;
use super::attributes::AttributesId;
use super::prefixes::PrefixId;
use super::routes::{PathId, Routes, Sender, Versions};
use crate::ConnectionId;
use crate::tap::Tap;

/// The paths looked at in one slice of a survey.
const SURVEY_SLICE: usize = 4096;

/// One of the tables of RFC 4271 3.2.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rib {
    Best,
    Received(ConnectionId),
    Accepted(ConnectionId),
    Sent(ConnectionId),
}

/// Where a route lies in a [`Rib`]. Once it has gone, the index may pass to another prefix.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub index: u32,
    pub path_id: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub rib: Rib,
    pub place: Place,
    pub prefix: IpNet,
    pub is_present: bool,
}

/// What is in a place.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    /// Routes of one rib that have the same `set` are alike.
    Route {
        set: usize,
        attributes: &'a [u8],
        next_hop: NextHop,
    },
    Nothing,
    /// A change is about to come.
    Unsettled,
}

/// What a session has brought.
#[derive(Clone, Copy, Default)]
pub(crate) struct Intake {
    pub paths: u64,
    pub best: u64,
    pub denied: u64,
}

impl Rib {
    pub fn connection(self) -> Option<ConnectionId> {
        match self {
            Self::Best => None,
            Self::Received(id) | Self::Accepted(id) | Self::Sent(id) => Some(id),
        }
    }
}

impl Place {
    pub(super) fn new(id: PrefixId, path_id: u32) -> Self {
        Self { index: id.index() as u32, path_id }
    }

    pub(super) fn id(self) -> PrefixId {
        PrefixId::from_index(self.index as usize)
    }
}

impl<N: Nlri> Routes<N> {
    /// For a path that is about to get `new` versions.
    #[inline]
    pub(super) fn tap_path(&mut self, id: PrefixId, path: PathId, new: Versions) {
        if self.tap.is_open() {
            self.note_path(id, path, new);
        }
    }

    #[cold]
    fn note_path(&mut self, id: PrefixId, path: PathId, new: Versions) {
        let Sender { source, path_id } = self.sender(path);
        let Some(session) = self.sources[source].peer.as_ref().map(|it| it.connection) else {
            return;
        };
        let (old, prefix) = (self.paths[path].versions, self.prefix(id).into());
        let place = Place::new(id, path_id);
        let change = |rib, old, new: Option<AttributesId>| {
            (old != new).then_some(Change { rib, place, prefix, is_present: new.is_some() })
        };
        self.tap.note(|| change(Rib::Received(session), old.received, new.received));
        self.tap.note(|| change(Rib::Accepted(session), old.accepted, new.accepted));
    }

    /// For prefixes whose best path has changed, or whose id is about to be freed.
    #[inline]
    pub(super) fn tap_best(&mut self, ids: &[PrefixId]) {
        for &id in if self.tap.is_open() { ids } else { &[] } {
            let (prefix, is_present) = (self.prefix(id).into(), self.best(id).is_some());
            let place = Place::new(id, 0);
            self.tap.note(|| [Change { rib: Rib::Best, place, prefix, is_present }]);
        }
    }

    fn content(&self, set: Option<AttributesId>) -> Content<'_> {
        set.map_or(Content::Nothing, |set| Content::Route {
            set: set.index(),
            attributes: self.attributes.sets.bytes(set),
            next_hop: self.attributes.gateway(set).gateway.address.into(),
        })
    }
}

impl<N: Nlri> Table<N> {
    pub fn tap(&mut self) -> &mut Tap<Change> {
        &mut self.routes.tap
    }

    pub fn index_of(&self, prefix: IpNet) -> Option<u32> {
        Some(self.routes.prefixes.find(N::from_prefix(prefix)?)?.index() as u32)
    }

    /// For a place that has, or until now had, a route.
    pub fn prefix_at(&self, place: Place) -> N {
        self.routes.prefix(place.id())
    }

    pub fn contents(&self, rib: Rib, places: &[Place]) -> Vec<Content<'_>> {
        let routes = &self.routes;
        let source = rib.connection().and_then(|id| Some(self.imports.get(&id)?.source));
        let versions = |place: Place| {
            let sender = Sender { source: source?, path_id: place.path_id };
            Some(routes.paths[routes.path_from(sender, place.id())?].versions)
        };
        let sent = source.filter(|_| matches!(rib, Rib::Sent(_)));
        let sent = sent.and_then(|member| self.export.sent_to(member));
        let content = |&place: &Place| match rib {
            _ if !routes.all().contains(place.id()) => Content::Nothing,
            Rib::Best if self.held_back.contains(place.id()) => Content::Unsettled,
            Rib::Best => routes.content(routes.best(place.id()).map(|best| best.attributes)),
            Rib::Received(_) => routes.content(versions(place).and_then(|it| it.received)),
            Rib::Accepted(_) => routes.content(versions(place).and_then(|it| it.accepted)),
            Rib::Sent(_) => sent.as_ref().map_or(Content::Nothing, |sent| sent.content(place)),
        };
        places.iter().map(content).collect()
    }

    /// Finds the routes in one slice of `rib`, and returns where the next starts. Unless it is a
    /// [`Rib::Sent`], it finds those of all other such ribs too.
    pub fn survey(
        &self,
        rib: Rib,
        start: usize,
        mut found: impl FnMut(Rib, Place),
    ) -> Option<usize> {
        if let Rib::Sent(id) = rib {
            let sent = self.export.sent_to(self.imports.get(&id)?.source)?;
            let mut places = sent.places_from(start);
            places.by_ref().take(SURVEY_SLICE).for_each(|(_, place)| found(rib, place));
            return places.next().map(|(next, _)| next);
        }
        let routes = &self.routes;
        let (mut ids, mut looked_at) = (routes.all().iter_from(start), 0);
        while looked_at < SURVEY_SLICE {
            let id = ids.next()?;
            routes.best(id).into_iter().for_each(|_| found(Rib::Best, Place::new(id, 0)));
            looked_at += 1;
            for path in routes.paths_to(id) {
                looked_at += 1;
                let Sender { source, path_id } = routes.sender(path);
                let Some(peer) = &routes.sources[source].peer else { continue };
                let Versions { accepted, received } = routes.paths[path].versions;
                let ribs = [
                    received.map(|_| Rib::Received(peer.connection)),
                    accepted.map(|_| Rib::Accepted(peer.connection)),
                ];
                ribs.into_iter().flatten().for_each(|rib| found(rib, Place::new(id, path_id)));
            }
        }
        ids.next().map(PrefixId::index)
    }

    pub fn has_told_all(&self, id: ConnectionId) -> bool {
        let membership = self.imports.get(&id).and_then(|it| self.export.membership(it.source));
        membership.is_none_or(|it| it.up_to_date)
    }

    pub fn intake(&self, id: ConnectionId) -> Intake {
        self.imports.get(&id).map_or_else(Intake::default, |import| {
            let source = &self.routes.sources[import.source];
            Intake { paths: source.paths, best: source.best, denied: import.denied }
        })
    }

    pub fn best_path_count(&self) -> u64 {
        self.routes.sources.iter().map(|(_, source)| source.best).sum()
    }
}
