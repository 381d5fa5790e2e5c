//! From a flow to what a rule of nftables can check, which is a list of things that must all hold.
//!
//! Any list of terms comes down to ranges of values. A value is in one of them if it is within the
//! outer bounds and in none of the gaps, so "or" is needed only for either port and for fragments.

use std::ops::RangeInclusive;

use bgp_wire::flow::{Component, Condition, Field};
use bgp_wire::{Family, Flow};
use ipnet::IpNet;

/// The kernel gives a rule 4 KiB.
const MAX_RANGES: usize = 52;

pub type Ranges = Vec<RangeInclusive<u32>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// That of the payload, behind any extension headers.
    Protocol,
    /// So many bytes into a header.
    Network(u8),
    Transport(u8),
    /// The offset and flags in IPv6's fragment header.
    Fragment,
    /// 1 if there is such a header, else 0.
    HasFragmentHeader,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Check {
    /// The bits of the prefix from `offset` on are in the network header, `at` bytes into it.
    Address { at: u8, prefix: IpNet, offset: u8 },
    /// The number of `len` bytes, under `mask`, is in one of the ranges, which ascend.
    Number { place: Place, len: u8, mask: u32, ranges: Ranges },
}

/// No packet passes more than one of the lists. `None` if one is too long for a rule.
pub fn alternatives(flow: &Flow) -> Option<Vec<Vec<Check>>> {
    let is_ipv6 = flow.family() == Family::Ipv6Flowspec;
    let components: Vec<_> = flow.components().collect();
    let mut all = vec![Vec::new()];
    let (addresses, others) =
        components.split_at(components.partition_point(|it| it.field.is_prefix()));
    let choices = (addresses.iter().map(|it| choices(it, is_ipv6)))
        .chain(protocol(others, is_ipv6).map(|check| vec![vec![check]]))
        .chain(others.iter().map(|it| choices(it, is_ipv6)))
        .chain([fragments(others, is_ipv6)]);
    for choices in choices {
        let extended = |head: &Vec<Check>| -> Vec<_> {
            choices.iter().map(|tail| [head.as_slice(), tail].concat()).collect()
        };
        all = all.iter().flat_map(extended).collect();
    }
    all.retain(|checks| checks.iter().all(|check| check.size() > 0));
    all.iter().all(|it| it.iter().map(Check::size).sum::<usize>() <= MAX_RANGES).then_some(all)
}

impl Check {
    fn size(&self) -> usize {
        match self {
            Self::Address { .. } => 1,
            Self::Number { ranges, .. } => ranges.len(),
        }
    }
}

/// Ports, types, codes and flags each imply their protocols (RFC 8955 4.2.2).
fn protocol(components: &[Component], is_ipv6: bool) -> Option<Check> {
    let allows = |component: &Component, protocol: u32| match component.field {
        Field::Protocol => component.admits(protocol.into()),
        Field::Port | Field::DestinationPort | Field::SourcePort => matches!(protocol, 6 | 17),
        Field::IcmpType | Field::IcmpCode => protocol == if is_ipv6 { 58 } else { 1 },
        Field::TcpFlags => protocol == 6,
        _ => true,
    };
    let ranges = runs(0..=255, 255, |protocol| components.iter().all(|it| allows(it, protocol)));
    (ranges != [0..=255]).then_some(Check::Number {
        place: Place::Protocol,
        len: 1,
        mask: 255,
        ranges,
    })
}

fn choices(component: &Component, is_ipv6: bool) -> Vec<Vec<Check>> {
    use Place::{Network, Transport};
    if let Condition::Prefix { prefix, offset } = component.condition {
        let [source, destination] = if is_ipv6 { [8, 24] } else { [12, 16] };
        let at = if component.field == Field::Source { source } else { destination };
        return vec![vec![Check::Address { at, prefix, offset }]];
    }
    let number = |place, len, mask| number(component, (place, len, mask), 0, true);
    vec![vec![match component.field {
        Field::Port => {
            let is_not_source = self::number(component, (Transport(0), 2, 0xffff), 0, false);
            let [source, destination] = [0, 2].map(|at| number(Transport(at), 2, 0xffff));
            return vec![vec![source], vec![is_not_source, destination]];
        }
        Field::SourcePort => number(Transport(0), 2, 0xffff),
        Field::DestinationPort => number(Transport(2), 2, 0xffff),
        Field::IcmpType => number(Transport(0), 1, 0xff),
        Field::IcmpCode => number(Transport(1), 1, 0xff),
        Field::TcpFlags => tcp_flags(component),
        // IPv6 leaves its own header out of the count.
        Field::Length if is_ipv6 => self::number(component, (Network(4), 2, 0xffff), 40, true),
        Field::Length => number(Network(2), 2, 0xffff),
        Field::Dscp => number(Network(0), 2, if is_ipv6 { 0x0fc0 } else { 0x00fc }),
        Field::FlowLabel => number(Network(0), 4, 0x000f_ffff),
        Field::Destination | Field::Source | Field::Protocol | Field::Fragment => {
            return vec![Vec::new()];
        }
    }]]
}

