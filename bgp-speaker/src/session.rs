//! Neighbours and their connections: who may connect, and when a connection ends.

mod access;
mod bfd;
mod capabilities;
mod connection;
mod fallover;
mod farewell;
mod fsm;
mod hold;
mod inbox;
mod neighbor;
mod outage;
mod outlet;
mod restart;
mod roster;
mod show;
mod terms;
mod transcript;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bgp_wire::{ErrorKind, Notification};
use config::{NeighborId, OpenMode};
use ipnet::IpNet;
use oper::bgp::IdleReason;
use serde::{Deserialize, Serialize};

use self::connection::Connection;
pub(crate) use self::fsm::Delivery;
use self::hold::Hold;
pub(crate) use self::hold::Offence;
pub(crate) use self::inbox::Inbox;
use self::neighbor::Neighbor;
pub(crate) use self::outlet::{Outlet, Updates};
pub(crate) use self::restart::Parting;
use self::restart::Recovery;
pub use self::roster::UnnumberedLink;
use self::terms::{Agreement, Terms};
pub(crate) use self::transcript::Transcript;
use crate::output::Port;
use crate::settings::{Env, Settings};
use crate::store::HashKey;
use crate::tap::Event;
use crate::{ConnectionId, Direction, Endpoints, Notice, Output, ResetReason, Time, Transport};

/// What the tables must hear of before they do anything else.
#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "few exist, and only for a moment")]
pub(crate) enum Transition {
    Up {
        id: ConnectionId,
        neighbor: NeighborId,
        endpoints: Endpoints,
        terms: Terms,
        agreement: Agreement,
    },
    Down(ConnectionId, Parting),
    /// Routes that are kept from the neighbour's earlier sessions are to go.
    Forget(NeighborId),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sessions {
    key: HashKey,
    neighbors: BTreeMap<NeighborId, Neighbor>,
    connections: BTreeMap<ConnectionId, Connection>,
    /// Connections with something to read, in turn.
    readable: VecDeque<ConnectionId>,
    holds: BTreeMap<NeighborId, Hold>,
    /// How many neighbours each range has.
    callers: BTreeMap<IpNet, u32>,
    full_range_quiet_until: Time,
    quiet_until: Time,
    verdicts: oper::bfd::Verdicts,
    pub recovery: Recovery,
    /// `bgp graceful-restart graceful-reset`.
    resets_gracefully: bool,
    #[serde(skip)]
    pub transitions: Vec<Transition>,
}

impl Sessions {
    pub fn new(key: HashKey) -> Self {
        let (neighbors, connections, readable, holds, quiet_until, transitions) =
            Default::default();
        let (callers, full_range_quiet_until, recovery, resets_gracefully) = Default::default();
        Self {
            key,
            neighbors,
            connections,
            readable,
            holds,
            callers,
            full_range_quiet_until,
            quiet_until,
            verdicts: Default::default(),
            recovery,
            resets_gracefully,
            transitions,
        }
    }

    pub fn outlet<'a>(&'a mut self, port: &'a mut Port) -> Outlet<'a> {
        Outlet { port, connections: &mut self.connections }
    }

    /// Follows a change of the settings. Only a neighbour whose terms have changed is reset.
    pub fn reconfigure(&mut self, settings: &Settings, port: &mut Port) {
        self.update_roster(settings, port);
        let Some(env) = Env::of(settings) else { return };
        self.resets_gracefully = env.bgp.conduct.graceful_reset;
        for who in self.neighbor_ids().collect::<Vec<_>>() {
            if let Some(config) = env.bgp.neighbor(who)
                && !self.stays_held(who, config, env)
                && let Some(terms) =
                    self.neighbors.get_mut(&who).and_then(|it| it.weigh_terms(config, env))
            {
                self.set_terms(who, terms, port);
            }
            self.aim_bfd(who, None, env);
        }
        port.alarm.ring_by(port.now);
    }

    fn set_terms(&mut self, who: NeighborId, terms: Result<Terms, IdleReason>, port: &mut Port) {
        if self.neighbors.get(&who).is_none_or(|neighbor| neighbor.terms == terms) {
            return;
        }
        match terms {
            Err(IdleReason::Shutdown) => {
                self.reset(who, ErrorKind::ADMINISTRATIVE_SHUTDOWN, None, port)
            }
            _ => self.reset(
                who,
                ErrorKind::CONFIGURATION_CHANGE,
                terms.as_ref().err().copied(),
                port,
            ),
        }
        self.neighbors.entry(who).and_modify(|neighbor| neighbor.terms = terms);
    }

