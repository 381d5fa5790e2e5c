//! A configured neighbour: when to dial it, and the history of its sessions.

use std::time::Duration;

use bgp_wire::Asn;
use config::NeighborId;
use oper::bgp::{IdleReason, MessageCounts};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::connection::Connection;
use super::terms::Terms;
use crate::output::Port;
use crate::store::HashKey;
use crate::{ConnectionId, Output, ResetReason, Time};

/// The pause between attempts doubles from the first to the last.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LAST_PAUSE: Duration = Duration::from_secs(16);
/// A dial that has had no answer is replaced after this and a pause.
const DIAL_TIMEOUT: Duration = Duration::from_secs(4);
/// After a session this long, the pauses start over.
const STABLE_AFTER: Duration = Duration::from_secs(60);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Neighbor {
    pub id: NeighborId,
    pub terms: Result<Terms, IdleReason>,
    /// At most one in each direction, and no second one beside an established one.
    pub connections: SmallVec<[ConnectionId; 2]>,
    pub is_dialling: bool,
    next_dial: Time,
    attempts: u32,
    pub known_since: Time,
    pub history: History,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct History {
    pub established: u64,
    pub dropped: u64,
    /// When the session last came up or went down.
    pub last_change: Option<Time>,
    pub last_reset: Option<(Time, ResetReason)>,
    pub last_failed_dial: Option<(Time, String)>,
    /// In its latest OPEN.
    pub claimed_as: Option<Asn>,
    /// On connections that have ended.
    pub received: MessageCounts,
    pub sent: MessageCounts,
}

impl Neighbor {
    pub fn new(id: NeighborId, terms: Result<Terms, IdleReason>, known_since: Time) -> Self {
        let (connections, next_dial, history) = Default::default();
        Self {
            id,
            terms,
            connections,
            is_dialling: false,
            next_dial,
            attempts: 0,
            known_since,
            history,
        }
    }

    pub fn dial_if_due(&mut self, key: HashKey, port: &mut Port) {
        let (Ok(terms), Some(address)) = (&self.terms, self.id.address()) else { return };
        if self.connections.is_empty() && port.is_due(self.next_dial) {
            let (source, transport) = (terms.access.source, terms.access.transport.clone());
            port.emit(Output::Dial { neighbor: self.id, address, source, transport });
            if std::mem::replace(&mut self.is_dialling, true) {
                self.note_unanswered_dial(port);
            }
            self.pause(DIAL_TIMEOUT, key, port);
            self.attempts += 1;
        }
    }

    /// Sets the next dial. The jitter keeps two ends that failed together from trying together.
    pub fn pause(&mut self, extra: Duration, key: HashKey, port: &mut Port) {
        let pause = (FIRST_PAUSE * (1 << self.attempts.saturating_sub(1).min(8))).min(LAST_PAUSE);
        let jitter = (key.hash((self.id, port.now.0)) % 256) as u32;
        self.next_dial = port.now + extra + (pause - pause * jitter / 1024);
        port.alarm.ring_by(self.next_dial);
    }

    /// Gives up any dial, and makes the next one due at once.
    pub fn start_over(&mut self, port: &mut Port) {
        self.cancel_dial(port);
        self.attempts = 0;
        self.next_dial = port.now;
        port.alarm.ring_by(port.now);
    }

    pub fn cancel_dial(&mut self, port: &mut Port) {
        if std::mem::take(&mut self.is_dialling) {
            port.emit(Output::CancelDial(self.id));
        }
    }

    pub fn note_established(&mut self, now: Time) {
        self.history.established += 1;
        self.history.last_change = Some(now);
    }

    pub fn note_closed(&mut self, connection: &Connection, now: Time) {
        self.connections.retain(|id| *id != connection.id);
        self.history.received += connection.received;
        self.history.sent += connection.sent;
        if connection.established().is_some() {
            self.history.dropped += 1;
            if self.history.last_change.replace(now).is_some_and(|up| now - up >= STABLE_AFTER) {
                self.attempts = 0;
            }
        }
    }
}
