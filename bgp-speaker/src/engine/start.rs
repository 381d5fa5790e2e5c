//! The update delay. After a cold start, a peer that heard a part of our table and its End-of-RIB
//! would drop the rest of the routes that it has kept for us (RFC 4724 4.1). Each VRF's routes may
//! rest on another's, so there is one delay for all.

use std::time::Duration;

use config::NeighborId;

use super::tables::{all_tables, each_table};
use super::{Engine, Instance};
use crate::Notice;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);

impl Engine {
    pub(super) fn check_update_delay(&mut self) {
        let (recovery, now) = (self.default.sessions.recovery, self.now());
        let Some(bgp) = self.config().filter(|_| !recovery.is_over) else { return };
        let Some(delay) = bgp.conduct.update_delay else {
            return self.in_each_vrf(|it| it.sessions.recovery.is_over = true);
        };
        let Some(first_session) = self.instances().filter_map(|it| it.first_session).min() else {
            return;
        };
        // There is no telling who else will call, and those who have are keeping our old routes.
        let has_ranges = || {
            let mut ids = self
                .instances()
                .filter_map(|it| it.settings.bgp())
                .flat_map(|it| it.neighbors.keys());
            ids.any(|id| matches!(id, NeighborId::Range(_)))
        };
        let is_ready = |it: &Instance| {
            it.sessions.have_heard_helpers()
                && all_tables!(&it.tables, |table| table.is_ready_to_advertise())
        };
        let waits_in_full = delay.always || (recovery.has_inherited_routes && has_ranges());
        let why = if now >= first_session + delay.limit {
            "the update delay has run out"
        } else if !waits_in_full && self.instances().all(is_ready) {
            "all neighbors have sent their tables"
        } else {
            return self.default.port.alarm.ring_by(now + CHECK_INTERVAL);
        };
        self.in_each_vrf(|it| {
            it.sessions.recovery.is_over = true;
            each_table!(&mut it.tables, |table| table.start_advertising());
        });
        self.default.port.log(Notice::UpdateDelayOver(why));
    }
}
