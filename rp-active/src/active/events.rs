//! Handing events to the hooks, each only when the standby holds it too.
//!
//! An event that died with this speaker might happen again on the next, or give its number to
//! another. One that the standby holds is the same there.

use ipc::speaker::Reply;
use oper::event::EventId;

use super::Active;
use crate::journal::Entry;

#[derive(Default)]
pub(super) struct Settlement {
    /// The serial number of the last event that is known to outlive this speaker.
    settled: u64,
    /// A post-it, and the last event that it covers.
    awaited: (u64, u64),
}

impl Active {
    pub(super) fn next_event(&mut self, taken: Option<EventId>) -> Reply {
        if self.is_frozen() {
            return Reply::WrongRole;
        }
        if let Some(id) = taken.filter(|&id| self.replica.events.is_waiting(id)) {
            self.record(Entry::EventTaken(id.serial));
        }
        let (post_it, serial) = self.settlement.awaited;
        if post_it <= self.replication.cleared(&self.roles) {
            let post_it = self.replication.sent + u64::from(!self.journal.is_empty());
            let awaited = (post_it, self.replica.events.last());
            self.settlement = Settlement { settled: serial, awaited };
        }
        Reply::NextEvent(self.replica.events.next(self.settlement.settled, self.clock.now()))
    }
}
