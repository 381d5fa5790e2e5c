//! The engine: inputs in, outputs out, and the order of its work.

mod clear;
mod debug;
mod dump;
mod listing;
mod memory;
mod observer;
mod overview;
mod poison;
mod rib;
mod rpki;
mod show;
mod sockets;
mod start;
mod tables;

use bgp_wire::{AttributeFilter, Family, Message};
use serde::{Deserialize, Serialize};

use self::memory::MemoryGuard;
pub use self::observer::{Now, Observer};
use self::overview::Statistics;
pub use self::poison::Poison;
use self::rib::RibSession;
use self::rpki::Rpki;
pub use self::show::View;
use self::start::Start;
use self::tables::{Tables, all_tables, each_table, with_table};
use crate::output::Port;
use crate::session::{Delivery, Sessions, Transition};
use crate::settings::{Env, Settings};
use crate::store::HashKey;
use crate::table::Peer;
use crate::{ConnectionId, Input, Notice, Output, Time};

/// The bytes read from peers in one slice of work, and from one peer before the next has a turn.
const READ_SLICE: usize = 48 << 10;

/// A BGP speaker without I/O.
///
/// After each [`apply`](Self::apply), take the [`outputs`](Self::outputs). Apply
/// [`Input::Work`] for as long as [`has_work`](Self::has_work), and [`Input::Alarm`] once the
/// clock has reached the [`deadline`](Self::deadline).
///
/// Its serde form is the snapshot. After reading one, call [`reindex`](Self::reindex).
#[derive(Clone, Serialize, Deserialize)]
pub struct Engine {
    settings: Settings,
    sessions: Sessions,
    tables: Tables,
    rib: RibSession,
    rpki: Rpki,
    memory: MemoryGuard,
    statistics: Statistics,
    start: Start,
    port: Port,
    has_work: bool,
}

impl Engine {
    /// `seed` keys the hash tables, so it should be secret.
    pub fn new(seed: u64) -> Self {
        let key = HashKey(seed);
        let (settings, rib, port) = Default::default();
        Self {
            settings,
            sessions: Sessions::new(key),
            tables: Tables::new(key),
            rib,
            rpki: Rpki::default(),
            start: Start::default(),
            port,
            memory: MemoryGuard::default(),
            statistics: Statistics::default(),
            has_work: false,
        }
    }

    pub fn apply(&mut self, input: &Input) {
        let Self { sessions, settings, port, .. } = self;
        match input {
            Input::Clock(now) => return port.now = port.now.max(*now),
            Input::Alarm => self.on_alarm(),
            Input::Work => return self.work(),
            Input::Configure(text) => self.configure(text),
            Input::Connected(id, endpoints, direction) => {
                sessions.connected(*id, *endpoints, *direction, settings, port);
            }
            Input::DialFailed(_, neighbor, why) => sessions.dial_failed(*neighbor, why, port),
            Input::RouterHeard(scope, address) => {
                sessions.hear_router(*scope, *address, settings, port)
            }
            Input::Received(id, bytes) => sessions.received(*id, bytes),
            Input::Written(id, len) => sessions.written(*id, *len, port.now),
            Input::Disconnected(id, reason) => sessions.disconnected(*id, reason),
            Input::Rib(message) => self.hear_from_rib(message),
            Input::Cache(address, event) => self.rpki.hear(*address, event, settings, port),
            Input::Bfd(news) => sessions.hear_bfd(news, port),
            Input::Debug(change) => self.change_debug(change),
            Input::Clear(clear) => self.clear(clear),
            Input::TookOver(now) => {
                port.now = port.now.max(*now);
                sessions.took_over(port);
                self.rpki.took_over(settings, port);
            }
            Input::Expel(poison) => sessions.quarantine(poison, port),
            Input::Memory(measured) => self.note_memory(*measured),
            Input::Shutdown => sessions.shut_down(port),
        }
        self.follow_transitions();
        self.has_work = true;
    }

    /// Those among the outputs that are waiting, even the ones that will not be logged.
    pub fn notices(&self) -> impl Iterator<Item = &Notice> {
        self.port.notices()
    }

    pub fn outputs(&mut self) -> impl Iterator<Item = Output> {
        let logs_changes = self.settings.bgp().is_none_or(|bgp| bgp.log_neighbor_changes);
        self.port.drain().filter(move |output| {
            logs_changes
                || !matches!(output, Output::Log(Notice::NeighborUp(..) | Notice::NeighborDown(..)))
        })
    }

