//! Sets: what their elements mean, and the forms that they compile to.

mod as_path;
mod community;
mod path_regex;
mod prefix;
mod regex;
mod values;

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub use self::as_path::{AsList, PathSet, PathView};
pub use self::community::{Fields, add_values, rd_fields, retain_values, values_of};
pub use self::path_regex::PathRegex;
pub use self::prefix::{PrefixSet, Reach};
pub use self::regex::regex_source;
pub use self::values::ValueSet;
use crate::error::{Error, Position, Result};
use crate::fingerprint::Digested;
use crate::keywords::keywords;
use crate::operation::Attribute;

keywords! {
    pub enum SetKind {
        Opaque = "extcommunity-set opaque",
        RouteTarget = "extcommunity-set rt",
        SiteOfOrigin = "extcommunity-set soo",
        Cost = "extcommunity-set cost",
        Bandwidth = "extcommunity-set bandwidth",
        Rd = "rd-set",
        Tag = "tag-set",
        Prefix = "prefix-set",
        As = "as-set",
        AsPath = "as-path-set",
        Community = "community-set",
        LargeCommunity = "large-community-set",
    }
}

impl SetKind {
    /// The attributes that are lists of communities, and the sets that describe them.
    pub(crate) const COMMUNITIES: [(Attribute, Self); 7] = [
        (Attribute::Community, Self::Community),
        (Attribute::LargeCommunity, Self::LargeCommunity),
        (Attribute::RouteTarget, Self::RouteTarget),
        (Attribute::SiteOfOrigin, Self::SiteOfOrigin),
        (Attribute::Cost, Self::Cost),
        (Attribute::Bandwidth, Self::Bandwidth),
        (Attribute::Color, Self::Opaque),
    ];

    pub(crate) fn of(attribute: Attribute) -> Option<Self> {
        Self::COMMUNITIES.iter().find(|(other, _)| *other == attribute).map(|(_, kind)| *kind)
    }

    pub(crate) fn check_element(self, text: &str) -> Result<()> {
        match self {
            Self::Prefix => prefix::Element::parse(text).map(drop),
            Self::AsPath => as_path::Element::parse(text).map(drop),
            _ => values::Element::parse(self, text).map(drop),
        }
    }
}

/// A compiled set, shared by every policy that uses it.
pub type Shared<T> = Arc<Digested<T>>;

#[derive(Clone)]
pub enum Set {
    Prefixes(Shared<PrefixSet>),
    Paths(Shared<PathSet>),
    Values(Shared<ValueSet>),
}

/// An element's text, free of variables, and its place if it has one of its own.
pub type Source<'a> = (Cow<'a, str>, Option<Position>);

impl Set {
    pub fn compile<'a>(
        kind: SetKind,
        sources: impl Iterator<Item = Result<Source<'a>>>,
    ) -> Result<Self> {
        Ok(match kind {
            SetKind::Prefix => {
                let elements = parse_all(sources, prefix::Element::parse)?;
                Self::Prefixes(Arc::new(Digested::new(&elements, PrefixSet::new(&elements))))
            }
            SetKind::AsPath => {
                let elements = parse_all(sources, as_path::Element::parse)?;
                Self::Paths(Arc::new(Digested::new(&elements, PathSet::new(&elements)?)))
            }
            _ => {
                let elements = parse_all(sources, |text| values::Element::parse(kind, text))?;
                let set = ValueSet::new(kind, &elements)?;
                Self::Values(Arc::new(Digested::new(&(kind, &elements), set)))
            }
        })
    }

    pub fn of_one(kind: SetKind, element: &str) -> Result<Self> {
        Self::compile(kind, [Ok((element.into(), None))].into_iter())
    }

    pub fn reads_peer(&self) -> bool {
        matches!(self, Self::Values(values) if values.reads_peer())
    }

    /// Refuses a set that cannot follow `set`.
    pub fn settable(self) -> Result<Self> {
        match &self {
            Self::Values(values) if values.is_concrete() => Ok(self),
            _ => Err(Error::invalid("Wildcards, ranges and regular expressions cannot be set.")),
        }
    }
}

/// Sorted and without repeats, as the order of a set means nothing.
fn parse_all<'a, T: Ord>(
    sources: impl Iterator<Item = Result<Source<'a>>>,
    parse: impl Fn(&str) -> Result<T>,
) -> Result<Vec<T>> {
    let parse =
        |(text, position): Source| parse(&text).map_err(|error| Error { position, ..error });
    let mut elements: Vec<T> = sources.map(|source| parse(source?)).collect::<Result<_>>()?;
    elements.sort_unstable();
    elements.dedup();
    Ok(elements)
}

pub fn not_a(text: &str, what: &str) -> Error {
    Error::invalid(format!("'{text:.80}' is not {what}."))
}

pub fn number(text: &str, range: RangeInclusive<u32>) -> Result<u32> {
    let number =
        text.parse().ok().filter(|number| range.contains(number) && !text.starts_with('+'));
    number
        .ok_or_else(|| not_a(text, &format!("a number from {} to {}", range.start(), range.end())))
}

fn as_number(text: &str) -> Result<u32> {
    text.parse().map(|bgp_wire::Asn(asn)| asn).map_err(|_| not_a(text, "an AS number"))
}

/// The inclusive bounds of `N` or `[LOW..HIGH]`.
fn bounds(text: &str, read: impl Fn(&str) -> Result<u32>) -> Result<(u32, u32)> {
    let Some(range) = text.strip_prefix('[') else {
        return read(text).map(|value| (value, value));
    };
    let ends = range.strip_suffix(']').and_then(|range| range.split_once(".."));
    let (low, high) = ends.ok_or_else(|| not_a(text, "a range such as [1..9]"))?;
    match (read(low)?, read(high)?) {
        (low, high) if low <= high => Ok((low, high)),
        _ => Err(Error::invalid(format!("The range {text} ends below its start."))),
    }
}
