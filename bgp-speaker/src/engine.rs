//! The engine: inputs in, outputs out, and the order of its work.

mod clear;
mod crossings;
mod debug;
mod dump;
mod flowspec;
mod instance;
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
mod vrfs;

use bgp_wire::VrfName;
use oper::Interface;
use serde::{Deserialize, Serialize};

use self::crossings::Crossings;
use self::flowspec::Flowspecs;
use self::instance::Instance;
use self::memory::MemoryGuard;
pub use self::observer::{Now, Observer};
pub use self::poison::Poison;
use self::rib::RibSession;
use self::rpki::Rpki;
pub use self::show::View;
use self::tables::each_table;
use self::vrfs::Vrfs;
use crate::labels::Labels;
use crate::store::HashKey;
use crate::{ConnectionId, Input, Notice, Output, Time};

/// The VRFs that get a slice in one slice of the engine's work.
const VRFS_IN_SLICE: usize = 32;

/// A BGP speaker without I/O.
///
/// After each [`apply`](Self::apply), take the [`outputs`](Self::outputs). Apply
/// [`Input::Work`] for as long as [`has_work`](Self::has_work), and [`Input::Alarm`] once the
/// clock has reached the [`deadline`](Self::deadline).
///
/// Its serde form is the snapshot. After reading one, call [`reindex`](Self::reindex).
#[derive(Clone, Serialize, Deserialize)]
pub struct Engine {
    /// Its port is the engine's own, through which those of the other VRFs are emptied.
    default: Instance,
    vrfs: Vrfs,
    crossings: Crossings,
    labels: Labels,
    flowspecs: Flowspecs,
    /// Those of all VRFs.
    interfaces: Vec<Interface>,
    rib: RibSession,
    rpki: Rpki,
    memory: MemoryGuard,
    has_work: bool,
}

impl Engine {
    /// `seed` keys the hash tables, so it should be secret.
    pub fn new(seed: u64) -> Self {
        Self {
            default: Instance::new(VrfName::DEFAULT, HashKey(seed)),
            vrfs: Vrfs::new(HashKey(seed)),
            crossings: Crossings::default(),
            labels: Labels::default(),
            flowspecs: Flowspecs::default(),
            interfaces: Vec::new(),
            rib: RibSession::default(),
            rpki: Rpki::default(),
            memory: MemoryGuard::default(),
            has_work: false,
        }
    }

    pub fn apply(&mut self, input: &Input) {
        match input {
            Input::Clock(now) => self.default.port.now = self.now().max(*now),
            Input::Work => self.has_work = self.work(self.memory.is_reading()),
            _ => {
                self.apply_in(VrfName::DEFAULT, input);
                self.default.follow_transitions();
                self.has_work = true;
            }
        }
    }

    fn apply_in(&mut self, vrf: VrfName, input: &Input) {
        let Instance { settings, port, .. } = &mut self.default;
        match input {
            Input::Clock(_) | Input::Work => self.apply(input),
            Input::InVrf(vrf, input) => self.apply_in(*vrf, input),
            Input::Alarm => self.on_alarm(),
            Input::Configure(text) => self.configure(text),
            &Input::Connected(id, endpoints, direction) => {
                self.vrfs.note_connection(id, endpoints.vrf);
                self.in_vrf(endpoints.vrf, |it| {
                    it.sessions.connected(id, endpoints, direction, &it.settings, &mut it.port)
                });
            }
            Input::DialFailed(vrf, neighbor, why) => {
                self.in_vrf(*vrf, |it| it.sessions.dial_failed(*neighbor, why, &mut it.port));
            }
            &Input::RouterHeard(scope, address) => {
                let link = self.interfaces.iter().find(|it| it.index == scope);
                self.in_vrf(link.map_or(vrf, |it| it.vrf), |it| {
                    it.sessions.hear_router(scope, address, &it.settings, &mut it.port)
                });
            }
            Input::Received(id, bytes) => {
                self.on_connection(*id, |it| it.sessions.received(*id, bytes))
            }
            Input::Written(id, len) => {
                self.on_connection(*id, |it| it.sessions.written(*id, *len, it.port.now))
            }
            Input::Disconnected(id, reason) => {
                self.on_connection(*id, |it| it.sessions.disconnected(*id, reason))
            }
            Input::Expel(poison) => self.on_connection(poison.connection, |it| {
                it.sessions.quarantine(poison, &mut it.port)
            }),
            Input::Rib(message) => self.hear_from_rib(vrf, message),
            Input::Cache(address, event) => self.rpki.hear(*address, event, settings, port),
            Input::Bfd(news) => self.in_each_vrf(|it| it.sessions.hear_bfd(news, &mut it.port)),
            Input::Debug(change) => self.in_vrf(vrf, |it| it.change_debug(change)),
            Input::Clear(clear) => self.clear(vrf, clear),
            Input::TookOver(now) => {
                port.now = port.now.max(*now);
                self.rpki.took_over(settings, port);
                self.in_each_vrf(|it| it.sessions.took_over(&mut it.port));
            }
            Input::Memory(measured) => self.note_memory(*measured),
            Input::Shutdown => self.in_each_vrf(|it| it.sessions.shut_down(&mut it.port)),
        }
    }

