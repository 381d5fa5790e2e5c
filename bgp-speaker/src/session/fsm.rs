//! What each message does to a connection (RFC 4271 8.2.2), collisions included.

use bgp_wire::{AsWidth, ErrorKind, Family, Message, Notification, Open, Peering, Update};

use super::connection::State;
use super::terms::Agreement;
use super::{Sessions, Transition};
use crate::output::Port;
use crate::{ConnectionId, Direction, Notice, ResetReason};

/// A message that is for the tables.
#[expect(clippy::large_enum_variant, reason = "a box would cost an allocation for each UPDATE")]
pub(crate) enum Delivery<'a> {
    Update(Update<'a>),
    Refresh(Family),
}

impl Sessions {
    /// An error is for the caller to [send](Self::notify).
    pub fn handle<'a>(
        &mut self,
        id: ConnectionId,
        message: Message<'a>,
        port: &mut Port,
    ) -> Result<Option<Delivery<'a>>, Notification> {
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(None) };
        connection.last_read = port.now;
        connection.received.total += 1;
        match (connection.state, message) {
            (State::Established(agreement), Message::Update(body)) => {
                connection.received.updates += 1;
                let update = Update::decode(body, agreement.peering())?;
                if let Some(family) = update.end_of_rib {
                    connection.families[family].end_of_rib_received = true;
                }
                if let Some(damage) = update.malformed {
                    port.log_sparingly(
                        &mut self.quiet_until,
                        Notice::MalformedUpdate(connection.neighbor(), damage),
                    );
                }
                return Ok(Some(Delivery::Update(update)));
            }
            (State::Established(_), Message::RouteRefresh(family)) => {
                connection.received.route_refreshes += 1;
                return Ok(family.map(|it| Delivery::Refresh(it.family)));
            }
            (State::Established(_), Message::Keepalive) => connection.note_keepalive(),
            (_, Message::Notification(notification)) => {
                connection.received.notifications += 1;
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
        let agreement = terms.agree(open, connection.timers)?;
        // A rival whose OPEN has not come may be dead, so it does not count yet.
        let is_confirmed =
            |rival: &ConnectionId| matches!(self.connections[rival].state, State::OpenConfirm(_));
        if let Some(rival) = self.rival_of(id).filter(is_confirmed) {
            if terms.we_prevail(open) != (connection.direction == Direction::Dialled) {
                return Err(ErrorKind::CONNECTION_COLLISION.into());
            }
            self.notify(rival, ErrorKind::CONNECTION_COLLISION.into(), port);
        }
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.confirm(agreement, port);
        }
        Ok(())
    }

    fn establish(&mut self, id: ConnectionId, agreement: Agreement, port: &mut Port) {
        if let Some(rival) = self.rival_of(id) {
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
    }

    /// The neighbour's other connection.
    fn rival_of(&self, id: ConnectionId) -> Option<ConnectionId> {
        let neighbor = self.neighbors.get(&self.connections.get(&id)?.neighbor())?;
        neighbor.connections.iter().copied().find(|&other| other != id)
    }
}

impl Agreement {
    pub fn peering(&self) -> Peering {
        let as_width =
            if self.capabilities.four_byte_as { AsWidth::FourBytes } else { AsWidth::TwoBytes };
        Peering { as_width, external: self.external, ..Peering::default() }
    }
}
