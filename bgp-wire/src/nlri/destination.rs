//! Any family's NLRI, for code that is not generic over it.

use std::fmt;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Membership, RouteDistinguisher, VpnPrefix};
use crate::{Flow, InvalidText};

/// In JSON it is the text that it prints as.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub enum Destination {
    Prefix(IpNet),
    Vpn(VpnPrefix),
    Membership(Membership),
    Flow(Box<Flow>),
}

impl Destination {
    /// A VPN's prefix in its two parts, and anything else as it is.
    pub fn split_rd(self) -> (Option<RouteDistinguisher>, Self) {
        match self {
            Self::Vpn(VpnPrefix { rd, prefix }) => (Some(rd), Self::Prefix(prefix)),
            other => (None, other),
        }
    }

    pub fn rd(&self) -> Option<RouteDistinguisher> {
        match self {
            Self::Vpn(vpn) => Some(vpn.rd),
            _ => None,
        }
    }

    pub fn under(rd: Option<RouteDistinguisher>, prefix: IpNet) -> Self {
        rd.map_or(Self::Prefix(prefix), |rd| Self::Vpn(VpnPrefix { rd, prefix }))
    }
}

impl PartialEq<IpNet> for Destination {
    fn eq(&self, prefix: &IpNet) -> bool {
        *self == Self::Prefix(*prefix)
    }
}

impl From<IpNet> for Destination {
    fn from(prefix: IpNet) -> Self {
        Self::Prefix(prefix)
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Prefix(prefix) => prefix.to_string(),
            Self::Vpn(prefix) => prefix.to_string(),
            Self::Membership(membership) => membership.to_string(),
            Self::Flow(flow) => flow.to_string(),
        })
    }
}

/// A VPN's IPv6 prefix can look like a plain one, which goes first.
impl FromStr for Destination {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        (text.parse().map(Self::Prefix))
            .or_else(|_| text.parse().map(Self::Vpn))
            .or_else(|_| text.parse().map(Self::Membership))
            .or_else(|_| text.parse().map(Box::new).map(Self::Flow))
            .map_err(|_| InvalidText::new(text, "prefix"))
    }
}

impl Serialize for Destination {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if out.is_human_readable() { out.collect_str(self) } else { Self::serialize(self, out) }
    }
}

impl<'de> Deserialize<'de> for Destination {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match input.is_human_readable() {
            true => String::deserialize(input)?.parse().map_err(serde::de::Error::custom),
            false => Self::deserialize(input),
        }
    }
}
