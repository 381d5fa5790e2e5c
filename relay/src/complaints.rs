//! Keeps a failure that repeats from flooding the log.

use std::sync::Mutex;
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(10);

/// Logs at most one warning in each interval, and counts the rest.
#[derive(Default)]
pub struct Complaints(Mutex<State>);

#[derive(Default)]
struct State {
    last_logged: Option<Instant>,
    unlogged: u64,
}

impl Complaints {
    pub fn warn(&self, message: std::fmt::Arguments) {
        let mut state = self.0.lock().expect("nothing panics under the lock");
        if state.last_logged.is_some_and(|time| time.elapsed() < INTERVAL) {
            state.unlogged += 1;
            return;
        }
        match std::mem::replace(
            &mut *state,
            State { last_logged: Some(Instant::now()), unlogged: 0 },
        )
        .unlogged
        {
            0 => tracing::warn!("{message}"),
            more => tracing::warn!("{message} ({more} more since the last report)"),
        }
    }
}
