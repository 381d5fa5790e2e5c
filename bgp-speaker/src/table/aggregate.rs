//! `aggregate-address`: one route of our own that stands for the best paths within its prefix.
//!
//! Each aggregate remembers what every component gave it, so a change of one best path is one
//! subtraction and one addition. The table is walked only when a commit changes an aggregate.

mod tally;

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Aggregator, Family, Nlri};
use config::{AggregateAddress, Bgp};
use ipnet::IpNet;
use oper::bgp::PathKind;
use rpl::Route;
use serde::{Deserialize, Serialize};

use self::tally::{Detail, ShareId, Tally};
use super::filter::{Filter, FilterId, base_context, path_context};
use super::originate::{LOCAL_WEIGHT, no_next_hop};
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::{Routes, Versions};
use super::source::{Source, SourceId};
use super::validation;
use crate::settings::Env;
use crate::store::HashKey;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Aggregates {
    key: HashKey,
    source: SourceId,
    configured: BTreeMap<IpNet, Aggregate>,
    /// The lengths of their prefixes.
    lengths: BTreeSet<u8>,
    /// Aggregates whose route may be out of date.
    dirty: BTreeSet<IpNet>,
    /// Those that a commit has added, changed or removed. Their routes stay as they were until
    /// `unchecked` is empty, so that peers hear of no state in between.
    awaiting_walk: BTreeSet<IpNet>,
    unchecked: PrefixSet,
}

#[derive(Clone, Serialize, Deserialize)]
struct Aggregate {
    rules: Rules,
    /// Each prefix within it that has a best path.
    components: BTreeMap<PrefixId, Component>,
    tally: Tally,
    /// Nothing is withheld for the sake of an aggregate that does not exist.
    is_originated: bool,
}

/// All that decides what a component gives.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Rules {
    filter: FilterId,
    detail: Detail,
    summary_only: bool,
    default_local_pref: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Component {
    /// `None` if the policy drops it.
    share: Option<ShareId>,
    withheld: bool,
}

impl Rules {
    fn of(config: &AggregateAddress, bgp: &Bgp) -> Self {
        Self {
            filter: Filter::or_pass(&config.policy).id(),
            detail: Detail { as_set: config.as_set, as_confed_set: config.as_confed_set },
            summary_only: config.summary_only,
            default_local_pref: bgp.best_path.default_local_pref,
        }
    }
}

fn configuration(family: Family, env: Env<'_>) -> Option<&BTreeMap<IpNet, AggregateAddress>> {
    Some(&env.bgp.family(family)?.aggregates)
}

/// The prefixes of these lengths that hold `prefix` and more.
fn covering(prefix: IpNet, lengths: &BTreeSet<u8>) -> impl Iterator<Item = IpNet> {
    let shorter = lengths.range(..prefix.prefix_len());
    shorter.map(move |&length| IpNet::new_assert(prefix.addr(), length).trunc())
}

impl Aggregates {
    pub fn new<N: Nlri>(key: HashKey, routes: &mut Routes<N>) -> Self {
        let source = routes.sources.insert(Source::local(PathKind::Aggregate));
        let (configured, lengths, dirty, awaiting_walk, unchecked) = Default::default();
        Self { key, source, configured, lengths, dirty, awaiting_walk, unchecked }
    }

    pub fn reconfigure<N: Nlri>(&mut self, routes: &Routes<N>, env: Option<Env<'_>>) {
        let mut old = std::mem::take(&mut self.configured);
        let mut changed = Vec::new();
        if let Some((env, wanted)) = env.zip(env.and_then(|env| configuration(routes.family, env)))
        {
            for (&prefix, config) in wanted {
                let (rules, known) = (Rules::of(config, env.bgp), old.remove(&prefix));
                changed.extend(known.as_ref().is_none_or(|it| it.rules != rules).then_some(prefix));
                let aggregate = known.unwrap_or_else(|| Aggregate::new(rules, self.key));
                self.configured.insert(prefix, Aggregate { rules, ..aggregate });
            }
        }
        changed.extend(old.into_keys());
        if !changed.is_empty() {
            self.awaiting_walk.extend(changed);
            self.unchecked.insert_all(routes.all());
        }
        self.lengths = self.configured.keys().map(IpNet::prefix_len).collect();
        // The AGGREGATOR holds the router id.
        self.dirty.extend(self.configured.keys());
    }

    pub fn note_change(&mut self, aggregate: IpNet) {
        self.dirty.insert(aggregate);
    }

    pub fn is_idle(&self) -> bool {
        self.unchecked.is_empty() && self.awaiting_walk.is_empty() && self.dirty.is_empty()
    }

    /// Follows `routes.changed` before anyone else hears of it, so that a component never leaks,
    /// and walks about `budget` prefixes more. Returns whether there was work of the second kind.
    pub fn work<N: Nlri>(
        &mut self,
        budget: usize,
        routes: &mut Routes<N>,
        env: Option<Env<'_>>,
    ) -> bool {
        let busy = !self.is_idle();
        if !busy && self.configured.is_empty() {
            return false;
        }
        let mut batch = self.unchecked.take(budget);
        if self.unchecked.is_empty() {
            self.dirty.append(&mut self.awaiting_walk);
        }
        // An aggregate is a component of those around it, so one round may call for another.
        let mut seen = 0;
        while !(batch.is_empty() && self.dirty.is_empty() && seen == routes.changed.len()) {
            batch.extend(&routes.changed[seen..]);
            seen = routes.changed.len();
            if let Some(env) = env {
                batch.iter().for_each(|&id| self.count(id, routes, env));
            }
            while let Some(prefix) = self.dirty.pop_first() {
                self.originate(prefix, routes, env);
            }
            batch.drain(..).for_each(|id| self.withhold_or_release(id, routes));
        }
        busy || !self.is_idle()
    }

