//! One way out of the router.

use std::fmt;
use std::net::IpAddr;

use bgp_wire::Label;
use serde::{Deserialize, Serialize};

use super::LinkIndex;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Path {
    pub interface: LinkIndex,
    /// `None` if the destination itself is on the link, or if that is a VRF's device.
    pub neighbor: Option<IpAddr>,
    pub labels: LabelStack,
}

impl Path {
    pub const fn new(interface: LinkIndex, neighbor: Option<IpAddr>) -> Self {
        Self { interface, neighbor, labels: LabelStack::EMPTY }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.neighbor {
            Some(neighbor) => write!(f, "{neighbor} on interface {}", self.interface)?,
            None => write!(f, "interface {}", self.interface)?,
        }
        self.labels.iter().try_for_each(|label| write!(f, " label {label}"))
    }
}

/// The labels that a packet is given, outermost first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LabelStack([Option<Label>; Self::MAX_DEPTH]);

impl LabelStack {
    const MAX_DEPTH: usize = 8;
    pub const EMPTY: Self = Self([None; Self::MAX_DEPTH]);

    /// With `label` innermost; `None` if there is no room.
    pub fn over(mut self, label: Label) -> Option<Self> {
        *self.0.iter_mut().find(|place| place.is_none())? = Some(label);
        Some(self)
    }

    pub fn iter(self) -> impl Iterator<Item = Label> {
        self.0.into_iter().flatten()
    }

    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }
}
