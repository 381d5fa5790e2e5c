//! Trying new inbound rules on a sample of the table, with no peer to ask for its routes again.

use bgp_wire::{Attributes, Nlri};
use ipnet::IpNet;
use rpl::{Context, Effects, Route};

use super::{Import, Rules};
use crate::settings::Env;
use crate::table::filter::Filter;
use crate::table::prefixes::PrefixSet;
use crate::table::routes::{Routes, Versions};

impl Import {
    pub fn without_backlog(&self) -> Self {
        Self { outdated: PrefixSet::default(), staleness: None, ..self.clone() }
    }

    /// Puts this peer's paths under the candidate's rules. If that is an estimate, returns the
    /// prefixes that would be edited otherwise than now, though the edits at hand hide it.
    pub fn rehearse<N: Nlri>(
        &mut self,
        routes: &mut Routes<N>,
        running: Env<'_>,
        candidate: Env<'_>,
    ) -> Option<PrefixSet> {
        let (old, old_filter) = Rules::of(&self.peer, running)?;
        let (mut new, new_filter) = Rules::of(&self.peer, candidate)?;
        new.keep_received = old.keep_received;
        if new == old {
            return None;
        }
        (self.rules, self.wanted) = (new, super::wanted(&self.peer, candidate));
        if old.keep_received {
            self.outdated.insert_all(routes.all());
            self.revisit(routes.all().len(), routes, candidate);
            return None;
        }
        Some(self.estimate(routes, [(old_filter, running), (new_filter, candidate)]))
    }

    /// Both policies run on what the old one left. Where they agree, the path stays as it is.
    fn estimate<N: Nlri>(
        &self,
        routes: &mut Routes<N>,
        policies: [(Filter<'_>, Env<'_>); 2],
    ) -> PrefixSet {
        let mut touched = PrefixSet::default();
        let paths = routes
            .all()
            .iter()
            .flat_map(|id| routes.paths_from(self.source, id).map(move |it| (id, it)));
        for (id, path) in paths.collect::<Vec<_>>() {
            let Some(set) = routes.paths[path].versions.accepted else { continue };
            let (prefix, route) = (routes.prefix(id), self.undo(routes.attributes.decode(set)));
            let [old, new] = policies
                .map(|(filter, env)| outcome(filter, prefix.into(), &route, self.context(env)));
            if old != new {
                let accepted =
                    new.map(|[route, _]| routes.attributes.intern(&route, self.peer.link));
                routes.amend(id, path, Versions { accepted, received: None });
                touched.insert(id);
            }
        }
        touched
    }

    /// Takes off what cannot have come from the peer.
    fn undo(&self, mut route: Route) -> Route {
        route.attributes.local_pref.take_if(|_| self.peer.external);
        Route { weight: 0, effects: Effects::default(), ..route }
    }
}

/// The edited route, and the same edits on a blank one, where no earlier edit can hide them.
fn outcome(
    filter: Filter<'_>,
    prefix: IpNet,
    route: &Route,
    context: Context,
) -> Option<[Route; 2]> {
    let blank = Route::new(Attributes::default(), route.next_hop);
    match filter {
        Filter::DropAll => None,
        Filter::PassAll => Some([route.clone(), blank]),
        Filter::Policy(policy) => {
            let mut judge = policy.judge(route, context);
            judge.decide(prefix).map(|edits| [judge.apply(edits), judge.apply_to(edits, blank)])
        }
    }
}
