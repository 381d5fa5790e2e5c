//! Sockets coming and going: dialling, accepting and closing.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::time::Instant;

use bgp_speaker::{ConnectionId, Direction, Endpoints, Input, Transport};
use mio::Token;
use oper::InterfaceIndex;
use socket2::Socket;

use super::Active;
use super::dials::{Callee, Dials};
use super::directory::Directory;
use crate::gate::LocalPort;
use crate::journal::Entry;
use crate::stream::ByteQueue;
use crate::tcp::{self, Closing, Listeners, Resend, Wire};

/// Beyond this many at once, connections are reset instead of closed.
const MAX_CLOSING: usize = 8192;
/// Connections accepted in one turn, unless the gate needs to know them all.
const ACCEPTS_PER_TURN: usize = 256;

/// The kernel's side of the replica's streams, and the sockets that have no stream.
pub(super) struct Connections {
    pub listeners: Listeners,
    pub live: BTreeMap<ConnectionId, Live>,
    pub by_endpoints: Directory,
    /// Streams that a takeover has not been able to give a socket yet.
    pub socketless: BTreeMap<ConnectionId, (Endpoints, Direction)>,
    pub next_restore: Instant,
    pub readable: BTreeSet<ConnectionId>,
    /// Where the next turn starts to read, so that every connection gets its share.
    pub next_to_read: ConnectionId,
    pub to_write: BTreeSet<ConnectionId>,
    /// Those that keep much output, which the peer may have acknowledged since.
    pub laden: BTreeSet<ConnectionId>,
    pub next_unloading: Instant,
    pub resends: BTreeMap<ConnectionId, Resend>,
    wire: Wire,
    next_tending: Instant,
    pub scratch: Vec<u8>,
    /// How many sockets use each port that we have dialled from.
    pub dialled_ports: BTreeMap<LocalPort, usize>,
    pub dials: Dials,
    closing: Vec<(Closing, Option<LocalPort>)>,
    failed_dials: Vec<(Callee, String)>,
    /// Set by an event. The listeners are then looked at.
    pub has_news: bool,
}

pub(super) struct Live {
    pub socket: Socket,
    pub endpoints: Endpoints,
    pub direction: Direction,
    /// Bytes at the front of the kernel's queue that are in the journal already.
    pub peeked: usize,
    /// The engine has been told that the connection is over.
    pub has_ended: bool,
}

/// Whom to dial, and how.
pub(super) struct Call {
    pub address: IpAddr,
    pub source: Option<IpAddr>,
    pub scope: Option<InterfaceIndex>,
    pub transport: Transport,
}

/// The token of the listeners. A connection's is its number.
pub(super) const NEWCOMERS: Token = Token(usize::MAX - 1);

impl Connections {
    pub fn new(listeners: Listeners) -> Self {
        Self {
            listeners,
            live: BTreeMap::new(),
            by_endpoints: Directory::default(),
            socketless: BTreeMap::new(),
            next_restore: Instant::now(),
            readable: BTreeSet::new(),
            next_to_read: ConnectionId(0),
            to_write: BTreeSet::new(),
            laden: BTreeSet::new(),
            next_unloading: Instant::now(),
            resends: BTreeMap::new(),
            wire: Wire::default(),
            next_tending: Instant::now(),
            scratch: vec![0; 4 * tcp::RECEIVE_BUFFER],
            dialled_ports: BTreeMap::new(),
            dials: Dials::default(),
            closing: Vec::new(),
            failed_dials: Vec::new(),
            has_news: true,
        }
    }

    pub fn want_write(&mut self, id: ConnectionId) {
        self.to_write.insert(id);
    }

    pub fn restore_deadline(&self) -> Option<Instant> {
        (!self.socketless.is_empty()).then_some(self.next_restore)
    }

    pub fn need_tending(&self) -> bool {
        !(self.closing.is_empty() && self.resends.is_empty() && self.failed_dials.is_empty())
            || self.has_news
            || self.dials.has_news()
    }
}

impl Active {
    pub(super) fn dial(&mut self, neighbor: Callee, call: &Call) {
        self.cancel_dial(neighbor);
        if let Err(error) = self.try_dial(neighbor, call) {
            self.fail_dial(neighbor, &error);
        }
    }

    fn try_dial(&mut self, neighbor: Callee, call: &Call) -> io::Result<()> {
        let (address, place) = (call.address, self.scopes.place(neighbor.0, call.scope)?);
        let socket =
            tcp::bind_for_dial(address, call.source, place, &self.options(&call.transport)?)?;
        let port = tcp::local_address(&socket)?.into();
        self.claim_port(port)?;
        let started = tcp::dial(&socket, address, place.link)
            .and_then(|()| self.host.watch(&socket, Dials::token(port)));
        self.connections.dials.insert(neighbor, socket, port);
        started
    }

    fn fail_dial(&mut self, neighbor: Callee, error: &io::Error) {
        let (vrf, id) = neighbor;
        tracing::debug!(
            "%ROUTING-BGP-7-DIAL : Cannot connect to neighbor {id} (VRF: {vrf}): {error}"
        );
        self.cancel_dial(neighbor);
        // The engine hears of it in the next turn, since it may be in mid-sentence now.
        self.connections.failed_dials.push((neighbor, in_words(error)));
    }

    pub(super) fn cancel_dial(&mut self, neighbor: Callee) {
        if let Some((_, port)) = self.connections.dials.remove(neighbor) {
            self.release_port(port);
        }
    }

    pub(super) fn make_connections(&mut self) {
        for ((vrf, neighbor), why) in std::mem::take(&mut self.connections.failed_dials) {
            self.tell(Input::DialFailed(vrf, neighbor, why));
        }
        if self.connections.has_news || self.connections.dials.has_news() {
            self.find_new_connections(ACCEPTS_PER_TURN);
        }
    }

