//! How the tables reach the peers.

use std::collections::BTreeMap;

use bgp_wire::{Family, Refresh, RefreshKind};

use super::connection::Connection;
use crate::ConnectionId;
use crate::output::{Chunk, Port};
use crate::table::Peer;

pub(crate) struct Outlet<'a> {
    pub port: &'a mut Port,
    pub(super) connections: &'a mut BTreeMap<ConnectionId, Connection>,
}

/// Formatted UPDATE messages.
#[derive(Default)]
pub(crate) struct Updates {
    pub bytes: Vec<u8>,
    pub counts: UpdateCounts,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct UpdateCounts {
    pub messages: u64,
    pub announced: u64,
    pub withdrawn: u64,
}

impl Outlet<'_> {
    /// Bytes waiting for room in the connection's socket.
    pub fn backlog(&self, id: ConnectionId) -> u64 {
        self.connections.get(&id).map_or(0, |connection| connection.backlog)
    }

    pub fn send<'p>(
        &mut self,
        family: Family,
        updates: Updates,
        to: impl IntoIterator<Item = &'p Peer>,
    ) {
        let Updates { bytes, counts } = updates;
        if bytes.is_empty() {
            return;
        }
        let chunk = Chunk::new(bytes);
        for peer in to {
            if let Some(connection) = self.connections.get_mut(&peer.connection) {
                connection.send_chunk(&chunk, counts.messages, self.port);
                connection.sent.updates += counts.messages;
                connection.families[family].announced += counts.announced;
                connection.families[family].withdrawn += counts.withdrawn;
            }
        }
    }

    /// Asks the peer to send its routes again, if it can.
    pub fn request_refresh(&mut self, id: ConnectionId, family: Family) {
        let agreement = self.connections.get(&id).and_then(Connection::established);
        if agreement.is_some_and(|it| it.capabilities.route_refresh) {
            self.send_refresh(id, &Refresh { family, kind: RefreshKind::Request });
        }
    }

    pub fn send_refresh(&mut self, id: ConnectionId, refresh: &Refresh) {
        if let Some(connection) = self.connections.get_mut(&id) {
            let mut bytes = Vec::new();
            let messages = refresh.encode(&mut bytes);
            connection.send_chunk(&Chunk::new(bytes), messages, self.port);
            connection.sent.route_refreshes += messages;
        }
    }
}
