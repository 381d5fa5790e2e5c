//! Finding the message that made an engine panic, so that its twin need not read it.
//!
//! The standby is deterministic to a fault: given the same bytes it would panic too. So before it
//! takes over from an active that has panicked, it lets a copy of itself taste them, one by one.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bgp_wire::{HEADER_LEN, MAX_EXTENDED_MESSAGE_LEN};
use serde::{Deserialize, Serialize};

use super::Engine;
use super::instance::READ_SLICE;
use crate::ConnectionId;
use crate::session::Inbox;

/// The fatal slice of work cannot have read more than this.
const MAX_BYTES: usize = 2 * (READ_SLICE + MAX_EXTENDED_MESSAGE_LEN);
/// The sessions are waiting, so the search gets no more slices of table work than this.
const MAX_SLICES: usize = 500;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Poison {
    pub connection: ConnectionId,
    pub message: Vec<u8>,
}

impl Engine {
    /// The waiting message, if any, whose handling or whose routes make this engine panic.
    pub fn find_poison(&self) -> Option<Poison> {
        let (mut taster, mut last_tasted) = (self.clone(), None);
        catch_unwind(AssertUnwindSafe(|| taster.taste(&mut last_tasted))).err().and(last_tasted)
    }

    /// Reads in the order of a slice of work, but lets each message take full effect.
    fn taste(&mut self, last_tasted: &mut Option<Poison>) {
        let mut slices = 0..MAX_SLICES;
        let mut digest = |engine: &mut Self| {
            while !slices.is_empty() && engine.work(false) && slices.next().is_some() {}
            engine.outputs().for_each(drop);
        };
        digest(self);
        let mut total = 0;
        while total < MAX_BYTES
            && let Some((connection, inbox)) = self.next_inbox()
        {
            let mut read = 0;
            while read < READ_SLICE
                && let Some(message) = first_message(&inbox.unread()[read..])
            {
                *last_tasted = Some(Poison { connection, message: message.to_vec() });
                self.on_connection(connection, |it| {
                    it.read_messages(connection, message);
                    it.follow_transitions();
                });
                digest(self);
                read += message.len();
            }
            total += read;
        }
    }

    fn next_inbox(&mut self) -> Option<(ConnectionId, Inbox)> {
        let mut next = None;
        self.in_each_vrf(|it| next = next.take().or_else(|| it.sessions.borrow_inbox()));
        next
    }
}

/// By its length alone, since the decoder is under suspicion too.
fn first_message(bytes: &[u8]) -> Option<&[u8]> {
    let &[.., high, low, _] = bytes.first_chunk::<HEADER_LEN>()?;
    bytes.get(
        ..usize::from(u16::from_be_bytes([high, low])).clamp(HEADER_LEN, MAX_EXTENDED_MESSAGE_LEN),
    )
}

/// Attribute 255 is reserved for development (RFC 2042).
#[cfg(feature = "poison-pill")]
pub(super) fn swallow_pill(update: &bgp_wire::Update<'_>) {
    let mut unknown = update.attributes.unknown.iter();
    assert!(
        !unknown.any(|it| it.code == 255 && it.value == b"poison pill"),
        "swallowed the poison pill"
    );
}
