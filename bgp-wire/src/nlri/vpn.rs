//! The prefixes of VPNs (RFC 4364 4.1, RFC 4659 2).

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Destination, Nlri, decode_prefix};
use crate::community::Administered;
use crate::text::serde_as_text;
use crate::{Family, InvalidText};

const RD_BITS: u8 = 64;

/// Makes one customer's prefix differ from the same prefix of another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteDistinguisher(pub [u8; 8]);

impl RouteDistinguisher {
    pub fn of_address(address: Ipv4Addr, number: u16) -> Self {
        let ([a, b, c, d], [high, low]) = (address.octets(), number.to_be_bytes());
        Self([0, 1, a, b, c, d, high, low])
    }
}

impl FromStr for RouteDistinguisher {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let usual = Administered::parse(text).map(|it| u64::from(it.kind) << 48 | it.value);
        let whole = usual.or_else(|| u64::from_str_radix(text.strip_prefix("0x")?, 16).ok());
        let rd = whole.map(|whole| Self(whole.to_be_bytes()));
        rd.ok_or_else(|| InvalidText::new(text, "route distinguisher"))
    }
}

/// One that would read back as another, or not at all, is shown as a number.
impl fmt::Display for RouteDistinguisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = u64::from_be_bytes(self.0);
        match self.0 {
            [0, 2, 0, 0, ..] | [1..=255, ..] | [_, 3..=255, ..] => {
                f.pad(&format!("0x{value:016x}"))
            }
            [_, kind, ..] => f.pad(&Administered { kind, value }.to_string()),
        }
    }
}

serde_as_text!(RouteDistinguisher, [u8; 8], |rd| rd.0, |bytes| Ok(Self(bytes)));

/// It prints as `RD:PREFIX`.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct VpnPrefix {
    pub rd: RouteDistinguisher,
    pub prefix: IpNet,
}

impl Nlri for VpnPrefix {
    const MAX_ENCODED_LEN: usize = 1 + 8 + 16;

    fn serves(family: Family) -> bool {
        family.is_vpn()
    }

    #[inline]
    fn decode(family: Family, len: u8, bytes: &mut &[u8]) -> Option<Self> {
        let rd = RouteDistinguisher(bytes.split_off(..8)?.try_into().ok()?);
        Some(Self { rd, prefix: decode_prefix(family, len.checked_sub(RD_BITS)?, bytes)? })
    }

    #[inline]
    fn encode(self, out: &mut Vec<u8>) {
        let end = out.len() + self.encoded_len();
        out.push(RD_BITS + self.prefix.prefix_len());
        out.extend_from_slice(&self.rd.0);
        match self.prefix {
            IpNet::V4(prefix) => out.extend_from_slice(&prefix.addr().octets()),
            IpNet::V6(prefix) => out.extend_from_slice(&prefix.addr().octets()),
        }
        out.truncate(end);
    }

    #[inline]
    fn encoded_len(self) -> usize {
        1 + usize::from((RD_BITS + self.prefix.prefix_len()).div_ceil(8))
    }

    fn destination(self) -> Destination {
        Destination::Vpn(self)
    }

    fn from_destination(destination: &Destination) -> Option<Self> {
        let &Destination::Vpn(Self { rd, prefix }) = destination else { return None };
        Some(Self { rd, prefix: prefix.trunc() })
    }

    fn rd(self) -> Option<RouteDistinguisher> {
        Some(self.rd)
    }
}

impl From<VpnPrefix> for IpNet {
    fn from(vpn: VpnPrefix) -> Self {
        vpn.prefix
    }
}

impl fmt::Display for VpnPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.rd, self.prefix)
    }
}

impl FromStr for VpnPrefix {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let at_colon = |(at, _): (usize, &str)| {
            Some(Self { rd: text[..at].parse().ok()?, prefix: text[at + 1..].parse().ok()? })
        };
        let found = text.match_indices(':').take(2).find_map(at_colon);
        found.ok_or_else(|| InvalidText::new(text, "VPN prefix"))
    }
}
