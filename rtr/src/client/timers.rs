//! When to call, to ask, to give up, and to drop the records (RFC 8210 6).

use std::time::Duration;

use config::RefreshTime;
use serde::{Deserialize, Serialize};

use super::{Action, Client, Report, State};

/// The least time from an answer to the next query, and from a failure to the next attempt.
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(30);
const CONNECT_TIME: Duration = Duration::from_secs(30);
/// Long enough for a cache to restart, so that routes do not swing to another and back.
const MISSED_AFTER: Duration = Duration::from_secs(60);

/// As the cache has given them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Intervals {
    refresh: Duration,
    retry: Duration,
    expire: Duration,
}

impl Default for Intervals {
    fn default() -> Self {
        Self::within_limits([600, 600, 7200])
    }
}

impl Intervals {
    pub fn within_limits([refresh, retry, expire]: [u32; 3]) -> Self {
        let seconds =
            |given: u32, least, most| Duration::from_secs(given.clamp(least, most).into());
        Self {
            refresh: seconds(refresh, 1, 86_400),
            retry: seconds(retry, 1, 7200),
            expire: seconds(expire, 600, 172_800),
        }
    }

    pub fn pause_after(self, last: Duration) -> Duration {
        (2 * last).clamp(MIN_PAUSE, self.retry.min(MAX_PAUSE))
    }
}

impl Client {
    pub fn deadline(&self) -> Option<Duration> {
        [self.state_deadline(), self.expiry(), self.missed_at()].into_iter().flatten().min()
    }

    pub fn on_time(&mut self, now: Duration) {
        let is_due = |deadline: Option<Duration>| deadline.is_some_and(|it| it <= now);
        self.is_missed |= is_due(self.missed_at());
        if is_due(self.expiry()) {
            self.drop_records();
            self.actions.push(Action::Log(Report::Expired));
        }
        if !is_due(self.state_deadline()) {
            return;
        }
        match self.state {
            State::Idle => {
                self.counters.connection_attempts += 1;
                self.actions.push(Action::Connect);
                self.enter(State::Connecting, now);
            }
            State::Current | State::Unready => self.ask(now),
            State::Connecting | State::Asking(..) | State::Receiving { .. } => {
                self.fail("The cache has not answered in time".to_owned(), now)
            }
        }
    }

    fn state_deadline(&self) -> Option<Duration> {
        let wait = match self.state {
            _ if self.config.shutdown || self.merging.is_some() => None,
            State::Current | State::Unready if self.link.is_notified => Some(MIN_PAUSE),
            State::Idle | State::Unready => Some(self.pause),
            State::Connecting => Some(CONNECT_TIME),
            State::Asking(..) | State::Receiving { .. } => self.config.response_time,
            State::Current => self.refresh_time(),
        };
        wait.map(|wait| self.stamp + wait)
    }

    /// Never so long that the records of a healthy cache could expire.
    pub(super) fn refresh_time(&self) -> Option<Duration> {
        let wanted = match self.config.refresh {
            RefreshTime::AsTheCacheSays => self.intervals.refresh,
            RefreshTime::Every(time) => time,
            RefreshTime::Off => return None,
        };
        Some(wanted.min(self.intervals.expire / 2))
    }

    pub(super) fn expiry(&self) -> Option<Duration> {
        self.records.as_ref().filter(|_| !self.relies_on_notifies())?;
        let purge = self.lost_at.zip(self.config.purge_time).map(|(lost, time)| lost + time);
        purge.into_iter().chain([self.fresh_at + self.intervals.expire]).min()
    }

    fn missed_at(&self) -> Option<Duration> {
        self.lost_at.filter(|_| !self.is_missed).map(|lost| lost + MISSED_AFTER)
    }

    /// Under `refresh-time off`, the records count as current for as long as the cache is quiet.
    fn relies_on_notifies(&self) -> bool {
        matches!(self.state, State::Current) && self.config.refresh == RefreshTime::Off
    }

    pub(super) fn note_if_fresh(&mut self, now: Duration) {
        if self.relies_on_notifies() {
            self.fresh_at = now;
        }
    }
}
