//! Giving the replica's streams their sockets back.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use bgp_speaker::{ConnectionId, Direction, Endpoints, Input};

use super::Active;
use crate::tcp::{Dormant, Resend};

/// A socket cannot be built without a route to its peer, but a session can outlast a lost route.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

impl Active {
    /// Makes every stream's segments ours, so that the gate drops the RSTs of one with no socket.
    pub(super) fn claim_streams(&mut self) {
        let connections = &mut self.connections;
        for (&id, stream) in &self.replica.streams {
            let (endpoints, direction) = (stream.handshake.endpoints, stream.handshake.direction);
            connections.by_endpoints.insert(endpoints, id);
            connections.socketless.insert(id, (endpoints, direction));
            if direction == Direction::Dialled {
                *connections.dialled_ports.entry(endpoints.local.into()).or_default() += 1;
            }
        }
    }

    /// Builds a socket for each stream that lacks one.
    pub(super) fn restore_sockets(&self) -> Vec<(ConnectionId, io::Result<Dormant>)> {
        let restore = |id: &ConnectionId| {
            let stream = &self.replica.streams[id];
            let Endpoints { vrf, scope, .. } = stream.handshake.endpoints;
            Dormant::restore(stream, self.scopes.place(vrf, scope)?, &self.options_of(*id)?)
        };
        self.connections.socketless.keys().map(|id| (*id, restore(id))).collect()
    }

    pub(super) fn wake_sockets(&mut self, sockets: Vec<(ConnectionId, io::Result<Dormant>)>) {
        use ErrorKind::{AddrNotAvailable, HostUnreachable, NetworkUnreachable};
        let mut failures = Vec::new();
        for (id, socket) in sockets {
            match socket.and_then(|socket| self.wake(id, socket)) {
                Ok(()) => _ = self.connections.socketless.remove(&id),
                Err(error)
                    if matches!(
                        error.kind(),
                        NetworkUnreachable | HostUnreachable | AddrNotAvailable
                    ) => {}
                Err(error) => {
                    failures.push(Input::Disconnected(id, format!("Lost in a switchover: {error}")))
                }
            }
        }
        failures.into_iter().for_each(|failure| self.tell(failure));
        self.connections.next_restore = Instant::now() + RETRY_INTERVAL;
    }

    /// Until the hold timer has ended the session.
    pub(super) fn retry_restoring(&mut self) {
        if self.connections.restore_deadline().is_some_and(|deadline| deadline <= Instant::now()) {
            self.wake_sockets(self.restore_sockets());
        }
    }

    fn wake(&mut self, id: ConnectionId, socket: Dormant) -> io::Result<()> {
        let handshake = self.replica.streams[&id].handshake;
        self.adopt(id, socket.wake()?, handshake.endpoints, handshake.direction)?;
        let place = self.scopes.place(handshake.endpoints.vrf, handshake.endpoints.scope)?;
        let resend = Resend::start(&self.replica.streams[&id], place, self.options_of(id)?);
        self.connections.resends.insert(id, resend);
        self.connections.laden.insert(id);
        Ok(())
    }
}
