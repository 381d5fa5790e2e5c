//! Why a session is down, and since when.

use std::time::Duration;

use bgp_wire::{ErrorKind, Message};
use oper::bgp::Outage;
use oper::debug::Flow;

use super::Sessions;
use super::neighbor::Neighbor;
use crate::output::Port;
use crate::settings::Env;
use crate::{ConnectionId, ResetReason, Time};

/// For this long, what ended a connection says more than a dial that has failed since: a peer that
/// turns our OPEN down often takes no calls until it tries again itself.
const RESET_COUNTS_FOR: Duration = Duration::from_secs(30);

impl Neighbor {
    pub(super) fn note_failed_dial(&mut self, why: &str, port: &mut Port) {
        port.debug_event(self.id, format_args!("dial failed: {why}"));
        self.history.last_failed_dial = Some((port.now, why.to_owned()));
    }

    /// A peer drops a segment with the wrong signature, or with none, without a word.
    pub(super) fn note_unanswered_dial(&mut self, port: &mut Port) {
        let is_signed = self.terms.as_ref().is_ok_and(|it| it.access.transport.key.is_some());
        let why = match is_signed {
            true => "No answer: unreachable, filtered, or the TCP-MD5 passwords differ",
            false => "No answer: unreachable, filtered, or it expects a TCP-MD5 password",
        };
        self.note_failed_dial(why, port);
    }

    fn last_failure(&self, env: Env<'_>) -> Option<String> {
        let history = &self.history;
        let reset = history.last_reset.as_ref();
        let dial = history.last_failed_dial.as_ref();
        match (reset, dial) {
            (_, Some((at, why))) if reset.is_none_or(|it| it.0 + counts_for(&it.1) < *at) => {
                Some(why.clone())
            }
            (Some((_, why @ ResetReason::NotificationSent(ErrorKind::BAD_PEER_AS))), _) => {
                Some(format!("{why}: it is in AS {}", env.bgp.as_format.spell(history.claimed_as?)))
            }
            _ => reset.map(|(_, why)| why.to_string()),
        }
    }
}

/// A reset that we chose says nothing of why the session has not come back.
fn counts_for(reason: &ResetReason) -> Duration {
    match reason {
        ResetReason::Idle(_)
        | ResetReason::NotificationSent(
            ErrorKind::ADMINISTRATIVE_RESET
            | ErrorKind::ADMINISTRATIVE_SHUTDOWN
            | ErrorKind::CONFIGURATION_CHANGE,
        ) => Duration::ZERO,
        _ => RESET_COUNTS_FOR,
    }
}

impl Sessions {
    /// Takes note of a message, whatever comes of it.
    pub fn overhear(&mut self, id: ConnectionId, message: &Message<'_>, port: &mut Port) {
        if matches!(message, Message::Update(_)) {
            return;
        }
        let Some(who) = self.neighbor_of(id) else { return };
        port.debug_message(who, Flow::In, message);
        if let (Message::Open(open), Some(neighbor)) = (message, self.neighbors.get_mut(&who)) {
            neighbor.history.claimed_as = Some(open.asn);
        }
    }

    /// For a neighbour that is not established.
    pub(super) fn outage(&self, neighbor: &Neighbor, env: Env<'_>, now: Time) -> Outage {
        let progress = match neighbor.connections[..] {
            [_, ..] => "Connected, and waiting for the neighbor's OPEN or KEEPALIVE",
            [] if neighbor.address.is_none() => "Waiting for a router advertisement on the link",
            [] if !neighbor.may_dial => "Waiting for the neighbor to connect",
            [] => "Connecting",
        };
        let reason = match &neighbor.terms {
            Err(idle) => idle.to_string(),
            Ok(_) if neighbor.awaits_bfd() => "BFD session not up".to_owned(),
            Ok(_) => neighbor.last_failure(env).unwrap_or_else(|| progress.to_owned()),
        };
        let until = self.holds.get(&neighbor.id).and_then(|hold| hold.until);
        Outage {
            reason,
            seconds: (now - neighbor.history.last_change.unwrap_or(neighbor.known_since)).as_secs(),
            restart_in_seconds: until.map(|until| (until - now).as_secs()),
        }
    }
}