    /// Brings the prefix's part in each aggregate around it up to date.
    fn count<N: Nlri>(&mut self, id: PrefixId, routes: &Routes<N>, env: Env<'_>) {
        let (prefix, best) = (routes.prefix(id).into(), routes.best(id));
        // The RIB's word on a new next hop is moments away, and the aggregate should not flap.
        if best.is_none() && routes.is_undecided(id) {
            return;
        }
        let mut decoded = None;
        for around in covering(prefix, &self.lengths) {
            let Some(aggregate) = self.configured.get_mut(&around) else { continue };
            let config = configuration(routes.family, env).and_then(|all| all.get(&around));
            let component = best.zip(config).map(|(best, config)| {
                let route =
                    decoded.get_or_insert_with(|| routes.attributes.decode(best.attributes));
                let context = path_context(env.bgp, best, &routes.sources, &routes.attributes);
                aggregate.admit(prefix, route, config, context)
            });
            aggregate.replace(id, component);
            self.dirty.extend(aggregate.tally.take_news().then_some(around));
        }
    }

    fn originate<N: Nlri>(&mut self, prefix: IpNet, routes: &mut Routes<N>, env: Option<Env<'_>>) {
        let Some(nlri) = N::from_prefix(prefix).filter(|_| !self.awaiting_walk.contains(&prefix))
        else {
            return;
        };
        let aggregate = self.configured.get_mut(&prefix);
        let route =
            aggregate.as_ref().zip(env).and_then(|(it, env)| it.route(prefix, routes.family, env));
        let set = route.map(|route| routes.attributes.intern(&route, None));
        routes.set(nlri, self.source, Versions { accepted: set, received: None });
        set.into_iter().for_each(|set| routes.attributes.release(set));
        if let Some(aggregate) = aggregate.filter(|it| it.is_originated != set.is_some()) {
            aggregate.is_originated = set.is_some();
            let withheld = aggregate.components.iter().filter(|(_, it)| it.withheld);
            withheld.for_each(|(&id, _)| self.unchecked.insert(id));
        }
    }

    fn withhold_or_release<N: Nlri>(&self, id: PrefixId, routes: &mut Routes<N>) {
        let withheld = covering(routes.prefix(id).into(), &self.lengths)
            .filter_map(|around| self.configured.get(&around).filter(|it| it.is_originated))
            .any(|aggregate| aggregate.components.get(&id).is_some_and(|it| it.withheld));
        if withheld != routes.is_suppressed(id) {
            routes.prefixes.suppressed.set(id, withheld);
            routes.changed.push(id);
        }
    }

    pub fn reindex(&mut self) {
        self.configured.values_mut().for_each(|aggregate| aggregate.tally.reindex());
    }
}

impl Aggregate {
    fn new(rules: Rules, key: HashKey) -> Self {
        Self { rules, components: BTreeMap::new(), tally: Tally::new(key), is_originated: false }
    }

    fn admit(
        &mut self,
        prefix: IpNet,
        route: &Route,
        config: &AggregateAddress,
        context: rpl::Context,
    ) -> Component {
        let verdict = match &config.policy {
            None => Some((Vec::new(), false)),
            Some(policy) => {
                let mut judge = policy.judge(route, context);
                judge
                    .decide(prefix)
                    .map(|edits| (judge.actions(edits), judge.apply(edits).effects.suppress))
            }
        };
        Component {
            withheld: config.summary_only
                || verdict.as_ref().is_some_and(|&(_, suppress)| suppress),
            share: verdict
                .map(|(actions, _)| self.tally.add(&route.attributes, &actions, self.rules.detail)),
        }
    }

    fn replace(&mut self, id: PrefixId, component: Option<Component>) {
        let old = match component {
            Some(component) => self.components.insert(id, component),
            None => self.components.remove(&id),
        };
        old.and_then(|it| it.share).into_iter().for_each(|share| self.tally.remove(share));
    }

    /// `None` while no component passes.
    fn route(&self, prefix: IpNet, family: Family, env: Env<'_>) -> Option<Route> {
        let mut attributes = self.tally.attributes(self.rules.detail)?;
        attributes.aggregator =
            Some(Aggregator { asn: env.bgp.public_as(), address: env.settings.router_id? });
        let mut route =
            Route { weight: LOCAL_WEIGHT, ..Route::new(attributes, no_next_hop(family)) };
        if let Some(policy) = &configuration(family, env)?.get(&prefix)?.policy {
            policy.perform(self.tally.actions(), &mut route, &base_context(env.bgp));
        }
        route.validity = validation::of_own_route(prefix, &route.attributes.as_path, env);
        Some(route)
    }
}
