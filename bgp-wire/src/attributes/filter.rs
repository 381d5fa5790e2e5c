//! Attributes that the operator wants none of.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Remedy, code};

/// Remedies for ranges of type codes. Where ranges overlap, the strongest applies.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AttributeFilter(pub Vec<(RangeInclusive<u8>, Remedy)>);

impl AttributeFilter {
    /// No route can do without these, so no filter takes them.
    pub fn spares(code: u8) -> bool {
        use code::*;
        matches!(code, ORIGIN | AS_PATH | NEXT_HOP | MP_REACH | MP_UNREACH | AS4_PATH)
    }

    pub(crate) fn remedy(&self, code: u8) -> Option<Remedy> {
        let matching = self.0.iter().filter(|(codes, _)| codes.contains(&code));
        matching.map(|&(_, remedy)| remedy).max().filter(|_| !Self::spares(code))
    }
}
