//! What route-target constraint announces (RFC 4684 4).

use std::fmt;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Destination, Nlri, take_bits};
use crate::community::Administered;
use crate::{Asn, ExtendedCommunity, Family, InvalidText};

const AS_BITS: u8 = 32;
const MAX_BITS: u8 = 96;

/// A wish for the VPN routes that have certain route targets. It is a prefix of the wisher's AS and
/// a target, and prints as `AS:TYPE:TARGET/LENGTH`. The default one asks for all routes.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Membership {
    bytes: [u8; 12],
    len: u8,
}

impl Membership {
    pub fn new(origin: Asn, target: ExtendedCommunity) -> Self {
        let mut bytes = [0; 12];
        bytes[..4].copy_from_slice(&origin.0.to_be_bytes());
        bytes[4..].copy_from_slice(&target.0);
        Self { bytes, len: MAX_BITS }
    }

    /// The route targets that it asks for: those that share so many bits with this one.
    pub fn targets(self) -> (ExtendedCommunity, u8) {
        let [_, _, _, _, target @ ..] = self.bytes;
        (ExtendedCommunity(target), self.len.saturating_sub(AS_BITS))
    }

    fn cut_to(mut self, len: u8) -> Option<Self> {
        for (byte, start) in self.bytes.iter_mut().zip((0..).step_by(8)) {
            *byte &= !u8::MAX.checked_shr(len.saturating_sub(start).into()).unwrap_or(0);
        }
        (len <= MAX_BITS).then_some(Self { len, ..self })
    }
}

impl Nlri for Membership {
    const MAX_ENCODED_LEN: usize = 1 + 12;

    fn serves(family: Family) -> bool {
        family == Family::Ipv4RtFilter
    }

    fn decode(_: Family, len: u8, bytes: &mut &[u8]) -> Option<Self> {
        Self { bytes: take_bits(len, bytes)?, len }.cut_to(len)
    }

    fn encode(self, out: &mut Vec<u8>) {
        out.push(self.len);
        out.extend(self.bytes.iter().take(self.encoded_len() - 1));
    }

    fn encoded_len(self) -> usize {
        1 + usize::from(self.len.div_ceil(8))
    }

    fn destination(self) -> Destination {
        Destination::Membership(self)
    }

    fn from_destination(destination: &Destination) -> Option<Self> {
        let &Destination::Membership(membership) = destination else { return None };
        Some(membership)
    }
}

impl From<Membership> for IpNet {
    fn from(_: Membership) -> Self {
        Self::default()
    }
}

impl fmt::Display for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, target @ ..] = self.bytes;
        let (origin, value) = (u32::from_be_bytes([a, b, c, d]), u64::from_be_bytes(target));
        let target = Administered { kind: target[0], value };
        write!(f, "{origin}:{:x}:{target}/{}", value >> 48, self.len)
    }
}

impl FromStr for Membership {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let read = || {
            let (rest, len) = text.split_once('/')?;
            let (origin, rest) = rest.split_once(':')?;
            let (kind, target) = rest.split_once(':')?;
            let kind = u64::from(u16::from_str_radix(kind, 16).ok()?);
            let target = kind << 48 | Administered::parse_as((kind >> 8) as u8, target)?.value;
            Self::new(origin.parse().ok()?, ExtendedCommunity(target.to_be_bytes()))
                .cut_to(len.parse().ok()?)
        };
        read().ok_or_else(|| InvalidText::new(text, "route-target membership"))
    }
}
