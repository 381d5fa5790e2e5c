//! From the `match` lines of a class-map to the components of a flow.

use std::collections::BTreeMap;

use bgp_wire::flow::{Component, Condition, Field, Term};
use bgp_wire::{BadFlow, Family, Flow};

use crate::check::Checker;
use crate::document::{Block, Entry};

const MATCHES: [(&str, Field); 15] = [
    ("match destination-address ipv4", Field::Destination),
    ("match destination-address ipv6", Field::Destination),
    ("match source-address ipv4", Field::Source),
    ("match source-address ipv6", Field::Source),
    ("match protocol", Field::Protocol),
    ("match destination-port", Field::DestinationPort),
    ("match source-port", Field::SourcePort),
    ("match ipv4 icmp-type", Field::IcmpType),
    ("match ipv4 icmp-code", Field::IcmpCode),
    ("match ipv6 icmp-type", Field::IcmpType),
    ("match ipv6 icmp-code", Field::IcmpCode),
    ("match tcp-flag", Field::TcpFlags),
    ("match packet length", Field::Length),
    ("match dscp", Field::Dscp),
    ("match fragment-type", Field::Fragment),
];

#[rustfmt::skip]
const PROTOCOLS: [(&str, u64); 14] = [
    ("icmp", 1), ("igmp", 2), ("ipinip", 4), ("tcp", 6), ("udp", 17), ("rsvp", 46), ("gre", 47),
    ("esp", 50), ("ahp", 51), ("icmpv6", 58), ("eigrp", 88), ("ospf", 89), ("pim", 103),
    ("sctp", 132),
];

const FRAGMENTS: [(&str, u64); 4] = [
    ("dont-fragment", Field::DONT_FRAGMENT),
    ("is-fragment", Field::LATER_FRAGMENT),
    ("first-fragment", Field::FIRST_FRAGMENT),
    ("last-fragment", Field::LAST_FRAGMENT),
];

#[derive(Default)]
pub(super) struct ClassMap<'a> {
    conditions: BTreeMap<Field, Condition>,
    lines: Vec<&'a Entry>,
}

impl Checker {
    /// Several lines for one field add to its list.
    pub(super) fn class_map<'a>(&mut self, block: &'a Block) -> ClassMap<'a> {
        let mut map = ClassMap::default();
        for (command, field) in MATCHES {
            for entry in block.all(command) {
                map.lines.push(entry);
                if let Err(complaint) = map.add(field, entry) {
                    self.error(entry, complaint);
                }
            }
        }
        map
    }
}

impl ClassMap<'_> {
    fn add(&mut self, field: Field, entry: &Entry) -> Result<(), String> {
        if let Some(prefix) = entry.prefix("prefix") {
            return match self.conditions.insert(field, Condition::Prefix { prefix, offset: 0 }) {
                Some(_) => Err("a flow has at most one destination and one source".to_owned()),
                None => Ok(()),
            };
        }
        let text = entry.text("values").unwrap_or_default().to_ascii_lowercase();
        let words: Vec<_> = text.split_whitespace().take_while(|it| !it.starts_with('!')).collect();
        let new = terms(field, &words)?;
        let known = self.conditions.entry(field).or_insert(Condition::Terms(Default::default()));
        if let Condition::Terms(terms) = known {
            terms.extend(new);
        }
        Ok(())
    }

    /// An error completes "class-map NAME ...".
    pub fn flow(&self, family: Family) -> Result<Flow, String> {
        let is_foreign = |line: &&&Entry| match family {
            Family::Ipv4Flowspec => line.has("ipv6"),
            _ => line.has("ipv4") || line.to_string().to_lowercase().contains("dont-fragment"),
        };
        if let Some(line) = self.lines.iter().find(is_foreign) {
            return Err(format!("has '{}', which is not for {family}", ***line));
        }
        let components = self.conditions.iter();
        let components = components.map(|(&field, it)| Component { field, condition: it.clone() });
        Flow::new(family, &components.collect::<Vec<_>>()).map_err(|error| match error {
            BadFlow::Malformed => "has nothing to match".to_owned(),
            BadFlow::TooLong => format!("takes more than the {} bytes of a flow", Flow::MAX_LEN),
        })
    }
}

fn terms(field: Field, words: &[&str]) -> Result<Vec<Term>, String> {
    match field {
        Field::TcpFlags => tcp_flags(words).map(|term| vec![term]).ok_or_else(|| {
            "expected TCP flags from 0x1 to 0xfff, and perhaps 'any' after them".to_owned()
        }),
        Field::Fragment => {
            let bits = words.iter().try_fold(0, |bits, word| {
                let bit = named(&FRAGMENTS, word).ok_or(format!("'{word}' is no fragment type"));
                bit.map(|bit| bits | bit)
            });
            Ok(vec![Term::new(false, 0, bits?)])
        }
        _ => Ok(words.iter().map(|it| range(field, it)).collect::<Result<Vec<_>, _>>()?.concat()),
    }
}

fn tcp_flags(words: &[&str]) -> Option<Term> {
    let (flags, operator) = match *words {
        [flags] => (flags, Term::ALL),
        [flags, "any"] => (flags, 0),
        _ => return None,
    };
    let flags = flags.strip_prefix("0x").map_or(flags.parse(), |it| u64::from_str_radix(it, 16));
    flags.ok().filter(|it| (1..=0xfff).contains(it)).map(|it| Term::new(false, operator, it))
}

fn range(field: Field, word: &str) -> Result<Vec<Term>, String> {
    let max = match field {
        Field::Dscp => 63,
        Field::Protocol | Field::IcmpType | Field::IcmpCode => 255,
        _ => 65535,
    };
    let value = |word: &str| match field {
        Field::Protocol if let Some(number) = named(&PROTOCOLS, word) => Some(number),
        Field::Dscp if let Some(number) = code_point(word) => Some(number),
        _ => word.parse().ok().filter(|&it| it <= max),
    };
    let (low, high) = word.split_once('-').unwrap_or((word, word));
    match value(low).zip(value(high)) {
        Some((low, high)) if low == high => Ok(vec![Term::new(false, Term::EQUAL, low)]),
        Some((low, high)) if low < high => Ok(vec![
            Term::new(false, Term::GREATER | Term::EQUAL, low),
            Term::new(true, Term::LESS | Term::EQUAL, high),
        ]),
        _ => Err(format!("'{word}' is not valid: expected a number or a range from 0 to {max}")),
    }
}

fn named(names: &[(&str, u64)], word: &str) -> Option<u64> {
    names.iter().find(|(name, _)| *name == word).map(|&(_, value)| value)
}

fn code_point(word: &str) -> Option<u64> {
    let digit = |byte: u8| u64::from(byte - b'0');
    match *word.as_bytes() {
        [b'c', b's', class @ b'1'..=b'7'] => Some(8 * digit(class)),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some(8 * digit(class) + 2 * digit(drop))
        }
        _ => named(&[("default", 0), ("ef", 46)], word),
    }
}
