//! Every test and action is an operator applied to an attribute.

use crate::keywords::keywords;

keywords! {
    pub enum Attribute {
        AdministrativeDistance = "administrative-distance",
        AigpMetric = "aigp-metric",
        AsPath = "as-path",
        AspaState = "aspa-state",
        Bandwidth = "extcommunity bandwidth",
        Color = "extcommunity color",
        Community = "community",
        CoreTree = "core-tree",
        Cost = "extcommunity cost",
        Dampening = "dampening",
        Destination = "destination",
        IsisMetric = "isis-metric",
        Label = "label",
        LabelMode = "label-mode",
        LargeCommunity = "large-community",
        Level = "level",
        LocalPreference = "local-preference",
        Med = "med",
        MetricType = "metric-type",
        NextHop = "next-hop",
        OrfPrefix = "orf prefix",
        Origin = "origin",
        OspfMetric = "ospf-metric",
        PathSelection = "path-selection",
        PathType = "path-type",
        Protocol = "protocol",
        Rd = "rd",
        RibHasRoute = "rib-has-route",
        RibMetric = "rib-metric",
        RouteAggregated = "route-aggregated",
        RouteHasLabel = "route-has-label",
        RouteTarget = "extcommunity rt",
        RouteType = "route-type",
        SiteOfOrigin = "extcommunity soo",
        Source = "source",
        SuppressRoute = "suppress-route",
        Tag = "tag",
        TrafficIndex = "traffic-index",
        UnsuppressRoute = "unsuppress-route",
        ValidationState = "validation-state",
        VpnDistinguisher = "vpn-distinguisher",
        Weight = "weight",
    }
}

keywords! {
    /// `Holds` and `Perform` stand for the tests and actions that are a single word.
    pub enum Operator {
        Holds = "test",
        In = "in",
        OrLonger = "or-longer",
        LongerThan = "longer-than",
        Is = "is",
        Eq = "eq",
        Ge = "ge",
        Le = "le",
        IsLocal = "is-local",
        Length = "length",
        UniqueLength = "unique-length",
        NeighborIs = "neighbor-is",
        OriginatesFrom = "originates-from",
        PassesThrough = "passes-through",
        IsEmpty = "is-empty",
        MatchesAny = "matches-any",
        MatchesEvery = "matches-every",
        MatchesWithin = "matches-within",
        Perform = "perform",
        Set = "set",
        SetAdditive = "set-additive",
        SetPlus = "set-plus",
        SetMinus = "set-minus",
        SetMultiply = "set-multiply",
        SetIgpCost = "set-igp-cost",
        SetMaxReachable = "set-max-reachable",
        SetSelf = "set-self",
        SetPeerAddress = "set-peer-address",
        SetDiscard = "set-discard",
        SetUnchanged = "set-unchanged",
        DeleteIn = "delete-in",
        DeleteNotIn = "delete-not-in",
        DeleteAll = "delete-all",
        Prepend = "prepend",
        PrependMostRecent = "prepend-most-recent",
        RemovePrivateAs = "remove-private-as",
        Replace = "replace",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Comparison {
    Equal,
    AtLeast,
    AtMost,
}

impl Comparison {
    pub fn of(operator: Operator) -> Option<Self> {
        match operator {
            Operator::Is | Operator::Eq => Some(Self::Equal),
            Operator::Ge => Some(Self::AtLeast),
            Operator::Le => Some(Self::AtMost),
            _ => None,
        }
    }

    pub fn holds(self, value: u32, bound: u32) -> bool {
        match self {
            Self::Equal => value == bound,
            Self::AtLeast => value >= bound,
            Self::AtMost => value <= bound,
        }
    }
}
