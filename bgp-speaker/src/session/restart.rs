//! The sessions' part in graceful restart: what we offer, and which endings keep the routes
//! (RFC 4724, 8538, 9494). The routes themselves are kept by `table::import::staleness`.

use bgp_wire::{Capabilities, ErrorKind, GracefulRestart, LongLived, Notification, PerFamily};
use config::NeighborId;
use serde::{Deserialize, Serialize};

use super::Sessions;
use super::connection::Connection;
use crate::output::Port;

/// The reasons to cease after which nothing is to be kept (RFC 8538 5.1).
const FINAL: [ErrorKind; 7] = [
    ErrorKind::MAXIMUM_PREFIXES,
    ErrorKind::ADMINISTRATIVE_SHUTDOWN,
    ErrorKind::PEER_DECONFIGURED,
    ErrorKind::ADMINISTRATIVE_RESET,
    ErrorKind::CONFIGURATION_CHANGE,
    ErrorKind::OUT_OF_RESOURCES,
    ErrorKind::BFD_DOWN,
];

/// What our OPEN says about our own start.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Recovery {
    /// The update delay has ended.
    pub is_over: bool,
    /// The kernel has gone on forwarding by the routes of an earlier speaker.
    pub has_inherited_routes: bool,
}

/// How a session ends.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Parting {
    #[default]
    Graceful,
    /// Graceful because we want it so, whatever the reason given.
    Arranged,
    /// By the hold timer, where a NOTIFICATION ends graceful restart.
    Silent,
    Final,
}

/// Adds graceful restart to the rest.
pub(super) fn offered(
    rest: Capabilities,
    config: &config::Neighbor,
    recovery: Recovery,
) -> Capabilities {
    let restart = config.conduct.restart;
    let preserved = recovery.is_over || recovery.has_inherited_routes;
    let long_lived = PerFamily::from_fn(|family| {
        Some(LongLived {
            preserved,
            stale_time: config.families[family].as_ref()?.long_lived?.send,
        })
    });
    let long_lived = Some(long_lived).filter(|it| *it != PerFamily::default());
    let graceful_restart = GracefulRestart {
        restarting: !recovery.is_over,
        survives_notification: true,
        restart_time: if restart.enabled { restart.restart_time } else { 0 },
        preserved: PerFamily::from_fn(|it| {
            (restart.enabled && !restart.helper_only && rest.families[it]).then_some(preserved)
        }),
    };
    let graceful_restart = (restart.enabled || long_lived.is_some()).then_some(graceful_restart);
    Capabilities { graceful_restart, long_lived, ..rest }
}

impl Connection {
    /// The peer's terms, if the session is established and both ends have graceful restart.
    pub fn restart(&self) -> Option<GracefulRestart> {
        self.established()?.capabilities.graceful_restart
    }

    pub fn send_notification(&mut self, notification: &Notification, port: &mut Port) {
        let survives = self.restart().is_some_and(|it| it.survives_notification);
        let notification = match self.parting {
            // Only a connection that just ends leaves the peer keeping our routes.
            Parting::Arranged if !survives => return,
            Parting::Arranged => notification,
            _ if survives && FINAL.contains(&notification.kind) => &notification.hard(),
            _ => notification,
        };
        self.note_notification(notification.kind);
        self.send(|out| notification.encode(out), port);
        self.sent.notifications += 1;
    }

    /// For one that was sent or received.
    pub fn note_notification(&mut self, kind: ErrorKind) {
        self.parting = match kind {
            ErrorKind::HARD_RESET => Parting::Final,
            _ if self.restart().is_some_and(|it| it.survives_notification) => Parting::Graceful,
            ErrorKind::HOLD_TIMER_EXPIRED => Parting::Silent,
            _ => Parting::Final,
        };
    }
}

impl Sessions {
    /// Makes the coming reset of the neighbour's session a graceful one. Returns whether it can be.
    pub fn arrange_restart(&mut self, who: NeighborId) -> bool {
        let connection = self.session_of(who).and_then(|id| self.connections.get_mut(&id));
        let connection = connection.filter(|it| it.restart().is_some());
        connection.map(|it| it.parting = Parting::Arranged).is_some()
    }

    /// Whether every neighbour whose table is worth waiting for has sent it. One that is
    /// restarting itself is waiting for ours (RFC 4724 4.1).
    pub fn have_heard_helpers(&self) -> bool {
        let is_heard =
            |it: &Connection| it.has_heard_table() || it.restart().is_some_and(|it| it.restarting);
        self.neighbors.values().all(|neighbor| {
            neighbor.terms.is_err()
                || neighbor.connections.iter().any(|id| is_heard(&self.connections[id]))
        })
    }
}
