//! What the kernel has refused: counted, logged at a bounded rate, and due for another try.

use std::fmt::Display;
use std::time::{Duration, Instant};

const LOG_INTERVAL: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const SLOWEST_RETRY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Failures {
    total: u64,
    logged_at: Option<Instant>,
    retry_at: Option<Instant>,
    /// How many tries in a row have met a failure.
    streak: u32,
}

impl Failures {
    pub fn report(&mut self, attempt: impl Display, cause: impl Display) {
        self.expect_retry();
        self.total += 1;
        if self.logged_at.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            self.logged_at = Some(Instant::now());
            let total = self.total;
            tracing::warn!("%ROUTING-FIB-4-REFUSED : Cannot {attempt}: {cause} ({total} so far)");
        }
    }

    /// Reports a failure, and returns whether there was none.
    pub fn check(&mut self, attempt: impl Display, outcome: Result<(), impl Display>) -> bool {
        outcome.map_err(|cause| self.report(attempt, cause)).is_ok()
    }

    /// For a failure that is not worth a line in the log.
    pub fn expect_retry(&mut self) {
        let wait = FIRST_RETRY.saturating_mul(2_u32.saturating_pow(self.streak));
        self.retry_at.get_or_insert_with(|| Instant::now() + wait.min(SLOWEST_RETRY));
    }

    /// `None` if nothing has failed since the last try began.
    pub fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn begin_try(&mut self) {
        self.streak = self.retry_at.take().map_or(0, |_| self.streak.saturating_add(1));
    }
}
