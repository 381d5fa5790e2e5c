//! The compiled tests that do not read the prefix.

use bgp_wire::{AspaState, Origin, OriginState, SegmentKind};

use crate::operation::Comparison;
use crate::route::{Context, Protocol, Route, RouteType};
use crate::sets::{PathSet, PathView, PrefixSet, SetKind, Shared, ValueSet, values_of};

#[derive(Hash)]
pub enum Predicate {
    NextHopIn(Shared<PrefixSet>),
    SourceIn(Shared<PrefixSet>),
    PathIn(Shared<PathSet>),
    PathIsEmpty,
    OriginAsIn(Shared<ValueSet>),
    HasNo(SetKind),
    MatchesAny(Shared<ValueSet>),
    MatchesEvery(Shared<ValueSet>),
    MatchesWithin(Shared<ValueSet>),
    Compare(Quantity, Comparison, u32),
    TagIn(Shared<ValueSet>),
    OriginIs(Origin),
    OriginStateIs(OriginState),
    AspaStateIs(AspaState),
    LearnedExternally(bool),
    Aggregated,
    HasLabel,
    ProtocolIn(Vec<Protocol>),
    RouteTypeIs(RouteType),
    /// A bit of [`Context::rib_conditions`].
    RibMeets(u64),
}

#[derive(Clone, Copy, Hash)]
pub enum Quantity {
    Med,
    LocalPreference,
    Tag,
    RibMetric,
}

impl Quantity {
    pub fn read(self, route: &Route, context: &Context) -> u32 {
        match self {
            Self::Med => route.attributes.med.unwrap_or(0),
            Self::LocalPreference => {
                route.attributes.local_pref.unwrap_or(context.default_local_pref)
            }
            Self::Tag => context.tag,
            Self::RibMetric => context.igp_metric,
        }
    }
}

impl Predicate {
    pub fn holds(&self, route: &Route, path: &PathView, context: &Context) -> bool {
        let attributes = &route.attributes;
        let peer = context.peer_as();
        let values = |set: &ValueSet| values_of(set.kind(), attributes);
        match self {
            Self::NextHopIn(set) => set.contains(route.next_hop.into()),
            Self::SourceIn(set) => context.source.is_some_and(|source| set.contains(source.into())),
            Self::PathIn(set) => set.contains(path),
            Self::PathIsEmpty => attributes.as_path.is_empty(),
            Self::OriginAsIn(set) => (attributes.as_path.segments().last())
                .filter(|segment| segment.kind == SegmentKind::Sequence)
                .and_then(|segment| segment.asns().next_back())
                .is_some_and(|asn| set.contains([asn.0, 0, 0], None)),
            Self::HasNo(kind) => values_of(*kind, attributes).next().is_none(),
            Self::MatchesAny(set) => values(set).any(|value| set.contains(value, peer)),
            Self::MatchesEvery(set) => set.is_met_by(values(set), peer),
            Self::MatchesWithin(set) => {
                values(set).next().is_some() && values(set).all(|value| set.contains(value, peer))
            }
            Self::Compare(quantity, comparison, bound) => {
                comparison.holds(quantity.read(route, context), *bound)
            }
            Self::TagIn(set) => set.contains([context.tag, 0, 0], None),
            Self::OriginIs(origin) => attributes.origin == *origin,
            Self::OriginStateIs(state) => {
                route.validity.origin().unwrap_or(OriginState::NotFound) == *state
            }
            Self::AspaStateIs(state) => {
                route.validity.aspa().unwrap_or(AspaState::Unknown) == *state
            }
            Self::LearnedExternally(wanted) => context.learned_externally == *wanted,
            Self::Aggregated => attributes.aggregator.is_some() || attributes.atomic_aggregate,
            Self::HasLabel => context.has_label,
            Self::ProtocolIn(protocols) => protocols.contains(&context.protocol),
            Self::RouteTypeIs(route_type) => context.route_type == Some(*route_type),
            Self::RibMeets(bit) => context.rib_conditions & bit != 0,
        }
    }
}
