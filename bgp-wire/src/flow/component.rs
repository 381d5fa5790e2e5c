//! One component of a flow: a field of the packet, and what it must be (RFC 8955 4.2).

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::reader::Reader;

/// The bits of an operator, besides those that say how to compare.
const END: u8 = 0x80;
const AND: u8 = 0x40;
const WIDTH_SHIFT: u8 = 4;

/// By its type code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Field {
    Destination = 1,
    Source,
    Protocol,
    /// Either port.
    Port,
    DestinationPort,
    SourcePort,
    IcmpType,
    IcmpCode,
    TcpFlags,
    Length,
    Dscp,
    Fragment,
    FlowLabel,
}

impl Field {
    /// The bits of [`Fragment`](Self::Fragment).
    pub const DONT_FRAGMENT: u64 = 1;
    /// A fragment other than the first.
    pub const LATER_FRAGMENT: u64 = 2;
    pub const FIRST_FRAGMENT: u64 = 4;
    pub const LAST_FRAGMENT: u64 = 8;

    #[rustfmt::skip]
    pub const ALL: [Self; 13] = [
        Self::Destination, Self::Source, Self::Protocol, Self::Port, Self::DestinationPort,
        Self::SourcePort, Self::IcmpType, Self::IcmpCode, Self::TcpFlags, Self::Length, Self::Dscp,
        Self::Fragment, Self::FlowLabel,
    ];

    pub fn is_prefix(self) -> bool {
        self <= Self::Source
    }

    pub fn is_bitmask(self) -> bool {
        matches!(self, Self::TcpFlags | Self::Fragment)
    }