    /// Those among the outputs that are waiting, even the ones that will not be logged.
    pub fn notices(&self) -> impl Iterator<Item = &Notice> {
        self.default.port.notices()
    }

    pub fn outputs(&mut self) -> impl Iterator<Item = Output> {
        let Instance { settings, port, .. } = &mut self.default;
        let is_silenced = |notice: &Notice| {
            let (vrf, notice) = notice.located();
            let bgp = settings.bgp().map(|bgp| bgp.vrfs.get(&vrf).map_or(bgp, |own| own));
            matches!(notice, Notice::NeighborUp(..) | Notice::NeighborDown(..))
                && bgp.is_some_and(|bgp| !bgp.log_neighbor_changes)
        };
        port.drain().filter(move |output| !matches!(output, Output::Log(it) if is_silenced(it)))
    }

    pub fn has_work(&self) -> bool {
        self.has_work
    }

    pub fn deadline(&self) -> Option<Time> {
        self.default.port.alarm.deadline()
    }

    pub fn now(&self) -> Time {
        self.default.port.now
    }

    /// Bytes received on the connection and not yet read: the caller's cue to push back.
    pub fn unread_len(&self, id: ConnectionId) -> usize {
        self.instance_of(id).sessions.unread_len(id)
    }

    /// The default VRF's, which holds those of the others.
    pub fn config(&self) -> Option<&config::Bgp> {
        self.default.settings.bgp()
    }

    /// Equal for two engines that have had the same inputs. It covers every byte ever sent.
    pub fn checksum(&self) -> u64 {
        self.default.checksum()
    }

    /// Builds what a snapshot leaves out.
    pub fn reindex(&mut self) {
        each_table!(&mut self.default.tables, |table| table.reindex());
        self.vrfs.reindex(&self.default.settings);
    }

    fn on_alarm(&mut self) {
        let Instance { settings, port, .. } = &mut self.default;
        if !port.alarm.take_if_due(port.now) {
            return;
        }
        self.rpki.on_alarm(settings, port);
        self.default.on_alarm();
        self.vrfs.on_alarm(&mut self.default.port);
        self.change_labels(|labels, default| labels.on_alarm(&mut default.port));
        self.guard_memory();
        self.check_update_delay();
        self.check_convergence();
    }

    fn change_labels(&mut self, change: impl FnOnce(&mut Labels, &mut Instance)) {
        let was_exhausted = self.labels.is_exhausted();
        change(&mut self.labels, &mut self.default);
        if was_exhausted && !self.labels.is_exhausted() {
            self.in_each_vrf(|it| {
                each_table!(&mut it.tables, |table| table.ask_for_labels_again())
            });
        }
    }

    fn configure(&mut self, text: &str) {
        let Instance { settings, port, .. } = &mut self.default;
        match settings.configuration.followed_by(text) {
            Ok(configuration) => settings.configuration = configuration,
            Err(why) => return port.log(Notice::BadConfiguration(why)),
        }
        self.rpki.reconfigure(settings, port);
        settings.follow_configuration();
        if settings.bgp().is_some() && settings.router_id.is_none() {
            port.log(Notice::NoRouterId);
        }
        let range = settings.bgp().map_or(config::DEFAULT_LABEL_RANGE, |it| it.label_range.clone());
        self.change_labels(|labels, _| labels.set_range(range));
        self.check_update_delay();
        self.default.follow_configuration();
        self.flowspecs.reconfigure(&mut self.default.tables, &self.default.settings);
        self.configure_vrfs();
    }

    /// One slice. Returns whether there was anything to do.
    fn work(&mut self, may_read: bool) -> bool {
        let mut busy = self.work_on_rpki() | self.default.work(may_read, &mut self.labels);
        busy |= self.flowspecs.work(&mut self.default.tables) | self.carry_into_vrfs();
        for _ in 0..VRFS_IN_SLICE {
            let Some(id) = self.vrfs.next_busy() else { break };
            self.vrfs.work(id, may_read, &mut self.labels, &mut self.default.port);
            self.carry_out_of_vrf(id);
            busy = true;
        }
        self.feed_rib() || busy
    }
}
