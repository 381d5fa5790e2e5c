//! Prefix sets: a trie of the elements' prefixes, each with the route lengths that it or any
//! prefix above it admits. So the longest match alone has the answer.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;
use prefix_trie::PrefixMap;

use super::{not_a, number};
use crate::error::{Error, Result};

/// Matches the routes of these lengths whose address agrees in the bits of `mask`.
///
/// Addresses of both families are held from the top bit down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(Rust, packed)]
pub struct Element {
    ipv6: bool,
    address: u128,
    mask: u128,
    shortest: u8,
    longest: u8,
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// The mask of the first `len` bits.
fn leading(len: u8) -> u128 {
    !u128::MAX.checked_shr(len.into()).unwrap_or(0)
}

impl Element {
    pub fn parse(text: &str) -> Result<Self> {
        let words: smallvec::SmallVec<[&str; 5]> = text.split(' ').collect();
        let (address, len) = match words[0].split_once('/') {
            Some((address, len)) => (address, Some(len)),
            None => (words[0], None),
        };
        let address: IpAddr = address.parse().map_err(|_| not_a(address, "an IP address"))?;
        let width = if address.is_ipv6() { 128 } else { 32 };
        let (mask, shortest, longest) = match (len, &words[1..]) {
            (Some(len), limits) => mask_and_lengths(len, limits, width)?,
            (None, []) => (leading(width), width, width),
            (None, [wildcard]) => {
                let wildcard = wildcard.parse::<IpAddr>().ok();
                let wildcard = wildcard.filter(|mask| mask.is_ipv6() == address.is_ipv6());
                let wildcard = wildcard.ok_or_else(|| not_a(words[1], "a wildcard mask"))?;
                (leading(width) & !bits(wildcard), 0, width)
            }
            (None, _) => return Err(Error::invalid("'ge', 'le' and 'eq' need a prefix length.")),
        };
        Ok(Self { ipv6: address.is_ipv6(), address: bits(address) & mask, mask, shortest, longest })
    }

    fn matches(&self, ipv6: bool, address: u128, len: u8) -> bool {
        ipv6 == self.ipv6
            && address & self.mask == self.address
            && (self.shortest..=self.longest).contains(&len)
    }
}

fn mask_and_lengths(len: &str, limits: &[&str], width: u8) -> Result<(u128, u8, u8)> {
    let length = |text| number(text, 0..=width.into()).map(|length| length as u8);
    let len = length(len)?;
    let (shortest, longest) = match *limits {
        [] => (len, len),
        ["eq", exact] => (length(exact)?, length(exact)?),
        ["ge", shortest] => (length(shortest)?, width),
        ["le", longest] => (len, length(longest)?),
        ["ge", shortest, "le", longest] | ["le", longest, "ge", shortest] => {
            (length(shortest)?, length(longest)?)
        }
        _ => return Err(not_a(&limits.join(" "), "'ge G', 'le L', both, or 'eq E'")),
    };
    if longest < shortest {
        let message = format!("The maximum length {longest} is below the minimum {shortest}.");
        return Err(Error::invalid(message));
    }
    // Two bounds that both lie inside the prefix pick address bits to ignore, not lengths.
    if longest < len && limits.len() == 4 {
        let ignored = leading(longest) & !leading(shortest);
        return Ok((leading(len) & !ignored, len, len));
    }
    Ok((leading(len), shortest, longest))
}

/// A bit for each length from 0 to 128.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Lengths([u8; 17]);

impl Lengths {
    fn insert(&mut self, len: u8) {
        self.0[usize::from(len / 8)] |= 1 << (len % 8);
    }

    fn contains(&self, len: u8) -> bool {
        self.0[usize::from(len / 8)] & 1 << (len % 8) != 0
    }
}

/// Whether a prefix must itself be in the set, or may or must lie within one that is.
#[derive(Clone, Copy, Hash)]
pub enum Reach {
    In,
    OrLonger,
    LongerThan,
}

#[derive(Default)]
pub struct PrefixSet {
    ipv4: PrefixMap<(u32, u8), u32>,
    ipv6: PrefixMap<(u128, u8), u32>,
    /// What the tries' values number. Even a large set has few that differ.
    lengths: Vec<Lengths>,
    /// The rare elements whose mask has holes, which no trie can hold.
    irregular: Vec<Element>,
}

impl PrefixSet {
    /// `elements` must be sorted, which puts each after those that it lies within.
    pub(super) fn new(elements: &[Element]) -> Self {
        let mut set = Self::default();
        let mut numbers = HashMap::new();
        elements.iter().for_each(|element| set.insert(element, &mut numbers));
        set
    }

