//! Keeping a [`Beacon`] on each unnumbered link, and telling the engine whom they hear.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use bgp_speaker::{Input, UnnumberedLink};
use mio::Token;
use oper::InterfaceIndex;

use super::Active;
use crate::discovery::Beacon;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) const BEACONS: Token = Token(usize::MAX - 2);

#[derive(Default)]
pub(super) struct Beacons {
    /// Each with what the engine knew of its link at the last look.
    open: BTreeMap<InterfaceIndex, (UnnumberedLink, Beacon)>,
    /// The links on which one could not be opened, which the log has told.
    failing: BTreeSet<InterfaceIndex>,
    /// When to look at them all again.
    pub deadline: Option<Instant>,
}

impl Beacons {
    pub fn stir(&mut self) {
        self.deadline = Some(Instant::now());
    }
}

impl Active {
    pub(super) fn tend_beacons(&mut self) {
        if self.beacons.deadline.is_none_or(|deadline| Instant::now() < deadline) {
            return;
        }
        self.open_beacons();
        let (now, mut news) = (Instant::now(), Vec::new());
        for (&scope, (link, beacon)) in &mut self.beacons.open {
            let router = beacon.listen().filter(|&it| Some(it.into()) != link.far_address);
            news.extend(router.map(|router| Input::RouterHeard(scope, router)));
            beacon.send_if_due(now, link.far_address.is_some());
        }
        let retry = (!self.beacons.failing.is_empty()).then_some(now + RETRY_INTERVAL);
        let deadlines = self.beacons.open.values().map(|(_, beacon)| beacon.deadline());
        self.beacons.deadline = deadlines.chain(retry).min();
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
        self.host.watch(&beacon, BEACONS).map(|()| beacon)
    }
}
