//! What each message does to a connection (RFC 4271 8.2.2), collisions included.

use bgp_wire::{
    AttributeFilter, ErrorKind, Malformed, Message, Notification, Open, Refresh, Remedy, Update,
};

use super::connection::{Connection, State};
use super::terms::Agreement;
use super::{Sessions, Transition};
use crate::output::Port;
use crate::tap::Event;
use crate::{ConnectionId, Direction, Notice, ResetReason, Time};

/// A message that is for the tables.
#[expect(clippy::large_enum_variant, reason = "a box would cost an allocation for each UPDATE")]
pub(crate) enum Delivery<'a> {
    Update(Update<'a>),
    Refresh(Refresh),
}

impl Sessions {
    /// An error is for the caller to [send](Self::notify).
    pub fn handle<'a>(
        &mut self,
        id: ConnectionId,
        message: Message<'a>,
        filter: &AttributeFilter,
        port: &mut Port,
    ) -> Result<Option<Delivery<'a>>, Notification> {
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(None) };
        connection.last_read = port.now;
        connection.received.total += 1;
        match (connection.state, message) {
            (State::Established(agreement), Message::Update(body)) => {
                connection.received.updates += 1;
                let update = Update::decode_filtered(body, agreement.peering(), filter)?;
                if let Some(family) = update.end_of_rib {
                    connection.families[family].end_of_rib_received = true;
                }
                if update.malformed.or(update.filtered).is_some() {
                    connection.report(&update, body, &mut self.quiet_until, port);
                }
                return Ok(Some(Delivery::Update(update)));
            }
            (State::Established(_), Message::RouteRefresh(refresh)) => {
                connection.received.route_refreshes += 1;
                return Ok(refresh.map(Delivery::Refresh));
            }
            (State::Established(_), Message::Keepalive) => connection.note_keepalive(),
            (_, Message::Notification(notification)) => {
                connection.received.notifications += 1;
                connection.note_notification(notification.kind);
                let notification = notification.unwrapped();
                if let Some(neighbor) = self.neighbors.get_mut(&connection.neighbor()) {
                    neighbor.tries_real_as ^= notification.kind == ErrorKind::BAD_PEER_AS;
                }
                self.close(id, ResetReason::received(&notification), port);
            }
            (State::OpenSent, Message::Open(open)) => self.handle_open(id, &open, port)?,
            (State::OpenConfirm(agreement), Message::Keepalive) => {
                self.establish(id, agreement, port)
            }
            (State::OpenSent, _) => return Err(ErrorKind::UNEXPECTED_IN_OPEN_SENT.into()),
            (State::OpenConfirm(_), _) => return Err(ErrorKind::UNEXPECTED_IN_OPEN_CONFIRM.into()),
            (State::Established(_), _) => return Err(ErrorKind::UNEXPECTED_IN_ESTABLISHED.into()),
        }
        Ok(None)
    }

    fn handle_open(
        &mut self,
        id: ConnectionId,
        open: &Open,
        port: &mut Port,
    ) -> Result<(), Notification> {
        let connection = &self.connections[&id];
        let Ok(terms) = &self.neighbors[&connection.neighbor()].terms else { return Ok(()) };
        let agreement = terms.agree(&connection.our_open, open, connection.timers)?;
        let prevails = terms.we_prevail(open) == (connection.direction == Direction::Dialled);
        let has_restarted = agreement.capabilities.graceful_restart.is_some_and(|it| it.restarting);
        for rival in self.rivals_of(id) {
            match self.connections[&rival].state {
                // A rival whose OPEN has not come may be dead, so it does not count yet.
                State::OpenSent => {}
                State::OpenConfirm(_) if prevails => {
                    self.notify(rival, ErrorKind::CONNECTION_COLLISION.into(), port)
                }
                State::Established(_) if has_restarted => {
                    self.close(rival, ResetReason::Disconnected("Peer has restarted".into()), port)
                }
                _ => return Err(ErrorKind::CONNECTION_COLLISION.into()),
            }
        }
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.confirm(agreement, port);
        }
        Ok(())
    }

    fn establish(&mut self, id: ConnectionId, agreement: Agreement, port: &mut Port) {
        for rival in self.rivals_of(id) {
            self.notify(rival, ErrorKind::CONNECTION_COLLISION.into(), port);
        }
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let Some(neighbor) = self.neighbors.get_mut(&connection.neighbor()) else { return };
        let Ok(terms) = neighbor.terms.clone() else { return };
        connection.state = State::Established(agreement);
        connection.note_keepalive();
        neighbor.cancel_dial(port);
        neighbor.note_established(port.now);
        port.debug_event(neighbor.id, "went from OpenConfirm to Established");
        port.log(Notice::NeighborUp(neighbor.id, port.as_format.spell(terms.remote_as)));
        self.transitions.push(Transition::Up {
            id,
            neighbor: neighbor.id,
            endpoints: connection.endpoints,
            terms,
            agreement,
        });
        port.tap.events.note(|| self.transcript(id).map(Box::new).map(Event::Up));
    }

    /// The neighbour's other connections.
    fn rivals_of(&self, id: ConnectionId) -> Vec<ConnectionId> {
        let neighbor = self.neighbor_of(id).and_then(|who| self.neighbors.get(&who));
        neighbor.iter().flat_map(|it| it.connections.clone()).filter(|&other| other != id).collect()
    }
}

impl Connection {
    /// Lost routes are logged once a minute over all neighbours, and the rest once in a session.
    fn report(
        &mut self,
        update: &Update<'_>,
        body: &[u8],
        quiet_until: &mut Time,
        port: &mut Port,
    ) {
        if let Some(damage) = update.malformed {
            let is_news = match damage.remedy {
                Remedy::TreatAsWithdraw | Remedy::DiscardRoute => port.breaks_quiet(quiet_until),
                Remedy::DiscardAttribute => self.repaired_updates == 0,
            };
            if is_news {
                self.log_damage(damage, update, body, port);
            }
            self.repaired_updates += u64::from(damage.remedy == Remedy::DiscardAttribute);
            self.malformed_updates += 1;
        }
        if let Some(filtered) = update.filtered {
            if self.filtered_updates == 0 {
                port.log(Notice::UpdateFiltered(self.neighbor(), filtered));
            }
            self.filtered_updates += 1;
        }
    }

    /// RFC 7606 6.
    fn log_damage(&self, damage: Malformed, update: &Update<'_>, body: &[u8], port: &mut Port) {
        const PREFIXES_NAMED: usize = 16;
        let blocks = update.withdrawn.iter().chain(update.announced.iter().map(|(_, block)| block));
        let mut prefixes = blocks.flat_map(|block| block.networks());
        let named = prefixes.by_ref().take(PREFIXES_NAMED).collect();
        port.log(Notice::MalformedUpdate(self.neighbor(), damage, named, prefixes.count()));
        for (at, part) in body.chunks(Notice::BYTES_IN_LINE).enumerate() {
            port.log(Notice::MalformedBytes(
                self.neighbor(),
                at * Notice::BYTES_IN_LINE,
                part.to_vec(),
            ));
        }
    }
}
