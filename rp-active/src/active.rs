//! The active speaker's loop.
//!
//! Each turn reads from the peers, gives the engine a slice of work, writes to the peers, and
//! then seals all of that under one post-it, together with the segments that it has caused.

mod addresses;
mod beacons;
mod bfd;
mod caches;
mod connections;
mod departure;
mod dials;
mod directory;
mod events;
mod links;
mod memory;
mod monitors;
mod rebuild;
mod segments;
mod standby;
mod streams;
mod takeover;
mod tuning;

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use bgp_speaker::{ConnectionId, Input, Output, Severity};
use ipc::Client;
use ipc::rib::{self, Rib};
use ipc::roles::Roles;
use monitor::Monitors;
use oper::speaker::Timing;

use self::addresses::Addresses;
use self::beacons::Beacons;
use self::caches::Caches;
use self::connections::{Call, Connections, NEWCOMERS};
use self::departure::Departure;
use self::dials::Dials;
use self::events::Settlement;
use self::memory::Gauge;
use self::standby::Follower;
use self::tuning::KeyPeriod;
use crate::gate::Gate;
use crate::journal::Entry;
use crate::replica::Effect;
use crate::replication::Replication;
use crate::scopes::Scopes;
use crate::{Clock, Host, Replica, RibTraffic};

/// How often to look at what gives no event: closing sockets, resends and a snapshot under way.
const POLL_INTERVAL: Duration = Duration::from_millis(2);

pub struct Active {
    // Dropped first, so that the sockets die behind a closed gate.
    gate: Option<Gate>,
    connections: Connections,
    beacons: Beacons,
    caches: Caches,
    monitors: Monitors,
    scopes: Scopes,
    key_period: KeyPeriod,
    /// Only on several hosts.
    addresses: Option<Addresses>,
    host: Host,
    roles: Roles,
    clock: Clock,
    replica: Replica,
    rib: Client<Rib>,
    bfd: bfd::BfdLink,
    /// The entries since the last post-it, and the time that they took.
    journal: Vec<Entry>,
    work: Duration,
    timing: Timing,
    gauge: Gauge,
    settlement: Settlement,
    replication: Replication,
    follower: Follower,
    departure: Option<Departure>,
}

impl Active {
    /// Runs until this speaker is to end.
    pub fn run(mut self) -> anyhow::Result<()> {
        match catch_unwind(AssertUnwindSafe(|| self.take_turns())) {
            Ok(outcome) => outcome.map(|()| self.leave()),
            Err(_) => {
                self.leave_after_panic();
                anyhow::bail!("the active speaker has panicked")
            }
        }
    }

    fn take_turns(&mut self) -> anyhow::Result<()> {
        let mut is_stirred = true;
        while !self.is_leaving_now() {
            self.wait(if is_stirred || self.may_work() {
                Some(Instant::now())
            } else {
                self.deadline()
            })?;
            if !self.is_frozen() {
                self.turn()?;
            }
            self.tend_standby()?;
            is_stirred = self.hear_links()?;
        }
        Ok(())
    }

    fn wait(&mut self, deadline: Option<Instant>) -> io::Result<()> {
        let connections = &mut self.connections;
        for event in self.host.wait(deadline)? {
            let id = ConnectionId(event.token().0 as u64);
            if event.token() == NEWCOMERS {
                connections.has_news = true;
                continue;
            }
            if let Some(port) = Dials::port_of(event.token()) {
                connections.dials.note_news(port);
                continue;
            }
            if event.token() == caches::CACHES {
                self.caches.has_news = true;
                continue;
            }
            if self.beacons.note(event) {
                continue;
            }
            if event.is_readable() || event.is_error() {
                connections.readable.insert(id);
            }
            if event.is_writable() {
                connections.to_write.insert(id);
            }
        }
        Ok(())
    }

