//! Running a policy over many prefixes that share their attributes.

use std::sync::Arc;

use bgp_wire::{AsFormat, Nlri, RouteDistinguisher};
use config::Bgp;
use ipnet::IpNet;
use rpl::{Context, Edits, Judge, Policy, Route};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::attributes::AttributeStore;
use super::routes::Best;
use super::source::Source;
use crate::store::Slab;

/// What stands at an attach point.
#[derive(Clone, Copy)]
pub(crate) enum Filter<'a> {
    PassAll,
    DropAll,
    Policy(&'a Policy),
}

/// Equal for filters that do the same, whatever they are called.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum FilterId {
    PassAll,
    DropAll,
    Policy(u128),
}

impl<'a> Filter<'a> {
    pub fn or_pass(policy: &'a Option<Arc<Policy>>) -> Self {
        match policy.as_deref() {
            Some(policy) if policy.drops_all() => Self::DropAll,
            Some(policy) if !policy.passes_unchanged() => Self::Policy(policy),
            _ => Self::PassAll,
        }
    }

    /// Between autonomous systems, no policy means no routes (RFC 8212).
    pub fn for_neighbor(policy: &'a Option<Arc<Policy>>, external: bool, bgp: &Bgp) -> Self {
        match policy {
            None if external && !bgp.unsafe_ebgp_policy => Self::DropAll,
            _ => Self::or_pass(policy),
        }
    }

    pub fn id(self) -> FilterId {
        match self {
            Self::PassAll => FilterId::PassAll,
            Self::DropAll => FilterId::DropAll,
            Self::Policy(policy) => FilterId::Policy(policy.fingerprint()),
        }
    }

    pub fn reads_prefix(self) -> bool {
        matches!(self, Self::Policy(policy) if policy.reads_prefix())
    }

    pub fn reads_peer(self) -> bool {
        matches!(self, Self::Policy(policy) if policy.reads_peer())
    }
}

pub(crate) fn base_context(bgp: &Bgp) -> Context {
    Context {
        default_local_pref: bgp.best_path.default_local_pref,
        asdot: bgp.as_format == AsFormat::AsDot,
        ..Context::new(bgp.asn)
    }
}

/// What a policy may ask about a path that is in the table.
pub(crate) fn path_context(
    bgp: &Bgp,
    best: Best,
    sources: &Slab<Source>,
    store: &AttributeStore,
) -> Context {
    let from = sources[best.source].peer;
    Context {
        source: from.map(|peer| peer.address),
        learned_externally: from.is_some_and(|peer| peer.external),
        igp_metric: store.gateway(best.attributes).metric().unwrap_or(0),
        ..base_context(bgp)
    }
}

/// A filter's verdicts on one route. Each distinct outcome is built once, as a `T`.
pub(crate) struct Verdicts<'a, T> {
    route: &'a Route,
    judge: Option<Judge<'a>>,
    drop_all: bool,
    outcomes: SmallVec<[(Edits, T); 2]>,
}

impl<'a, T: Copy> Verdicts<'a, T> {
    pub fn new(filter: Filter<'a>, route: &'a Route, context: Context) -> Self {
        let judge = match filter {
            Filter::Policy(policy) => Some(policy.judge(route, context)),
            Filter::PassAll | Filter::DropAll => None,
        };
        Self {
            route,
            judge,
            drop_all: matches!(filter, Filter::DropAll),
            outcomes: SmallVec::new(),
        }
    }

    /// `None` if the prefix is dropped.
    #[inline]
    pub fn get(&mut self, prefix: IpNet, build: impl FnOnce(&Route) -> T) -> Option<T> {
        self.get_under(None, prefix, build)
    }

    #[inline]
    pub fn get_for(&mut self, nlri: impl Nlri, build: impl FnOnce(&Route) -> T) -> Option<T> {
        self.get_under(nlri.rd(), nlri.into(), build)
    }

    #[inline]
    fn get_under(
        &mut self,
        rd: Option<RouteDistinguisher>,
        prefix: IpNet,
        build: impl FnOnce(&Route) -> T,
    ) -> Option<T> {
        let edits = match &mut self.judge {
            Some(judge) => judge.decide_under(rd, prefix)?,
            None if self.drop_all => return None,
            None => Edits::NONE,
        };
        if let Some(&(_, outcome)) = self.outcomes.iter().find(|(known, _)| *known == edits) {
            return Some(outcome);
        }
        let outcome = match &mut self.judge {
            Some(judge) if edits != Edits::NONE => build(&judge.apply(edits)),
            _ => build(self.route),
        };
        self.outcomes.push((edits, outcome));
        Some(outcome)
    }

    /// All that was built.
    pub fn outcomes(&self) -> impl Iterator<Item = T> {
        self.outcomes.iter().map(|&(_, outcome)| outcome)
    }
}