    pub fn shut_down(&mut self, port: &mut Port) {
        for who in self.neighbors.keys().copied().collect::<Vec<_>>() {
            self.set_terms(who, Err(IdleReason::Shutdown), port);
        }
    }

    fn reset(
        &mut self,
        who: NeighborId,
        cease: ErrorKind,
        idle: Option<IdleReason>,
        port: &mut Port,
    ) {
        let may_be_graceful =
            cease == ErrorKind::CONFIGURATION_CHANGE && idle.is_none() && self.resets_gracefully;
        let is_graceful = may_be_graceful && self.arrange_restart(who);
        let Some(neighbor) = self.neighbors.get(&who) else { return };
        // The link of a peer that restarts may well go and come.
        let is_by_link = cease == ErrorKind::CONFIGURATION_CHANGE
            && fallover::is_cut_off(&idle.map_or_else(|| neighbor.terms.clone(), Err));
        if !(is_graceful || is_by_link) {
            self.transitions.push(Transition::Forget(who));
        }
        let notification = match cease {
            ErrorKind::ADMINISTRATIVE_SHUTDOWN => {
                farewell::shutdown(neighbor.shutdown_message.as_deref())
            }
            _ => cease.into(),
        };
        for id in neighbor.connections.clone() {
            self.send_notification(id, &notification, port);
            self.close(
                id,
                idle.map_or(ResetReason::NotificationSent(cease), ResetReason::Idle),
                port,
            );
        }
        self.neighbors.entry(who).and_modify(|neighbor| neighbor.start_over(port));
    }

    pub fn transport_of(&self, id: ConnectionId) -> Option<&Transport> {
        let who = self.neighbor_of(id)?;
        Some(&self.neighbors.get(&who)?.terms.as_ref().ok()?.access.transport)
    }

    pub fn connected(
        &mut self,
        id: ConnectionId,
        endpoints: Endpoints,
        direction: Direction,
        settings: &Settings,
        port: &mut Port,
    ) {
        let who = self.identify(endpoints, settings);
        if let Some(env) = Env::of(settings) {
            self.enrol(who, env, port);
            self.aim_bfd(who, Some(endpoints), env);
        }
        let Some((neighbor, config)) = self.neighbors.get_mut(&who).zip(settings.neighbor(who))
        else {
            return port.emit(Output::Close(id));
        };
        neighbor.is_dialling &= direction != Direction::Dialled;
        let is_welcome = |terms: &&Terms| {
            terms.access.admits(endpoints)
                && !neighbor.awaits_bfd()
                && (direction == Direction::Dialled || config.open_mode != OpenMode::ActiveOnly)
        };
        let others = neighbor.connections.iter().map(|other| &self.connections[other]);
        // Under graceful restart it may be the peer's new self, which its OPEN will show.
        let is_taken =
            others.clone().any(|it| it.established().is_some() && it.restart().is_none());
        let mut rivals = others.filter(|other| other.established().is_none());
        let superseded = rivals.find(|other| other.direction == direction).map(|other| other.id);
        let Some(terms) = neighbor.terms.as_ref().ok().filter(is_welcome).filter(|_| !is_taken)
        else {
            return port.emit(Output::Close(id));
        };

        let open = terms.open(config, self.recovery, neighbor.tries_real_as);
        let mut connection =
            Connection::new(id, who, endpoints, direction, open, config.timers, port.now);
        port.debug_event(
            who,
            format_args!("connected with {}, went to OpenSent", endpoints.remote),
        );
        connection.send(|out| open.encode(out), port);
        port.alarm.ring_by(port.now + Duration::from_secs(1));
        neighbor.connections.push(id);
        neighbor.address = Some(endpoints.remote.ip());
        self.connections.insert(id, connection);
        // The peer would not dial again if its last connection were still of use.
        if let Some(superseded) = superseded {
            self.notify(superseded, ErrorKind::CONNECTION_COLLISION.into(), port);
        }
    }

    pub fn dial_failed(&mut self, who: NeighborId, why: &str, port: &mut Port) {
        if let Some(neighbor) = self.neighbors.get_mut(&who) {
            neighbor.is_dialling = false;
            neighbor.note_failed_dial(why, port);
            neighbor.pause(Duration::ZERO, self.key, port);
        }
    }

    /// Changes a connection that is still there, and puts it in line to be read.
    fn feed(&mut self, id: ConnectionId, change: impl FnOnce(&mut Connection)) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        change(connection);
        if !std::mem::replace(&mut connection.is_queued, true) {
            self.readable.push_back(id);
        }
    }

