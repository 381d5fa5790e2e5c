//! MPLS labels (RFC 3032).

use std::fmt;
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

/// Twenty bits. An `Option` of it is no larger.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "u32", into = "u32")]
pub struct Label(NonZeroU32);

impl Label {
    pub const IPV4_EXPLICIT_NULL: Self = Self::new(0);
    pub const IPV6_EXPLICIT_NULL: Self = Self::new(2);
    /// Asks for packets with no label at all.
    pub const IMPLICIT_NULL: Self = Self::new(3);
    pub const FIRST_UNRESERVED: Self = Self::new(16);
    pub const MAX: Self = Self::new(0xf_ffff);

    /// Higher bits are dropped.
    pub const fn new(value: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(value & 0xf_ffff))
    }

    pub const fn value(self) -> u32 {
        self.0.get() - 1
    }

    /// The label that packets carry, if any.
    pub fn on_packets(self) -> Option<Self> {
        (self != Self::IMPLICIT_NULL).then_some(self)
    }

    /// The bottom-of-stack bit is ignored, since there is only ever one (RFC 8277 2.2).
    pub(crate) fn from_field([high, middle, low]: [u8; 3]) -> Self {
        Self::new(u32::from_be_bytes([0, high, middle, low]) >> 4)
    }

    pub(crate) fn to_field(self) -> [u8; 3] {
        let [_, field @ ..] = (self.value() << 4 | 1).to_be_bytes();
        field
    }
}

impl From<u32> for Label {
    fn from(value: u32) -> Self {
        Self::new(value)
    }
}

impl From<Label> for u32 {
    fn from(label: Label) -> Self {
        label.value()
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.value(), f)
    }
}

impl fmt::Debug for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Label({self})")
    }
}