    /// Opens the dials that have succeeded, and accepts up to `limit` connections.
    pub(super) fn find_new_connections(&mut self, limit: usize) {
        for (neighbor, outcome) in self.connections.dials.outcomes() {
            if let Err(error) = outcome.and_then(|()| self.finish_dial(neighbor)) {
                self.fail_dial(neighbor, &error);
            }
        }
        self.connections.has_news = (0..limit).all(|_| {
            let Some((socket, peer)) = self.connections.listeners.accept() else { return false };
            if let Err(error) = self.accept(socket, peer) {
                tracing::debug!(
                    "%ROUTING-BGP-7-ACCEPT : Dropped a connection from {peer}: {error}"
                );
            }
            true
        });
    }

    fn finish_dial(&mut self, neighbor: Callee) -> io::Result<()> {
        let Some((socket, port)) = self.connections.dials.remove(neighbor) else { return Ok(()) };
        let opened =
            self.host.unwatch(&socket).and_then(|()| self.open(socket, Direction::Dialled));
        opened.inspect_err(|_| self.release_port(port))
    }

    fn accept(&mut self, socket: Socket, peer: IpAddr) -> io::Result<()> {
        let transport = self.replica.engine.transport_for(tcp::endpoints(&socket, &self.scopes)?);
        let options = self
            .options(&transport.ok_or_else(|| io::Error::other("no such neighbor is active"))?)?;
        // The kernel may have taken whole messages already, under whatever key the listener had.
        if self.connections.listeners.key_for(&socket, peer)? != options.key.as_ref() {
            return Err(io::Error::other("it was not signed with the neighbor's key"));
        }
        tcp::configure(&socket, peer, &options)?;
        self.open(socket, Direction::Accepted)
    }

    fn open(&mut self, socket: Socket, direction: Direction) -> io::Result<()> {
        let endpoints = tcp::endpoints(&socket, &self.scopes)?;
        let (id, handshake) =
            (self.replica.next_connection, tcp::read_handshake(&socket, endpoints, direction)?);
        self.adopt(id, socket, handshake.endpoints, direction)?;
        self.record(Entry::Opened(id, handshake));
        // Its key may have rolled over since the SYN.
        self.retune(id);
        Ok(())
    }

    pub(super) fn adopt(
        &mut self,
        id: ConnectionId,
        socket: Socket,
        endpoints: Endpoints,
        direction: Direction,
    ) -> io::Result<()> {
        self.host.watch(&socket, Token(id.0 as usize))?;
        self.connections.by_endpoints.insert(endpoints, id);
        self.connections
            .live
            .insert(id, Live { socket, endpoints, direction, peeked: 0, has_ended: false });
        Ok(())
    }

    pub(super) fn close(&mut self, id: ConnectionId, rest: ByteQueue) {
        let connections = &mut self.connections;
        let live =
            connections.live.remove(&id).map(|it| (Some(it.socket), (it.endpoints, it.direction)));
        let socketless = || Some((None, connections.socketless.remove(&id)?));
        let Some((socket, (endpoints, direction))) = live.or_else(socketless) else { return };
        connections.by_endpoints.remove(endpoints, id);
        let port = (direction == Direction::Dialled).then(|| endpoints.local.into());
        if let Some(socket) = socket.filter(|_| connections.closing.len() < MAX_CLOSING) {
            connections.closing.push((Closing::new(socket, rest), port));
        } else if let Some(port) = port {
            self.release_port(port);
        }
    }

    /// Moves the closing sockets and the resends along. However many they are, that takes at most
    /// a quarter of our time.
    pub(super) fn tend_sockets(&mut self) {
        let start = Instant::now();
        if start < self.connections.next_tending {
            return;
        }
        let Connections { closing, resends, wire, live, scratch, .. } = &mut self.connections;
        resends.retain(|id, resend| {
            let Some((live, stream)) = live.get(id).zip(self.replica.streams.get(id)) else {
                return false;
            };
            resend.advance(&live.socket, stream, wire).unwrap_or_else(|error| {
                tracing::warn!(
                    "%IP-TCP-4-RESEND : Output to {} waits for TCP's timer: {error}",
                    live.endpoints.remote
                );
                false
            })
        });
        if resends.is_empty() {
            *wire = Wire::default();
        }
        let closed = closing.extract_if(.., |(socket, _)| !socket.advance(scratch));
        for port in closed.filter_map(|(_, port)| port).collect::<Vec<_>>() {
            self.release_port(port);
        }
        self.connections.next_tending = start + 4 * start.elapsed();
    }

    fn claim_port(&mut self, port: LocalPort) -> io::Result<()> {
        if let Some(gate) = &mut self.gate {
            gate.claim(port, true)?;
        }
        *self.connections.dialled_ports.entry(port).or_default() += 1;
        Ok(())
    }

    fn release_port(&mut self, port: LocalPort) {
        let ports = &mut self.connections.dialled_ports;
        if *ports.entry(port).and_modify(|users| *users -= 1).or_default() == 0 {
            ports.remove(&port);
            if let Some(Err(error)) = self.gate.as_mut().map(|gate| gate.claim(port, false)) {
                tracing::warn!(
                    "%ROUTING-BGP-4-GATE : Cannot take port {} out of the gate: {error}",
                    port.number
                );
            }
        }
    }
}

/// Such as `Connection refused`, without the number.
pub(super) fn in_words(error: &io::Error) -> String {
    let known = error.raw_os_error().map(|code| nix::errno::Errno::from_raw(code).desc());
    known.map_or_else(|| error.to_string(), str::to_owned)
}
