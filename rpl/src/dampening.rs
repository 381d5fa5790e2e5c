//! The parameters of route flap dampening, as `set dampening` and `bgp dampening` give them.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::sets::{not_a, number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Dampening {
    pub half_life_minutes: u8,
    /// The penalty at which a suppressed path is used again.
    pub reuse: u16,
    /// The penalty above which a path is suppressed.
    pub suppress: u16,
    pub max_suppress_minutes: u8,
}

impl Default for Dampening {
    fn default() -> Self {
        Self { half_life_minutes: 15, reuse: 750, suppress: 2000, max_suppress_minutes: 60 }
    }
}

impl Dampening {
    /// Keywords and their values. What is left out has its default.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let mut it = Self::default();
        for pair in text.split(' ').collect::<Vec<_>>().chunks(2) {
            match pair {
                ["halflife", minutes] => it.half_life_minutes = number(minutes, 1..=45)? as u8,
                ["reuse", penalty] => it.reuse = number(penalty, 1..=20_000)? as u16,
                ["suppress", penalty] => it.suppress = number(penalty, 1..=20_000)? as u16,
                ["max-suppress", minutes] => {
                    it.max_suppress_minutes = number(minutes, 1..=255)? as u8;
                }
                ["others", "default"] => {}
                _ => return Err(not_a(&pair.join(" "), "a dampening parameter and its value")),
            }
        }
        it.checked()
    }

    pub fn checked(self) -> Result<Self> {
        let Self { reuse, suppress, .. } = self;
        if reuse > suppress {
            let fault =
                format!("The reuse penalty {reuse} is above the suppress penalty {suppress}.");
            return Err(Error::invalid(fault));
        }
        Ok(self)
    }
}
