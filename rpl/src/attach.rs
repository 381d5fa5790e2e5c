//! The places where a policy can be attached, and the one table of what is legal at each.

mod matrix;

use std::str::FromStr;

use self::AttachPoint as At;
pub use self::matrix::matrix;
use crate::error::{Error, ErrorKind, Result};
use crate::keywords::keywords;
use crate::operation::Attribute::{self, *};
use crate::operation::Operator::{self, *};

keywords! {
    pub enum AttachPoint {
        NeighborIn = "neighbor-in",
        NeighborOut = "neighbor-out",
        NeighborOrf = "neighbor-orf",
        Network = "network",
        Redistribute = "redistribute",
        DefaultOriginate = "default-originate",
        TablePolicy = "table-policy",
        Aggregation = "aggregation",
        AdditionalPaths = "additional-paths",
        AllocateLabel = "allocate-label",
        ClearPolicy = "clear-policy",
        Dampening = "dampening",
        Debug = "debug",
        LabelMode = "label-mode",
        NextHop = "next-hop",
        RetainRt = "retain-rt",
        Retention = "retention",
        Show = "show",
        VrfImport = "vrf-import",
        VrfExport = "vrf-export",
        OspfRedistribute = "ospf-redistribute",
        IsisRedistribute = "isis-redistribute",
    }
}

