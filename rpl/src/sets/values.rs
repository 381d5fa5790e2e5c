//! Sets of communities, route distinguishers, tags and AS numbers. Each value is three numbers
//! (see [`Fields`]), and each element a pattern for the three or a regular expression.

use std::io::Write;
use std::net::Ipv4Addr;

use bgp_wire::{Asn, Community};
use ipnet::Ipv4Net;
use regex_automata::meta::Regex;
use smallvec::SmallVec;

use super::community::standard_fields;
use super::regex::{Pattern, automaton, regex_source};
use super::{Fields, SetKind, as_number, bounds, not_a, number};
use crate::error::{Error, ErrorKind, Result};

/// Each is an automaton of its own, since `matches-every` must tell them apart.
const MAX_REGEXES: usize = 1024;
const SHORT: u32 = u16::MAX as u32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    Between(u32, u32),
    /// The `*.N` of asdot.
    LowHalf(u32),
    PrivateAs,
    PeerAs,
    NotPeerAs,
}

const ANY: Field = Field::Between(0, u32::MAX);
const ZERO: Field = exactly(0);

const fn exactly(value: u32) -> Field {
    Field::Between(value, value)
}

impl Field {
    /// `*`, a range or a number.
    fn parse(text: &str, read: impl Fn(&str) -> Result<u32>) -> Result<Self> {
        match text {
            "*" => Ok(ANY),
            _ => bounds(text, read).map(|(low, high)| Self::Between(low, high)),
        }
    }

    fn up_to(text: &str, max: u32) -> Result<Self> {
        Self::parse(text, |text| number(text, 0..=max))
    }

    fn of_community(text: &str, max: u32) -> Result<Self> {
        match text {
            "peeras" => Ok(Self::PeerAs),
            "not-peeras" if max > SHORT => Ok(Self::NotPeerAs),
            "private-as" => Ok(Self::PrivateAs),
            _ => Self::up_to(text, max),
        }
    }

    fn matches(self, value: u32, peer: Option<Asn>) -> bool {
        match self {
            Self::Between(low, high) => (low..=high).contains(&value),
            Self::LowHalf(low) => value > SHORT && value & SHORT == low,
            Self::PrivateAs => matches!(value, 64_512..=65_534 | 4_200_000_000..=4_294_967_294),
            Self::PeerAs => peer == Some(Asn(value)),
            Self::NotPeerAs => peer != Some(Asn(value)),
        }
    }

    /// The one value that the field stands for.
    fn value(self, peer: Option<Asn>) -> Option<u32> {
        match self {
            Self::Between(low, high) if low == high => Some(low),
            Self::PeerAs => peer.map(|asn| asn.0),
            _ => None,
        }
    }
}

fn value_of(pattern: &[Field; 3], peer: Option<Asn>) -> Option<Fields> {
    Some([pattern[0].value(peer)?, pattern[1].value(peer)?, pattern[2].value(peer)?])
}

