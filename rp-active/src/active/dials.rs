//! The connections that we have dialled and that are not up yet.
//!
//! Thousands can wait at once, so only those on a port with news are looked at.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use bgp_wire::VrfName;
use config::NeighborId;
use mio::Token;
use socket2::Socket;

use crate::gate::LocalPort;

/// A dial's token is this and its port. No connection's number comes near.
const TOKEN_BIT: usize = 1 << 61;
const IPV4_BIT: usize = 1 << 16;

/// A neighbour, whose address may also be another VRF's.
pub(super) type Callee = (VrfName, NeighborId);

#[derive(Default)]
pub(super) struct Dials {
    sockets: BTreeMap<Callee, (Socket, LocalPort)>,
    /// Dials from different addresses or VRFs can have the same port.
    by_port: BTreeMap<LocalPort, BTreeSet<Callee>>,
    news: BTreeSet<LocalPort>,
}

impl Dials {
    pub fn token(port: LocalPort) -> Token {
        Token(TOKEN_BIT | if port.ipv4 { IPV4_BIT } else { 0 } | usize::from(port.number))
    }

    pub fn port_of(token: Token) -> Option<LocalPort> {
        let port = LocalPort { ipv4: token.0 & IPV4_BIT != 0, number: token.0 as u16 };
        (Self::token(port) == token).then_some(port)
    }

    /// The neighbour must have no dial.
    pub fn insert(&mut self, neighbor: Callee, socket: Socket, port: LocalPort) {
        self.sockets.insert(neighbor, (socket, port));
        self.by_port.entry(port).or_default().insert(neighbor);
    }

    pub fn remove(&mut self, neighbor: Callee) -> Option<(Socket, LocalPort)> {
        let (socket, port) = self.sockets.remove(&neighbor)?;
        let users = self.by_port.entry(port).or_default();
        users.remove(&neighbor);
        if users.is_empty() {
            self.by_port.remove(&port);
        }
        Some((socket, port))
    }

    pub fn note_news(&mut self, port: LocalPort) {
        self.news.insert(port);
    }

    pub fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    /// Of the dials with news, those that have succeeded or failed.
    pub fn outcomes(&mut self) -> Vec<(Callee, io::Result<()>)> {
        let ports = std::mem::take(&mut self.news);
        let outcome = |&neighbor| {
            let (socket, _) = &self.sockets[&neighbor];
            let is_connected = || socket.peer_addr().is_ok().then_some(Ok(()));
            let error = socket.take_error().unwrap_or_else(Some);
            Some((neighbor, error.map(Err).or_else(is_connected)?))
        };
        ports
            .iter()
            .filter_map(|port| self.by_port.get(port))
            .flatten()
            .filter_map(outcome)
            .collect()
    }
}
