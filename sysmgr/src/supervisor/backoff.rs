//! How long to wait before starting a process again.

use std::time::Duration;

/// A process that has lived this long was not in a crash loop.
const HEALTHY_LIFE: Duration = Duration::from_millis(500);
const FIRST_DELAY: Duration = Duration::from_millis(50);
const LONGEST_DELAY: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Backoff {
    next: Duration,
}

impl Backoff {
    pub fn delay_after(&mut self, life: Duration) -> Duration {
        if life >= HEALTHY_LIFE {
            self.next = Duration::ZERO;
        }
        let delay = self.next;
        self.next = (2 * delay).clamp(FIRST_DELAY, LONGEST_DELAY);
        delay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_quick_crash_loop_backs_off() {
        let mut backoff = Backoff::default();
        let mut delay = |life| backoff.delay_after(Duration::from_millis(life)).as_millis();
        assert_eq!([10; 9].map(&mut delay), [0, 50, 100, 200, 400, 800, 1600, 3000, 3000]);
        assert_eq!([1000; 20].map(&mut delay), [0; 20]);
    }
}
