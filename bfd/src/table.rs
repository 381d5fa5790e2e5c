//! All sessions: who wants each, which one a packet is for, and which is due next.

mod show;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::VrfName;
use ipc::fib::LinkIndex;
use oper::bfd::{Discards, News, Owner, Path, State, Timers, Verdict, Wishes};

use crate::log::Changes;
use crate::packet::{Flaw, Packet};
use crate::record::{Record, SavedSession};
use crate::session::Session;
use crate::{Discriminator, Time};

/// How long a session that nobody wants says so to its peer: three packets.
const LINGER: Duration = Duration::from_secs(3);
/// After the kernel has refused a packet of a session that is up. On several hosts it does so
/// until the addresses have arrived.
const RETRY: Duration = Duration::from_millis(10);
/// On several hosts, a peer's silence may mean that the other host has taken over. Word that the
/// session is down waits until this one would have given the addresses up.
const DOUBT: Duration = Duration::from_secs(1);

pub trait Network {
    /// Returns whether the packet has left.
    fn send(&mut self, path: &Path, packet: &Packet) -> bool;
    /// Whether a single-hop session runs over this link.
    fn is_on(&self, session: Discriminator, link: LinkIndex) -> bool;
    fn close(&mut self, session: Discriminator);
}

/// How a packet has come.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// `None` at the multihop port.
    pub link: Option<LinkIndex>,
    pub vrf: VrfName,
    pub ttl: u8,
}

struct Entry {
    path: Path,
    owners: BTreeMap<Owner, Timers>,
    session: Session,
    /// Its place in the agenda.
    due: Option<Time>,
    received: u64,
    sent: u64,
    send_errors: u64,
}

/// After any call, [`advance`](Self::advance) it at its [`deadline`](Self::deadline).
pub struct Table {
    entries: HashMap<Discriminator, Entry>,
    by_path: BTreeMap<Path, Discriminator>,
    agenda: BTreeSet<(Time, Discriminator)>,
    random: fastrand::Rng,
    is_distributed: bool,
    discards: Discards,
    news: Vec<(Path, Verdict)>,
    pub to_log: Changes,
    /// The [`record`](Self::record) has changed since this was cleared.
    pub is_unsaved: bool,
}

impl Table {
    pub fn new(seed: u64, is_distributed: bool) -> Self {
        Self {
            entries: HashMap::new(),
            by_path: BTreeMap::new(),
            agenda: BTreeSet::new(),
            random: fastrand::Rng::with_seed(seed),
            is_distributed,
            discards: Discards::default(),
            news: Vec::new(),
            to_log: Vec::new(),
            is_unsaved: false,
        }
    }

    pub fn record(&self, is_speaking: bool) -> Record {
        let save = |entry: &Entry| SavedSession {
            path: entry.path.clone(),
            owners: entry.owners.clone(),
            standing: entry.session.standing,
        };
        Record { is_speaking, sessions: self.in_order().map(save).collect() }
    }

    /// Replaces every session.
    pub fn resume(&mut self, sessions: Vec<SavedSession>, now: Time) {
        (self.entries, self.by_path, self.agenda) = Default::default();
        for SavedSession { path, owners, standing } in sessions {
            self.insert(path, owners, Session::resume(standing, now));
        }
        self.is_unsaved = true;
    }

    pub fn want(&mut self, owner: Owner, wishes: &Wishes, now: Time) {
        for (path, &timers) in wishes {
            if !self.by_path.contains_key(path) {
                let session = Session::new(self.unused_discriminator(), timers, now);
                self.insert(path.clone(), BTreeMap::new(), session);
            }
        }
        let changed = self.entries.iter().filter_map(|(&id, entry)| {
            let wish = wishes.get(&entry.path).copied();
            (wish != entry.owners.get(&owner).copied()).then_some((id, wish))
        });
        for (id, wish) in changed.collect::<Vec<_>>() {
            self.is_unsaved = true;
            self.change(id, |entry, _| {
                match wish {
                    Some(timers) => entry.owners.insert(owner, timers),
                    None => entry.owners.remove(&owner),
                };
                entry.session.want(entry.owners.values().copied().reduce(Timers::faster), now);
            });
        }
    }

    pub fn receive(&mut self, arrival: Arrival, bytes: &[u8], now: Time, network: &impl Network) {
        // RFC 5881 5.
        if arrival.link.is_some() && arrival.ttl != u8::MAX {
            return self.discards.bad_ttl += 1;
        }
        let packet = match Packet::decode(bytes) {
            Ok(packet) => packet,
            Err(Flaw::Malformed) => return self.discards.malformed += 1,
            Err(Flaw::Authenticated) => return self.discards.authenticated += 1,
        };
        let Some(id) = self.addressee(arrival, &packet, network) else {
            return self.discards.no_session += 1;
        };
        self.change(id, |entry, _| {
            entry.received += 1;
            entry.session.receive(&packet, now);
        });
    }

