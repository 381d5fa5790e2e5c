//! What monitoring is told of sessions.

use std::net::Ipv4Addr;

use bgp_wire::{Asn, Capabilities, Message, Peering};
use config::NeighborId;

use super::Sessions;
use crate::output::Port;
use crate::tap::Event;
use crate::{ConnectionId, Endpoints, Time};

/// How an established session began.
pub(crate) struct Transcript {
    pub id: ConnectionId,
    pub neighbor: NeighborId,
    pub endpoints: Endpoints,
    pub asn: Asn,
    pub local_as: Asn,
    pub router_id: Ipv4Addr,
    /// As agreed.
    pub capabilities: Capabilities,
    pub peering: Peering,
    pub our_open: Vec<u8>,
    pub their_open: Vec<u8>,
    pub since: Time,
}

impl Sessions {
    /// For each message received, with its `bytes`, before it is handled.
    #[inline]
    pub fn transcribe(
        &mut self,
        id: ConnectionId,
        message: &Message<'_>,
        bytes: &[u8],
        port: &mut Port,
    ) {
        match message {
            Message::Update(_) if !port.tap.has_updates => {}
            Message::Keepalive => {}
            Message::Open(_) => {
                _ = self.connections.entry(id).and_modify(|it| it.their_open = bytes.to_vec())
            }
            _ => port.tap.events.note(|| [Event::Received(id, bytes.to_vec())]),
        }
    }

    /// `None` unless it is established.
    pub fn transcript(&self, id: ConnectionId) -> Option<Transcript> {
        let connection = self.connections.get(&id)?;
        let agreement = connection.established()?;
        let (Message::Open(theirs), _) = Message::decode(&connection.their_open).ok()?? else {
            return None;
        };
        let mut our_open = Vec::new();
        connection.our_open.encode(&mut our_open);
        Some(Transcript {
            id,
            neighbor: connection.neighbor(),
            endpoints: connection.endpoints,
            asn: theirs.asn,
            local_as: agreement.local_as,
            router_id: agreement.router_id,
            capabilities: agreement.capabilities,
            peering: agreement.peering(),
            our_open,
            their_open: connection.their_open.clone(),
            since: self.neighbors.get(&connection.neighbor())?.history.last_change?,
        })
    }

    pub fn transcripts(&self) -> impl Iterator<Item = Transcript> {
        self.connections.keys().filter_map(|&id| self.transcript(id))
    }

    /// Equal for an active and its standbys, and for no other engine.
    pub fn origin(&self) -> u64 {
        self.key.hash("origin")
    }

    pub fn has_heard_table(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|it| it.has_heard_table())
    }

    pub fn updates_treated_as_withdraw(&self, id: ConnectionId) -> u64 {
        self.connections.get(&id).map_or(0, |it| it.malformed_updates - it.repaired_updates)
    }
}
