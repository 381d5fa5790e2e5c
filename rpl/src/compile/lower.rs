//! The compiled meaning of each test and action, given its operands' values.

use bgp_wire::{Asn, AspaState, Label, Origin, OriginState};

use crate::action::{Action, Arithmetic, CommunityEdit, PathEdit};
use crate::operation::Attribute as A;
use crate::operation::Operator as O;
use crate::operation::{Attribute, Comparison, Operator};
use crate::predicate::{Predicate, Quantity};
use crate::route::{LabelMode, NextHopChoice, Protocol, RouteType};
use crate::sets::Set::{Paths, Prefixes, Values};
use crate::sets::{PrefixSet, Reach, SetKind, Shared, ValueSet};
use crate::syntax::Value::{self, Address, AsList, List, Number, Set, Word};

pub enum Test {
    PrefixIn(Shared<PrefixSet>, Reach),
    RdIn(Shared<ValueSet>),
    RibHas(Shared<PrefixSet>),
    Predicate(Predicate),
}

/// `None` for an operation that the router does not carry out.
pub fn test(attribute: Attribute, operator: Operator, operands: &[Value]) -> Option<Test> {
    Some(Test::Predicate(match (attribute, operator, operands) {
        (A::RibHasRoute, _, [Set(Prefixes(set))]) => return Some(Test::RibHas(set.clone())),
        (A::Rd, _, [Set(Values(set))]) => return Some(Test::RdIn(set.clone())),
        (A::Destination | A::OrfPrefix, _, [Set(Prefixes(set))]) => {
            let reach = match operator {
                O::OrLonger => Reach::OrLonger,
                O::LongerThan => Reach::LongerThan,
                _ => Reach::In,
            };
            return Some(Test::PrefixIn(set.clone(), reach));
        }
        (A::NextHop, O::In, [Set(Prefixes(set))]) => Predicate::NextHopIn(set.clone()),
        (A::Source, O::In, [Set(Prefixes(set))]) => Predicate::SourceIn(set.clone()),
        (A::AsPath, O::IsLocal, []) => Predicate::PathIsEmpty,
        (A::AsPath, _, [Set(Paths(set))]) => Predicate::PathIn(set.clone()),
        (A::AsPath, O::OriginatesFrom, [Set(Values(set))]) => Predicate::OriginAsIn(set.clone()),
        (_, O::IsEmpty, []) => Predicate::HasNo(SetKind::of(attribute)?),
        (_, O::MatchesAny, [Set(Values(set))]) => Predicate::MatchesAny(set.clone()),
        (_, O::MatchesEvery, [Set(Values(set))]) => Predicate::MatchesEvery(set.clone()),
        (_, O::MatchesWithin, [Set(Values(set))]) => Predicate::MatchesWithin(set.clone()),
        (A::Tag, O::In, [Set(Values(set))]) => Predicate::TagIn(set.clone()),
        (_, _, [Number(bound)]) => {
            Predicate::Compare(quantity(attribute)?, Comparison::of(operator)?, *bound)
        }
        (A::Origin, _, [Word(word)]) => Predicate::OriginIs(origin(word)),
        (A::ValidationState, _, [Word(word)]) => {
            Predicate::OriginStateIs(OriginState::ALL.into_iter().find(|it| it.name() == *word)?)
        }
        (A::AspaState, _, [Word(word)]) => {
            Predicate::AspaStateIs(AspaState::ALL.into_iter().find(|it| it.name() == *word)?)
        }
        (A::PathType, _, [Word(word)]) => Predicate::LearnedExternally(*word == "ebgp"),
        (A::RouteAggregated, _, []) => Predicate::Aggregated,
        (A::RouteHasLabel, _, []) => Predicate::HasLabel,
        (A::RouteType, _, [Word(word)]) => Predicate::RouteTypeIs(RouteType::named(word)?),
        (A::Protocol, _, [List(words)]) => Predicate::ProtocolIn(protocols(words)?),
        (A::Protocol, _, word) => Predicate::ProtocolIn(protocols(word)?),
        _ => return None,
    }))
}