    /// Give it the packets that have come first, so that our own delay is not held against a peer.
    pub fn advance(&mut self, now: Time, network: &mut impl Network) {
        let is_distributed = self.is_distributed;
        while let Some(&(due, id)) = self.agenda.first().filter(|(due, _)| *due <= now) {
            if self.entries[&id].ends_at().is_some_and(|end| end <= now) {
                self.agenda.remove(&(due, id));
                self.entries.remove(&id).and_then(|entry| self.by_path.remove(&entry.path));
                self.is_unsaved = true;
                network.close(id);
                continue;
            }
            self.change(id, |entry, random| {
                if entry.session.expire_if_due(now) && is_distributed {
                    entry.session.put_off_until(now + DOUBT);
                }
                entry.send_if_due(now, random, network);
            });
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.agenda.first().map(|&(due, _)| due)
    }

    /// The verdicts that have changed since the last call.
    pub fn take_news(&mut self) -> Option<News> {
        let verdicts = std::mem::take(&mut self.news);
        (!verdicts.is_empty()).then_some(News { is_whole: false, verdicts })
    }

    pub fn all_verdicts(&self) -> News {
        let verdicts = self.in_order().map(|it| (it.path.clone(), it.session.standing.verdict));
        News { is_whole: true, verdicts: verdicts.collect() }
    }

    pub fn vrfs(&self) -> BTreeSet<VrfName> {
        self.by_path.keys().map(|path| path.vrf).collect()
    }

    fn in_order(&self) -> impl Iterator<Item = &Entry> {
        self.by_path.values().map(|id| &self.entries[id])
    }

    fn unused_discriminator(&mut self) -> Discriminator {
        loop {
            let id = self.random.u32(1..);
            if !self.entries.contains_key(&id) {
                return id;
            }
        }
    }

    fn insert(&mut self, path: Path, owners: BTreeMap<Owner, Timers>, session: Session) {
        let id = session.standing.local.discriminator;
        self.by_path.insert(path.clone(), id);
        let entry =
            Entry { path, owners, session, due: None, received: 0, sent: 0, send_errors: 0 };
        self.entries.insert(id, entry);
        self.change(id, |_, _| {});
    }

    /// Until it knows our discriminator, a peer on a link may use any of our addresses there
    /// (RFC 5881 3), and a peer afar must use the session's (RFC 5883 4.1).
    fn addressee(
        &self,
        Arrival { source, destination, link, vrf, .. }: Arrival,
        packet: &Packet,
        network: &impl Network,
    ) -> Option<Discriminator> {
        let fits = |path: &Path, id| match link {
            _ if path.vrf != vrf => false,
            Some(link) => path.link.is_some() && network.is_on(id, link),
            None => path.link.is_none() && (path.peer, path.local) == (source, destination),
        };
        if let id @ 1.. = packet.your_discriminator {
            return fits(&self.entries.get(&id)?.path, id).then_some(id);
        }
        let first = Path::multihop(source, [0; 4].into(), vrf);
        let with_peer = self.by_path.range(first..).take_while(|(path, _)| path.peer == source);
        let fitting = with_peer.filter(|&(path, &id)| fits(path, id));
        let rank =
            |path: &Path, id| (!self.entries[id].owners.is_empty(), path.local == destination);
        fitting.max_by_key(|&(path, id)| rank(path, id)).map(|(_, &id)| id)
    }

    /// Every change to a session goes through here, so that the agenda, the news and the log
    /// follow.
    fn change(&mut self, id: Discriminator, change: impl FnOnce(&mut Entry, &mut fastrand::Rng)) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let before = entry.session.standing;
        change(entry, &mut self.random);
        let after = entry.session.standing;
        self.is_unsaved |= after != before;
        if after.verdict != before.verdict {
            self.news.push((entry.path.clone(), after.verdict));
        }
        if (before.local.state == State::Up) != (after.local.state == State::Up) {
            self.to_log.push((entry.path.clone(), after.local));
        }
        let due = entry.session.deadline().into_iter().chain(entry.ends_at()).min();
        if let Some(earlier) = std::mem::replace(&mut entry.due, due) {
            self.agenda.remove(&(earlier, id));
        }
        self.agenda.extend(due.map(|due| (due, id)));
    }
}

impl Entry {
    fn ends_at(&self) -> Option<Time> {
        let is_off = self.session.state() == State::AdminDown;
        is_off.then(|| self.session.standing.changed_at + LINGER)
    }

    fn send_if_due(&mut self, now: Time, random: &mut fastrand::Rng, network: &mut impl Network) {
        let Some(packet) = self.session.poll(now, random) else { return };
        if network.send(&self.path, &packet) {
            return self.sent += 1;
        }
        self.send_errors += 1;
        if self.session.state() == State::Up {
            self.session.put_off_until(now + RETRY);
        }
    }
}
