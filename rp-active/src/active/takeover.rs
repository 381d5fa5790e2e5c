//! Becoming active: the sockets, then the gate, in the one order that no peer can notice.

use std::io;
use std::time::Duration;

use anyhow::Context;
use bgp_speaker::{ConnectionId, Direction, Input};
use ipc::Client;

use super::Active;
use super::connections::{Connections, NEWCOMERS};
use super::standby::Follower;
use crate::gate::Gate;
use crate::journal::Entry;
use crate::replication::Replication;
use crate::tcp::{Dormant, Listeners, Resend};
use crate::{Clock, Host, Replica};

impl Active {
    /// Carries on from `replica`. The roles must name this speaker active, the whole journal
    /// must have been applied, and the old active must be gone.
    pub fn take_over(host: Host, mut replica: Replica, clock: Clock) -> anyhow::Result<Self> {
        replica.replay(&Entry::Engine(Input::TookOver(clock.now())));
        let mut listeners = Listeners::bind()?;
        listeners.set_keys(replica.engine.config());
        listeners.fds().try_for_each(|fd| host.watch(&fd, NEWCOMERS))?;
        let rib = Client::connect(&host.site, host.me.node)?;
        host.wake_on(rib.fds())?;
        let mut active = Self {
            gate: None,
            connections: Connections::new(listeners),
            roles: host.roles.context("the roles are not known")?,
            host,
            clock,
            replica,
            rib,
            journal: Vec::new(),
            work: Duration::ZERO,
            replication: Replication::default(),
            follower: Follower::default(),
            leaving: None,
        };

        // The old rules still drop everything, the kernel's RSTs included.
        let ids: Vec<_> = active.replica.streams.keys().copied().collect();
        let dormant: Vec<_> = ids.into_iter().map(|id| (id, active.restore(id))).collect();
        active.open_gate()?;
        let mut failures = Vec::new();
        for (id, socket) in dormant {
            failures
                .extend(socket.and_then(|it| active.wake(id, it)).err().map(|error| (id, error)));
        }
        for (id, error) in failures {
            active.tell(Input::Disconnected(id, format!("Lost in a switchover: {error}")));
        }
        Ok(active)
    }

    fn restore(&mut self, id: ConnectionId) -> io::Result<Dormant> {
        let stream = &self.replica.streams[&id];
        let handshake = stream.handshake;
        let transport = self.replica.engine.transport(handshake.endpoints.remote.ip());
        let socket = Dormant::restore(stream, transport.ok_or(io::ErrorKind::NotFound)?)?;
        if handshake.direction == Direction::Dialled {
            self.claim_port(handshake.endpoints.local.into())?;
        }
        Ok(socket)
    }

    fn wake(&mut self, id: ConnectionId, socket: Dormant) -> io::Result<()> {
        let handshake = self.replica.streams[&id].handshake;
        self.adopt(id, socket.wake()?, handshake.endpoints, handshake.direction)?;
        let transport = self.replica.engine.transport(handshake.endpoints.remote.ip());
        // Without it the connection still recovers, by TCP's own timer.
        let resend = transport.and_then(|it| Resend::start(&self.replica.streams[&id], it).ok()?);
        self.connections.resends.extend(resend.map(|resend| (id, resend)));
        Ok(())
    }

    fn open_gate(&mut self) -> anyhow::Result<()> {
        let gate = Gate::open(self.connections.dialled_ports.keys().copied())?;
        self.host.wake_on([gate.fd()])?;
        self.gate = Some(gate);
        Ok(())
    }

    pub(super) fn remove_gate(&mut self) {
        if let Some(Err(error)) = self.gate.take().map(Gate::remove) {
            tracing::error!("%ROUTING-BGP-3-GATE : Cannot remove the gate: {error}");
        }
    }

    /// `nsr disable` takes the gate away, as soon as no standby can take over.
    pub(super) fn follow_nsr_setting(&mut self) -> anyhow::Result<()> {
        if !self.wants_nsr() {
            self.dismiss_standby("'nsr disable' is configured");
            if !self.replication.is_bound(&self.roles) {
                self.remove_gate();
            }
        } else if self.gate.is_none() && self.leaving.is_none() {
            self.open_gate()?;
            self.assume_all_let_out();
        }
        Ok(())
    }
}
