//! An update group: peers with equal rules, for whom policy runs once.

use bgp_wire::Nlri;
use serde::{Deserialize, Serialize};

use super::adverts::{Advert, Adverts, OutboundId, OutboundStore};
use super::pacing::Pacing;
use super::rules::Rules;
use super::subgroup::Subgroup;
use crate::Time;
use crate::output::Port;
use crate::settings::Env;
use crate::table::default_route::DefaultRoutes;
use crate::table::filter::{Verdicts, path_context};
use crate::table::prefixes::{PrefixId, PrefixSet};
use crate::table::routes::Routes;
use crate::table::source::SourceId;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Group {
    pub number: u32,
    pub rules: Rules,
    pub adverts: Adverts,
    pub subgroups: Vec<Subgroup>,
    /// Prefixes whose best path has changed.
    pub changed: PrefixSet,
    /// Prefixes whose adverts were made under other rules. Nothing is sent until none is left,
    /// or a member might hear of a route that only the old rules let out.
    outdated: PrefixSet,
    pacing: Pacing,
}

impl Group {
    /// A group with no members, which will work out its own adverts to replace `adverts`.
    pub fn new(number: u32, rules: Rules, adverts: Adverts, all: &PrefixSet) -> Self {
        let (subgroups, changed, outdated, pacing) = Default::default();
        let mut group = Self { number, rules, adverts, subgroups, changed, outdated, pacing };
        group.outdated.insert_all(all);
        group
    }

    pub fn change_rules(&mut self, rules: Rules, all: &PrefixSet) {
        self.rules = rules;
        self.outdated.insert_all(all);
        self.pacing = Pacing::default();
    }

    pub fn is_outdated(&self) -> bool {
        !self.outdated.is_empty()
    }

    pub fn is_up_to_date(&self) -> bool {
        self.outdated.is_empty() && self.changed.is_empty()
    }

    /// Whether the prefix's id must keep its meaning for now.
    pub fn holds(&self, id: PrefixId, now: Time) -> bool {
        self.adverts.announced().contains(id)
            || self.pacing.held_until(id, now).is_some()
            || self.subgroups.iter().any(|subgroup| subgroup.owes(id))
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        self.pacing.release(&mut self.changed, port);
    }

    /// Works out the adverts of about `budget` prefixes, and returns how many it took.
    pub fn evaluate<N: Nlri>(
        &mut self,
        budget: usize,
        routes: &Routes<N>,
        defaults: &DefaultRoutes,
        store: &mut OutboundStore,
        env: Env<'_>,
        port: &mut Port,
    ) -> usize {
        if self.rules.default.is_some_and(|condition| defaults.is_undecided(condition)) {
            return 0;
        }
        let queue = if self.outdated.is_empty() { &mut self.changed } else { &mut self.outdated };
        let mut taken = queue.take(budget);
        let count = taken.len();
        let mut encoded = Vec::new();
        // Our own default route displaces the table's, and passes no outbound policy.
        if let Some((source, route)) = self.rules.default.and_then(|it| defaults.route::<N>(it))
            && let Some(at) = taken.iter().position(|&id| Some(id) == defaults.prefix)
        {
            let set = self.rules.intern(&route, &routes.sources[source], &mut encoded, store);
            self.advertise(taken.remove(at), Some((source, set)), store, port);
            store.release(set);
        }
        let prefixes = routes.sorted_by_best(taken);
        // The rules are equal, so any member's policy stands for all.
        let Some(peer) = self.subgroups.iter().flat_map(Subgroup::peers).next().copied() else {
            return 0;
        };
        let Some((rules, filter)) = Rules::of(&peer, N::FAMILY, env) else { return 0 };
        for run in prefixes.chunk_by(|a, b| a.0 == b.0) {
            let exportable = run[0]
                .0
                .filter(|best| rules.admits_source(&routes.sources[best.source]))
                .map(|best| (best, routes.attributes.decode(best.attributes)))
                .filter(|(_, route)| rules.admits_attributes(&route.attributes));
            let Some((best, route)) = &exportable else {
                run.iter().for_each(|&(_, id)| self.advertise(id, None, store, port));
                continue;
            };
            let context = path_context(env.bgp, *best, &routes.sources, &routes.attributes);
            let context = rpl::Context { peer: Some(peer.for_policy()), ..context };
            let mut verdicts = Verdicts::new(filter, route, context);
            for &(_, id) in run {
                let outbound = verdicts.get(routes.prefix(id).into(), |edited| {
                    rules.intern(edited, &routes.sources[best.source], &mut encoded, store)
                });
                self.advertise(id, outbound.map(|set| (best.source, set)), store, port);
            }
            for set in verdicts.outcomes() {
                store.release(set);
            }
        }
        count
    }

    #[inline]
    fn advertise(
        &mut self,
        id: PrefixId,
        route: Option<(SourceId, OutboundId)>,
        store: &mut OutboundStore,
        port: &mut Port,
    ) {
        let old = self.adverts.get(id);
        let new = match route {
            Some((source, set)) => Advert { source: Some(source), attributes: Some(set) },
            None => Advert { attributes: None, ..old },
        };
        if new == old {
            return;
        }
        if new.attributes.is_some() {
            if let Some(until) = self.pacing.held_until(id, port.now) {
                return self.pacing.wait(id, until, port);
            }
            self.pacing.note_announcement(id, self.rules.interval, port.now);
        }
        self.adverts.set(id, new, store);
        self.subgroups.iter_mut().for_each(|subgroup| subgroup.note_change(id, old, new));
    }

    /// Joins the subgroups that are level with each other again, and drops empty ones.
    pub fn merge_subgroups(&mut self) {
        let mut kept: Vec<Subgroup> = Vec::new();
        for subgroup in self.subgroups.drain(..).filter(|it| !it.members.is_empty()) {
            match kept.iter_mut().find(|other| other.is_level_with(&subgroup)) {
                Some(other) => other.members.extend(subgroup.members),
                None => kept.push(subgroup),
            }
        }
        self.subgroups = kept;
    }
}
