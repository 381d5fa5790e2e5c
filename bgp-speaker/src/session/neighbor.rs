//! A neighbour: when to dial it, and the history of its sessions.

use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::Asn;
use config::{NeighborId, OpenMode};
use ipnet::IpNet;
use oper::bgp::{IdleReason, MessageCounts};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::access::Access;
use super::connection::Connection;
use super::fallover::may_ride_out;
use super::terms::Terms;
use crate::output::Port;
use crate::settings::Env;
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
    /// On an unnumbered link, where it was last heard from.
    pub address: Option<IpAddr>,
    pub terms: Result<Terms, IdleReason>,
    /// The AS of its `remote-as-list` that its last OPEN named.
    pub chosen_as: Option<Asn>,
    /// Why it will be idle once the session that has lost its link has ended.
    pub cut_off: Option<IdleReason>,
    pub shutdown_message: Option<String>,
    /// The range from which it has called, and that range's `idle-watch-time`.
    caller: Option<(IpNet, Duration)>,
    pub bfd: Option<super::bfd::Watch>,
    pub may_dial: bool,
    /// At most one in each direction, besides an established one whose peer may have restarted.
    pub connections: SmallVec<[ConnectionId; 2]>,
    pub is_dialling: bool,
    /// Under `dual-as`, it changes each time that the neighbour refuses our AS.
    pub tries_real_as: bool,
    next_dial: Time,
    attempts: u32,
    pub known_since: Time,
    last_needed: Time,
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
    pub fn new(id: NeighborId, terms: Result<Terms, IdleReason>, now: Time) -> Self {
        Self {
            id,
            address: id.address(),
            terms,
            chosen_as: None,
            cut_off: None,
            shutdown_message: None,
            caller: None,
            bfd: None,
            may_dial: false,
            connections: SmallVec::new(),
            is_dialling: false,
            tries_real_as: false,
            next_dial: now,
            attempts: 0,
            known_since: now,
            last_needed: now,
            history: History::default(),
        }
    }

    /// Takes from the configuration what can change under a session.
    pub fn follow_config(&mut self, env: Env<'_>) {
        let Some(config) = env.bgp.neighbor(self.id) else { return };
        self.caller = env
            .bgp
            .range_of(self.id)
            .map(|(range, _)| (range, config.range_limits.idle_watch_time));
        self.may_dial = self.caller.is_none() && config.open_mode != OpenMode::PassiveOnly;
        self.shutdown_message.clone_from(&config.shutdown_message);
        let list = config.remote_as_list.as_ref();
        if let Ok(terms) = &mut self.terms {
            terms.access.transport.dscp = config.dscp;
            self.chosen_as =
                self.chosen_as.or(Some(terms.remote_as).filter(|_| !self.connections.is_empty()));
        }
        self.chosen_as.take_if(|asn| list.is_none_or(|list| !list.contains(asn)));
    }

    /// The terms that the settings come to, or `None` if the session is to ride them out.
    pub fn weigh_terms(
        &mut self,
        config: &config::Neighbor,
        env: Env<'_>,
    ) -> Option<Result<Terms, IdleReason>> {
        let mut terms = Terms::of(self.id, config, env);
        if let (Ok(terms), Some(asn)) = (&mut terms, self.chosen_as) {
            terms.remote_as = asn;
        }
        self.cut_off.take_if(|_| !may_ride_out(&terms, env));
        self.cut_off.is_none().then_some(terms)
    }

    pub fn range(&self) -> Option<IpNet> {
        self.caller.map(|(range, _)| range)
    }

    /// Whether it is a caller that has gone for good. If it is still needed then, its time starts
    /// over.
    pub fn has_stayed_away(
        &mut self,
        port: &mut Port,
        is_needed: impl Fn(NeighborId) -> bool,
    ) -> bool {
        let Some((_, patience)) = self.caller.filter(|_| self.connections.is_empty()) else {
            return false;
        };
        if port.now >= self.last_needed + patience && is_needed(self.id) {
            self.last_needed = port.now;
        }
        port.is_due(self.last_needed + patience)
    }

    pub fn dial_if_due(&mut self, key: HashKey, port: &mut Port) {
        let (Ok(terms), Some(address)) = (&self.terms, self.address) else { return };
        if self.may_dial
            && !self.awaits_bfd()
            && self.connections.is_empty()
            && port.is_due(self.next_dial)
        {
            let Access { source, scope, transport } = terms.access.clone();
            port.emit(Output::Dial {
                vrf: port.vrf,
                neighbor: self.id,
                address,
                source,
                scope,
                transport,
            });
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
            port.emit(Output::CancelDial(port.vrf, self.id));
        }
    }

    pub fn note_established(&mut self, now: Time) {
        self.history.established += 1;
        self.history.last_change = Some(now);
    }

    pub fn note_closed(&mut self, connection: &Connection, now: Time) {
        self.connections.retain(|id| *id != connection.id);
        self.last_needed = now;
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