    fn turn(&mut self) -> anyhow::Result<()> {
        // Read before anything slow, so that no timer runs out on bytes that came meanwhile.
        let is_alarm_due = self.replica.engine.deadline().is_some_and(|at| at <= self.clock.now());
        if is_alarm_due {
            self.tick();
        }
        self.roll_keys_over();
        self.tend_beacons();
        self.retry_restoring();
        self.make_connections();
        self.read_ready();
        self.hear_caches();
        self.measure_memory();
        if is_alarm_due {
            self.tell(Input::Alarm);
        }
        if self.may_work() {
            self.tell(Input::Work);
        }
        self.write_ready();
        self.unload_streams();
        self.tend_sockets();
        self.inspect_segments()?;
        self.post();
        self.follow_commits();
        self.tend_gate()?;
        self.post();
        self.tend_monitors();
        Ok(())
    }

    fn may_work(&self) -> bool {
        self.replica.engine.has_work()
            && !self.replication.is_too_far_ahead()
            && self.departure.is_none()
    }

    fn deadline(&self) -> Option<Instant> {
        let soon = Instant::now() + POLL_INTERVAL;
        if self.departure.is_some() {
            return Some(soon);
        }
        [
            self.can_read().then(Instant::now),
            self.can_hear_caches().then(Instant::now),
            (self.connections.need_tending() || self.follower.needs_tending()).then_some(soon),
            self.replica.engine.deadline().map(|time| self.clock.instant_of(time)),
            self.connections.restore_deadline(),
            self.unloading_deadline(),
            self.beacons.deadline,
            self.monitors.deadline().map(|time| self.clock.instant_of(time)),
            self.bfd.deadline(),
            self.key_period.deadline(),
            self.replication.deadline(),
            self.next_freeze_check(),
            self.follower.next_proposal,
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Journals an input to the engine, after the time at which it happens.
    fn tell(&mut self, input: Input) {
        self.record(Entry::Engine(input));
    }

    /// Journals an entry, and acts on it.
    pub fn record(&mut self, entry: Entry) {
        if self.journal.is_empty() {
            self.tick();
        }
        self.apply(entry);
    }

    fn tick(&mut self) {
        self.apply(Entry::Engine(Input::Clock(self.clock.now())));
    }

    fn apply(&mut self, entry: Entry) {
        let (started, mut effects) = (Instant::now(), Vec::new());
        self.replica.apply(&entry, |effect| effects.push(effect));
        let spent = started.elapsed();
        self.work += spent;
        self.timing.add(spent);
        self.journal.push(entry);
        self.bfd.is_stale = true;
        effects.into_iter().for_each(|effect| self.carry_out(effect));
    }

    fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Write(id) => self.connections.want_write(id),
            Effect::Close(id, rest) => self.close(id, rest),
            Effect::Rib(RibTraffic::NewSession) => {
                self.rib.send(&rib::Request::Hello { epoch: self.roles.epoch })
            }
            Effect::Rib(RibTraffic::Request(request)) => self.rib.send(&request),
            Effect::Other(Output::Dial { neighbor, address, source, scope, transport, vrf }) => {
                self.dial((vrf, neighbor), &Call { address, source, scope, transport })
            }
            Effect::Other(Output::CancelDial(vrf, neighbor)) => self.cancel_dial((vrf, neighbor)),
            Effect::Other(Output::Cache(address, order)) => self.order_cache(address, order),
            Effect::Other(Output::Log(notice)) => match notice.severity() {
                Severity::Error => tracing::error!("{notice}"),
                Severity::Warning => tracing::warn!("{notice}"),
                Severity::Info => tracing::info!("{notice}"),
            },
            Effect::Other(Output::Send(..) | Output::Close(_) | Output::Rib(_)) => {}
        }
    }

    /// A commit has a post-it of its own, so both speakers apply it between the same two updates.
    fn follow_commits(&mut self) {
        let is_new =
            |running: &&ipc::sysdb::RunningConfig| Some(running.commit) > self.replica.commit;
        if let Some(running) = self.host.running.as_ref().filter(is_new).cloned() {
            self.record(Entry::Commit(running));
            self.follow_settings();
        }
    }

    fn wants_nsr(&self) -> bool {
        self.replica.engine.config().is_none_or(|bgp| bgp.nsr)
    }
}