/// Each of these operators is legal on each of these attributes, in each of these groups.
type Rule = (&'static [Attribute], &'static [Operator], &'static [Group]);
type Group = &'static [AttachPoint];

const IN: Group = &[At::NeighborIn];
const OUT: Group = &[At::NeighborOut];
const NEIGHBOR: Group = &[At::NeighborIn, At::NeighborOut];
const ORIGINATE: Group = &[At::Network, At::Redistribute];
const AGGREGATE: Group = &[At::Aggregation];
const VRF: Group = &[At::VrfImport, At::VrfExport];
const IGP: Group = &[At::OspfRedistribute, At::IsisRedistribute];
const SHOW: Group = &[At::Show];
const RETENTION: Group = &[At::Retention];
/// The points that see a whole BGP path, `show` aside.
const PATH: Group = &[
    At::NeighborIn,
    At::NeighborOut,
    At::TablePolicy,
    At::Aggregation,
    At::AdditionalPaths,
    At::AllocateLabel,
    At::Dampening,
    At::LabelMode,
    At::VrfImport,
    At::VrfExport,
];

const COMPARE: &[Operator] = &[Is, Eq, Ge, Le];
const MATCH: &[Operator] = &[IsEmpty, MatchesAny, MatchesEvery];
const MATCH_FULLY: &[Operator] = &[IsEmpty, MatchesAny, MatchesEvery, MatchesWithin];
const MATCH_PATH: &[Operator] =
    &[In, IsLocal, Length, UniqueLength, NeighborIs, OriginatesFrom, PassesThrough];
const ADD: &[Operator] = &[Set, SetAdditive];
const EDIT: &[Operator] = &[Set, SetAdditive, DeleteIn, DeleteNotIn, DeleteAll];

#[rustfmt::skip]
const RULES: &[Rule] = &[
    // Tests
    (&[Destination], &[In], &[PATH, SHOW, ORIGINATE, IGP, RETENTION, &[At::Debug, At::NextHop]]),
    (&[Destination], &[OrLonger, LongerThan], &[NEIGHBOR]),
    (&[NextHop], &[In], &[PATH, SHOW, ORIGINATE, IGP]),
    (&[Source], &[In], &[PATH, SHOW, &[At::NextHop]]),
    (&[AsPath], MATCH_PATH, &[PATH, SHOW, &[At::ClearPolicy]]),
    (&[Community], MATCH, &[PATH, SHOW, RETENTION]),
    (&[Community], &[MatchesWithin], &[NEIGHBOR]),
    (&[LargeCommunity], MATCH_FULLY, &[PATH, SHOW]),
    (&[RouteTarget, SiteOfOrigin], MATCH_FULLY, &[NEIGHBOR, VRF, SHOW]),
    (&[RouteTarget], MATCH_FULLY, &[&[At::RetainRt]]),
    (&[LocalPreference], COMPARE, &[PATH, RETENTION]),
    (&[Med], COMPARE, &[PATH, SHOW]),
    (&[Origin], &[Is], &[PATH, SHOW]),
    (&[ValidationState, AspaState], &[Is], &[NEIGHBOR]),
    (&[RouteAggregated], &[Holds], &[NEIGHBOR]),
    (&[PathType], &[Is], &[OUT]),
    (&[Rd], &[In], &[OUT]),
    (&[RouteHasLabel], &[Holds], &[ORIGINATE, IGP]),
    (&[RouteType], &[Is], &[ORIGINATE, IGP]),
    (&[Tag], &[Is, Eq, Ge, Le, In], &[ORIGINATE, IGP]),
    (&[RibMetric], COMPARE, &[&[At::OspfRedistribute]]),
    (&[Protocol], &[Is, In], &[&[At::NextHop]]),
    (&[RibHasRoute], &[In], &[OUT, &[At::DefaultOriginate]]),
    (&[OrfPrefix], &[In], &[&[At::NeighborOrf]]),
    // Actions
    (&[AsPath], &[Prepend], &[NEIGHBOR, ORIGINATE]),
    (&[AsPath], &[PrependMostRecent, RemovePrivateAs, Replace], &[NEIGHBOR]),
    (&[Community, LargeCommunity], EDIT, &[NEIGHBOR, ORIGINATE, AGGREGATE, VRF]),
    (&[Community], EDIT, &[RETENTION]),
    (&[RouteTarget], EDIT, &[NEIGHBOR, VRF]),
    (&[Bandwidth], EDIT, &[NEIGHBOR]),
    (&[SiteOfOrigin], ADD, &[IN]),
    (&[Cost], ADD, &[NEIGHBOR, ORIGINATE, AGGREGATE]),
    (&[Color], ADD, &[NEIGHBOR, ORIGINATE, VRF]),
    (&[LocalPreference], &[Set], &[NEIGHBOR, ORIGINATE, AGGREGATE, VRF, RETENTION]),
    (&[LocalPreference], &[SetPlus, SetMinus, SetMultiply], &[NEIGHBOR]),
    (&[Med], &[Set], &[NEIGHBOR, ORIGINATE, AGGREGATE, VRF, &[At::DefaultOriginate]]),
    (&[Med], &[SetPlus, SetMinus], &[NEIGHBOR, ORIGINATE, AGGREGATE, &[At::DefaultOriginate]]),
    (&[Med], &[SetIgpCost, SetMaxReachable], &[OUT]),
    (&[AigpMetric], &[Set, SetIgpCost], &[NEIGHBOR, ORIGINATE]),
    (&[AigpMetric], &[SetPlus, SetMinus], &[NEIGHBOR]),
    (&[NextHop], &[Set], &[NEIGHBOR, ORIGINATE, AGGREGATE, &[At::VrfImport]]),
    (&[NextHop], &[SetPeerAddress, SetDiscard], &[IN]),
    (&[NextHop], &[SetSelf, SetUnchanged], &[OUT]),
    (&[Origin], &[Set], &[NEIGHBOR, ORIGINATE, AGGREGATE]),
    (&[Weight], &[Set], &[IN, ORIGINATE, AGGREGATE, VRF]),
    (&[SuppressRoute], &[Perform], &[AGGREGATE]),
    (&[UnsuppressRoute], &[Perform], &[OUT]),
    (&[VpnDistinguisher], &[Set], &[OUT]),
    (&[RibMetric, Tag, TrafficIndex, AdministrativeDistance], &[Set], &[&[At::TablePolicy]]),
    (&[Dampening], &[Set], &[&[At::Dampening]]),
    (&[PathSelection], &[Set], &[&[At::AdditionalPaths]]),
    (&[Label], &[Set], &[&[At::AllocateLabel]]),
    (&[LabelMode], &[Set], &[&[At::LabelMode]]),
    (&[Tag, MetricType], &[Set], &[IGP]),
    (&[OspfMetric], &[Set], &[&[At::OspfRedistribute]]),
    (&[IsisMetric, Level], &[Set], &[&[At::IsisRedistribute]]),
];

impl AttachPoint {
    /// Whether the policy runs for one neighbour, so that `peeras` has a meaning.
    pub fn has_peer(self) -> bool {
        NEIGHBOR.contains(&self)
    }

    fn operators(self, attribute: Attribute) -> impl Iterator<Item = Operator> {
        RULES
            .iter()
            .filter(move |(attributes, _, groups)| {
                attributes.contains(&attribute) && groups.iter().any(|group| group.contains(&self))
            })
            .flat_map(|(_, operators, _)| operators.iter().copied())
    }

    fn allows(self, attribute: Attribute, operator: Operator) -> bool {
        self.operators(attribute).any(|legal| legal == operator)
    }

    /// The protocol and the point, as XR's messages name them.
    pub(crate) fn title(self) -> (&'static str, &'static str) {
        match self {
            Self::NeighborIn => ("bgp", "neighbor-in-dflt"),
            Self::NeighborOut => ("bgp", "neighbor-out-dflt"),
            Self::OspfRedistribute => ("ospf", "redistribute"),
            Self::IsisRedistribute => ("isis", "redistribute"),
            _ => ("bgp", self.name()),
        }
    }

    /// Refuses an operation that `policy` may not use here.
    pub(crate) fn admit(
        self,
        policy: &str,
        attribute: Attribute,
        operator: Operator,
    ) -> Result<()> {
        if self.allows(attribute, operator) {
            return Ok(());
        }
        let (protocol, point) = self.title();
        let protocol_has_attribute = Self::ALL.iter().any(|other| {
            other.title().0 == protocol && other.operators(attribute).next().is_some()
        });
        let fault = if protocol_has_attribute && !matches!(operator, Holds | Perform) {
            let verb = if operator == Set { "assign" } else { operator.name() };
            format!(
                "'{verb} {attribute}'. '{operator}' is not a valid operator for the '{attribute}' attribute"
            )
        } else {
            format!("the '{attribute}' attribute. There is no '{attribute}' attribute")
        };
        let message =
            format!("Policy [{policy}] uses {fault} at the {protocol} {point} attach point.");
        Err(Error::new(ErrorKind::Illegal, message).note(where_legal(attribute, operator)))
    }
}

fn where_legal(attribute: Attribute, operator: Operator) -> String {
    let points = AttachPoint::ALL.iter().filter(|point| point.allows(attribute, operator));
    match points.map(|point| point.name()).collect::<Vec<_>>().join(", ").as_str() {
        "" => "No attach point of this router takes it.".to_owned(),
        points => format!("It is legal at: {points}."),
    }
}

impl FromStr for AttachPoint {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::named(name).ok_or_else(|| {
            let known = Self::NAMES.join(", ");
            Error::invalid(format!("'{name}' is not an attach point; they are: {known}"))
        })
    }
}