/// That the terms hold, or do not, of the bits under `mask` plus `bias`.
fn number(of: &Component, (place, len, mask): (Place, u8, u32), bias: u64, holds: bool) -> Check {
    let shift = mask.trailing_zeros();
    // The verdict can change only at a term's value, and right after it.
    let edges = of.terms().iter().flat_map(|term| [term.value, term.value.saturating_add(1)]);
    let edges = edges.filter_map(|edge| u32::try_from(edge.checked_sub(bias)?).ok());
    let mut starts: Vec<_> = edges.filter(|&it| it <= mask >> shift).chain([0]).collect();
    starts.sort_unstable();
    starts.dedup();
    let admits = |bits: u32| of.admits(u64::from(bits >> shift) + bias) == holds;
    let ranges = runs(starts.into_iter().map(|it| it << shift), mask, admits);
    Check::Number { place, len, mask, ranges }
}

fn tcp_flags(component: &Component) -> Check {
    let mask = component.terms().iter().fold(0, |mask, term| mask | term.value as u32) & 0x0fff;
    let patterns = (0..=mask).filter(|bits| bits & !mask == 0);
    let ranges = runs(patterns, mask, |flags| component.admits(flags.into()));
    Check::Number { place: Place::Transport(12), len: 2, mask, ranges }
}

/// The kernel would read a later fragment's payload as if it were a transport header.
fn fragments(components: &[Component], is_ipv6: bool) -> Vec<Vec<Check>> {
    let allows = |component: &Component, bits| match component.field {
        Field::Fragment => component.admits(bits),
        field if (Field::Port..=Field::TcpFlags).contains(&field) => {
            bits & Field::LATER_FRAGMENT == 0
        }
        _ => true,
    };
    let admits = |flags, is_at_start, has_more| {
        let bits = match (is_at_start, has_more) {
            (true, false) => 0,
            (true, true) => Field::FIRST_FRAGMENT,
            (false, true) => Field::LATER_FRAGMENT,
            (false, false) => Field::LATER_FRAGMENT | Field::LAST_FRAGMENT,
        };
        components.iter().all(|it| allows(it, flags | bits))
    };
    match is_ipv6 {
        _ if (0..16).all(|bits| components.iter().all(|it| allows(it, bits))) => vec![Vec::new()],
        true => ipv6_fragments(|is_at_start, has_more| admits(0, is_at_start, has_more)),
        false => {
            let reads_flags = components.iter().any(|it| it.field == Field::Fragment);
            let mask = if reads_flags { 0x7fff } else { 0x1fff };
            let starts = (0..mask).step_by(0x2000).flat_map(|flags| [flags, flags + 1]);
            let ranges = runs(starts, mask, |word| {
                let dont = if word & 0x4000 != 0 { Field::DONT_FRAGMENT } else { 0 };
                admits(dont, word & 0x1fff == 0, word & 0x2000 != 0)
            });
            vec![vec![Check::Number { place: Place::Network(6), len: 2, mask, ranges }]]
        }
    }
}

/// The flag for "more" lies below the offset here, so where it matters each value is a choice.
fn ipv6_fragments(admits: impl Fn(bool, bool) -> bool) -> Vec<Vec<Check>> {
    let check = |place, len, mask, ranges| Check::Number { place, len, mask, ranges };
    let whole = check(Place::HasFragmentHeader, 1, 1, runs([0], 0, |_| admits(true, false)));
    let [last, other] = [false, true].map(|has_more| {
        check(Place::Fragment, 2, 0xfff8, runs([0, 8], 0xfff8, |at| admits(at == 0, has_more)))
    });
    let more = |flag| check(Place::Fragment, 2, 1, vec![flag..=flag]);
    match last == other {
        true => vec![vec![whole], vec![last]],
        false => vec![vec![whole], vec![more(0), last], vec![more(1), other]],
    }
}

/// The values up to `max` that are admitted, where each fares as the last of `starts` before it.
fn runs(starts: impl IntoIterator<Item = u32>, max: u32, admits: impl Fn(u32) -> bool) -> Ranges {
    let (mut ranges, mut open) = (Vec::new(), None);
    for start in starts {
        match (open, admits(start)) {
            (None, true) => open = Some(start),
            (Some(_), false) => ranges.extend(open.take().map(|first| first..=start - 1)),
            _ => {}
        }
    }
    ranges.extend(open.map(|first| first..=max));
    ranges
}
