//! What tells one neighbour from another.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::syntax::Phrase;

/// It stays the same from one session to the next. It prints, and is stored, as it is typed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum NeighborId {
    /// A configured address, or one that has called from within a range.
    Address(IpAddr),
    /// Only in the configuration: each session has the id of its own address.
    Range(IpNet),
    /// Whoever is at the other end of the link, whatever its link-local address.
    Interface(LinkName),
}

/// An interface's configured name, short enough to be copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkName([u8; Self::MAX_LEN]);

impl LinkName {
    pub const MAX_LEN: usize = 32;

    pub fn new(name: &str) -> Option<Self> {
        let mut padded = [0; Self::MAX_LEN];
        padded.get_mut(..name.len())?.copy_from_slice(name.as_bytes());
        Some(Self(padded))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

impl NeighborId {
    /// The value called `address` in a command, which may be a range or an interface too.
    pub fn in_phrase(phrase: &Phrase) -> Option<Result<Self, String>> {
        Some(phrase.value("address")?.to_string().parse())
    }

    pub fn address(self) -> Option<IpAddr> {
        match self {
            Self::Address(address) => Some(address),
            Self::Range(_) | Self::Interface(_) => None,
        }
    }
}

impl From<IpAddr> for NeighborId {
    fn from(address: IpAddr) -> Self {
        Self::Address(address)
    }
}

impl fmt::Display for NeighborId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Range(range) => f.pad(&range.to_string()),
            Self::Interface(name) => f.pad(name.as_str()),
        }
    }
}

impl FromStr for NeighborId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = text.parse().ok().map(Self::Address);
        let range = || text.parse().ok().map(Self::Range);
        let interface = || LinkName::new(text).map(Self::Interface);
        address.or_else(range).or_else(interface).ok_or_else(|| {
            format!("a neighbor's interface can have a name of up to {} bytes", LinkName::MAX_LEN)
        })
    }
}

impl TryFrom<String> for NeighborId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<NeighborId> for String {
    fn from(id: NeighborId) -> Self {
        id.to_string()
    }
}
