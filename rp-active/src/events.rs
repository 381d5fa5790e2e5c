//! The latest events, and how far the hooks have come with them. Both speakers hold the same.

use std::collections::VecDeque;

use bgp_speaker::{LimitNotice, Notice, Time};
use oper::event::{Event, EventId, Happening, NextEvent, RecentEvents};
use oper::nsr::{Switchover, SwitchoverCause};
use serde::{Deserialize, Serialize};

/// Those that wait for the hooks: enough for 5,000 sessions to go down and come up again.
const WAITING_LIMIT: usize = 16_384;
/// Those that are kept only to be shown.
const RECENT_LIMIT: usize = 64;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Events {
    start: u64,
    /// The serial numbers of the last event, and of the last that needs nothing more.
    last: u64,
    taken: u64,
    kept: VecDeque<(Time, Happening)>,
    switchovers: u64,
    has_hooks: bool,
}

impl Events {
    /// A hook never runs on what happened before there was any.
    pub fn set_hooks(&mut self, has_hooks: bool) {
        self.has_hooks = has_hooks;
        if !has_hooks {
            self.taken = self.last;
        }
    }

    pub fn note_notice(&mut self, notice: &Notice, now: Time) {
        let (vrf, notice) = notice.located();
        let what = match *notice {
            Notice::NeighborUp(id, ref asn) => {
                Happening::NeighborUp { vrf, neighbor: id.to_string(), remote_as: asn.clone() }
            }
            Notice::NeighborDown(id, ref asn, ref reason) => Happening::NeighborDown {
                vrf,
                neighbor: id.to_string(),
                remote_as: asn.clone(),
                reason: reason.to_string(),
            },
            Notice::Limit(LimitNotice::ReadingStopped { used, limit }) => {
                Happening::MemoryLow { used_bytes: used, limit_bytes: limit }
            }
            Notice::Limit(LimitNotice::ReadingResumed { used, limit }) => {
                Happening::MemoryNormal { used_bytes: used, limit_bytes: limit }
            }
            _ => return,
        };
        self.add(what, now);
    }

    pub fn note_switchover(&mut self, switchover: Switchover, now: Time) {
        match switchover.cause {
            SwitchoverCause::ColdStart => self.start = switchover.epoch,
            _ => self.switchovers += 1,
        }
        self.add(Happening::Switchover(switchover), now);
    }

    fn add(&mut self, what: Happening, now: Time) {
        self.kept.push_back((now, what));
        self.last += 1;
        if !self.has_hooks {
            self.taken = self.last;
        }
        let room = ((self.last - self.taken) as usize).clamp(RECENT_LIMIT, WAITING_LIMIT);
        self.kept.drain(..self.kept.len().saturating_sub(room));
    }

    pub fn last(&self) -> u64 {
        self.last
    }

    pub fn is_waiting(&self, id: EventId) -> bool {
        id.start == self.start && (self.taken + 1..=self.last).contains(&id.serial)
    }

    pub fn note_taken(&mut self, serial: u64) {
        self.taken = serial;
    }

    /// The first that is waiting, if its serial number is at most `settled`.
    pub fn next(&self, settled: u64, now: Time) -> NextEvent {
        let oldest = self.last + 1 - self.kept.len() as u64;
        match oldest.max(self.taken + 1) {
            serial if serial > self.last => NextEvent::Nothing,
            serial if serial > settled => NextEvent::Soon,
            serial => {
                NextEvent::Due { event: self.get(serial, now), lost: serial - self.taken - 1 }
            }
        }
    }

    pub fn recent(&self, now: Time) -> RecentEvents {
        let serials = (1..=self.last).rev().take(self.kept.len().min(RECENT_LIMIT));
        let events = serials.map(|serial| self.get(serial, now)).collect();
        RecentEvents { switchovers: self.switchovers, events }
    }

    fn get(&self, serial: u64, now: Time) -> Event {
        let (time, what) = self.kept[self.kept.len() - 1 - (self.last - serial) as usize].clone();
        let unix_ms = crate::unix_ms().saturating_sub((now - time).as_millis() as u64);
        Event { id: EventId { start: self.start, serial }, unix_ms, what }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(events: &mut Events, count: usize) {
        let notice = Notice::Limit(LimitNotice::ReadingStopped { used: 9, limit: 10 });
        (0..count).for_each(|_| events.note_notice(&notice, Time(0)));
    }

    fn due(events: &Events) -> Option<(u64, u64)> {
        match events.next(u64::MAX, Time(0)) {
            NextEvent::Due { event, lost } => Some((event.id.serial, lost)),
            _ => None,
        }
    }

    #[test]
    fn hooks_get_each_later_event_once_the_standby_holds_it() {
        let mut events = Events::default();
        add(&mut events, 100);
        events.set_hooks(true);
        assert_eq!((due(&events), events.kept.len()), (None, RECENT_LIMIT));
        add(&mut events, 2);
        assert_eq!(events.next(100, Time(0)), NextEvent::Soon);
        assert_eq!(due(&events), Some((101, 0)));
        events.note_taken(101);
        assert_eq!(due(&events), Some((102, 0)));
        let is_waiting = |(start, serial)| events.is_waiting(EventId { start, serial });
        assert_eq!([(0, 101), (0, 102), (1, 102)].map(is_waiting), [false, true, false]);
    }

    #[test]
    fn slow_hooks_lose_the_oldest_events() {
        let mut events = Events::default();
        events.set_hooks(true);
        add(&mut events, WAITING_LIMIT + 5);
        assert_eq!(due(&events), Some((6, 5)));
    }
}