    pub fn has_work(&self) -> bool {
        self.has_work
    }

    pub fn deadline(&self) -> Option<Time> {
        self.port.alarm.deadline()
    }

    pub fn now(&self) -> Time {
        self.port.now
    }

    /// Bytes received on the connection and not yet read: the caller's cue to push back.
    pub fn unread_len(&self, id: ConnectionId) -> usize {
        self.sessions.unread_len(id)
    }

    pub fn config(&self) -> Option<&config::Bgp> {
        self.settings.bgp()
    }

    /// Equal for two engines that have had the same inputs. It covers every byte ever sent.
    pub fn checksum(&self) -> u64 {
        let mut checksum = self.port.checksum;
        each_table!(&self.tables, |table| checksum = HashKey(checksum).hash(table.audit()));
        checksum
    }

    /// Builds the hash tables, which a snapshot leaves out.
    pub fn reindex(&mut self) {
        each_table!(&mut self.tables, |table| table.reindex());
    }

    fn on_alarm(&mut self) {
        if self.port.alarm.take_if_due(self.port.now) {
            self.sessions.on_alarm(&self.settings, &mut self.port);
            self.guard_memory();
            self.rpki.on_alarm(&self.settings, &mut self.port);
            self.follow_transitions();
            each_table!(&mut self.tables, |table| table.on_alarm(&self.settings, &mut self.port));
            self.check_update_delay();
            let has_stale_paths = |who| !all_tables!(&self.tables, |it| !it.has_stale_paths(who));
            self.sessions.forget_idle_callers(&mut self.port, has_stale_paths);
            self.check_convergence();
        }
    }

    fn configure(&mut self, text: &str) {
        match self.settings.configuration.followed_by(text) {
            Ok(configuration) => self.settings.configuration = configuration,
            Err(why) => return self.port.log(Notice::BadConfiguration(why)),
        }
        self.port.as_format = self.config().map(|bgp| bgp.as_format).unwrap_or_default();
        self.check_debug_policies();
        self.rpki.reconfigure(&mut self.settings, &mut self.port);
        self.settings.choose_router_id();
        if self.settings.bgp().is_some() && self.settings.router_id.is_none() {
            self.port.log(Notice::NoRouterId);
        }
        let families = self.settings.bgp().into_iter().flat_map(|bgp| bgp.families.iter());
        families.filter(|(_, it)| it.is_some()).for_each(|(family, _)| self.tables.open(family));
        self.check_update_delay();
        self.follow_settings();
    }

    fn follow_settings(&mut self) {
        self.sessions.reconfigure(&self.settings, &mut self.port);
        self.follow_transitions();
        let mut outlet = self.sessions.outlet(&mut self.port);
        each_table!(&mut self.tables, |table| table.reconfigure(&self.settings, &mut outlet));
    }

    /// Tells the tables which sessions have come and gone.
    fn follow_transitions(&mut self) {
        for transition in std::mem::take(&mut self.sessions.transitions) {
            let (env, outlet) =
                (Env::of(&self.settings), &mut self.sessions.outlet(&mut self.port));
            match transition {
                Transition::Up { id, neighbor, endpoints, terms, agreement } => {
                    let Some(env) = env else { continue };
                    self.start.note_session(outlet.port);
                    let spoken = agreement.capabilities.families;
                    let spoken = || Family::ALL.into_iter().filter(|&it| spoken[it]);
                    each_table!(&mut self.tables, |table| {
                        if spoken().all(|it| it.table() != table.family()) {
                            table.forget(neighbor, outlet.port);
                        }
                    });
                    for family in spoken() {
                        let peer = Peer {
                            family,
                            id: neighbor,
                            connection: id,
                            address: endpoints.remote.ip(),
                            local_address: endpoints.local.ip(),
                            link: env.settings.link_of(endpoints),
                            asn: terms.remote_as,
                            local_as: agreement.local_as,
                            router_id: agreement.router_id,
                            external: agreement.external,
                            confederated: agreement.confederated,
                            reflector_client: terms.reflector_client[family],
                            as_width: agreement.peering().as_width,
                            capabilities: agreement.capabilities,
                        };
                        with_table!(&mut self.tables, family, |it| it.add_peer(peer, env, outlet));
                    }
                }
                Transition::Down(id, parting) => {
                    each_table!(&mut self.tables, |it| it.remove_peer(
                        id,
                        parting,
                        env,
                        outlet.port
                    ))
                }
                Transition::Forget(who) => {
                    each_table!(&mut self.tables, |it| it.forget(who, outlet.port))
                }
            }
        }
    }

