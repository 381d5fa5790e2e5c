//! The engine's time, which moves only when the journal says so.

use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Milliseconds since the engine started. It runs on across a switchover.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration.as_millis() as u64)
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

/// When the timers must next be looked at. There is no timer queue: each owner of a deadline
/// reports it here, and when the alarm rings they all check and report again.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Alarm(Option<Time>);

impl Alarm {
    /// Deadlines are rounded up to this, so that thousands of sessions share a few rounds.
    const GRAIN_MS: u64 = 50;

    pub fn ring_by(&mut self, deadline: Time) {
        let deadline = Time(deadline.0.next_multiple_of(Self::GRAIN_MS));
        self.0 = Some(self.0.map_or(deadline, |earliest| earliest.min(deadline)));
    }

    pub fn deadline(&self) -> Option<Time> {
        self.0
    }

    pub fn take_if_due(&mut self, now: Time) -> bool {
        self.0.take_if(|deadline| *deadline <= now).is_some()
    }
}