/// `None` for an operation that the router does not carry out.
pub fn action(attribute: Attribute, operator: Operator, operands: &[Value]) -> Option<Action> {
    Some(match (attribute, operator, operands) {
        (A::Med, O::SetIgpCost, []) => Action::MedFromIgp,
        (A::Med, O::SetMaxReachable, []) => Action::Med(Arithmetic::Assign(u32::MAX)),
        (A::Med, _, &[Number(amount)]) => Action::Med(arithmetic(operator, amount)),
        (A::LocalPreference, _, &[Number(amount)]) => {
            Action::LocalPreference(arithmetic(operator, amount))
        }
        (A::Weight, _, &[Number(weight)]) => Action::Weight(weight.try_into().ok()?),
        (A::Origin, _, [Word(word)]) => Action::Origin(origin(word)),
        (A::NextHop, O::Set, &[Address(address)]) => Action::NextHop(address),
        (A::NextHop, O::SetPeerAddress, []) => Action::NextHopPeer,
        (A::NextHop, O::SetSelf, []) => Action::NextHopChoice(NextHopChoice::Own),
        (A::NextHop, O::SetUnchanged, []) => Action::NextHopChoice(NextHopChoice::Unchanged),
        (A::NextHop, O::SetDiscard, []) => Action::NextHopChoice(NextHopChoice::Discard),
        (A::RibMetric, _, &[Number(metric)]) => Action::RibMetric(metric),
        (A::AdministrativeDistance, _, &[Number(distance)]) => {
            Action::Distance(distance.try_into().ok()?)
        }
        (A::AigpMetric, O::SetIgpCost, []) => Action::AigpFromIgp,
        (A::AigpMetric, _, &[Number(amount)]) => Action::Aigp(arithmetic(operator, amount)),
        (A::Label, _, [Word("explicit-null")]) => Action::Label(Label::IPV4_EXPLICIT_NULL),
        (A::Label, _, [Word("implicit-null")]) => Action::Label(Label::IMPLICIT_NULL),
        (A::Label, ..) => return None,
        (A::LabelMode, _, [Word(word)]) => Action::LabelMode(LabelMode::named(word)?),
        (A::VpnDistinguisher, _, &[Number(number)]) => Action::VpnDistinguisher(number),
        (A::SuppressRoute, ..) => Action::Suppress,
        (A::UnsuppressRoute, ..) => Action::Unsuppress,
        (_, _, &[Value::Dampening(parameters)]) => Action::Dampening(parameters),
        (_, _, &[Value::PathSelection(paths)]) => Action::PathSelection(paths),
        (A::AsPath, ..) => Action::Path(path_edit(operator, operands)?),
        _ => Action::Communities(community_edit(SetKind::of(attribute)?, operator, operands)?),
    })
}

fn path_edit(operator: Operator, operands: &[Value]) -> Option<PathEdit> {
    let count = |rest: &[Value]| if let [Number(count)] = *rest { count } else { 1 };
    Some(match (operator, operands) {
        (O::Prepend, [Number(asn), rest @ ..]) => {
            PathEdit::Prepend { asn: Asn(*asn), count: count(rest) }
        }
        (O::Prepend, [Word("own-as"), rest @ ..]) => PathEdit::PrependOwn { count: count(rest) },
        (O::PrependMostRecent, rest) => PathEdit::PrependMostRecent { count: count(rest) },
        (O::Replace, [AsList(list)]) => PathEdit::Replace(list.clone()),
        (O::Replace, []) => PathEdit::ReplacePrivate,
        (O::RemovePrivateAs, option) => PathEdit::RemovePrivate { entire_path: !option.is_empty() },
        _ => return None,
    })
}

fn community_edit(kind: SetKind, operator: Operator, operands: &[Value]) -> Option<CommunityEdit> {
    Some(match (operator, operands) {
        (O::Set, [Set(Values(set))]) => CommunityEdit::Replace(set.clone()),
        (O::SetAdditive, [Set(Values(set))]) => CommunityEdit::Add(set.clone()),
        (O::DeleteIn, [Set(Values(set))]) => CommunityEdit::DeleteIn(set.clone()),
        (O::DeleteNotIn, [Set(Values(set))]) => CommunityEdit::DeleteNotIn(set.clone()),
        (O::DeleteAll, []) => CommunityEdit::DeleteAll(kind),
        _ => return None,
    })
}

fn quantity(attribute: Attribute) -> Option<Quantity> {
    match attribute {
        A::Med => Some(Quantity::Med),
        A::LocalPreference => Some(Quantity::LocalPreference),
        A::Tag => Some(Quantity::Tag),
        A::RibMetric => Some(Quantity::RibMetric),
        _ => None,
    }
}

fn protocols(words: &[Value]) -> Option<Vec<Protocol>> {
    words
        .iter()
        .map(|word| if let Word(name) = word { Protocol::named(name) } else { None })
        .collect()
}

fn arithmetic(operator: Operator, amount: u32) -> Arithmetic {
    match operator {
        O::SetPlus => Arithmetic::Add(amount),
        O::SetMinus => Arithmetic::Subtract(amount),
        O::SetMultiply => Arithmetic::Multiply(amount),
        _ => Arithmetic::Assign(amount),
    }
}

fn origin(word: &str) -> Origin {
    match word {
        "igp" => Origin::Igp,
        "egp" => Origin::Egp,
        _ => Origin::Incomplete,
    }
}