fn fits(pattern: &[Field; 3], value: Fields, peer: Option<Asn>) -> bool {
    pattern.iter().zip(value).all(|(field, value)| field.matches(value, peer))
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Element {
    Fields([Field; 3]),
    Regex(Pattern),
}

impl Element {
    pub fn parse(kind: SetKind, text: &str) -> Result<Self> {
        use SetKind::*;
        if let (Community | LargeCommunity | RouteTarget | SiteOfOrigin | Rd, Some(source)) =
            (kind, regex_source(text))
        {
            return Pattern::parse(source).map(Self::Regex);
        }
        let long = |text| number(text, 0..=u32::MAX);
        let large = |text| Field::of_community(text, u32::MAX);
        let half = |text| Field::of_community(text, SHORT);
        Ok(Self::Fields(match (kind, &text.split(':').collect::<Vec<_>>()[..]) {
            (Community | LargeCommunity | RouteTarget | SiteOfOrigin | Rd, ["*"]) => [ANY; 3],
            (Community, [high, low]) => [half(high)?, half(low)?, ZERO],
            (Community, _) => well_known(text)?,
            (LargeCommunity, [a, b, c]) => [large(a)?, large(b)?, large(c)?],
            (RouteTarget | SiteOfOrigin | Rd, [global, local]) => administered(global, local)?,
            (Cost, [point @ ("pre-bestpath" | "igp"), id, cost]) => {
                let point = if *point == "igp" { 129 } else { 128 };
                [point, number(id, 0..=255)?, long(cost)?].map(exactly)
            }
            (Bandwidth, [asn, rate]) => {
                let rate = Field::parse(rate, |text| {
                    number(text, 0..=u32::MAX).map(|rate| (rate as f32).to_bits())
                })?;
                [Field::up_to(asn, SHORT)?, rate, ZERO]
            }
            (Opaque, [color]) => [exactly(long(color)?), ZERO, ZERO],
            (Tag, [tag]) => [Field::up_to(tag, u32::MAX)?, ZERO, ZERO],
            (As, [asn]) => [Field::parse(asn, as_number)?, ZERO, ZERO],
            _ => return Err(not_a(text, &format!("valid in {kind}"))),
        }))
    }
}

fn well_known(name: &str) -> Result<[Field; 3]> {
    let community: Community =
        name.parse().map_err(|_| not_a(name, "a community such as 64500:1 or no-export"))?;
    Ok(standard_fields(community).map(exactly))
}

/// `AS:N` or `ADDRESS:N`. Only a two-byte AS leaves room for a four-byte N.
fn administered(global: &str, local: &str) -> Result<[Field; 3]> {
    let (is_address, global) = if global == "*" {
        (ANY, ANY)
    } else if let Ok(address) = global.parse::<Ipv4Addr>() {
        (exactly(1), exactly(address.to_bits()))
    } else if let Ok(net) = global.parse::<Ipv4Net>() {
        (exactly(1), Field::Between(net.network().to_bits(), net.broadcast().to_bits()))
    } else if let Some(low) = global.strip_prefix("*.") {
        (ZERO, Field::LowHalf(number(low, 0..=SHORT)?))
    } else if let Some(high) = global.strip_suffix(".*") {
        let first = number(high, 0..=SHORT)? << 16;
        (ZERO, Field::Between(first, first | SHORT))
    } else {
        (ZERO, Field::parse(global, as_number)?)
    };
    let roomy = is_address != exactly(1) && matches!(global, Field::Between(..=SHORT, _));
    Ok([is_address, global, Field::up_to(local, if roomy { u32::MAX } else { SHORT })?])
}

pub struct ValueSet {
    kind: SetKind,
    /// Sorted.
    exact: Vec<Fields>,
    patterns: Vec<[Field; 3]>,
    regexes: Vec<Regex>,
}

impl ValueSet {
    /// `elements` must be sorted.
    pub(super) fn new(kind: SetKind, elements: &[Element]) -> Result<Self> {
        let mut set = Self { kind, exact: Vec::new(), patterns: Vec::new(), regexes: Vec::new() };
        for element in elements {
            match element {
                Element::Fields(pattern) => match value_of(pattern, None) {
                    Some(value) => set.exact.push(value),
                    None => set.patterns.push(*pattern),
                },
                Element::Regex(_) if set.regexes.len() == MAX_REGEXES => {
                    let message = format!("The set has over {MAX_REGEXES} regular expressions.");
                    return Err(Error::new(ErrorKind::TooLarge, message));
                }
                Element::Regex(pattern) => set.regexes.push(automaton(&[pattern])?),
            }
        }
        Ok(set)
    }

    pub fn kind(&self) -> SetKind {
        self.kind
    }

    pub fn reads_peer(&self) -> bool {
        self.patterns
            .iter()
            .flatten()
            .any(|field| matches!(field, Field::PeerAs | Field::NotPeerAs))
    }

    /// Whether each element stands for one value, given a peer.
    pub fn is_concrete(&self) -> bool {
        self.regexes.is_empty() && self.concrete(Some(Asn(1))).count() == self.len()
    }

    pub fn concrete(&self, peer: Option<Asn>) -> impl Iterator<Item = Fields> {
        let with_peer = self.patterns.iter().filter_map(move |pattern| value_of(pattern, peer));
        self.exact.iter().copied().chain(with_peer)
    }

    /// Whether an element spells out this very value.
    pub fn names(&self, value: Fields) -> bool {
        self.exact.binary_search(&value).is_ok()
    }

    pub fn contains(&self, value: Fields, peer: Option<Asn>) -> bool {
        self.names(value)
            || self.patterns.iter().any(|pattern| fits(pattern, value, peer))
            || !self.regexes.is_empty() && {
                let text = self.text(value);
                self.regexes.iter().any(|regex| regex.is_match(&text[..]))
            }
    }

    /// Whether there are elements, and each is met by one of the values.
    pub fn is_met_by(
        &self,
        values: impl Iterator<Item = Fields> + Clone,
        peer: Option<Asn>,
    ) -> bool {
        let any = |test: &dyn Fn(Fields) -> bool| values.clone().any(test);
        self.len() > 0
            && self.exact.iter().all(|exact| any(&|value| value == *exact))
            && self.patterns.iter().all(|pattern| any(&|value| fits(pattern, value, peer)))
            && self.regexes.iter().all(|regex| any(&|value| regex.is_match(&self.text(value)[..])))
    }

    fn len(&self) -> usize {
        self.exact.len() + self.patterns.len() + self.regexes.len()
    }

    /// What regular expressions see.
    fn text(&self, [first, second, third]: Fields) -> SmallVec<[u8; 32]> {
        let mut text = SmallVec::new();
        let _infallible = match self.kind {
            SetKind::Community => write!(text, "{first}:{second}"),
            SetKind::LargeCommunity => write!(text, "{first}:{second}:{third}"),
            _ if first == 1 => write!(text, "{}:{third}", Ipv4Addr::from_bits(second)),
            _ => write!(text, "{second}:{third}"),
        };
        text
    }
}