    fn insert(&mut self, element: &Element, numbers: &mut HashMap<Lengths, u32>) {
        let len = element.mask.leading_ones() as u8;
        if element.mask != leading(len) {
            return self.irregular.push(*element);
        }
        // A route shorter than the element matches only if the bits that it lacks are zero.
        for shorter in element.shortest..len {
            if shorter <= element.longest && element.address & !leading(shorter) == 0 {
                self.admit(element, shorter, shorter..=shorter, numbers);
            }
        }
        self.admit(element, len, element.shortest.max(len)..=element.longest, numbers);
    }

    /// Adds to the lengths at the first `len` bits of the element.
    fn admit(
        &mut self,
        element: &Element,
        len: u8,
        more: RangeInclusive<u8>,
        numbers: &mut HashMap<Lengths, u32>,
    ) {
        let Element { ipv6, address, .. } = *element;
        let mut lengths = self.longest_match(ipv6, address, len).copied().unwrap_or_default();
        more.for_each(|len| lengths.insert(len));
        let number = *numbers.entry(lengths).or_insert_with(|| {
            self.lengths.push(lengths);
            self.lengths.len() as u32 - 1
        });
        if ipv6 {
            self.ipv6.insert((address, len), number);
        } else {
            self.ipv4.insert(((address >> 96) as u32, len), number);
        }
    }

    fn longest_match(&self, ipv6: bool, address: u128, len: u8) -> Option<&Lengths> {
        let &number = if ipv6 {
            self.ipv6.get_lpm(&(address, len))?.1
        } else {
            self.ipv4.get_lpm(&((address >> 96) as u32, len))?.1
        };
        self.lengths.get(number as usize)
    }

    /// The set as prefixes, each with its least and greatest length; `None` if a mask has holes.
    pub fn ranges(&self) -> Option<Vec<(IpNet, u8, u8)>> {
        let ipv4 = self.ipv4.iter().map(|(key, it)| (Ipv4Addr::from_bits(key.0).into(), key.1, it));
        let ipv6 = self.ipv6.iter().map(|(key, it)| (Ipv6Addr::from_bits(key.0).into(), key.1, it));
        let mut ranges = Vec::new();
        for (address, len, &number) in ipv4.chain(ipv6) {
            let lengths = self.lengths[number as usize];
            let prefix = IpNet::new_assert(address, len);
            let above = (len.checked_sub(1))
                .and_then(|len| self.longest_match(address.is_ipv6(), bits(address), len));
            let admitted: Vec<u8> = (len..=128).filter(|&len| lengths.contains(len)).collect();
            let runs = admitted.chunk_by(|shorter, longer| shorter + 1 == *longer);
            let is_new = |len: &u8| !above.is_some_and(|above| above.contains(*len));
            let own = runs.filter(|run| run.iter().any(is_new));
            ranges.extend(own.map(|run| (prefix, run[0], run[run.len() - 1])));
        }
        self.irregular.is_empty().then_some(ranges)
    }

    pub fn reaches(&self, prefix: IpNet, reach: Reach) -> bool {
        let mut covering = std::iter::successors(Some(prefix), IpNet::supernet);
        match reach {
            Reach::In => self.contains(prefix),
            Reach::OrLonger => covering.any(|it| self.contains(it)),
            Reach::LongerThan => covering.skip(1).any(|it| self.contains(it)),
        }
    }

    pub fn contains(&self, prefix: IpNet) -> bool {
        let len = prefix.prefix_len();
        let address = bits(prefix.addr()) & leading(len);
        let ipv6 = prefix.addr().is_ipv6();
        self.longest_match(ipv6, address, len).is_some_and(|lengths| lengths.contains(len))
            || self.irregular.iter().any(|element| element.matches(ipv6, address, len))
    }
}
