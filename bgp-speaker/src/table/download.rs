//! Best paths on their way to the RIB, through `table-policy`.

mod gateway_sets;
mod wait_install;

use bgp_wire::{Family, Nlri};
use config::{Bgp, Distances, MaximumPaths};
use oper::bgp::PathKind;
use oper::route::{BgpRoute, RouteBatch};
use serde::{Deserialize, Serialize};

use self::gateway_sets::GatewaySets;
use self::wait_install::WaitInstall;
use super::filter::{Filter, FilterId, Verdicts, path_context};
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::{Best, Routes};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Download {
    /// What a new RIB session has yet to hear. It goes first, so that churn cannot keep it open.
    initial: PrefixSet,
    changed: PrefixSet,
    /// What the RIB holds from us.
    installed: PrefixSet,
    rules: Option<Rules>,
    pub wait: WaitInstall,
}

/// All of the configuration that bears on what the RIB is told.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Rules {
    filter: FilterId,
    distances: Distances,
    maximum_paths: MaximumPaths,
    multipath_relax: bool,
    path_selection: Option<u128>,
}

impl Rules {
    fn of(family: Family, bgp: &Bgp) -> Option<Self> {
        let config = bgp.family(family).filter(|_| family.is_unicast())?;
        Some(Self {
            filter: table_filter(family, bgp).id(),
            distances: config.distances,
            maximum_paths: config.maximum_paths,
            multipath_relax: bgp.best_path.multipath_relax,
            path_selection: config.path_selection.as_ref().map(|policy| policy.fingerprint()),
        })
    }
}

/// The RIB has only the unicast families.
pub(super) fn table_filter(family: Family, bgp: &Bgp) -> Filter<'_> {
    let config = bgp.family(family).filter(|_| family.is_unicast());
    config.map_or(Filter::DropAll, |it| Filter::or_pass(&it.table_policy))
}

impl Download {
    /// Starts over for a RIB that knows nothing.
    pub fn restart(&mut self, all: &PrefixSet) {
        (self.initial, self.changed, self.installed) = Default::default();
        self.initial.insert_all(all);
        self.wait.restart();
    }

    pub fn reconfigure<N: Nlri>(&mut self, routes: &mut Routes<N>, bgp: Option<&Bgp>) {
        let rules = bgp.and_then(|bgp| Rules::of(routes.family, bgp));
        if std::mem::replace(&mut self.rules, rules) != rules {
            self.changed.insert_all(routes.all());
        }
        let config = bgp.and_then(|bgp| bgp.family(routes.family));
        self.wait.enable(config.is_some_and(|it| it.wait_install), &routes.uninstalled);
        routes.attributes.gateways.delays = config.map(|it| it.trigger_delays).unwrap_or_default();
    }

    /// Whether a route may depend on paths besides the best.
    pub fn uses_other_paths(&self) -> bool {
        self.rules.is_some_and(|it| it.maximum_paths.is_multipath() || it.path_selection.is_some())
    }

    /// `reshuffled` are the prefixes whose other paths than the best may have changed.
    pub fn note_changes(&mut self, changed: &[PrefixId], reshuffled: &[PrefixId]) {
        let reshuffled = if self.uses_other_paths() { reshuffled } else { &[] };
        changed.iter().chain(reshuffled).for_each(|&id| self.changed.insert(id));
    }

    pub fn has_sent_table(&self) -> bool {
        self.initial.is_empty()
    }

    pub fn is_idle(&self) -> bool {
        self.initial.is_empty() && self.changed.is_empty()
    }

    pub fn holds(&self, id: PrefixId) -> bool {
        self.installed.contains(id)
    }

