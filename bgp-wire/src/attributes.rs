//! Path attributes, but for those that carry next hops and prefixes, which belong to the UPDATE.

mod attr_set;
mod decode;
mod encode;
mod filter;

use std::fmt;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use self::attr_set::AttrSet;
pub(crate) use self::decode::{Decoder, RawAttribute};
pub(crate) use self::encode::put_attribute;
pub use self::filter::AttributeFilter;
use crate::{AsPath, Asn, Community, ExtendedCommunity, LargeCommunity};

pub(crate) mod flag {
    pub const OPTIONAL: u8 = 0x80;
    pub const TRANSITIVE: u8 = 0x40;
    pub const PARTIAL: u8 = 0x20;
    pub const EXTENDED_LENGTH: u8 = 0x10;
}

pub(crate) mod code {
    use super::flag::{OPTIONAL, TRANSITIVE};

    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const MED: u8 = 4;
    pub const LOCAL_PREF: u8 = 5;
    pub const ATOMIC_AGGREGATE: u8 = 6;
    pub const AGGREGATOR: u8 = 7;
    pub const COMMUNITIES: u8 = 8;
    pub const ORIGINATOR_ID: u8 = 9;
    pub const CLUSTER_LIST: u8 = 10;
    pub const MP_REACH: u8 = 14;
    pub const MP_UNREACH: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const AS4_AGGREGATOR: u8 = 18;
    pub const AIGP: u8 = 26;
    pub const LARGE_COMMUNITIES: u8 = 32;
    pub const ONLY_TO_CUSTOMER: u8 = 35;
    pub const ATTR_SET: u8 = 128;

    /// Its bit in [`Attributes::partial`](super::Attributes::partial). Only the optional transitive
    /// attributes that we know and pass on have one.
    pub fn partial_bit(code: u8) -> u64 {
        match code {
            AGGREGATOR | COMMUNITIES | EXTENDED_COMMUNITIES | LARGE_COMMUNITIES
            | ONLY_TO_CUSTOMER => 1 << code,
            ATTR_SET => 1,
            _ => 0,
        }
    }

    /// The optional and transitive flags of an attribute that we know.
    pub fn flags(code: u8) -> Option<u8> {
        match code {
            ORIGIN | AS_PATH | NEXT_HOP | LOCAL_PREF | ATOMIC_AGGREGATE => Some(TRANSITIVE),
            MED | ORIGINATOR_ID | CLUSTER_LIST | MP_REACH | MP_UNREACH | AIGP => Some(OPTIONAL),
            AGGREGATOR | COMMUNITIES | EXTENDED_COMMUNITIES | AS4_PATH | AS4_AGGREGATOR
            | LARGE_COMMUNITIES | ONLY_TO_CUSTOMER | ATTR_SET => Some(OPTIONAL | TRANSITIVE),
            _ => None,
        }
    }
}

/// The type and length of the one entry of AIGP that is defined (RFC 7311 3).
const AIGP_METRIC_HEADER: [u8; 3] = [1, 0, 11];

/// A route's attributes, decoded. Usual routes fit without an allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Attributes {
    pub origin: Origin,
    pub as_path: AsPath,
    pub med: Option<u32>,
    pub local_pref: Option<u32>,
    pub atomic_aggregate: bool,
    pub aggregator: Option<Aggregator>,
    pub communities: SmallVec<[Community; 16]>,
    pub originator_id: Option<Ipv4Addr>,
    pub cluster_list: SmallVec<[Ipv4Addr; 4]>,
    pub extended_communities: SmallVec<[ExtendedCommunity; 2]>,
    /// The accumulated IGP metric (RFC 7311).
    pub aigp: Option<u64>,
    /// The attribute's other entries, in wire form. They go on unread wherever the metric does.
    pub other_aigp_entries: Box<[u8]>,
    pub large_communities: Vec<LargeCommunity>,
    /// RFC 9234.
    pub only_to_customer: Option<Asn>,
    pub attr_set: Option<Box<AttrSet>>,
    /// A bit for each known attribute that has come marked partial, as it must stay (RFC 4271 5).
    pub partial: u64,
    /// In order of type code.
    pub unknown: Vec<UnknownAttribute>,
}

impl Attributes {
    pub fn add_community(&mut self, community: Community) {
        if !self.communities.contains(&community) {
            self.communities.push(community);
        }
    }
}

/// Ordered from most to least preferred.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    #[default]
    Igp = 0,
    Egp = 1,
    Incomplete = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Aggregator {
    pub asn: Asn,
    pub address: Ipv4Addr,
}

/// An optional transitive attribute that we pass on unread, marked partial (RFC 4271 5).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct UnknownAttribute {
    pub code: u8,
    pub value: Vec<u8>,
}

/// Damage to an UPDATE that does not cost the session (RFC 7606).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    pub remedy: Remedy,
    /// The type code of the attribute at fault.
    pub attribute: u8,
    pub reason: &'static str,
}

/// Ordered from mild to strong; the strongest one in an UPDATE applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Remedy {
    DiscardAttribute,
    /// A flow that we cannot hold is left out. Its bytes are its key, so no earlier one remains.
    DiscardRoute,
    TreatAsWithdraw,
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "attribute {} {}, action taken \"{:?}\"",
            self.attribute, self.reason, self.remedy
        )
    }
}
