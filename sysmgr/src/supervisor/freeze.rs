//! Notices a process that a signal has stopped.
//!
//! A child's stop wakes its supervisor with SIGCHLD, so only an adopted process is polled.

use std::fs;
use std::time::{Duration, Instant};

const LOOK_INTERVAL: Duration = Duration::from_millis(500);
/// From the first look that finds it stopped.
const STOP_LIMIT: Duration = Duration::from_millis(1250);

pub struct FreezeWatch {
    pid: u32,
    is_child: bool,
    stop: Option<Stop>,
}

struct Stop {
    /// Tells one long stop from many short ones.
    switches: u64,
    deadline: Instant,
}

impl FreezeWatch {
    /// One that is stopped already has most likely been frozen together with its last supervisor,
    /// and has had its time.
    pub fn new(pid: u32, is_child: bool, now: Instant) -> Self {
        let deadline = now + LOOK_INTERVAL / 5;
        Self {
            pid,
            is_child,
            stop: switches_if_stopped(pid).map(|switches| Stop { switches, deadline }),
        }
    }

    /// When to call [`is_frozen`](Self::is_frozen) again, unless SIGCHLD comes first.
    pub fn next_look(&self, now: Instant) -> Option<Instant> {
        let routine = (!self.is_child).then(|| now + LOOK_INTERVAL);
        self.stop.as_ref().map(|stop| stop.deadline).into_iter().chain(routine).min()
    }

    pub fn is_frozen(&mut self, now: Instant) -> bool {
        self.note(switches_if_stopped(self.pid), now)
    }

    fn note(&mut self, switches: Option<u64>, now: Instant) -> bool {
        let ongoing = self.stop.take().filter(|stop| Some(stop.switches) == switches);
        let new = switches.map(|switches| Stop { switches, deadline: now + STOP_LIMIT });
        self.stop = ongoing.or(new);
        self.stop.take_if(|stop| stop.deadline <= now).is_some()
    }
}

/// A debugger's stop is a lower-case `t`, and does not count: see proc_pid_status(5).
fn switches_if_stopped(pid: u32) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let field = |name| status.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
    field("State:").filter(|state| state.starts_with('T'))?;
    field("voluntary_ctxt_switches:")?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds after which a process that shows `switches` at each look is frozen.
    fn verdict(switches: impl IntoIterator<Item = Option<u64>>) -> Option<u128> {
        let start = Instant::now();
        let (mut watch, mut now) = (FreezeWatch { pid: 0, is_child: false, stop: None }, start);
        switches.into_iter().find_map(|switches| {
            let verdict = watch.note(switches, now).then(|| (now - start).as_millis());
            now = watch.next_look(now).expect("an adopted process is polled");
            verdict
        })
    }

    #[test]
    fn only_one_long_stop_is_a_freeze() {
        assert_eq!(verdict([Some(7); 9]), Some(1250));
        assert_eq!(verdict([Some(7), Some(7), Some(7), None, None]), None);
        assert_eq!(verdict((0..9).map(Some)), None);
    }
}
