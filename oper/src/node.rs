//! The nodes of a router.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Two route processors, either of which can be active, and a line card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Node {
    Rp0,
    Rp1,
    Lc0,
}

impl Node {
    pub const ALL: [Self; 3] = [Self::Rp0, Self::Rp1, Self::Lc0];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rp0 => "rp0",
            Self::Rp1 => "rp1",
            Self::Lc0 => "lc0",
        }
    }

    /// The node as XR writes it.
    pub fn location(self) -> &'static str {
        match self {
            Self::Rp0 => "0/RP0/CPU0",
            Self::Rp1 => "0/RP1/CPU0",
            Self::Lc0 => "0/0/CPU0",
        }
    }

    /// The other route processor; a line card has none.
    pub fn partner(self) -> Option<Self> {
        match self {
            Self::Rp0 => Some(Self::Rp1),
            Self::Rp1 => Some(Self::Rp0),
            Self::Lc0 => None,
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Node {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::ALL
            .into_iter()
            .find(|node| {
                [node.name(), node.location()].iter().any(|it| it.eq_ignore_ascii_case(text))
            })
            .ok_or_else(|| format!("'{text}' is not a node: use rp0, rp1 or lc0"))
    }
}
