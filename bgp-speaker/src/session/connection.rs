//! One TCP connection to a neighbour, from our OPEN on: its state, timers and counters.

use std::time::Duration;

use bgp_wire::{
    ErrorKind, MAX_EXTENDED_MESSAGE_LEN, MAX_MESSAGE_LEN, Open, PerFamily, encode_keepalive,
};
use config::{NeighborId, Timers};
use oper::bgp::{MessageCounts, SessionState};
use serde::{Deserialize, Serialize};

use super::inbox::Inbox;
use super::restart::Parting;
use super::terms::Agreement;
use crate::output::{Chunk, Port};
use crate::{ConnectionId, Direction, Endpoints, Time};

/// How long the peer's OPEN may take (RFC 4271 8.2.2).
const OPEN_HOLD_TIME: Duration = Duration::from_secs(240);
/// How long, at least, a peer may refuse to read (RFC 9687 6).
const SEND_HOLD_TIME: Duration = Duration::from_secs(480);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum State {
    OpenSent,
    OpenConfirm(Agreement),
    Established(Agreement),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Connection {
    pub id: ConnectionId,
    neighbor: NeighborId,
    pub endpoints: Endpoints,
    pub direction: Direction,
    pub state: State,
    pub our_open: Open,
    /// As it came, for BMP.
    pub their_open: Vec<u8>,
    pub parting: Parting,
    /// As they were when we sent it.
    pub timers: Timers,
    pub inbox: Inbox,
    /// The inbox is in line to be read.
    pub is_queued: bool,
    /// Why TCP has ended. The inbox is read first, since it may hold a NOTIFICATION.
    pub ending: Option<String>,
    pub last_read: Time,
    /// Bytes sent and not yet handed to the kernel.
    pub backlog: u64,
    last_progress: Time,
    next_keepalive: Time,
    pub received: MessageCounts,
    pub sent: MessageCounts,
    pub families: PerFamily<FamilyProgress>,
    pub malformed_updates: u64,
    /// Those among the malformed that lost only an attribute.
    pub repaired_updates: u64,
    pub filtered_updates: u64,
    /// The count of UPDATEs received at the last KEEPALIVE.
    updates_at_keepalive: Option<u64>,
    /// A whole keepalive interval has passed without an UPDATE.
    has_paused: bool,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct FamilyProgress {
    pub announced: u64,
    pub withdrawn: u64,
    pub end_of_rib_received: bool,
}

impl Connection {
    pub fn new(
        id: ConnectionId,
        neighbor: NeighborId,
        endpoints: Endpoints,
        direction: Direction,
        our_open: Open,
        timers: Timers,
        now: Time,
    ) -> Self {
        Self {
            id,
            neighbor,
            endpoints,
            direction,
            state: State::OpenSent,
            our_open,
            their_open: Vec::new(),
            parting: Parting::default(),
            timers,
            inbox: Inbox::default(),
            is_queued: false,
            ending: None,
            last_read: now,
            backlog: 0,
            last_progress: now,
            next_keepalive: now,
            received: MessageCounts::default(),
            sent: MessageCounts::default(),
            families: PerFamily::default(),
            malformed_updates: 0,
            repaired_updates: 0,
            filtered_updates: 0,
            updates_at_keepalive: None,
            has_paused: false,
        }
    }

    pub fn neighbor(&self) -> NeighborId {
        self.neighbor
    }

    pub fn session_state(&self) -> SessionState {
        match self.state {
            State::OpenSent => SessionState::OpenSent,
            State::OpenConfirm(_) => SessionState::OpenConfirm,
            State::Established(_) => SessionState::Established,
        }
    }

    pub fn established(&self) -> Option<&Agreement> {
        match &self.state {
            State::Established(agreement) => Some(agreement),
            State::OpenSent | State::OpenConfirm(_) => None,
        }
    }

    /// What we have offered to read, whether or not the peer has offered the same (RFC 8654 4).
    pub fn max_incoming_len(&self) -> usize {
        let is_extended = self.our_open.capabilities.extended_messages;
        if is_extended { MAX_EXTENDED_MESSAGE_LEN } else { MAX_MESSAGE_LEN }
    }

    pub fn send_chunk(&mut self, chunk: &Chunk, messages: u64, port: &mut Port) {
        if self.backlog == 0 {
            self.last_progress = port.now;
        }
        self.backlog += chunk.len();
        self.sent.total += messages;
        port.send(self.id, chunk);
    }

    pub fn send(&mut self, encode: impl FnOnce(&mut Vec<u8>), port: &mut Port) {
        let mut bytes = Vec::new();
        encode(&mut bytes);
        port.debug_sent(self.neighbor(), &bytes);
        self.send_chunk(&Chunk::new(bytes), 1, port);
    }

    pub fn note_written(&mut self, len: u64, now: Time) {
        self.backlog = self.backlog.saturating_sub(len);
        self.last_progress = now;
    }

    pub fn note_keepalive(&mut self) {
        let updates = self.received.updates;
        self.has_paused |= self.updates_at_keepalive.replace(updates) == Some(updates);
    }

    /// Whether the peer seems to have sent its table. Only one with graceful restart is sure to
    /// mark the end of it.
    pub fn has_heard_table(&self) -> bool {
        self.established().is_some_and(|agreement| {
            let mut spoken = agreement.capabilities.families.iter().filter(|(_, spoken)| **spoken);
            let is_presumed = self.has_paused && self.restart().is_none();
            is_presumed || spoken.all(|(family, _)| self.families[family].end_of_rib_received)
        })
    }

    /// The peer's silence during a takeover was our doing, and ours should end at once.
    pub fn resume(&mut self, now: Time) {
        self.last_read = now;
        self.next_keepalive = now;
    }

    /// Sends a KEEPALIVE if one is due, and keeps the alarm set. An error ends the connection.
    pub fn check_timers(&mut self, port: &mut Port) -> Result<(), ErrorKind> {
        let seconds = |seconds: u16| Duration::from_secs(seconds.into());
        let (hold_time, keepalive) = match self.state {
            State::OpenSent => (OPEN_HOLD_TIME, Duration::ZERO),
            State::OpenConfirm(it) if it.hold_time == 0 => (OPEN_HOLD_TIME, Duration::ZERO),
            State::OpenConfirm(it) | State::Established(it) => {
                (seconds(it.hold_time), seconds(it.keepalive))
            }
        };
        if hold_time.is_zero() {
            return Ok(());
        }
        if port.is_due(self.last_read + hold_time) {
            // It is not the peer's fault if we are behind with reading.
            if !self.is_queued {
                return Err(ErrorKind::HOLD_TIMER_EXPIRED);
            }
            port.alarm.ring_by(port.now + Duration::from_millis(1));
        }
        if self.backlog > 0 && port.is_due(self.last_progress + SEND_HOLD_TIME.max(2 * hold_time)) {
            return Err(ErrorKind::SEND_HOLD_TIMER_EXPIRED);
        }
        if !keepalive.is_zero() && port.is_due(self.next_keepalive) {
            // Whatever is waiting will do as well, and a stuck peer's queue must not grow.
            if self.backlog == 0 {
                self.send(encode_keepalive, port);
            }
            self.next_keepalive = port.now + keepalive;
            port.alarm.ring_by(self.next_keepalive);
        }
        Ok(())
    }

    /// Answers an acceptable OPEN.
    pub fn confirm(&mut self, agreement: Agreement, port: &mut Port) {
        self.state = State::OpenConfirm(agreement);
        port.debug_event(self.neighbor(), "went from OpenSent to OpenConfirm");
        self.send(encode_keepalive, port);
        self.next_keepalive = port.now + Duration::from_secs(agreement.keepalive.into());
        port.alarm.ring_by(self.next_keepalive);
    }
}
