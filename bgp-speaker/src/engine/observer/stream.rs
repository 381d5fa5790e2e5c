//! One BMP session: which messages a station gets, and in which order.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use bgp_wire::bmp::{self, Downfall, PeerKind, Stage};
use bgp_wire::{Capabilities, Family, Open, PerFamily, encode_end_of_rib};
use config::BmpMode;
use oper::monitoring::{BmpMessages, BmpNeighbor, BmpProgress};

use super::feeds::{Feeds, Key};
use super::{Now, Scene, Transcripts, families_of, statistics};
use crate::engine::tables::with_table;
use crate::session::Transcript;
use crate::table::Rib;
use crate::{ConnectionId, Engine, Time};

/// What one slice may hold.
const PEERS_IN_SLICE: usize = 128;
const BATCHES_IN_SLICE: usize = 16;
const BYTES_IN_SLICE: usize = 256 << 10;
/// How often to look whether a rib has become complete.
const END_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Stream {
    server: u8,
    modes: Vec<BmpMode>,
    pub feeds: Feeds,
    /// Peers that are owed Peer Up. One that goes down first is never mentioned.
    newcomers: BTreeSet<ConnectionId>,
    /// Peers that the station takes to be up.
    known: BTreeSet<ConnectionId>,
    /// Peer Down for others that it does, each with its time unless that is now.
    departed: Vec<(bmp::Peer, Downfall, Option<Now>)>,
    /// Peers that are owed statistics.
    uncounted: BTreeSet<ConnectionId>,
    counted_at: Time,
    next_count: Option<Time>,
    next_ends: Time,
    messages: BmpMessages,
}

impl Stream {
    pub fn new(server: u8, modes: &[BmpMode]) -> Self {
        Self { server, modes: modes.to_vec(), ..Self::default() }
    }

    /// Starts or stops reporting a session, as the configuration says.
    pub fn consider(&mut self, session: &Transcript, engine: &Engine) {
        let config = engine.default.settings.neighbor(session.neighbor);
        if !config.is_some_and(|it| it.bmp_servers.contains(&self.server)) {
            self.dismiss(session, Downfall::NoLongerMonitored, None);
        } else if !self.known.contains(&session.id) {
            self.newcomers.insert(session.id);
        }
    }

