//! A compiled policy: a graph of steps with no loops and no calls.

use std::fmt;

use bgp_wire::RouteDistinguisher;
use ipnet::IpNet;

use crate::AttachPoint;
use crate::action::Action;
use crate::error::Result;
use crate::fingerprint::fingerprint;
use crate::judge::Judge;
use crate::orf::{self, OrfEntry};
use crate::predicate::Predicate;
use crate::route::{Context, Route};
use crate::sets::{PrefixSet, Reach, Shared, ValueSet};

/// An index into [`Program::steps`].
pub type Label = usize;

/// One bit for the policy as a whole, and one for each `apply` in a condition that is under way.
/// A bit is raised once that policy has passed the route.
pub type Flags = u64;
pub const PASSED: Flags = 1;

#[derive(Hash)]
pub enum Step {
    Accept,
    Drop,
    Raise { flags: Flags, next: Label },
    Lower { flags: Flags, next: Label },
    Act { action: usize, next: Label },
    Branch { on: Question, yes: Label, no: Label },
    // Only an `Explainer` has these.
    Report { line: usize, next: Label },
}

#[derive(Clone, Hash)]
pub enum Question {
    PrefixIn(Shared<PrefixSet>, Reach),
    RdIn(Shared<ValueSet>),
    /// An index into [`Program::predicates`].
    Predicate(usize),
    Raised(Flags),
}

impl Question {
    /// Whether routes with the same attributes can answer it differently.
    pub fn reads_prefix(&self) -> bool {
        matches!(self, Self::PrefixIn(..) | Self::RdIn(_))
    }
}

/// Equal predicates share an index, and so do equal actions.
#[derive(Hash)]
pub struct Program {
    pub entry: Label,
    pub steps: Vec<Step>,
    pub predicates: Vec<Predicate>,
    pub actions: Vec<Action>,
    pub rib_conditions: Vec<RibCondition>,
}

/// `rib-has-route in SET` at `neighbor-out`.
#[derive(Hash)]
pub struct RibCondition(pub(crate) Shared<PrefixSet>);

impl RibCondition {
    /// Whether a route to `prefix` in the RIB makes the condition hold.
    pub fn is_met_by(&self, prefix: IpNet) -> bool {
        self.0.contains(prefix)
    }

    /// Equal for sets with the same elements, in whatever policy.
    pub fn fingerprint(&self) -> u128 {
        self.0.digest()
    }
}

/// A policy with its arguments, checked for one attach point and ready to run.
pub struct Policy {
    call: String,
    point: AttachPoint,
    program: Program,
    fingerprint: u128,
    reads_prefix: bool,
    reads_peer: bool,
    orf_entries: Vec<OrfEntry>,
}

impl Policy {
    pub(crate) fn new(
        call: &str,
        point: AttachPoint,
        program: Program,
        reads_peer: bool,
    ) -> Result<Self> {
        let reads_prefix = (program.steps.iter())
            .any(|step| matches!(step, Step::Branch { on, .. } if on.reads_prefix()));
        let fingerprint = fingerprint(&program);
        let orf_entries = match point {
            AttachPoint::NeighborOrf => orf::prefix_list(&program)?,
            _ => Vec::new(),
        };
        Ok(Self {
            call: call.to_owned(),
            point,
            program,
            fingerprint,
            reads_prefix,
            reads_peer,
            orf_entries,
        })
    }

    pub(crate) fn with_asdot(self, asdot: bool) -> Self {
        Self { fingerprint: self.fingerprint ^ u128::from(asdot), ..self }
    }

    /// As attached: `NAME` or `NAME(ARGUMENTS)`.
    pub fn call(&self) -> &str {
        &self.call
    }

    pub fn attach_point(&self) -> AttachPoint {
        self.point
    }

    /// A digest of what the policy does, its sets' contents included, and names, remarks and
    /// layout left out. Every process of one build computes the same.
    pub fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    /// If not, every prefix with the same attributes has the same result, under any RD.
    pub fn reads_prefix(&self) -> bool {
        self.reads_prefix
    }

    /// Whether the peer's AS or address matters. Whether the peer is external may matter anyway.
    pub fn reads_peer(&self) -> bool {
        self.reads_peer
    }

    /// Whether what the RPKI says of a route matters.
    pub fn reads_validity(&self) -> bool {
        let mut predicates = self.program.predicates.iter();
        predicates.any(|it| matches!(it, Predicate::OriginStateIs(_) | Predicate::AspaStateIs(_)))
    }

    /// Whether it has any `set next-hop`.
    pub fn sets_next_hop(&self) -> bool {
        let mut actions = self.program.actions.iter();
        actions.any(|it| {
            matches!(it, Action::NextHop(_) | Action::NextHopPeer | Action::NextHopChoice(_))
        })
    }

    /// At most 64, in the order of the bits of [`Context::rib_conditions`].
    pub fn rib_conditions(&self) -> &[RibCondition] {
        &self.program.rib_conditions
    }

    /// What a `neighbor-orf` policy comes to, for both families. The first entry that matches
    /// decides, and the last of each family matches everything.
    pub fn orf_entries(&self) -> &[OrfEntry] {
        &self.orf_entries
    }

    /// Whether it plainly drops every route.
    pub fn drops_all(&self) -> bool {
        matches!(self.program.steps[self.program.entry], Step::Drop)
    }

    /// Whether it plainly accepts every route as it is, so that running it can be skipped.
    pub fn passes_unchanged(&self) -> bool {
        let (mut label, mut passed) = (self.program.entry, false);
        loop {
            label = match self.program.steps[label] {
                Step::Accept => return true,
                Step::Raise { next, .. } => {
                    passed = true;
                    next
                }
                Step::Branch { on: Question::Raised(PASSED), yes, .. } if passed => yes,
                _ => return false,
            };
        }
    }

    /// Prepares to judge the prefixes that share `route`.
    pub fn judge<'a>(&'a self, route: &'a Route, context: Context) -> Judge<'a> {
        Judge::new(&self.program, route, context)
    }

    /// Carries out actions that [judges](Judge::actions) have met. At `aggregation`, each statement
    /// has a number of its own, and they rise through the text.
    pub fn perform(
        &self,
        actions: impl Iterator<Item = u32>,
        route: &mut Route,
        context: &Context,
    ) {
        let actions = actions.filter_map(|number| self.program.actions.get(number as usize));
        actions.for_each(|action| action.apply(route, context));
    }

    /// The route as the policy leaves it, or `None` if it is dropped.
    pub fn evaluate(&self, prefix: IpNet, route: &Route, context: Context) -> Option<Route> {
        self.evaluate_under(None, prefix, route, context)
    }

    /// As [`evaluate`](Self::evaluate), for what may be a VPN route.
    pub fn evaluate_under(
        &self,
        rd: Option<RouteDistinguisher>,
        prefix: IpNet,
        route: &Route,
        context: Context,
    ) -> Option<Route> {
        let mut judge = self.judge(route, context);
        judge.decide_under(rd, prefix).map(|edits| judge.apply(edits))
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Eq for Policy {}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Policy({}, {:032x})", self.call, self.fingerprint)
    }
}
