//! Becoming active, in the one order that no peer can notice: the gate's rules, the addresses,
//! the sockets, and only then the gate's queue.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use anyhow::Context;
use bgp_speaker::{Input, Time};
use monitor::Monitors;
use oper::nsr::{Switchover, SwitchoverCause};

use super::Active;
use super::addresses::Addresses;
use super::connections::{Connections, NEWCOMERS};
use super::memory::Gauge;
use super::standby::Follower;
use crate::gate::{Gate, ShutGate};
use crate::journal::Entry;
use crate::replication::Replication;
use crate::tcp::Listeners;
use crate::{Clock, Host, Replica, unix_ms};

impl Active {
    /// Starts with no sessions. The roles must name this speaker active.
    pub fn cold_start(host: Host) -> anyhow::Result<Self> {
        let replica = Replica::new(RandomState::new().hash_one(host.me));
        Self::take_over(
            host,
            replica,
            Clock::starting_at(Time(0)),
            (SwitchoverCause::ColdStart, Instant::now()),
        )
    }

    /// Carries on from `replica`, for a cause that was noticed at some time. The roles must name
    /// this speaker active, the whole journal must have been applied, and the old active must have
    /// no sockets on this host.
    pub fn take_over(
        host: Host,
        mut replica: Replica,
        clock: Clock,
        (cause, noticed): (SwitchoverCause, Instant),
    ) -> anyhow::Result<Self> {
        let roles = host.roles.context("the roles are not known")?;
        replica.replay(&Entry::Engine(Input::TookOver(clock.now())), drop);
        let listeners = Listeners::bind()?;
        listeners.fds().try_for_each(|fd| host.watch(&fd, NEWCOMERS))?;
        let monitors = Monitors::new(host.files_dir())?;
        host.wake_on([monitors.fd()])?;
        let mut active = Self {
            gate: None,
            connections: Connections::new(listeners),
            beacons: Default::default(),
            caches: Default::default(),
            monitors,
            scopes: Default::default(),
            key_period: Default::default(),
            addresses: None,
            rib: host.connect_locally()?,
            bfd: Default::default(),
            gauge: Gauge::new(host.is_distributed())?,
            host,
            roles,
            clock,
            replica,
            journal: Vec::new(),
            work: Duration::ZERO,
            timing: Default::default(),
            settlement: Default::default(),
            replication: Replication::default(),
            follower: Follower::default(),
            departure: None,
        };
        active.follow_settings();
        if cause == SwitchoverCause::ColdStart {
            active.follow_commits();
        }
        active.come_on_line()?;
        active.announce_takeover(cause, noticed.elapsed());
        if !active.host.is_distributed() {
            active.host.stop_heartbeats()?;
        }
        Ok(active)
    }

    fn come_on_line(&mut self) -> anyhow::Result<()> {
        self.claim_streams();
        let gate = self.wants_nsr().then(|| self.install_gate()).transpose()?;
        if self.host.is_distributed() {
            self.addresses = Some(Addresses::take(&self.host, self.roles.epoch)?);
        }
        let sockets = self.restore_sockets();
        match gate {
            Some(gate) => self.open_gate(gate)?,
            // An earlier run may have left one. A kernel that cannot have a gate has none.
            None => _ = crate::remove_gate(),
        }
        self.wake_sockets(sockets);
        Ok(())
    }

    fn announce_takeover(&mut self, cause: SwitchoverCause, duration: Duration) {
        let (to, epoch) = (self.host.me.node, self.roles.epoch);
        let (connections, duration_ms) =
            (self.connections.live.len() as u64, duration.as_millis() as u64);
        tracing::info!(
            "%HA-REDCON-6-GO_ACTIVE : {} is active in epoch {epoch} ({cause}), \
             with {connections} connections taken over in {duration_ms} ms",
            to.location()
        );
        self.record(Entry::BecameActive(Switchover {
            unix_ms: unix_ms(),
            epoch,
            to,
            cause,
            duration_ms,
            connections,
        }));
    }

    fn install_gate(&self) -> anyhow::Result<ShutGate> {
        ShutGate::install(self.connections.dialled_ports.keys().copied())
    }

    fn open_gate(&mut self, gate: ShutGate) -> anyhow::Result<()> {
        let gate = gate.open()?;
        self.host.wake_on(gate.fds())?;
        self.gate = Some(gate);
        Ok(())
    }

    pub(super) fn remove_gate(&mut self) {
        if let Some(Err(error)) = self.gate.take().map(Gate::remove) {
            tracing::error!("%ROUTING-BGP-3-GATE : Cannot remove the gate: {error}");
        }
    }

    /// Keeps the gate in place. `nsr disable` takes it away, as soon as no standby can take over.
    pub(super) fn tend_gate(&mut self) -> anyhow::Result<()> {
        if !self.wants_nsr() {
            self.dismiss_standby("'nsr disable' is configured");
            if !self.replication.is_bound(&self.roles) {
                self.remove_gate();
            }
        } else if self.gate.is_none() && self.departure.is_none() {
            self.open_gate(self.install_gate()?)?;
            self.assume_all_let_out();
        } else if let Some(gate) = &mut self.gate
            && gate.mend(self.connections.dialled_ports.keys().copied())?
        {
            tracing::warn!(
                "%ROUTING-BGP-4-GATE : The gate's nftables rules were changed, and are back in place"
            );
            self.assume_all_let_out();
        }
        Ok(())
    }
}