    /// Gives every stage a slice, so that a lone UPDATE goes from peer to peer in one call.
    fn work(&mut self) {
        self.statistics.slices += 1;
        let has_read = self.memory.is_reading() && self.read_from_peers();
        self.has_work =
            has_read | self.enforce_quotas() | self.work_on_rpki() | self.work_on_tables();
    }

    fn work_on_tables(&mut self) -> bool {
        let (mut busy, may_advertise) = (false, self.sessions.recovery.is_over);
        let mut outlet = self.sessions.outlet(&mut self.port);
        each_table!(&mut self.tables, |table| busy |=
            table.work(may_advertise, &self.settings, &mut outlet));
        self.debug_sent();
        self.report_gateways();
        self.feed_rib() || busy
    }

    /// Ends the sessions that have exceeded their `maximum-prefix`. Returns whether there were any.
    fn enforce_quotas(&mut self) -> bool {
        let (mut outlet, mut breaches) = (self.sessions.outlet(&mut self.port), Vec::new());
        each_table!(&mut self.tables, |table| breaches.extend(table.enforce_quotas(&mut outlet)));
        for &(id, offence, duration) in &breaches {
            self.sessions.hold(id, offence, duration, &mut self.port);
        }
        self.follow_transitions();
        !breaches.is_empty()
    }

    fn read_from_peers(&mut self) -> bool {
        let mut total = 0;
        while total < READ_SLICE
            && let Some((id, mut inbox)) = self.sessions.borrow_inbox()
        {
            let read = self.read_messages(id, inbox.unread());
            inbox.advance(read);
            self.sessions.return_inbox(id, inbox, read >= READ_SLICE, &mut self.port);
            self.follow_transitions();
            total += read;
        }
        self.statistics.bytes_read += total as u64;
        total > 0
    }

    /// Handles the whole messages in a slice's worth of `bytes`, and returns their length.
    fn read_messages(&mut self, id: ConnectionId, bytes: &[u8]) -> usize {
        let config = self.sessions.neighbor_of(id).and_then(|who| self.settings.neighbor(who));
        let filter =
            config.map_or_else(AttributeFilter::default, |it| it.conduct.attribute_filter.clone());
        let mut read = 0;
        while read < READ_SLICE
            && let Some(max_len) = self.sessions.max_incoming_len(id)
        {
            let handled = match Message::decode_up_to(max_len, &bytes[read..]) {
                Ok(None) => break,
                Ok(Some((message, len))) => {
                    self.sessions.transcribe(id, &message, &bytes[read..][..len], &mut self.port);
                    read += len;
                    self.sessions.overhear(id, &message, &mut self.port);
                    if let Message::Open(open) = &message {
                        self.sessions.learn_as(id, open.asn, &self.settings);
                    }
                    self.sessions.handle(id, message, &filter, &mut self.port)
                }
                Err(notification) => Err(notification),
            };
            match handled {
                Ok(Some(delivery)) => self.deliver(id, &delivery),
                Ok(None) => self.follow_transitions(),
                Err(notification) => self.sessions.notify(id, notification, &mut self.port),
            }
        }
        read
    }

    fn deliver(&mut self, id: ConnectionId, delivery: &Delivery<'_>) {
        let Some(env) = Env::of(&self.settings) else { return };
        match delivery {
            Delivery::Update(update) => {
                #[cfg(feature = "poison-pill")]
                poison::swallow_pill(update);
                each_table!(&mut self.tables, |table| table.receive(
                    id,
                    update,
                    env,
                    &mut self.port
                ));
                self.statistics.updates_read += 1;
                self.debug_received(id, update);
            }
            Delivery::Refresh(refresh) => {
                let outlet = &mut self.sessions.outlet(&mut self.port);
                with_table!(&mut self.tables, refresh.family, |it| it.hear_refresh(
                    id,
                    &refresh.kind,
                    env,
                    outlet
                ))
            }
        }
    }
}
