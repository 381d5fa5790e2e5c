//! A penalty that halves in each half-life (RFC 2439). The arithmetic is in integers, since two
//! hosts must reach the same result and their maths libraries need not.

use std::time::Duration;

use rpl::Dampening;
use serde::{Deserialize, Serialize};

use crate::Time;

const ONE: u64 = 1 << 32;

/// 2^(-1/2), 2^(-1/4) and so on, as multiples of 1 / [`ONE`].
const ROOTS: [u64; 20] = {
    let (mut roots, mut root, mut at) = ([0; 20], ONE / 2, 0);
    while at < roots.len() {
        root = (root * ONE).isqrt();
        roots[at] = root;
        at += 1;
    }
    roots
};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Penalty {
    pub parameters: Dampening,
    value: u32,
    at: Time,
}

impl Penalty {
    pub fn none(parameters: Dampening, now: Time) -> Self {
        Self { parameters, value: 0, at: now }
    }

    pub fn value_at(&self, now: Time) -> u32 {
        self.decay(self.value, now - self.at)
    }

    pub fn add(&mut self, amount: u32, now: Time) {
        (self.value, self.at) = (self.value_at(now).saturating_add(amount), now);
    }

    /// Lowers it to what decays to `reuse` in `max-suppress`.
    pub fn cap(&mut self) {
        let Dampening { reuse, half_life_minutes, max_suppress_minutes, .. } = self.parameters;
        let halvings = max_suppress_minutes.div_ceil(half_life_minutes);
        let excess =
            u64::from(halvings) * u64::from(half_life_minutes) - u64::from(max_suppress_minutes);
        let higher = u32::try_from(u128::from(reuse) << halvings.min(32)).unwrap_or(u32::MAX);
        self.value = self.value.min(self.decay(higher, Duration::from_mins(excess)));
    }

    /// The first whole second after its last change at which it is `level` or less.
    pub fn falls_to(&self, level: u32) -> Time {
        let (mut early, mut late) = (0, 33 * self.half_life().as_secs());
        while early < late {
            let middle = early.midpoint(late);
            if self.decay(self.value, Duration::from_secs(middle)) <= level {
                late = middle;
            } else {
                early = middle + 1;
            }
        }
        self.at + Duration::from_secs(late)
    }

    fn half_life(&self) -> Duration {
        Duration::from_mins(self.parameters.half_life_minutes.into())
    }

    /// Whole half-lives are shifts; each binary digit of the rest is one of the [`ROOTS`].
    fn decay(&self, value: u32, elapsed: Duration) -> u32 {
        let [elapsed, half_life] = [elapsed, self.half_life()].map(|it| it.as_millis() as u64);
        let (mut factor, mut rest) = (ONE >> (elapsed / half_life).min(33), elapsed % half_life);
        for root in ROOTS {
            rest *= 2;
            if rest >= half_life {
                (factor, rest) = (factor * root / ONE, rest - half_life);
            }
        }
        ((u64::from(value) * factor + ONE / 2) / ONE) as u32
    }
}
