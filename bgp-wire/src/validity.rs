//! What the RPKI says of a route, and the community that tells others (RFC 8097).

use std::fmt;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{Asn, ExtendedCommunity};

/// A validated ROA payload: `origin` may announce `prefix`, and its parts down to `max_len`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Vrp {
    pub prefix: IpNet,
    pub origin: Asn,
    pub max_len: u8,
}

impl Vrp {
    /// `None` if the prefix cannot have parts of that length.
    pub fn new(prefix: IpNet, max_len: u8, origin: Asn) -> Option<Self> {
        let fits = (prefix.prefix_len()..=prefix.max_prefix_len()).contains(&max_len);
        fits.then(|| Self { prefix: prefix.trunc(), origin, max_len })
    }
}

/// The outcome of origin validation (RFC 6811), best first, and numbered as in the community.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OriginState {
    Valid = 0,
    NotFound = 1,
    Invalid = 2,
}

/// The outcome of verifying an AS path against the ASPA records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AspaState {
    Valid,
    Unknown,
    Invalid,
}

/// Both states in one byte. Each is `None` for a route that is not checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Validity(u8);

impl Validity {
    pub fn new(origin: Option<OriginState>, aspa: Option<AspaState>) -> Self {
        Self(origin.map_or(0, |it| 1 + it as u8) | aspa.map_or(0, |it| 1 + it as u8) << 2)
    }

    #[inline]
    pub fn origin(self) -> Option<OriginState> {
        OriginState::ALL.get(usize::from(self.0 & 3).checked_sub(1)?).copied()
    }

    pub fn aspa(self) -> Option<AspaState> {
        AspaState::ALL.get(usize::from(self.0 >> 2).checked_sub(1)?).copied()
    }
}

impl OriginState {
    pub const ALL: [Self; 3] = [Self::Valid, Self::NotFound, Self::Invalid];

    pub fn name(self) -> &'static str {
        ["valid", "not-found", "invalid"][self as usize]
    }

    pub fn community(self) -> ExtendedCommunity {
        ExtendedCommunity([0x43, 0, 0, 0, 0, 0, 0, self as u8])
    }

    /// The worst that these communities say. Numbers without a meaning are passed over.
    pub fn signalled(communities: &[ExtendedCommunity]) -> Option<Self> {
        let signals = communities.iter().filter(|it| it.is_validation_state());
        signals.filter_map(|it| Self::ALL.get(usize::from(it.0[7])).copied()).max()
    }
}

impl AspaState {
    pub const ALL: [Self; 3] = [Self::Valid, Self::Unknown, Self::Invalid];

    pub fn name(self) -> &'static str {
        ["valid", "unknown", "invalid"][self as usize]
    }
}

impl fmt::Display for OriginState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for AspaState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl ExtendedCommunity {
    pub fn is_validation_state(self) -> bool {
        matches!(self.0, [0x43, 0, ..])
    }
}