    pub fn received(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.feed(id, |connection| connection.inbox.push(bytes));
    }

    pub fn disconnected(&mut self, id: ConnectionId, reason: &str) {
        self.feed(id, |connection| connection.ending = Some(reason.to_owned()));
    }

    pub fn written(&mut self, id: ConnectionId, len: u64, now: Time) {
        self.connections.entry(id).and_modify(|connection| connection.note_written(len, now));
    }

    pub fn unread_len(&self, id: ConnectionId) -> usize {
        self.connections.get(&id).map_or(0, |connection| connection.inbox.unread().len())
    }

    /// `None` once the connection has ended.
    pub fn max_incoming_len(&self, id: ConnectionId) -> Option<usize> {
        self.connections.get(&id).map(Connection::max_incoming_len)
    }

    /// Lends out the next inbox in line, to be [returned](Self::return_inbox).
    pub fn borrow_inbox(&mut self) -> Option<(ConnectionId, Inbox)> {
        loop {
            let id = self.readable.pop_front()?;
            if let Some(connection) = self.connections.get_mut(&id) {
                return Some((id, std::mem::take(&mut connection.inbox)));
            }
        }
    }

    pub fn return_inbox(
        &mut self,
        id: ConnectionId,
        inbox: Inbox,
        has_more: bool,
        port: &mut Port,
    ) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.inbox = inbox;
        connection.is_queued = has_more;
        if has_more {
            self.readable.push_back(id);
        } else if let Some(reason) = connection.ending.take() {
            self.close(id, ResetReason::Disconnected(reason), port);
        }
    }

    pub fn took_over(&mut self, port: &mut Port) {
        self.connections.values_mut().for_each(|connection| connection.resume(port.now));
        self.neighbors.values_mut().filter(|it| it.is_dialling).for_each(|it| it.start_over(port));
        port.alarm.ring_by(port.now);
    }

    pub fn on_alarm(&mut self, settings: &Settings, port: &mut Port) {
        self.end_due_holds(settings, port);
        let expired = self
            .connections
            .values_mut()
            .filter_map(|it| Some((it.id, it.check_timers(port).err()?)));
        for (id, kind) in expired.collect::<Vec<_>>() {
            self.notify(id, kind.into(), port);
        }
        for neighbor in self.neighbors.values_mut().filter(|it| it.connections.is_empty()) {
            neighbor.dial_if_due(self.key, port);
        }
    }

    /// Whether every neighbour that is meant to be up has sent its table.
    pub fn have_heard_tables(&self) -> bool {
        self.neighbors.values().all(|neighbor| {
            neighbor.terms.is_err()
                || neighbor.connections.iter().any(|id| self.connections[id].has_heard_table())
        })
    }

    /// Ends a connection with a NOTIFICATION.
    pub fn notify(&mut self, id: ConnectionId, notification: Notification, port: &mut Port) {
        self.send_notification(id, &notification, port);
        self.close(id, ResetReason::NotificationSent(notification.kind), port);
    }

    fn send_notification(
        &mut self,
        id: ConnectionId,
        notification: &Notification,
        port: &mut Port,
    ) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.send_notification(notification, port);
        }
    }

    fn close(&mut self, id: ConnectionId, reason: ResetReason, port: &mut Port) {
        let Some(connection) = self.connections.remove(&id) else { return };
        let by_peer = matches!(reason, ResetReason::Disconnected(_));
        port.tap.events.note(|| [Event::Down { id, by_peer }]);
        let state = connection.session_state();
        port.debug_event(
            connection.neighbor(),
            format_args!("went from {state} to Idle: {reason}"),
        );
        port.emit(Output::Close(id));
        let Some(neighbor) = self.neighbors.get_mut(&connection.neighbor()) else { return };
        neighbor.note_closed(&connection, port.now);
        neighbor.pause(Duration::ZERO, self.key, port);
        if !neighbor.connections.is_empty() && connection.established().is_none() {
            return;
        }
        let earlier = neighbor.history.last_reset.replace((port.now, reason.clone()));
        if let (Some(_), Ok(terms)) = (connection.established(), &neighbor.terms) {
            port.log(Notice::NeighborDown(
                neighbor.id,
                port.as_format.spell(terms.remote_as),
                reason,
            ));
            self.transitions.push(Transition::Down(id, connection.parting));
        } else if earlier.is_none_or(|(_, earlier)| earlier != reason) {
            port.log(Notice::OpenFailed(neighbor.id, reason));
        }
        if let Some(reason) = neighbor.cut_off.take() {
            neighbor.terms = Err(reason);
        }
    }
}
