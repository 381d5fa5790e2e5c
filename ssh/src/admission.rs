//! How many connections may start, wait to log in, and stay. No I/O and no clock.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MINUTE: Duration = Duration::from_secs(60);
/// Connections that have not logged in, in all and from one address.
const MAX_STRANGERS: usize = 64;
const MAX_STRANGERS_FROM_ONE: usize = 16;

/// The number of a login's `vty`.
pub type Line = usize;

#[derive(Default)]
pub struct Admission {
    /// Those that were let in during the last minute.
    arrivals: VecDeque<Instant>,
    strangers: Vec<IpAddr>,
    lines: BTreeSet<Line>,
}

impl Admission {
    /// Each success must be followed by [`stop_waiting`](Self::stop_waiting).
    pub fn arrive(&mut self, from: IpAddr, now: Instant, rate: usize) -> Result<(), &'static str> {
        self.arrivals.retain(|&time| now - time < MINUTE);
        if self.arrivals.len() >= rate {
            return Err("the rate limit has been reached");
        }
        let from_there = self.strangers.iter().filter(|&&it| it == from).count();
        if self.strangers.len() >= MAX_STRANGERS || from_there >= MAX_STRANGERS_FROM_ONE {
            return Err("too many connections have yet to log in");
        }
        self.arrivals.push_back(now);
        self.strangers.push(from);
        Ok(())
    }

    pub fn stop_waiting(&mut self, from: IpAddr) {
        if let Some(index) = self.strangers.iter().position(|&it| it == from) {
            self.strangers.swap_remove(index);
        }
    }

    pub fn take_line(&mut self, limit: usize) -> Option<Line> {
        let line = (0..limit).find(|line| !self.lines.contains(line))?;
        (self.lines.len() < limit && self.lines.insert(line)).then_some(line)
    }

    pub fn is_idle(&self) -> bool {
        self.strangers.is_empty() && self.lines.is_empty()
    }

    pub fn free_line(&mut self, line: Line) {
        self.lines.remove(&line);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(host: usize) -> IpAddr {
        [192, 0, 2, host as u8].into()
    }

    #[test]
    fn refusals_do_not_prolong_the_rate_limit() {
        let (mut admission, start) = (Admission::default(), Instant::now());
        let mut arrive =
            |second| admission.arrive(address(1), start + Duration::from_secs(second), 2).is_ok();
        assert_eq!(
            [0, 10, 20, 59, 60, 61].map(&mut arrive),
            [true, true, false, false, true, false]
        );
    }

    #[test]
    fn one_address_cannot_take_all_the_places() {
        let (mut admission, now) = (Admission::default(), Instant::now());
        let mut crowd =
            |host| (0..100).filter(|_| admission.arrive(address(host), now, 600).is_ok()).count();
        assert_eq!([1, 2, 3, 4, 5].map(&mut crowd), [16, 16, 16, 16, 0]);
        admission.stop_waiting(address(1));
        assert!(admission.arrive(address(5), now, 600).is_ok());
    }

    #[test]
    fn the_lowest_free_line_is_taken_within_the_limit() {
        let mut admission = Admission::default();
        assert_eq!([2, 2, 2].map(|limit| admission.take_line(limit)), [Some(0), Some(1), None]);
        admission.free_line(0);
        assert_eq!([1, 2].map(|limit| admission.take_line(limit)), [None, Some(0)]);
    }
}