    /// What the RIB must hear about the next `budget` or so prefixes.
    pub fn next_batch<N: Nlri>(
        &mut self,
        budget: usize,
        routes: &Routes<N>,
        bgp: Option<&Bgp>,
    ) -> RouteBatch {
        let bgp_with_other_paths = bgp.filter(|_| self.uses_other_paths());
        let ids = match self.initial.is_empty() {
            true => self.take_changed(budget, routes),
            false => self.initial.take(budget),
        };
        self.wait.note_sent(&ids, &routes.uninstalled);
        let (mut batch, mut sets) = (RouteBatch::default(), GatewaySets::default());
        judge_all(ids, routes, bgp, |id, route| {
            let route = route.map(|route| {
                route.with(match bgp_with_other_paths {
                    Some(bgp) => sets.of_all_paths(id, route.gateways, routes, bgp, &mut batch),
                    None => sets.of_best_path(id, route.gateways, routes, &mut batch),
                })
            });
            if route.is_some() || self.installed.contains(id) {
                self.installed.set(id, route.is_some());
                batch.push(routes.prefix(id).into(), route);
            }
        });
        batch
    }

    fn take_changed<N: Nlri>(&mut self, budget: usize, routes: &Routes<N>) -> Vec<PrefixId> {
        let mut ids = self.changed.take(budget);
        if self.uses_other_paths() {
            // It is about to change again, and would bring an abandoned gateway back meanwhile.
            ids.retain(|&id| routes.best(id).is_none_or(|best| !routes.sources[best.source].gone));
        }
        ids
    }
}

/// Tells `note` whether the RIB is to hold a route from us for each prefix, and by which path.
pub(super) fn judge_all<N: Nlri>(
    ids: Vec<PrefixId>,
    routes: &Routes<N>,
    bgp: Option<&Bgp>,
    mut note: impl FnMut(PrefixId, Option<BgpRoute<Best>>),
) {
    if bgp.is_none_or(|bgp| matches!(table_filter(routes.family, bgp), Filter::DropAll)) {
        return ids.into_iter().for_each(|id| note(id, None));
    }
    // Not sorted by attributes: the kernel takes routes fastest in their order of arrival.
    let prefixes: Vec<_> = ids.into_iter().map(|id| (routes.best(id), id)).collect();
    for run in prefixes.chunk_by(|a, b| a.0 == b.0) {
        let ids = run.iter().map(|&(_, id)| id);
        match run[0].0.zip(bgp).and_then(|(best, bgp)| Some((plain_route(best, routes, bgp)?, bgp)))
        {
            Some((plain, bgp)) => judge(plain, ids, routes, bgp, &mut note),
            None => ids.for_each(|id| note(id, None)),
        }
    }
}

/// The route before `table-policy`. What we have taken from the RIB does not go back there.
fn plain_route<N: Nlri>(best: Best, routes: &Routes<N>, bgp: &Bgp) -> Option<BgpRoute<Best>> {
    let distances = bgp.family(routes.family)?.distances;
    let source = &routes.sources[best.source];
    let distance = match source.kind {
        PathKind::Network | PathKind::Redistributed if source.guest.is_none() => return None,
        PathKind::Network | PathKind::Redistributed | PathKind::Aggregate => distances.local,
        PathKind::External => distances.external,
        PathKind::Confederation | PathKind::Internal => distances.internal,
    };
    let metric = routes.attributes.sets.header(best.attributes).med.unwrap_or(0);
    Some(BgpRoute { gateways: best, distance, metric })
}

fn judge<N: Nlri>(
    plain: BgpRoute<Best>,
    ids: impl Iterator<Item = PrefixId>,
    routes: &Routes<N>,
    bgp: &Bgp,
    mut note: impl FnMut(PrefixId, Option<BgpRoute<Best>>),
) {
    let (best, filter) = (plain.gateways, table_filter(routes.family, bgp));
    if matches!(filter, Filter::PassAll) {
        return ids.for_each(|id| note(id, Some(plain)));
    }
    let route = routes.attributes.decode(best.attributes);
    let context = path_context(bgp, best, &routes.sources, &routes.attributes);
    let mut verdicts = Verdicts::new(filter, &route, context);
    let edited = |route: &rpl::Route| BgpRoute {
        distance: route.effects.distance.unwrap_or(plain.distance),
        metric: route.effects.rib_metric.unwrap_or(plain.metric),
        ..plain
    };
    ids.for_each(|id| note(id, verdicts.get(routes.prefix(id).into(), edited)));
}