    pub fn dismiss(&mut self, session: &Transcript, downfall: Downfall, at: Option<Now>) {
        self.newcomers.remove(&session.id);
        self.uncounted.remove(&session.id);
        if self.known.remove(&session.id) {
            self.keys_of(session).into_iter().for_each(|key| self.feeds.remove(key));
            self.departed.push((peer_of(session), downfall, at));
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        let is_busy = self.messages.initiation == 0
            || self.feeds.has_work()
            || !(self.newcomers.is_empty()
                && self.departed.is_empty()
                && self.uncounted.is_empty());
        let ends = self.feeds.owe_ends().then_some(self.next_ends);
        [is_busy.then_some(Time(0)), ends, self.next_count].into_iter().flatten().min()
    }

    pub fn produce(&mut self, scene: Scene<'_>, out: &mut Vec<u8>) {
        let (engine, now, limit) = (scene.view.engine, scene.now, out.len() + BYTES_IN_SLICE);
        if self.messages.initiation == 0 {
            self.initiate(scene, out);
        }
        // A neighbour's old session must end before its new one starts.
        for (peer, downfall, at) in self.departed.drain(..) {
            peer.encode_down(at.unwrap_or(now).unix_ms, &downfall, out);
            self.messages.peer_down += 1;
        }
        for id in take_some(&mut self.newcomers) {
            self.introduce(&scene.sessions[&id], scene, out);
        }
        self.feeds.survey(engine);
        let mut updates = Vec::new();
        for _ in 0..BATCHES_IN_SLICE {
            let Some(key) = self.feeds.send(engine, &mut updates) else { break };
            self.wrap(key, &mut updates, scene, out);
            if out.len() >= limit {
                break;
            }
        }
        if now.time >= self.next_ends {
            self.next_ends = now.time + END_INTERVAL;
            for key in self.feeds.take_finished(engine) {
                encode_end_of_rib(key.1, &mut updates);
                self.wrap(key, &mut updates, scene, out);
            }
        }
        self.count(scene, out);
    }

    fn initiate(&mut self, scene: Scene<'_>, out: &mut Vec<u8>) {
        let bgp = scene.view.env.bgp;
        let name = bgp.monitoring.hostname.as_deref().unwrap_or("holdfast");
        bmp::encode_initiation(concat!("Holdfast ", env!("CARGO_PKG_VERSION")), name, out);
        (self.messages.initiation, self.counted_at) = (1, scene.now.time);
        if !self.modes.contains(&BmpMode::LocalRib) {
            return;
        }
        // An OPEN that nobody sent tells how to read the routes (RFC 9069 5.2).
        let (peer, families) = (loc_rib(scene), PerFamily::from_fn(Family::is_unicast));
        let capabilities = Capabilities {
            families,
            four_byte_as: true,
            extended_next_hop: true,
            ..Capabilities::default()
        };
        let mut open = Vec::new();
        Open { asn: peer.asn, hold_time: 0, router_id: peer.router_id, capabilities }
            .encode(&mut open);
        peer.encode_up(
            scene.now.unix_ms,
            (SocketAddr::new(peer.address, 0), 0),
            [&open; 2].map(Vec::as_slice),
            out,
        );
        self.messages.peer_up += 1;
        Family::UNICAST
            .into_iter()
            .for_each(|family| self.feeds.add((Rib::Best, family), false, false));
    }

    fn introduce(&mut self, session: &Transcript, scene: Scene<'_>, out: &mut Vec<u8>) {
        let Transcript { id, endpoints, our_open, their_open, .. } = session;
        let age = (scene.now.time - session.since).as_millis() as u64;
        let (since, ends) =
            (scene.now.unix_ms.saturating_sub(age), (endpoints.local, endpoints.remote.port()));
        peer_of(session).encode_up(since, ends, [our_open, their_open], out);
        self.messages.peer_up += 1;
        self.known.insert(*id);
        for key @ (rib, family) in self.keys_of(session) {
            let add_path = session.capabilities.add_path[family];
            let intake =
                with_table!(&scene.view.instance.tables, family, |table| table.intake(*id));
            match rib {
                Rib::Sent(_) => self.feeds.add(key, add_path.send, false),
                _ => self.feeds.add(key, add_path.receive, intake.paths == 0),
            }
        }
    }

    /// Moves UPDATEs into route monitoring messages.
    fn wrap(&mut self, (rib, _): Key, updates: &mut Vec<u8>, scene: Scene<'_>, out: &mut Vec<u8>) {
        let stage = match rib {
            Rib::Best | Rib::Received(_) => Stage::Plain,
            Rib::Accepted(_) => Stage::InboundPostPolicy,
            Rib::Sent(_) => Stage::OutboundPostPolicy,
        };
        let peer = match rib.connection() {
            Some(id) => scene.sessions.get(&id).map(peer_of),
            None => Some(loc_rib(scene)),
        };
        if let Some(peer) = peer {
            self.messages.route_monitoring +=
                peer.encode_routes(scene.now.unix_ms, stage, updates, out);
        }
        updates.clear();
    }

    fn count(&mut self, scene: Scene<'_>, out: &mut Vec<u8>) {
        let (engine, Now { time, unix_ms }) = (scene.view.engine, scene.now);
        let config = scene.view.env.bgp.monitoring.servers.get(&self.server);
        let period = config.and_then(|it| it.statistics_period);
        if period.is_some_and(|period| time >= self.counted_at + period) {
            self.counted_at = time;
            // A slow station must get to the end of one round before the next starts.
            if self.uncounted.is_empty() {
                self.uncounted.clone_from(&self.known);
            }
            if self.feeds.has(Rib::Best) {
                loc_rib(scene).encode_statistics(unix_ms, &statistics::of_loc_rib(engine), out);
                self.messages.statistics += 1;
            }
        }
        self.next_count = period.map(|period| self.counted_at + period);
        for id in take_some(&mut self.uncounted) {
            let session = &scene.sessions[&id];
            let statistics = statistics::of_session(session, &self.feeds, engine);
            peer_of(session).encode_statistics(unix_ms, &statistics, out);
            self.messages.statistics += 1;
        }
    }

    fn keys_of(&self, session: &Transcript) -> Vec<Key> {
        let ribs = self.modes.iter().filter_map(|mode| match mode {
            BmpMode::InboundPrePolicy => Some(Rib::Received(session.id)),
            BmpMode::InboundPostPolicy => Some(Rib::Accepted(session.id)),
            BmpMode::OutboundPostPolicy => Some(Rib::Sent(session.id)),
            BmpMode::LocalRib => None,
        });
        ribs.flat_map(|rib| families_of(session).map(move |family| (rib, family))).collect()
    }

    pub fn progress(&self, sessions: &Transcripts) -> BmpProgress {
        let neighbors = self.known.iter().map(|id| {
            let keys = self.keys_of(&sessions[id]);
            let feeds = keys.iter().filter_map(|&key| self.feeds.get(key));
            BmpNeighbor {
                name: sessions[id].neighbor.to_string(),
                routes_reported: feeds.clone().map(|feed| feed.reported()).sum(),
                routes_pending: feeds.map(|feed| feed.pending()).sum(),
            }
        });
        let has_introduced = self.messages.initiation > 0 && self.newcomers.is_empty();
        BmpProgress {
            messages: self.messages,
            synchronized: has_introduced && !self.feeds.owe_ends(),
            routes_pending: self.feeds.pending(),
            neighbors: neighbors.collect(),
        }
    }
}

fn take_some(peers: &mut BTreeSet<ConnectionId>) -> Vec<ConnectionId> {
    std::iter::from_fn(|| peers.pop_first()).take(PEERS_IN_SLICE).collect()
}

/// Peers on two links may have one link-local address.
fn peer_of(&Transcript { endpoints, asn, router_id, .. }: &Transcript) -> bmp::Peer {
    let kind = endpoints.scope.map_or(PeerKind::Global, |link| PeerKind::Local(link.into()));
    bmp::Peer { kind, address: endpoints.remote.ip(), asn, router_id }
}

fn loc_rib(Scene { view, .. }: Scene<'_>) -> bmp::Peer {
    let (kind, address) = (PeerKind::LocRib, Ipv4Addr::UNSPECIFIED.into());
    bmp::Peer { kind, address, asn: view.env.bgp.asn, router_id: view.router_id() }
}
