//! The kinds of operand, and what their text means once it is free of variables.

use std::net::IpAddr;

use bgp_wire::Asn;

use crate::error::Result;
use crate::operation::Operator;
use crate::sets::{self, AsList, Set, SetKind, number};
use crate::{Dampening, PathSelection};

/// A place for an operand in a form.
#[derive(Clone, Copy, PartialEq)]
pub enum Slot {
    /// From the first bound to the second, inclusive.
    Number(u32, u32),
    /// A number after this sign.
    Signed(&'static str),
    Asn,
    Address,
    Name,
    Choice(&'static [&'static str]),
    /// A list of choices in parentheses.
    Choices(&'static [&'static str]),
    AsList,
    /// An element of an as-path-set that starts with this operator.
    PathTest(Operator),
    Set(SetKind),
    /// A set whose elements each name one value.
    Values(SetKind),
    Dampening,
    PathSelection,
}

pub enum Value {
    Number(u32),
    Address(IpAddr),
    Word(&'static str),
    List(Vec<Value>),
    AsList(AsList),
    Set(Set),
    Dampening(Dampening),
    PathSelection(PathSelection),
    /// Valid, for an operation that the router does not carry out.
    Unused,
}

pub const DAMPENING_WORDS: &[&str] =
    &["halflife", "reuse", "suppress", "max-suppress", "others", "default"];
pub const PATH_SELECTION_WORDS: &[&str] = &[
    "all",
    "best-path",
    "group-best",
    "multipath",
    "backup",
    "install",
    "multipath-protect",
    "advertise",
];

impl Slot {
    /// Reads an operand; for a list or set, one element.
    pub fn read(self, text: &str) -> Result<Value> {
        Ok(match self {
            Self::Number(low, high) => Value::Number(number(text, low..=high)?),
            Self::Signed(_) => Value::Number(number(text, 0..=u32::MAX)?),
            Self::Asn => match text.parse() {
                Ok(Asn(asn @ 1..)) => Value::Number(asn),
                _ => return Err(sets::not_a(text, "an AS number")),
            },
            Self::Address => {
                Value::Address(text.parse().map_err(|_| sets::not_a(text, "an IP address"))?)
            }
            Self::Choice(choices) | Self::Choices(choices) => Value::Word(choose(text, choices)?),
            Self::AsList => Value::AsList(AsList::parse(text.trim_matches('\''))?),
            Self::PathTest(_) => Value::Set(Set::of_one(SetKind::AsPath, text)?),
            Self::Set(kind) => kind.check_element(text).map(|()| Value::Unused)?,
            Self::Values(kind) => Set::of_one(kind, text)?.settable().map(Value::Set)?,
            Self::Dampening => Value::Dampening(Dampening::parse(text)?),
            Self::PathSelection => Value::PathSelection(PathSelection::parse(text)?),
            Self::Name => Value::Unused,
        })
    }

    /// For "expected ...".
    pub fn describe(self) -> Vec<String> {
        let quoted = |words: &[&str]| words.iter().map(|word| format!("'{word}'")).collect();
        let description = match self {
            Self::Choice(choices) => return quoted(choices),
            Self::Signed(sign) => return quoted(&[sign]),
            Self::PathTest(operator) => return quoted(&[operator.name()]),
            Self::Dampening => return quoted(&DAMPENING_WORDS[..5]),
            Self::PathSelection => return quoted(&PATH_SELECTION_WORDS[..5]),
            Self::Number(..) => "a number",
            Self::Asn => "an AS number",
            Self::Address => "an IP address",
            Self::Name => "a name",
            Self::Choices(_) => "a list in parentheses",
            Self::AsList => "AS numbers in quotes",
            Self::Set(_) | Self::Values(_) => "a set",
        };
        vec![description.to_owned()]
    }
}

fn choose(text: &str, choices: &[&'static str]) -> Result<&'static str> {
    let chosen = choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(text));
    chosen.ok_or_else(|| sets::not_a(text, &format!("one of {}", choices.join(", "))))
}
