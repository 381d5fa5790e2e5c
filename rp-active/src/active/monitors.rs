//! Giving BMP and the MRT dumps their turns.

use std::time::Duration;

use bgp_speaker::Now;
use ipc::speaker::Reply;

use super::Active;
use super::departure::Departure;
use crate::unix_ms;

/// How long a router that is stopping waits for the disk.
const LAST_WRITE: Duration = Duration::from_millis(500);
/// In a handover the peers wait too, and the next active finishes our files.
const LAST_WRITE_IN_HANDOVER: Duration = Duration::from_millis(20);

impl Active {
    pub(super) fn configure_monitors(&mut self) {
        let now = self.now();
        self.monitors.follow_config(&mut self.replica.engine, now);
    }

    pub(super) fn tend_monitors(&mut self) {
        if !self.monitors.is_idle() {
            let now = self.now();
            self.monitors.tend(&mut self.replica.engine, now);
        }
    }

    pub(super) fn stop_monitors(&mut self) {
        let (why, patience) = match self.departure {
            Some(Departure::Shutdown { .. }) => ("the router is stopping", LAST_WRITE),
            _ => ("the standby is taking over", LAST_WRITE_IN_HANDOVER),
        };
        let now = self.now();
        self.monitors.stop(why, patience, &mut self.replica.engine, now);
    }

    pub(super) fn describe_monitors(&self) -> Reply {
        Reply::Monitoring(self.monitors.describe(&self.replica.engine, self.clock.now()))
    }

    fn now(&self) -> Now {
        Now { time: self.clock.now(), unix_ms: unix_ms() }
    }
}
