//! The active speaker's loop.
//!
//! Each turn reads from the peers, gives the engine a slice of work, writes to the peers, and
//! then seals all of that under one post-it, together with the segments that it has caused.

mod connections;
mod links;
mod standby;
mod streams;
mod takeover;

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use bgp_speaker::{Input, Output, Severity, Time};
use ipc::Client;
use ipc::rib::Rib;
use ipc::roles::Roles;

use self::connections::Connections;
use self::standby::Follower;
use crate::gate::Gate;
use crate::journal::Entry;
use crate::replica::Effect;
use crate::replication::Replication;
use crate::{Clock, Host, Replica, Stop};

/// How often to look at what gives no event: closing sockets, resends and a snapshot under way.
const POLL_INTERVAL: Duration = Duration::from_millis(2);
/// How long the last NOTIFICATIONs, or the last post-its before a handover, may take.
const FAREWELL: Duration = Duration::from_millis(500);

pub struct Active {
    // Dropped first, so that the sockets die behind a closed gate.
    gate: Option<Gate>,
    connections: Connections,
    host: Host,
    roles: Roles,
    clock: Clock,
    replica: Replica,
    rib: Client<Rib>,
    /// The entries since the last post-it, and the time that they took.
    journal: Vec<Entry>,
    work: Duration,
    replication: Replication,
    follower: Follower,
    /// Set once we are on our way out, with the time by which we leave.
    leaving: Option<(Stop, Instant)>,
}

impl Active {
    /// Starts with no sessions. The roles must name this speaker active.
    pub fn cold_start(host: Host) -> anyhow::Result<Self> {
        let replica = Replica::new(RandomState::new().hash_one(host.me));
        Self::take_over(host, replica, Clock::starting_at(Time(0)))
    }

    /// Runs until this speaker is to end.
    pub fn run(mut self) -> anyhow::Result<()> {
        let mut is_stirred = true;
        while !self.has_left() {
            let deadline =
                if is_stirred || self.may_work() { Some(Instant::now()) } else { self.deadline() };
            self.wait(deadline)?;
            self.turn()?;
            is_stirred = self.hear_links()?;
        }
        self.leave();
        Ok(())
    }

    fn turn(&mut self) -> anyhow::Result<()> {
        self.follow_commits()?;
        self.make_connections();
        self.read_ready();
        if self.replica.engine.deadline().is_some_and(|deadline| deadline <= self.clock.now()) {
            self.tick();
        }
        if self.may_work() {
            self.tell(Input::Work);
        }
        self.write_ready();
        self.tend_sockets();
        self.inspect_segments()?;
        self.post();
        self.tend_standby()
    }

    fn may_work(&self) -> bool {
        self.replica.engine.has_work()
            && !self.replication.is_too_far_ahead()
            && self.leaving.is_none()
    }

    fn deadline(&self) -> Option<Instant> {
        let must_poll = self.connections.need_tending()
            || self.follower.needs_tending()
            || self.leaving.is_some();
        [
            self.can_read().then(Instant::now),
            must_poll.then(|| Instant::now() + POLL_INTERVAL),
            self.replica.engine.deadline().map(|time| self.clock.instant_of(time)),
            self.replication.deadline(),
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

    fn record(&mut self, entry: Entry) {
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
        self.work += started.elapsed();
        self.journal.push(entry);
        effects.into_iter().for_each(|effect| self.carry_out(effect));
    }

    fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Write(id) => self.connections.want_write(id),
            Effect::Close(id, rest) => self.close(id, rest),
            Effect::Other(Output::Dial { neighbor, source, transport }) => {
                self.dial(neighbor, source, &transport)
            }
            Effect::Other(Output::CancelDial(neighbor)) => self.cancel_dial(neighbor),
            Effect::Other(Output::Rib(message)) => self.tell_rib(message),
            Effect::Other(Output::Log(notice)) => match notice.severity() {
                Severity::Error => tracing::error!("{notice}"),
                Severity::Warning => tracing::warn!("{notice}"),
                Severity::Info => tracing::info!("{notice}"),
            },
            Effect::Other(Output::Send(..) | Output::Close(_)) => {}
        }
    }

    /// A commit starts a post-it, so both speakers apply it between the same two updates.
    fn follow_commits(&mut self) -> anyhow::Result<()> {
        let is_new =
            |running: &&ipc::sysdb::RunningConfig| Some(running.commit) > self.replica.commit;
        if let Some(running) = self.host.running.as_ref().filter(is_new).cloned() {
            self.post();
            self.record(Entry::Commit(running));
            self.connections.listeners.set_keys(self.replica.engine.config());
        }
        self.follow_nsr_setting()
    }

    fn wants_nsr(&self) -> bool {
        self.replica.engine.config().is_none_or(|bgp| bgp.nsr)
    }

    fn stop(&mut self, stop: Stop) {
        // With no standby to take the sessions, the peers had better be told.
        let stop = if self.replication.is_ready(&self.roles) { stop } else { Stop::Router };
        self.leaving = Some((stop, Instant::now() + FAREWELL));
        if stop == Stop::Router {
            self.dismiss_standby("the router is stopping");
            self.remove_gate();
            self.tell(Input::Shutdown);
        }
    }

    fn has_left(&self) -> bool {
        self.leaving.is_some_and(|(stop, deadline)| {
            let is_done = match stop {
                Stop::Router => !self.connections.need_tending(),
                Stop::Process => self
                    .replication
                    .progress()
                    .is_some_and(|(_, applied)| applied == self.replication.sent),
            };
            is_done || Instant::now() >= deadline
        })
    }

    /// The standby waits for this process to be gone, so its tables are left for the kernel to free.
    fn leave(self) {
        std::mem::forget(self.replica);
    }
}
