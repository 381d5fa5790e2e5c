//! Keeping a [`Beacon`] on each unnumbered link, and telling the engine whom they hear.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use bgp_speaker::{Input, UnnumberedLink};
use mio::Token;
use mio::event::Event;
use oper::InterfaceIndex;

use super::Active;
use crate::discovery::Beacon;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// The least time between two looks at all the links, of which there may be thousands.
const ROUND_INTERVAL: Duration = Duration::from_millis(100);
/// A beacon's token is this and its scope. No connection's number comes near.
const TOKEN_BIT: usize = 1 << 62;

#[derive(Default)]
pub(super) struct Beacons {
    /// Each with what the engine knew of its link at the last look.
    open: BTreeMap<InterfaceIndex, (UnnumberedLink, Beacon)>,
    /// The links on which one could not be opened, which the log has told.
    failing: BTreeSet<InterfaceIndex>,
    readable: BTreeSet<InterfaceIndex>,
    /// When to look at them all again.
    pub deadline: Option<Instant>,
}

impl Beacons {
    pub fn stir(&mut self) {
        self.deadline = Some(Instant::now());
    }

    /// Returns whether the event was a beacon's.
    pub fn note(&mut self, event: &Event) -> bool {
        let scope = InterfaceIndex::try_from(event.token().0 ^ TOKEN_BIT).ok();
        self.readable.extend(scope.filter(|_| event.is_readable()));
        scope.is_some()
    }
}

impl Active {
    pub(super) fn tend_beacons(&mut self) {
        self.hear_beacons();
        let now = Instant::now();
        if self.beacons.deadline.is_none_or(|deadline| now < deadline) {
            return;
        }
        self.open_beacons();
        for (link, beacon) in self.beacons.open.values_mut() {
            beacon.send_if_due(now, link.far_address.is_some());
        }
        let retry = (!self.beacons.failing.is_empty()).then_some(now + RETRY_INTERVAL);
        let deadlines = self.beacons.open.values().map(|(_, beacon)| beacon.deadline());
        self.beacons.deadline = deadlines.chain(retry).min().map(|it| it.max(now + ROUND_INTERVAL));
    }

    fn hear_beacons(&mut self) {
        let Beacons { open, readable, deadline, .. } = &mut self.beacons;
        let mut news = Vec::new();
        for scope in std::mem::take(readable) {
            let Some((link, beacon)) = open.get_mut(&scope) else { continue };
            if let Some(router) = beacon.listen()
                && link.far_address.replace(router.into()) != Some(router.into())
            {
                news.push(Input::RouterHeard(scope, router));
            }
            // A solicitation may have brought the next advertisement forward.
            *deadline = deadline.map(|it| it.min(beacon.deadline()));
        }
        if !news.is_empty() {
            news.into_iter().for_each(|input| self.tell(input));
            self.tune_listeners();
        }
    }

    fn open_beacons(&mut self) {
        let Beacons { mut open, failing, .. } = std::mem::take(&mut self.beacons);
        for link in self.replica.engine.unnumbered_links() {
            let known =
                open.remove(&link.scope).filter(|(old, _)| old.own_address == link.own_address);
            match known.map_or_else(|| self.open_beacon(link), |(_, beacon)| Ok(beacon)) {
                Ok(beacon) => _ = self.beacons.open.insert(link.scope, (link, beacon)),
                Err(error) => {
                    self.beacons.failing.insert(link.scope);
                    if !failing.contains(&link.scope) {
                        tracing::warn!(
                            "%ROUTING-BGP-4-DISCOVERY : Cannot look for a router on {}: {error}",
                            link.neighbor
                        );
                    }
                }
            }
        }
    }

    fn open_beacon(&self, link: UnnumberedLink) -> io::Result<Beacon> {
        let beacon = Beacon::open(link.own_address, self.scopes.link(Some(link.scope))?)?;
        self.host.watch(&beacon, Token(TOKEN_BIT | link.scope as usize)).map(|()| beacon)
    }
}
