//! How each test and action is spelled. Parsing, printing and "expected ..." all come from here.

use std::sync::LazyLock;

use super::Slot;
use crate::operation::Attribute::{self, *};
use crate::operation::Operator::{self, *};
use crate::route;
use crate::sets::SetKind;

#[derive(PartialEq)]
pub struct Form {
    pub attribute: Attribute,
    pub operator: Operator,
    pub parts: Vec<Part>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Keyword(&'static str),
    Slot(Slot),
}

impl Form {
    /// In `spelling`, `@` stands for the attribute's name, `%` for the operator's, and each `_`
    /// for the next slot.
    fn new(
        attribute: Attribute,
        operator: Operator,
        spelling: &'static str,
        slots: &[Slot],
    ) -> Self {
        let mut slots = slots.iter().copied();
        let mut parts = Vec::new();
        for word in spelling.split(' ') {
            match word {
                "@" => parts.extend(attribute.name().split(' ').map(Part::Keyword)),
                "%" => parts.push(Part::Keyword(operator.name())),
                "_" => parts.extend(slots.next().map(Part::Slot)),
                _ => parts.push(Part::Keyword(word)),
            }
        }
        Self { attribute, operator, parts }
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.parts.iter().filter_map(|part| match part {
            Part::Keyword(_) => None,
            Part::Slot(slot) => Some(*slot),
        })
    }
}

const ANY_NUMBER: Slot = Slot::Number(0, u32::MAX);
const ORIGINS: Slot = Slot::Choice(&["igp", "egp", "incomplete"]);
const PREFIXES: Slot = Slot::Set(SetKind::Prefix);
const METRIC_TYPES: &[&str] = &[
    "type-1",
    "type-2",
    "internal",
    "external",
    "rib-metric-as-internal",
    "rib-metric-as-external",
];

pub static TESTS: LazyLock<Vec<Form>> = LazyLock::new(|| {
    let mut forms = vec![
        Form::new(AsPath, IsLocal, "@ %", &[]),
        Form::new(RouteAggregated, Holds, "@", &[]),
        Form::new(RouteHasLabel, Holds, "@", &[]),
    ];
    let mut binary =
        |attribute, operator, slot| forms.push(Form::new(attribute, operator, "@ % _", &[slot]));
    for attribute in [Destination, NextHop, Source, RibHasRoute, OrfPrefix] {
        binary(attribute, In, PREFIXES);
    }
    for attribute in [Med, LocalPreference, Tag, RibMetric] {
        [Is, Eq, Ge, Le].into_iter().for_each(|operator| binary(attribute, operator, ANY_NUMBER));
    }
    binary(Destination, OrLonger, PREFIXES);
    binary(Destination, LongerThan, PREFIXES);
    binary(AsPath, In, Slot::Set(SetKind::AsPath));
    binary(AsPath, OriginatesFrom, Slot::Set(SetKind::As));
    binary(Tag, In, Slot::Set(SetKind::Tag));
    binary(Rd, In, Slot::Set(SetKind::Rd));
    binary(Origin, Is, ORIGINS);
    binary(PathType, Is, Slot::Choice(&["ebgp", "ibgp"]));
    binary(ValidationState, Is, Slot::Choice(&["valid", "invalid", "not-found"]));
    binary(AspaState, Is, Slot::Choice(&["valid", "invalid", "unknown"]));
    binary(RouteType, Is, Slot::Choice(route::RouteType::NAMES));
    binary(Protocol, Is, Slot::Choice(route::Protocol::NAMES));
    binary(Protocol, In, Slot::Choices(route::Protocol::NAMES));
    for (attribute, kind) in SetKind::COMMUNITIES {
        for operator in [MatchesAny, MatchesEvery, MatchesWithin] {
            binary(attribute, operator, Slot::Set(kind));
        }
    }
    forms.extend(
        SetKind::COMMUNITIES.map(|(attribute, _)| Form::new(attribute, IsEmpty, "@ %", &[])),
    );
    for operator in [Length, UniqueLength, NeighborIs, OriginatesFrom, PassesThrough] {
        forms.push(Form::new(AsPath, operator, "@ _", &[Slot::PathTest(operator)]));
    }
    forms
});

pub static ACTIONS: LazyLock<Vec<Form>> = LazyLock::new(|| {
    let mut forms = Vec::new();
    forms.extend(assignments());
    forms.extend(named_assignments());
    forms.extend(arithmetic());
    forms.extend(path_edits());
    forms.extend(SetKind::COMMUNITIES.into_iter().flat_map(community_edits));
    forms.extend([SuppressRoute, UnsuppressRoute].map(|word| Form::new(word, Perform, "@", &[])));
    forms
});

fn assignments() -> impl Iterator<Item = Form> {
    let operands = [
        (AdministrativeDistance, Slot::Number(1, 255)),
        (AigpMetric, ANY_NUMBER),
        (CoreTree, Slot::Name),
        (Dampening, Slot::Dampening),
        (IsisMetric, Slot::Number(0, 16_777_215)),
        (Label, Slot::Number(0, 1_048_575)),
        (Label, Slot::Choice(&["explicit-null", "implicit-null"])),
        (LabelMode, Slot::Choice(route::LabelMode::NAMES)),
        (Level, Slot::Choice(&["level-1", "level-2", "level-1-2"])),
        (LocalPreference, ANY_NUMBER),
        (Med, ANY_NUMBER),
        (MetricType, Slot::Choice(METRIC_TYPES)),
        (NextHop, Slot::Address),
        (Origin, ORIGINS),
        (OspfMetric, ANY_NUMBER),
        (PathSelection, Slot::PathSelection),
        (RibMetric, ANY_NUMBER),
        (Tag, ANY_NUMBER),
        (TrafficIndex, Slot::Number(1, 63)),
        (VpnDistinguisher, ANY_NUMBER),
        (Weight, Slot::Number(0, 65_535)),
    ];
    operands.into_iter().map(|(attribute, slot)| Form::new(attribute, Set, "set @ _", &[slot]))
}

fn named_assignments() -> impl Iterator<Item = Form> {
    let spellings = [
        (AigpMetric, SetIgpCost, "set @ igp-cost"),
        (Med, SetIgpCost, "set @ igp-cost"),
        (Med, SetMaxReachable, "set @ max-reachable"),
        (Med, SetMaxReachable, "set @ max-unreachable"),
        (NextHop, SetSelf, "set @ self"),
        (NextHop, SetPeerAddress, "set @ peer-address"),
        (NextHop, SetDiscard, "set @ discard"),
        (NextHop, SetUnchanged, "set @ unchanged"),
        (TrafficIndex, Set, "set @ ignore"),
    ];
    spellings
        .into_iter()
        .map(|(attribute, operator, text)| Form::new(attribute, operator, text, &[]))
}

fn arithmetic() -> impl Iterator<Item = Form> {
    let form = |attribute, operator, sign| {
        Form::new(attribute, operator, "set @ _", &[Slot::Signed(sign)])
    };
    [AigpMetric, LocalPreference, Med]
        .into_iter()
        .flat_map(move |attribute| [form(attribute, SetPlus, "+"), form(attribute, SetMinus, "-")])
        .chain([form(LocalPreference, SetMultiply, "*")])
}

fn path_edits() -> [Form; 10] {
    const COUNT: Slot = Slot::Number(1, 255);
    const OWN_AS: Slot = Slot::Choice(&["own-as"]);
    [
        Form::new(AsPath, Prepend, "prepend @ _", &[Slot::Asn]),
        Form::new(AsPath, Prepend, "prepend @ _ _", &[Slot::Asn, COUNT]),
        Form::new(AsPath, Prepend, "prepend @ _", &[OWN_AS]),
        Form::new(AsPath, Prepend, "prepend @ _ _", &[OWN_AS, COUNT]),
        Form::new(AsPath, PrependMostRecent, "prepend @ most-recent", &[]),
        Form::new(AsPath, PrependMostRecent, "prepend @ most-recent _", &[COUNT]),
        Form::new(AsPath, Replace, "replace @ _", &[Slot::AsList]),
        Form::new(AsPath, Replace, "replace @ private-as", &[]),
        Form::new(AsPath, RemovePrivateAs, "remove @ private-as", &[]),
        Form::new(
            AsPath,
            RemovePrivateAs,
            "remove @ private-as _",
            &[Slot::Choice(&["entire-aspath"])],
        ),
    ]
}

fn community_edits((attribute, kind): (Attribute, SetKind)) -> [Form; 5] {
    [
        Form::new(attribute, Set, "set @ _", &[Slot::Values(kind)]),
        Form::new(attribute, SetAdditive, "set @ _ additive", &[Slot::Values(kind)]),
        Form::new(attribute, DeleteIn, "delete @ in _", &[Slot::Set(kind)]),
        Form::new(attribute, DeleteNotIn, "delete @ not in _", &[Slot::Set(kind)]),
        Form::new(attribute, DeleteAll, "delete @ all", &[]),
    ]
}
