//! AS-path sets: regular expressions over the path's text, and operators over its numbers.

use std::cell::OnceCell;

use bgp_wire::{AsFormat, AsPath, Asn, Segment, SegmentKind};
use regex_automata::meta::Regex;
use smallvec::SmallVec;

use super::regex::{Pattern, automaton, regex_source};
use super::{as_number, bounds, not_a, number};
use crate::error::Result;
use crate::operation::{Comparison, Operator};

const MAX_LENGTH_BOUND: u32 = 2047;

/// A sequence of AS numbers or ranges of them; never empty.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AsList(Vec<(u32, u32)>);

impl AsList {
    pub fn parse(text: &str) -> Result<Self> {
        let ranges = text.split_whitespace().map(|word| bounds(word, as_number));
        match ranges.collect::<Result<Vec<_>>>()? {
            ranges if ranges.is_empty() => Err(not_a(text, "a list of AS numbers")),
            ranges => Ok(Self(ranges)),
        }
    }

    /// The stretches of `path` that fit the list.
    pub fn occurrences(&self, path: &[Asn]) -> impl Iterator<Item = std::ops::Range<usize>> {
        let len = self.0.len();
        let windows = path.windows(len).enumerate();
        windows.filter(|(_, window)| self.starts(window)).map(move |(start, _)| start..start + len)
    }

    fn starts(&self, path: &[Asn]) -> bool {
        path.len() >= self.0.len()
            && self.0.iter().zip(path).all(|(&(low, high), asn)| (low..=high).contains(&asn.0))
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Element {
    Regex(Pattern),
    Numeric(NumericTest),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum NumericTest {
    Sequence { place: Place, list: AsList, exact: bool },
    Length { unique: bool, comparison: Comparison, bound: u32, all: bool },
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Place {
    Start,
    End,
    Anywhere,
}

impl Element {
    pub fn parse(text: &str) -> Result<Self> {
        if let Some(source) = regex_source(text) {
            return Pattern::parse(source).map(Self::Regex);
        }
        let (operator, operands) = text.split_once(' ').unwrap_or((text, ""));
        let test = match Operator::named(operator) {
            Some(Operator::NeighborIs) => NumericTest::sequence(Place::Start, operands),
            Some(Operator::OriginatesFrom) => NumericTest::sequence(Place::End, operands),
            Some(Operator::PassesThrough) => NumericTest::sequence(Place::Anywhere, operands),
            Some(Operator::Length) => NumericTest::length(false, operands),
            Some(Operator::UniqueLength) => NumericTest::length(true, operands),
            _ => Err(not_a(text, "a regular expression or an AS-path operator")),
        };
        test.map(Self::Numeric)
    }
}

impl NumericTest {
    fn sequence(place: Place, operands: &str) -> Result<Self> {
        match operands.strip_prefix('\'').and_then(|rest| rest.split_once('\'')) {
            Some((list, option @ ("" | " exact"))) => {
                Ok(Self::Sequence { place, list: AsList::parse(list)?, exact: !option.is_empty() })
            }
            _ => Err(not_a(operands, "AS numbers in quotes, with or without 'exact'")),
        }
    }

    fn length(unique: bool, operands: &str) -> Result<Self> {
        let malformed = || not_a(operands, "'eq', 'is', 'ge' or 'le' and a length");
        let (operands, all) =
            operands.strip_suffix(" all").map_or((operands, false), |o| (o, true));
        let (operator, bound) = operands.split_once(' ').ok_or_else(malformed)?;
        let comparison =
            Operator::named(operator).and_then(Comparison::of).ok_or_else(malformed)?;
        Ok(Self::Length { unique, comparison, bound: number(bound, 0..=MAX_LENGTH_BOUND)?, all })
    }

    fn holds(&self, path: &PathView) -> bool {
        match *self {
            Self::Sequence { place, ref list, exact } => {
                let asns = path.numbers(exact);
                match place {
                    Place::Start => list.starts(asns),
                    Place::End => list.starts(&asns[asns.len().saturating_sub(list.0.len())..]),
                    Place::Anywhere => list.occurrences(asns).next().is_some(),
                }
            }
            Self::Length { unique, comparison, bound, all } => {
                comparison.holds(length(path.path, unique, all), bound)
            }
        }
    }
}

/// Without `all`, a set or a confederation segment counts as one.
fn length(path: &AsPath, unique: bool, all: bool) -> u32 {
    let mut length = 0;
    let mut previous = None;
    for segment in path.segments() {
        if all || segment.kind == SegmentKind::Sequence {
            for asn in segment.asns() {
                let repeated = previous.replace(asn) == Some(asn);
                length += u32::from(!(unique && repeated));
            }
        } else {
            length += 1;
            previous = None;
        }
    }
    length
}

pub struct PathSet {
    tests: Vec<NumericTest>,
    regex: Option<Regex>,
}

impl PathSet {
    pub(super) fn new(elements: &[Element]) -> Result<Self> {
        let (mut tests, mut patterns) = (Vec::new(), Vec::new());
        for element in elements {
            match element {
                Element::Regex(pattern) => patterns.push(pattern),
                Element::Numeric(test) => tests.push(test.clone()),
            }
        }
        let regex = (!patterns.is_empty()).then(|| automaton(&patterns)).transpose()?;
        Ok(Self { tests, regex })
    }

    pub fn contains(&self, path: &PathView) -> bool {
        self.tests.iter().any(|test| test.holds(path))
            || self.regex.as_ref().is_some_and(|regex| regex.is_match(path.text()))
    }
}

/// A path in the shapes that tests read, each built when it is first needed.
pub struct PathView<'a> {
    path: &'a AsPath,
    asdot: bool,
    text: OnceCell<SmallVec<[u8; 128]>>,
    /// Without repeats, then with them.
    numbers: [OnceCell<SmallVec<[Asn; 16]>>; 2],
}

impl<'a> PathView<'a> {
    pub fn new(path: &'a AsPath, asdot: bool) -> Self {
        Self { path, asdot, text: OnceCell::new(), numbers: Default::default() }
    }

    fn numbers(&self, keep_repeats: bool) -> &[Asn] {
        self.numbers[usize::from(keep_repeats)].get_or_init(|| {
            let mut asns: SmallVec<[Asn; 16]> = self.path.asns().collect();
            if !keep_repeats {
                asns.dedup();
            }
            asns
        })
    }

    fn text(&self) -> &[u8] {
        self.text.get_or_init(|| {
            let mut segments = self.path.segments();
            match (segments.next(), segments.next()) {
                _ if self.asdot => AsFormat::AsDot.spell(self.path).as_bytes().into(),
                (Some(only), None) if only.kind == SegmentKind::Sequence => sequence_text(only),
                _ => self.path.to_string().as_bytes().into(),
            }
        })
    }
}

/// Nearly every path is one sequence, and `Display` would take longer than the automaton does.
fn sequence_text(sequence: Segment) -> SmallVec<[u8; 128]> {
    let mut text = SmallVec::new();
    for asn in sequence.asns() {
        text.extend_from_slice(itoa::Buffer::new().format(asn.0).as_bytes());
        text.push(b' ');
    }
    text.pop();
    text
}