    fn max_width(self) -> u8 {
        match self {
            Self::Dscp | Self::Fragment => 1,
            Self::TcpFlags => 2,
            _ => 8,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Component {
    pub field: Field,
    pub condition: Condition,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    /// The bits before `offset` do not count. Only IPv6 has one.
    Prefix { prefix: IpNet, offset: u8 },
    /// At least one. "And" binds tighter than "or".
    Terms(SmallVec<[Term; 8]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term {
    /// It is joined to the one before by "and", not "or".
    pub and: bool,
    /// For a number, any of `LESS`, `GREATER` and `EQUAL`. For a bitmask, of `NOT` and `ALL`.
    pub operator: u8,
    pub value: u64,
    /// The bytes that the value takes: 1, 2, 4 or 8.
    width: u8,
}

impl Term {
    pub const LESS: u8 = 4;
    pub const GREATER: u8 = 2;
    pub const EQUAL: u8 = 1;
    pub const NOT: u8 = 2;
    /// All the bits must be set, and not just any.
    pub const ALL: u8 = 1;

    pub fn new(and: bool, operator: u8, value: u64) -> Self {
        let bytes = (u64::BITS - value.leading_zeros()).div_ceil(8);
        Self { and, operator, value, width: bytes.next_power_of_two() as u8 }
    }

    fn admits(self, field: Field, actual: u64) -> bool {
        let has = |bit: u8| self.operator & bit != 0;
        if field.is_bitmask() {
            let common = actual & self.value;
            return has(Self::NOT)
                != if has(Self::ALL) { common == self.value } else { common != 0 };
        }
        (has(Self::LESS) && actual < self.value)
            || (has(Self::GREATER) && actual > self.value)
            || (has(Self::EQUAL) && actual == self.value)
    }
}

impl Component {
    pub fn terms(&self) -> &[Term] {
        match &self.condition {
            Condition::Terms(terms) => terms,
            Condition::Prefix { .. } => &[],
        }
    }

    /// Whether its terms hold of a packet whose field is `actual`.
    pub fn admits(&self, actual: u64) -> bool {
        let mut alternatives = self.terms().chunk_by(|_, next| next.and);
        alternatives.any(|terms| terms.iter().all(|term| term.admits(self.field, actual)))
    }

    pub(super) fn decode(is_ipv6: bool, reader: &mut Reader<'_>) -> Option<Self> {
        let field = *Field::ALL.get(usize::from(reader.u8()?).checked_sub(1)?)?;
        let condition = match field {
            Field::FlowLabel if !is_ipv6 => return None,
            _ if field.is_prefix() => decode_prefix(is_ipv6, reader)?,
            _ => decode_terms(field, is_ipv6, reader)?,
        };
        Some(Self { field, condition })
    }

    /// `None` if the condition does not suit the field or the family.
    pub(super) fn encode(&self, is_ipv6: bool, out: &mut Vec<u8>) -> Option<()> {
        out.push(self.field as u8);
        match self.condition {
            Condition::Prefix { prefix, offset } if self.field.is_prefix() => {
                let fits = prefix.addr().is_ipv6() == is_ipv6 && (is_ipv6 || offset == 0);
                let significant = prefix.prefix_len().checked_sub(offset).filter(|_| fits)?;
                let pattern = bits(prefix.network()).unbounded_shl(offset.into()).to_be_bytes();
                out.push(prefix.prefix_len());
                out.extend(is_ipv6.then_some(offset));
                out.extend(&pattern[..significant.div_ceil(8).into()]);
            }
            Condition::Terms(ref terms) if !self.field.is_prefix() && !terms.is_empty() => {
                for (index, term) in terms.iter().enumerate() {
                    let end = if index + 1 == terms.len() { END } else { 0 };
                    let width = (term.width.ilog2() as u8) << WIDTH_SHIFT;
                    out.push(end | if term.and { AND } else { 0 } | width | term.operator & 7);
                    out.extend(&term.value.to_be_bytes()[8 - usize::from(term.width)..]);
                }
            }
            _ => return None,
        }
        Some(())
    }
}

/// From the highest bit down.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn decode_prefix(is_ipv6: bool, reader: &mut Reader<'_>) -> Option<Condition> {
    let (len, offset) = (reader.u8()?, if is_ipv6 { reader.u8()? } else { 0 });
    let significant = len.checked_sub(offset).filter(|&it| it > 0 || len == 0)?;
    let pattern = reader.take(significant.div_ceil(8).into())?;
    let pattern = std::array::from_fn(|at| pattern.get(at).copied().unwrap_or(0));
    let bits = u128::from_be_bytes(pattern).unbounded_shr(offset.into());
    let address = match is_ipv6 {
        true => IpAddr::V6(Ipv6Addr::from_bits(bits)),
        false => IpAddr::V4(Ipv4Addr::from_bits((bits >> 96) as u32)),
    };
    Some(Condition::Prefix { prefix: IpNet::new(address, len).ok()?.trunc(), offset })
}

fn decode_terms(field: Field, is_ipv6: bool, reader: &mut Reader<'_>) -> Option<Condition> {
    let meaningful = match field {
        Field::Fragment if is_ipv6 => 0x0f & !Field::DONT_FRAGMENT,
        Field::Fragment => 0x0f,
        Field::Dscp => 0x3f,
        _ => u64::MAX,
    };
    let mut terms = SmallVec::new();
    loop {
        let head = reader.u8()?;
        let width = Some(1 << (head >> WIDTH_SHIFT & 3)).filter(|&it| it <= field.max_width())?;
        let value = reader.take(width.into())?.iter().fold(0, |all, &it| all << 8 | u64::from(it));
        let and = head & AND != 0 && !terms.is_empty();
        let operator = head & if field.is_bitmask() { 3 } else { 7 };
        terms.push(Term { and, operator, value: value & meaningful, width });
        if head & END != 0 {
            return Some(Condition::Terms(terms));
        }
    }
}

/// How a component bears on precedence. Less is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank<'a> {
    /// By last address, which puts a prefix behind all that it holds.
    Prefix {
        field: Field,
        offset: u8,
        last: IpAddr,
        len: Reverse<u8>,
    },
    /// No list is the start of another, since its last term is marked.
    Terms(&'a [u8]),
    End,
}

/// Takes a component off a flow that is known to be good.
pub(super) fn rank<'a>(is_ipv6: bool, reader: &mut Reader<'a>) -> Rank<'a> {
    let start = reader.0;
    match Component::decode(is_ipv6, reader) {
        Some(Component { field, condition: Condition::Prefix { prefix, offset } }) => {
            let (last, len) = (prefix.broadcast(), Reverse(prefix.prefix_len()));
            Rank::Prefix { field, offset, last, len }
        }
        Some(_) => Rank::Terms(&start[..start.len() - reader.0.len()]),
        None => Rank::End,
    }
}
