//! AS numbers and AS paths.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::InvalidText;
use crate::reader::Reader;

/// An autonomous system number. Parses from asplain or asdot; prints as asplain.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Asn(pub u32);

impl Asn {
    /// Stands in for a number that does not fit in two bytes (RFC 6793).
    pub const TRANS: Self = Self(23456);

    /// RFC 6996.
    pub fn is_private(self) -> bool {
        matches!(self.0, 64512..=65534 | 4_200_000_000..=4_294_967_294)
    }

    pub(crate) fn fits_two_bytes(self) -> bool {
        u16::try_from(self.0).is_ok()
    }

    pub fn to_two_bytes(self) -> [u8; 2] {
        u16::try_from(self.0).unwrap_or(Self::TRANS.0 as u16).to_be_bytes()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }
}

impl fmt::Display for Asn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Asn {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let half = |digits: &str| digits.parse::<u16>().map(u32::from).ok();
        let number = match text.split_once('.') {
            Some((high, low)) => half(high).zip(half(low)).map(|(high, low)| high << 16 | low),
            None => text.parse().ok(),
        };
        number.map(Self).ok_or_else(|| InvalidText::new(text, "AS number"))
    }
}

/// How wide AS numbers are on a session. The capability decides, never the look of the bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum AsWidth {
    TwoBytes = 2,
    #[default]
    FourBytes = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SegmentKind {
    Set = 1,
    Sequence = 2,
    ConfedSequence = 3,
    ConfedSet = 4,
}

impl SegmentKind {
    fn from_code(code: u8) -> Option<Self> {
        [Self::Set, Self::Sequence, Self::ConfedSequence, Self::ConfedSet]
            .get(usize::from(code).checked_sub(1)?)
            .copied()
    }

    pub fn is_confederation(self) -> bool {
        matches!(self, Self::ConfedSequence | Self::ConfedSet)
    }

    /// What opens, separates and closes the numbers in text.
    fn punctuation(self) -> [&'static str; 3] {
        match self {
            Self::Sequence => ["", " ", ""],
            Self::Set => ["{", ",", "}"],
            Self::ConfedSequence => ["(", " ", ")"],
            Self::ConfedSet => ["[", ",", "]"],
        }
    }
}

/// One run of an [`AsPath`]; never empty.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub kind: SegmentKind,
    numbers: &'a [[u8; 4]],
}

impl<'a> Segment<'a> {
    pub fn asns(self) -> impl DoubleEndedIterator<Item = Asn> + ExactSizeIterator + Clone + 'a {
        self.numbers.iter().map(|&bytes| Asn(u32::from_be_bytes(bytes)))
    }

    /// What the segment adds to the path's length (RFC 4271 9.1.2.2, RFC 5065 5.3).
    fn length(self) -> usize {
        match self.kind {
            SegmentKind::Sequence => self.numbers.len(),
            SegmentKind::Set => 1,
            SegmentKind::ConfedSequence | SegmentKind::ConfedSet => 0,
        }
    }
}

/// An AS path, nearest AS first, held as its valid four-byte wire form.
///
/// As text: `64496 7 {8,9}`, with confederation sequences in `( )` and their sets in `[ ]`.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct AsPath(SmallVec<[u8; 64]>);

/// A derived one would copy byte by byte.
impl Clone for AsPath {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

const MAX_SEGMENT_LEN: usize = 255;

impl AsPath {
    pub fn sequence(asns: impl IntoIterator<Item = Asn>) -> Self {
        let mut path = Self::default();
        path.push_segment(SegmentKind::Sequence, asns);
        path
    }

    /// Appends a segment: none if `asns` is empty, several if it holds more than 255.
    pub fn push_segment(&mut self, kind: SegmentKind, asns: impl IntoIterator<Item = Asn>) {
        let mut count_at = 0;
        for (index, asn) in asns.into_iter().enumerate() {
            if index % MAX_SEGMENT_LEN == 0 {
                self.0.extend([kind as u8, 0]);
                count_at = self.0.len() - 1;
            }
            self.0[count_at] += 1;
            self.0.extend_from_slice(&asn.0.to_be_bytes());
        }
    }

    pub fn prepend(&mut self, asn: Asn) {
        self.prepend_to(SegmentKind::Sequence, asn);
    }

    /// Starts a segment of that kind if the path does not start with one that has room.
    pub fn prepend_to(&mut self, kind: SegmentKind, asn: Asn) {
        let has_room = |count| usize::from(count) < MAX_SEGMENT_LEN;
        if !matches!(self.0[..], [first, count, ..] if first == kind as u8 && has_room(count)) {
            self.0.insert_from_slice(0, &[kind as u8, 0]);
        }
        self.0[1] += 1;
        self.0.insert_from_slice(2, &asn.0.to_be_bytes());
    }

    /// The path with each number replaced or left out.
    pub fn filter_map(&self, replace: impl Fn(Asn) -> Option<Asn>) -> Self {
        let mut path = Self::default();
        for segment in self.segments() {
            path.push_segment(segment.kind, segment.asns().filter_map(&replace));
        }
        path
    }

