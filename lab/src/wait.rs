//! Waiting on conditions.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

/// Enough for a full table on a busy machine. Only a failure waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

/// Marks an error that no more waiting can cure.
#[derive(Debug)]
pub(crate) struct Hopeless(pub String);

impl std::fmt::Display for Hopeless {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Hopeless {}

/// Repeats `check` until it succeeds. After two minutes its last error is the result.
pub fn eventually<T>(check: impl FnMut() -> Result<T>) -> Result<T> {
    within(PATIENCE, check)
}

pub(crate) fn within<T>(limit: Duration, mut check: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        let attempt = Instant::now();
        match check() {
            Err(error) if error.is::<Hopeless>() => return Err(error),
            Err(error) if attempt - start > limit => {
                return Err(error.context(format!("gave up after {} s", limit.as_secs())));
            }
            // A costly check runs less often, to leave the processor to what it waits for.
            Err(_) => sleep(
                (attempt.elapsed() * 3).clamp(Duration::from_millis(20), Duration::from_secs(1)),
            ),
            done => return done,
        }
    }
}
