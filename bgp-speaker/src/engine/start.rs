//! The update delay. After a cold start, a peer that heard a part of our table and its End-of-RIB
//! would drop the rest of the routes that it has kept for us (RFC 4724 4.1).

use std::time::Duration;

use config::NeighborId;
use serde::{Deserialize, Serialize};

use super::Engine;
use super::tables::{all_tables, each_table};
use crate::output::Port;
use crate::{Notice, Time};

const CHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Start {
    /// The delay counts from here.
    first_session: Option<Time>,
}

impl Start {
    pub fn note_session(&mut self, port: &mut Port) {
        if self.first_session.is_none() {
            self.first_session = Some(port.now);
            port.alarm.ring_by(port.now);
        }
    }
}

impl Engine {
    pub(super) fn check_update_delay(&mut self) {
        let Some(bgp) = self.settings.bgp().filter(|_| !self.sessions.recovery.is_over) else {
            return;
        };
        let Some(delay) = bgp.conduct.update_delay else {
            return self.sessions.recovery.is_over = true;
        };
        let Some(first_session) = self.start.first_session else { return };
        // There is no telling who else will call, and those who have are keeping our old routes.
        let has_ranges = || bgp.neighbors.keys().any(|id| matches!(id, NeighborId::Range(_)));
        let waits_in_full =
            delay.always || (self.sessions.recovery.has_inherited_routes && has_ranges());
        let why = if self.port.now >= first_session + delay.limit {
            "the update delay has run out"
        } else if !waits_in_full
            && self.sessions.have_heard_helpers()
            && all_tables!(&self.tables, |table| table.is_ready_to_advertise())
        {
            "all neighbors have sent their tables"
        } else {
            return self.port.alarm.ring_by(self.port.now + CHECK_INTERVAL);
        };
        self.sessions.recovery.is_over = true;
        each_table!(&mut self.tables, |table| table.start_advertising());
        self.port.log(Notice::UpdateDelayOver(why));
    }
}
