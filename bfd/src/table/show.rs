//! The table's answer to `show bfd`.

use oper::bfd::{Priority, Report, Session};

use super::{Entry, Table};
use crate::Time;

impl Table {
    pub fn report(&self, now: Time, priority: Priority) -> Report {
        let sessions = self.in_order().map(|entry| describe(entry, now)).collect();
        Report { sessions, discards: self.discards, priority: Some(priority) }
    }
}

fn describe(entry: &Entry, now: Time) -> Session {
    let Entry { path, session, .. } = entry;
    Session {
        destination: path.peer,
        source: path.local,
        vrf: path.vrf,
        interface: path.link.as_ref().map(|link| link.name.clone()),
        state: session.state(),
        state_seconds: now.saturating_sub(session.standing.changed_at).as_secs(),
        times_up: session.standing.times_up,
        local: session.standing.local,
        remote: session.standing.remote,
        tx_interval_us: session.tx_interval().as_micros() as u64,
        detection_time_us: session.detection_time().map(|it| it.as_micros() as u64),
        owners: entry.owners.keys().copied().collect(),
        packets_received: entry.received,
        packets_sent: entry.sent,
        send_errors: entry.send_errors,
    }
}
