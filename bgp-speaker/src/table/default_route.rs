//! `default-originate`: a default route for some neighbours only, which is in no table.
//!
//! Its policy is a condition on the RIB: one route that passes is enough. Such *witnesses* are
//! found by one walk of the table and then kept current from its changes, so a condition costs
//! little however the table churns.

use std::collections::BTreeMap;

use bgp_wire::{Attributes, Family, Nlri};
use config::{Bgp, NeighborId};
use ipnet::IpNet;
use oper::bgp::PathKind;
use serde::{Deserialize, Serialize};

use super::download;
use super::filter::{Filter, FilterId, Verdicts, base_context};
use super::originate::no_next_hop;
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::Routes;
use super::source::{Source, SourceId};
use crate::settings::Env;

/// The default route, in all that a policy can change about it. Of several, the least is sent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Offer {
    med: Option<u32>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct DefaultRoutes {
    conditions: Vec<Condition>,
    /// While there are conditions, the default prefix keeps its id, with or without paths.
    pub prefix: Option<PrefixId>,
    /// Made at the first need, and kept since adverts name it.
    source: Option<SourceId>,
}

/// One for all neighbours with equal policies.
#[derive(Clone, Serialize, Deserialize)]
struct Condition {
    filter: FilterId,
    /// One of those neighbours, by which to find the policy.
    neighbor: NeighborId,
    /// It decides which of BGP's routes are in the RIB.
    table_filter: Option<FilterId>,
    /// What the first walk has yet to see. Until it ends, `offer` is not to be acted on.
    unchecked: PrefixSet,
    changed: PrefixSet,
    witnesses: BTreeMap<Offer, PrefixSet>,
    /// What the connected and static routes come to, or a policy that asks nothing of the RIB.
    local_offer: Option<Offer>,
    offer: Option<Offer>,
}

/// `None` if the neighbour has no `default-originate`.
pub(crate) fn default_filter(
    bgp: &Bgp,
    neighbor: NeighborId,
    family: Family,
) -> Option<Filter<'_>> {
    let mut families = bgp.neighbor(neighbor)?.families.iter();
    let config = families
        .find_map(|(it, config)| config.as_ref().filter(|_| it.table() == family.table()))?;
    Some(Filter::or_pass(&config.default_originate.as_ref()?.policy))
}

impl DefaultRoutes {
    /// Follows a change of the configuration or of the local routes.
    pub fn reconfigure<N: Nlri>(&mut self, routes: &mut Routes<N>, env: Option<Env<'_>>) {
        let mut old = std::mem::take(&mut self.conditions);
        for (env, &neighbor) in
            env.iter().flat_map(|env| env.bgp.neighbors.keys().map(move |it| (env, it)))
        {
            let Some(filter) = default_filter(env.bgp, neighbor, routes.family) else { continue };
            if self.condition(filter.id()).is_none() {
                let known = old.extract_if(.., |it| it.filter == filter.id()).next();
                let mut condition = known.unwrap_or_else(|| Condition::new(filter.id(), neighbor));
                condition.neighbor = neighbor;
                condition.reconfigure(filter, routes, *env);
                self.conditions.push(condition);
            }
        }
        self.prefix = (!self.conditions.is_empty()).then(|| {
            self.source
                .get_or_insert_with(|| routes.sources.insert(Source::local(PathKind::Network)));
            routes.reserve(N::default())
        });
    }

    pub fn note_changes(&mut self, changed: &[PrefixId]) {
        for condition in &mut self.conditions {
            changed.iter().for_each(|&id| condition.changed.insert(id));
        }
    }

    pub fn has_work(&self) -> bool {
        self.conditions.iter().any(|it| !(it.unchecked.is_empty() && it.changed.is_empty()))
    }

    /// Shares about `budget` prefixes among the conditions. Returns whether an offer has changed.
    pub fn work<N: Nlri>(&mut self, budget: usize, routes: &Routes<N>, bgp: &Bgp) -> bool {
        let share = budget.div_ceil(self.conditions.len().max(1));
        let mut is_news = false;
        for condition in &mut self.conditions {
            condition.check(share, routes, bgp);
            let offer = condition.witnesses.keys().copied().chain(condition.local_offer).min();
            is_news |= std::mem::replace(&mut condition.offer, offer) != offer;
        }
        is_news
    }

    pub fn is_undecided(&self, filter: FilterId) -> bool {
        self.condition(filter).is_some_and(|condition| !condition.unchecked.is_empty())
    }

    /// What the neighbours with this policy are to hear, if anything.
    pub fn route(&self, filter: FilterId, family: Family) -> Option<(SourceId, rpl::Route)> {
        let Offer { med } = self.condition(filter)?.offer?;
        Some((self.source?, route_with(med, family)))
    }

    fn condition(&self, filter: FilterId) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.filter == filter)
    }
}

fn route_with(med: Option<u32>, family: Family) -> rpl::Route {
    rpl::Route::new(Attributes { med, ..Attributes::default() }, no_next_hop(family))
}

fn offer_of(route: &rpl::Route) -> Offer {
    Offer { med: route.attributes.med }
}

impl Condition {
    fn new(filter: FilterId, neighbor: NeighborId) -> Self {
        let (table_filter, unchecked, changed, witnesses, local_offer, offer) = Default::default();
        Self { filter, neighbor, table_filter, unchecked, changed, witnesses, local_offer, offer }
    }

    fn reconfigure<N: Nlri>(&mut self, filter: Filter<'_>, routes: &Routes<N>, env: Env<'_>) {
        let route = route_with(None, routes.family);
        let mut verdicts = Verdicts::new(filter, &route, base_context(env.bgp));
        if !filter.reads_prefix() {
            self.local_offer = verdicts.get(IpNet::default(), offer_of);
            return;
        }
        let local = env.settings.local_routes.iter().filter_map(|it| N::from_prefix(it.prefix));
        self.local_offer = local.filter_map(|prefix| verdicts.get(prefix.into(), offer_of)).min();
        let table_filter = Some(download::table_filter(routes.family, env.bgp).id());
        if std::mem::replace(&mut self.table_filter, table_filter) != table_filter {
            self.unchecked.insert_all(routes.all());
        }
    }

    fn check<N: Nlri>(&mut self, budget: usize, routes: &Routes<N>, bgp: &Bgp) {
        let queue = if self.unchecked.is_empty() { &mut self.changed } else { &mut self.unchecked };
        let mut ids = queue.take(budget);
        let filter = default_filter(bgp, self.neighbor, routes.family);
        let Some(filter) = filter.filter(|it| it.reads_prefix() && !ids.is_empty()) else { return };
        for witnesses in self.witnesses.values_mut() {
            ids.iter().for_each(|&id| witnesses.set(id, false));
        }
        let route = route_with(None, routes.family);
        let mut verdicts = Verdicts::new(filter, &route, base_context(bgp));
        let mut offer_for = |id| verdicts.get(routes.prefix(id).into(), offer_of);
        ids.retain(|&id| offer_for(id).is_some());
        download::judge_all(ids, routes, Some(bgp), |id, in_rib| {
            if let Some(offer) = in_rib.and_then(|_| offer_for(id)) {
                self.witnesses.entry(offer).or_default().insert(id);
            }
        });
        self.witnesses.retain(|_, witnesses| !witnesses.is_empty());
    }
}
