//! Best paths on their way to the RIB, through `table-policy`.

use bgp_wire::Nlri;
use config::Bgp;
use oper::bgp::PathKind;
use oper::route::{BgpRoute, Gateway, RouteChange};
use serde::{Deserialize, Serialize};

use super::filter::{Filter, FilterId, Verdicts, path_context};
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::{Best, Routes};

const EXTERNAL_DISTANCE: u8 = 20;
const INTERNAL_DISTANCE: u8 = 200;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Download {
    /// What a new RIB session has yet to hear. It goes first, so that churn cannot keep it open.
    initial: PrefixSet,
    pub changed: PrefixSet,
    /// What the RIB holds from us.
    installed: PrefixSet,
    filter: Option<FilterId>,
}

pub(super) fn table_filter<N: Nlri>(bgp: &Bgp) -> Filter<'_> {
    bgp.families[N::FAMILY].as_ref().map_or(Filter::DropAll, |it| Filter::or_pass(&it.table_policy))
}

impl Download {
    /// Starts over for a RIB that knows nothing.
    pub fn restart(&mut self, all: &PrefixSet) {
        *self = Self { filter: self.filter, ..Self::default() };
        self.initial.insert_all(all);
    }

    pub fn reconfigure<N: Nlri>(&mut self, routes: &Routes<N>, bgp: Option<&Bgp>) {
        let filter = bgp.map(|bgp| table_filter::<N>(bgp).id());
        if std::mem::replace(&mut self.filter, filter) != filter {
            self.changed.insert_all(routes.all());
        }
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
    ) -> Vec<RouteChange> {
        let queue = if self.initial.is_empty() { &mut self.changed } else { &mut self.initial };
        let mut batch = Vec::new();
        judge_all(queue.take(budget), routes, bgp, |id, route| {
            if route.is_some() || self.installed.contains(id) {
                self.installed.set(id, route.is_some());
                batch.push(RouteChange { prefix: routes.prefix(id).into(), route });
            }
        });
        batch
    }
}

/// Tells `note` what the RIB is to hold from us for each prefix.
pub(super) fn judge_all<N: Nlri>(
    ids: Vec<PrefixId>,
    routes: &Routes<N>,
    bgp: Option<&Bgp>,
    mut note: impl FnMut(PrefixId, Option<BgpRoute>),
) {
    // Not sorted by attributes: the kernel takes routes fastest in their order of arrival.
    let prefixes: Vec<_> = ids.into_iter().map(|id| (routes.best(id), id)).collect();
    for run in prefixes.chunk_by(|a, b| a.0 == b.0) {
        let ids = run.iter().map(|&(_, id)| id);
        match run[0].0.filter(|best| !routes.sources[best.source].is_local()).zip(bgp) {
            Some((best, bgp)) => judge(best, ids, routes, bgp, &mut note),
            None => ids.for_each(|id| note(id, None)),
        }
    }
}

fn judge<N: Nlri>(
    best: Best,
    ids: impl Iterator<Item = PrefixId>,
    routes: &Routes<N>,
    bgp: &Bgp,
    mut note: impl FnMut(PrefixId, Option<BgpRoute>),
) {
    let external = routes.sources[best.source].kind == PathKind::External;
    let summary = routes.attributes.sets.header(best.attributes);
    let gateway = routes.attributes.gateway(best.attributes).gateway;
    let plain = BgpRoute {
        gateway: if summary.discard { Gateway::DISCARD } else { gateway },
        distance: if external { EXTERNAL_DISTANCE } else { INTERNAL_DISTANCE },
        metric: summary.med.unwrap_or(0),
    };
    let filter = table_filter::<N>(bgp);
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
