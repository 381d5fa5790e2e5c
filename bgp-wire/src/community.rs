//! The three kinds of community.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Asn, InvalidText};

/// RFC 1997. Prints as `A:B`; parses from that or from a well-known name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Community(pub u32);

impl Community {
    pub const INTERNET: Self = Self(0);
    pub const GRACEFUL_SHUTDOWN: Self = Self::new(65535, 0);
    pub const ACCEPT_OWN: Self = Self::new(65535, 1);
    pub const LLGR_STALE: Self = Self::new(65535, 6);
    pub const NO_LLGR: Self = Self::new(65535, 7);
    pub const NO_EXPORT: Self = Self::new(65535, 65281);
    pub const NO_ADVERTISE: Self = Self::new(65535, 65282);
    pub const LOCAL_AS: Self = Self::new(65535, 65283);

    const NAMES: [(Self, &str); 6] = [
        (Self::INTERNET, "internet"),
        (Self::GRACEFUL_SHUTDOWN, "graceful-shutdown"),
        (Self::ACCEPT_OWN, "accept-own"),
        (Self::NO_EXPORT, "no-export"),
        (Self::NO_ADVERTISE, "no-advertise"),
        (Self::LOCAL_AS, "local-AS"),
    ];

    pub const fn new(high: u16, low: u16) -> Self {
        Self((high as u32) << 16 | low as u32)
    }

    pub fn halves(self) -> (u16, u16) {
        ((self.0 >> 16) as u16, self.0 as u16)
    }

    pub fn well_known_name(self) -> Option<&'static str> {
        Self::NAMES.iter().find(|(value, _)| *value == self).map(|(_, name)| *name)
    }
}

impl fmt::Display for Community {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (high, low) = self.halves();
        write!(f, "{high}:{low}")
    }
}

impl FromStr for Community {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let named = Self::NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text));
        let numeric = || {
            let (high, low) = text.split_once(':')?;
            Some(Self::new(high.parse().ok()?, low.parse().ok()?))
        };
        let community = named.map(|(value, _)| *value).or_else(numeric);
        community.ok_or_else(|| InvalidText::new(text, "community"))
    }
}

/// RFC 8092.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LargeCommunity(pub [u32; 3]);

impl fmt::Display for LargeCommunity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [global, first, second] = self.0;
        write!(f, "{global}:{first}:{second}")
    }
}

impl FromStr for LargeCommunity {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let fields: Option<Vec<u32>> = text.split(':').map(|field| field.parse().ok()).collect();
        let fields = fields.and_then(|fields| fields.try_into().ok());
        fields.map(Self).ok_or_else(|| InvalidText::new(text, "large community"))
    }
}

/// RFC 4360: type, subtype and six bytes of value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ExtendedCommunity(pub [u8; 8]);

impl ExtendedCommunity {
    /// Whether it may leave the AS.
    pub fn is_transitive(self) -> bool {
        self.0[0] & 0x40 == 0
    }

    /// From `ASN:N` or `ADDRESS:N`.
    pub fn route_target(text: &str) -> Option<Self> {
        Administered::parse(text).map(|it| it.with_subtype(2))
    }

    pub fn site_of_origin(text: &str) -> Option<Self> {
        Administered::parse(text).map(|it| it.with_subtype(3))
    }

    pub fn is_route_target(self) -> bool {
        matches!(self.0, [0..=2, 2, ..])
    }

    pub fn is_site_of_origin(self) -> bool {
        matches!(self.0, [0..=2, 3, ..])
    }

    pub fn cost(self) -> Option<Cost> {
        let [0x03 | 0x43, 1, point, id, cost @ ..] = self.0 else { return None };
        Some(Cost { point, id, cost: u32::from_be_bytes(cost) })
    }

    /// The bytes a second of a link bandwidth community, if that is a number and not negative.
    pub fn bandwidth(self) -> Option<f32> {
        let [0x00 | 0x40, 4, _, _, rate @ ..] = self.0 else { return None };
        Some(f32::from_be_bytes(rate)).filter(|rate| rate.is_finite() && *rate >= 0.0)
    }

    pub fn link_bandwidth(asn: Asn, bytes_per_second: f32) -> Self {
        let ([high, low], [a, b, c, d]) = (asn.to_two_bytes(), bytes_per_second.to_be_bytes());
        Self([0x40, 4, high, low, a, b, c, d])
    }
}

/// A cost community. `point` is where in best-path selection it counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cost {
    pub point: u8,
    pub id: u8,
    pub cost: u32,
}

impl Cost {
    pub const PRE_BESTPATH: u8 = 128;
    pub const IGP: u8 = 129;
}

impl fmt::Display for ExtendedCommunity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = u64::from_be_bytes(self.0);
        let name = match self.0 {
            [0..=2, 2, ..] => "RT",
            [0..=2, 3, ..] => "SoO",
            [0x80..=0x82, ..] if let Some(action) = self.flow_action() => {
                return write!(f, "FLOWSPEC {action}");
            }
            _ => return write!(f, "0x{whole:016x}"),
        };
        write!(f, "{name}:{}", Administered { kind: self.0[0], value: whole })
    }
}

/// A number under an AS or an address, as in a route target or a route distinguisher.
#[derive(Clone, Copy)]
pub(crate) struct Administered {
    /// 0 for a two-byte AS, 1 for an address, 2 for a four-byte AS.
    pub kind: u8,
    /// In the low six bytes.
    pub value: u64,
}

impl Administered {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let is_short = text.split_once(':')?.0.parse().is_ok_and(Asn::fits_two_bytes);
        let kinds: &[u8] = if is_short { &[0] } else { &[1, 2] };
        kinds.iter().find_map(|&kind| Self::parse_as(kind, text))
    }

    pub(crate) fn parse_as(kind: u8, text: &str) -> Option<Self> {
        let (global, local) = text.split_once(':')?;
        let global = match kind {
            1 => global.parse::<Ipv4Addr>().ok()?.to_bits(),
            _ => global.parse::<Asn>().ok()?.0,
        };
        let value = match kind {
            0 => {
                u64::from(u16::try_from(global).ok()?) << 32 | u64::from(local.parse::<u32>().ok()?)
            }
            _ => u64::from(global) << 16 | u64::from(local.parse::<u16>().ok()?),
        };
        Some(Self { kind, value })
    }

    fn with_subtype(self, subtype: u64) -> ExtendedCommunity {
        ExtendedCommunity((u64::from(self.kind) << 56 | subtype << 48 | self.value).to_be_bytes())
    }
}

impl fmt::Display for Administered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (wide_global, short_local) = ((self.value >> 16) as u32, self.value as u16);
        match self.kind {
            0 => write!(f, "{}:{}", (self.value >> 32) as u16, self.value as u32),
            1 => write!(f, "{}:{short_local}", Ipv4Addr::from(wide_global)),
            _ => write!(f, "{wide_global}:{short_local}"),
        }
    }
}
