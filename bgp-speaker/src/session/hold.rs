//! Keeping a neighbour idle for what it has sent. Let back in at once, it would send the same.

use std::time::Duration;

use bgp_wire::{ErrorKind, Family, Notification};
use config::{Excess, NeighborId};
use oper::bgp::IdleReason;
use serde::{Deserialize, Serialize};

use super::Sessions;
use super::connection::Connection;
use crate::output::Port;
use crate::settings::{Env, Settings};
use crate::{ConnectionId, Notice, Poison, ResetReason, Time};

/// How long a neighbour stays idle after a poison message.
const QUARANTINE: Duration = Duration::from_secs(600);

/// It ends at its time, by `clear bgp` or `shutdown`, or when a commit takes its cause away.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Hold {
    cause: Offence,
    pub until: Option<Time>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Offence {
    Poison,
    Prefixes {
        family: Family,
        maximum: u32,
    },
    /// With `bgp maximum memory` as it was.
    Memory {
        configured: Option<u64>,
    },
}

impl Offence {
    fn idle_reason(self) -> IdleReason {
        match self {
            Self::Poison => IdleReason::Quarantined,
            Self::Prefixes { .. } => IdleReason::PrefixLimit,
            Self::Memory { .. } => IdleReason::OutOfMemory,
        }
    }

    fn cease(self) -> Notification {
        match self {
            Self::Poison => ErrorKind::ADMINISTRATIVE_RESET.into(),
            // RFC 4486 4.
            Self::Prefixes { family, maximum } => {
                let [high, low, _, safi] = family.to_padded_bytes();
                let data = [&[high, low, safi][..], &maximum.to_be_bytes()].concat();
                Notification::with_data(ErrorKind::MAXIMUM_PREFIXES, &data)
            }
            Self::Memory { .. } => ErrorKind::OUT_OF_RESOURCES.into(),
        }
    }

    /// Whether the configuration would still not bear it.
    fn stands(self, config: &config::Neighbor, env: Env<'_>) -> bool {
        match self {
            _ if config.shutdown => false,
            Self::Poison => true,
            Self::Prefixes { family, maximum } => {
                let limit = config.families[family].as_ref().and_then(|it| it.prefix_limit);
                limit.is_some_and(|it| {
                    it.maximum <= maximum && matches!(it.excess, Excess::Disconnect { .. })
                })
            }
            Self::Memory { configured } => match (configured, env.bgp.memory_limit) {
                (Some(then), Some(now)) => now <= then,
                (then, now) => then == now,
            },
        }
    }
}

impl Sessions {
    /// Ends the session, and keeps its neighbour idle for `duration` or else until it is cleared.
    pub fn hold(
        &mut self,
        id: ConnectionId,
        cause: Offence,
        duration: Option<Duration>,
        port: &mut Port,
    ) {
        let Some(who) = self.neighbor_of(id) else { return };
        let until = duration.map(|duration| port.now + duration);
        until.into_iter().for_each(|until| port.alarm.ring_by(until));
        self.holds.insert(who, Hold { cause, until });
        self.send_notification(id, &cause.cease(), port);
        self.close(id, ResetReason::Idle(cause.idle_reason()), port);
        self.set_terms(who, Err(cause.idle_reason()), port);
    }

    pub fn quarantine(&mut self, poison: &Poison, port: &mut Port) {
        let Some(who) = self.neighbor_of(poison.connection) else { return };
        for (at, part) in poison.message.chunks(Notice::BYTES_IN_LINE).enumerate() {
            port.log(Notice::PoisonMessage(who, at * Notice::BYTES_IN_LINE, part.to_vec()));
        }
        self.hold(poison.connection, Offence::Poison, Some(QUARANTINE), port);
    }

    /// Ends the neighbour's session and its hold. A [`reconfigure`](Self::reconfigure) must follow.
    pub fn clear(&mut self, who: NeighborId, gracefully: bool, port: &mut Port) {
        self.holds.remove(&who);
        let cease = ErrorKind::ADMINISTRATIVE_RESET;
        match self.session_of(who) {
            Some(id) if gracefully && self.arrange_restart(who) => {
                self.notify(id, cease.into(), port)
            }
            _ => self.reset(who, cease, None, port),
        }
    }

    /// Drops a hold that the configuration has ended, and returns whether one is left.
    pub(super) fn stays_held(
        &mut self,
        who: NeighborId,
        config: &config::Neighbor,
        env: Env<'_>,
    ) -> bool {
        let stays = self.holds.get(&who).is_some_and(|hold| hold.cause.stands(config, env));
        if !stays {
            self.holds.remove(&who);
        }
        stays
    }

    pub(super) fn end_due_holds(&mut self, settings: &Settings, port: &mut Port) {
        let due = self.holds.extract_if(.., |_, hold| hold.until.is_some_and(|it| port.is_due(it)));
        if due.count() > 0 {
            self.reconfigure(settings, port);
        }
    }

    pub fn neighbor_of(&self, id: ConnectionId) -> Option<NeighborId> {
        self.connections.get(&id).map(Connection::neighbor)
    }

    /// The neighbour's established connection.
    pub fn session_of(&self, who: NeighborId) -> Option<ConnectionId> {
        let mut connections = self.neighbors.get(&who)?.connections.iter().copied();
        connections.find(|id| self.connections[id].established().is_some())
    }
}
