//! `advertisement-interval`: the least time between two announcements of one prefix
//! (RFC 4271 9.2.1.1). A withdrawal never waits, since traffic is being lost meanwhile.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Time;
use crate::output::Port;
use crate::store::Column;
use crate::table::prefixes::{Prefix, PrefixId, PrefixSet};

/// Times are kept in this unit, so that one fits in four bytes.
const TICK_MS: u64 = 100;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Pacing {
    /// By prefix, the tick from which it may be announced again. Empty where the interval is 0.
    free_from: Column<Prefix, u32>,
    waiting: PrefixSet,
    next_release: Option<Time>,
}

impl Pacing {
    pub fn note_announcement(&mut self, id: PrefixId, interval: Duration, now: Time) {
        if !interval.is_zero() {
            self.free_from.set(id, (now + interval).0.div_ceil(TICK_MS) as u32);
        }
    }

    #[inline]
    pub fn held_until(&self, id: PrefixId, now: Time) -> Option<Time> {
        let free_from = Time(u64::from(self.free_from.get(id)) * TICK_MS);
        (free_from > now).then_some(free_from)
    }

    pub fn wait(&mut self, id: PrefixId, until: Time, port: &mut Port) {
        self.waiting.insert(id);
        self.next_release = Some(self.next_release.map_or(until, |next| next.min(until)));
        port.alarm.ring_by(until);
    }

    /// Moves the prefixes whose time has come to `changed`.
    pub fn release(&mut self, changed: &mut PrefixSet, port: &mut Port) {
        if self.next_release.take_if(|next| port.is_due(*next)).is_some() {
            for id in std::mem::take(&mut self.waiting).iter() {
                match self.held_until(id, port.now) {
                    Some(until) => self.wait(id, until, port),
                    None => changed.insert(id),
                }
            }
        }
    }
}
