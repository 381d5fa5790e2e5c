//! A flow as XR writes it: `Dest:192.0.2.0/24,Proto:=17,DPort:=53|>=1024&<=2047`.

use std::fmt;
use std::str::FromStr;

use ipnet::IpNet;

use super::{Component, Condition, Field, Flow, Term};
use crate::text::serde_as_text;
use crate::{Family, InvalidText};

/// By the bits of the operator.
const COMPARISONS: [&str; 8] = ["false", "=", ">", ">=", "<", "<=", "!=", "true"];
const BIT_TESTS: [&str; 4] = ["~", "=", "!~", "!="];
/// From the lowest bit up.
const FRAGMENT_BITS: [&str; 4] = ["DF", "IsF", "FF", "LF"];

impl Field {
    fn name(self, is_ipv6: bool) -> &'static str {
        match self {
            Self::Destination => "Dest",
            Self::Source => "Source",
            Self::Protocol if is_ipv6 => "NH",
            Self::Protocol => "Proto",
            Self::Port => "Port",
            Self::DestinationPort => "DPort",
            Self::SourcePort => "SPort",
            Self::IcmpType => "ICMPType",
            Self::IcmpCode => "ICMPCode",
            Self::TcpFlags => "TCPFlags",
            Self::Length => "Length",
            Self::Dscp => "DSCP",
            Self::Fragment => "Frag",
            Self::FlowLabel => "FlowLabel",
        }
    }

    fn operators(self) -> &'static [&'static str] {
        if self.is_bitmask() { &BIT_TESTS } else { &COMPARISONS }
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        for Component { field, condition } in self.components() {
            let condition = match condition {
                Condition::Prefix { prefix, offset } if self.is_ipv6 => {
                    format!("{}/{offset}-{}", prefix.addr(), prefix.prefix_len())
                }
                Condition::Prefix { prefix, .. } => prefix.to_string(),
                Condition::Terms(terms) => {
                    terms.iter().map(|&term| spell(field, term)).collect::<String>().split_off(1)
                }
            };
            text.push(format!("{}:{condition}", field.name(self.is_ipv6)));
        }
        f.pad(&text.join(","))
    }
}

impl fmt::Debug for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// With the sign that joins it to the term before.
fn spell(field: Field, Term { and, operator, value, .. }: Term) -> String {
    let value = match field {
        Field::Fragment if value != 0 => {
            let set = FRAGMENT_BITS.iter().enumerate().filter(|(bit, _)| value >> bit & 1 != 0);
            set.map(|(_, &name)| name).collect::<Vec<_>>().join(":")
        }
        Field::TcpFlags => format!("{value:#04x}"),
        _ => value.to_string(),
    };
    format!("{}{}{value}", if and { '&' } else { '|' }, field.operators()[usize::from(operator)])
}

impl Flow {
    /// Each value takes as few bytes as it can.
    pub fn parse(family: Family, text: &str) -> Result<Self, InvalidText> {
        let is_ipv6 = family == Family::Ipv6Flowspec;
        let components = text.split(',').map(|text| {
            let (name, text) = text.split_once(':')?;
            let field = Field::ALL.into_iter().find(|field| field.name(is_ipv6) == name)?;
            let condition =
                if field.is_prefix() { parse_prefix(text)? } else { parse_terms(field, text)? };
            Some(Component { field, condition })
        });
        let flow =
            components.collect::<Option<Vec<_>>>().and_then(|it| Self::new(family, &it).ok());
        flow.ok_or_else(|| InvalidText::new(text, "flow specification"))
    }
}

/// One that could be of either family is of IPv4.
impl FromStr for Flow {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        Self::parse(Family::Ipv4Flowspec, text).or_else(|_| Self::parse(Family::Ipv6Flowspec, text))
    }
}

fn parse_prefix(text: &str) -> Option<Condition> {
    let (address, bits) = text.split_once('/')?;
    let (offset, len) = bits.split_once('-').unwrap_or(("0", bits));
    let prefix = IpNet::new(address.parse().ok()?, len.parse().ok()?).ok()?;
    Some(Condition::Prefix { prefix, offset: offset.parse().ok()? })
}

fn parse_terms(field: Field, text: &str) -> Option<Condition> {
    let terms = text.split('|').flat_map(|it| it.split('&').enumerate()).map(|(index, text)| {
        (0..).zip(field.operators()).find_map(|(operator, sign)| {
            Some(Term::new(index > 0, operator, parse_value(field, text.strip_prefix(sign)?)?))
        })
    });
    terms.collect::<Option<_>>().map(Condition::Terms)
}

fn parse_value(field: Field, text: &str) -> Option<u64> {
    let bit = |name| Some(1 << FRAGMENT_BITS.iter().position(|&it| it == name)?);
    match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None if field == Field::Fragment && text != "0" => {
            text.split(':').try_fold(0, |bits, name| Some(bits | bit(name)?))
        }
        None => text.parse().ok(),
    }
}

// The wire form loses nothing, and the text the widths of the values.
serde_as_text!(Flow, (Family, Vec<u8>), |flow| (flow.family(), flow.as_bytes().to_vec()), |(
    family,
    bytes,
)| {
    match Flow::from_bytes(family, &bytes) {
        _ if bytes.is_empty() => Ok(Flow::default()),
        flow => flow.map_err(|_| InvalidText::new(&format!("{bytes:02x?}"), "flow specification")),
    }
});