    pub fn has_sets(&self) -> bool {
        self.segments().any(|it| matches!(it.kind, SegmentKind::Set | SegmentKind::ConfedSet))
    }

    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> {
        let mut reader = Reader(&self.0);
        std::iter::from_fn(move || {
            let kind = SegmentKind::from_code(reader.u8()?)?;
            let count = usize::from(reader.u8()?);
            Some(Segment { kind, numbers: reader.take(count * 4)?.as_chunks().0 })
        })
    }

    /// Every number in the path, whatever its segment.
    pub fn asns(&self) -> impl Iterator<Item = Asn> {
        self.segments().flat_map(Segment::asns)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The length that best path compares: a set counts one, confederation segments nothing.
    pub fn length(&self) -> usize {
        self.segments().map(Segment::length).sum()
    }

    /// The neighbouring AS: the start of the path after any confederation segments, unless
    /// that is a set.
    pub fn first_as(&self) -> Option<Asn> {
        let segment = self.segments().find(|segment| !segment.kind.is_confederation())?;
        segment.asns().next().filter(|_| segment.kind == SegmentKind::Sequence)
    }

    pub fn has_confederation_segments(&self) -> bool {
        self.segments().any(|segment| segment.kind.is_confederation())
    }

    pub fn without_confederation_segments(&self) -> Self {
        let mut path = Self::default();
        for segment in self.segments().filter(|segment| !segment.kind.is_confederation()) {
            path.push_segment(segment.kind, segment.asns());
        }
        path
    }

    /// `None` if the value is malformed (RFC 7606 7.2) or names AS 0 (RFC 7607).
    pub(crate) fn decode(value: &[u8], width: AsWidth) -> Option<Self> {
        let mut reader = Reader(value);
        let mut path = Self::default();
        while !reader.is_empty() {
            let kind = SegmentKind::from_code(reader.u8()?)?;
            let count = usize::from(reader.u8().filter(|&count| count > 0)?);
            let numbers = reader.take(count * width as usize)?;
            if width == AsWidth::TwoBytes {
                path.push_segment(kind, numbers.chunks(2).map(Asn::from_bytes));
            }
        }
        if width == AsWidth::FourBytes {
            path.0.extend_from_slice(value);
        }
        let names_as_zero = path.asns().any(|asn| asn.0 == 0);
        (!names_as_zero).then_some(path)
    }

    pub(crate) fn four_byte_form(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn two_byte_form(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for segment in self.segments() {
            out.extend([segment.kind as u8, segment.numbers.len() as u8]);
            out.extend(segment.asns().flat_map(Asn::to_two_bytes));
        }
        out
    }

    /// Rebuilds the true path from a two-byte peer's AS_PATH and AS4_PATH (RFC 6793 4.2.3).
    pub(crate) fn merge_as4_path(&mut self, as4_path: &Self) {
        let Some(mut leading) = self.length().checked_sub(as4_path.length()) else { return };
        let mut merged = Self::default();
        for segment in self.segments() {
            if leading == 0 && !segment.kind.is_confederation() {
                break;
            }
            let wanted = if segment.kind == SegmentKind::Sequence { leading } else { usize::MAX };
            merged.push_segment(segment.kind, segment.asns().take(wanted));
            leading = leading.saturating_sub(segment.length());
        }
        merged.0.extend_from_slice(&as4_path.without_confederation_segments().0);
        *self = merged;
    }
}

impl fmt::Display for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, segment) in self.segments().enumerate() {
            let [open, separator, close] = segment.kind.punctuation();
            write!(f, "{}{open}", if index == 0 { "" } else { " " })?;
            for (index, asn) in segment.asns().enumerate() {
                write!(f, "{}{asn}", if index == 0 { "" } else { separator })?;
            }
            f.write_str(close)?;
        }
        Ok(())
    }
}

impl fmt::Debug for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AsPath({self})")
    }
}

impl FromStr for AsPath {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let invalid = || InvalidText::new(text, "AS path");
        let mut path = Self::default();
        let mut rest = text.trim_start();
        while !rest.is_empty() {
            let bracketed = [SegmentKind::Set, SegmentKind::ConfedSequence, SegmentKind::ConfedSet]
                .into_iter()
                .find(|kind| rest.starts_with(kind.punctuation()[0]));
            let (numbers, after) = match bracketed {
                Some(kind) => rest[1..].split_once(kind.punctuation()[2]).ok_or_else(invalid)?,
                None => rest.split_at(rest.find(['{', '(', '[']).unwrap_or(rest.len())),
            };
            let words = numbers.split([' ', ',']).filter(|word| !word.is_empty());
            let asns: Vec<Asn> = words.map(str::parse).collect::<Result<_, _>>()?;
            path.push_segment(bracketed.unwrap_or(SegmentKind::Sequence), asns);
            rest = after.trim_start();
        }
        Ok(path)
    }
}
