//! An update group: peers with equal rules, for whom policy runs once.

use std::collections::BTreeMap;

use bgp_wire::Nlri;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::Shared;
use super::adverts::{Advert, Adverts, OutboundStore};
use super::conditions::Conditions;
use super::examiner::{Examiner, Outbound};
use super::pacing::Pacing;
use super::rules::{Choice, Rules};
use super::slots::{SlotId, Slots, only_slot};
use super::subgroup::Subgroup;
use super::wishes::Wishes;
use crate::output::Port;
use crate::settings::Env;
use crate::table::filter::Filter;
use crate::table::prefixes::{PrefixId, PrefixSet};
use crate::table::routes::Routes;
use crate::table::source::{Peer, SourceId};
use crate::{Notice, Time};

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
    pub outdated: PrefixSet,
    /// Prefixes whose best path was refused, so that the others matter.
    passed_over: PrefixSet,
    /// Prefixes that wait for room under the limit.
    pub withheld: PrefixSet,
    pacing: Pacing,
    pub conditions: Conditions,
    pub wishes: Wishes,
    quiet_until: Time,
}

impl Group {
    /// A group with no members, which will work out its own adverts to replace `adverts`.
    pub fn new(number: u32, rules: Rules, adverts: Adverts, all: &PrefixSet) -> Self {
        let (subgroups, changed, mut outdated, passed_over, withheld): (_, _, PrefixSet, _, _) =
            Default::default();
        let (pacing, conditions, wishes, quiet_until) = Default::default();
        outdated.insert_all(all);
        Self {
            number,
            rules,
            adverts,
            subgroups,
            changed,
            outdated,
            passed_over,
            withheld,
            pacing,
            conditions,
            wishes,
            quiet_until,
        }
    }

    pub fn change_rules(&mut self, rules: Rules, all: &PrefixSet) {
        self.rules = rules;
        self.conditions = Conditions::default();
        self.start_over(all);
    }

    /// For when anything may have changed, and nothing is to wait.
    pub fn start_over(&mut self, all: &PrefixSet) {
        self.outdated.insert_all(all);
        self.pacing = Pacing::default();
    }

    pub fn may_send(&self) -> bool {
        self.outdated.is_empty() && !self.wishes.are_awaited()
    }

    pub fn is_up_to_date(&self) -> bool {
        self.outdated.is_empty()
            && self.changed.is_empty()
            && !self.conditions.has_work()
            && !self.has_room_for_withheld()
    }

    fn has_room_for_withheld(&self) -> bool {
        !self.withheld.is_empty() && self.room() > 0
    }

    /// How many more routes the limit allows. It is negative after the limit has been lowered.
    fn room(&self) -> i64 {
        self.rules
            .limit
            .map_or(i64::MAX, |limit| i64::from(limit) - self.adverts.announced().len() as i64)
    }

    pub fn has_member(&self, id: SourceId) -> bool {
        self.subgroups.iter().any(|subgroup| subgroup.members.contains_key(&id))
    }

    /// Whether the prefix's id must keep its meaning for now.
    pub fn holds(&self, id: PrefixId, slots: &Slots, now: Time) -> bool {
        let is_in_use = |&slot: &SlotId| {
            self.adverts.announced().contains(slot) || self.subgroups.iter().any(|it| it.owes(slot))
        };
        self.pacing.held_until(id, now).is_some()
            || slots.numbering(self.rules.has_path_ids()).slots_of(id).iter().any(is_in_use)
    }

    pub fn note_changes(&mut self, changed: &[PrefixId], reshuffled: &[PrefixId]) {
        if self.rules.is_mute() {
            return;
        }
        changed.iter().for_each(|&id| self.changed.insert(id));
        self.conditions.note_changes(changed);
        let watches_all = match self.rules.choice {
            Choice::Best if !self.rules.rewrite.sums_bandwidth => return,
            Choice::FirstPermitted => self.rules.rewrite.sums_bandwidth,
            _ => true,
        };
        let watched = reshuffled.iter().filter(|&&id| watches_all || self.passed_over.contains(id));
        watched.for_each(|&id| self.changed.insert(id));
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        self.pacing.release(&mut self.changed, port);
        self.wishes.on_alarm(port);
    }

    /// Works out the adverts of about `budget` prefixes, and returns how many it took.
    pub fn evaluate<N: Nlri>(
        &mut self,
        budget: usize,
        routes: &Routes<N>,
        shared: &mut Shared,
        env: Env<'_>,
        port: &mut Port,
    ) -> usize {
        let Some(peer) = self.subgroups.iter().flat_map(Subgroup::peers).next().copied() else {
            return 0;
        };
        let Some((rules, filter)) = Rules::of(&peer, env) else { return 0 };
        if rules.default.is_some_and(|it| shared.defaults.is_undecided(it))
            || self.wishes.are_awaited()
        {
            return 0;
        }
        let had_conditions = self.conditions.has_work();
        if let Filter::Policy(policy) = filter
            && self.conditions.work(budget, policy, routes, env)
        {
            self.start_over(routes.all());
        }
        if self.conditions.is_undecided() {
            return budget;
        }
        let was_outdated = !self.outdated.is_empty();
        let mut ids = self.next_prefixes(budget);
        let count = ids.len() + usize::from(had_conditions);
        let Shared { store, slots, defaults } = shared;
        // These come again when the kernel has them. What other rules let out cannot stay so long.
        for id in ids.extract_if(.., |id| routes.uninstalled.contains(*id)).filter(|_| was_outdated)
        {
            let held = slots.numbering(rules.has_path_ids()).slots_of(id);
            let plan: Vec<_> = held.into_iter().map(|slot| (slot, None)).collect();
            self.advertise(id, &plan, store, port);
        }
        let mut examiner = Examiner {
            rules: &rules,
            filter,
            peer,
            wanted: &self.wishes.in_force,
            rib_conditions: self.conditions.holding,
            routes,
            env,
            store,
            scratch: Vec::new(),
            interned: Vec::new(),
        };
        // Our own default route displaces the table's, and passes no outbound policy.
        let own_default = rules.default.and_then(|it| defaults.route(it, routes.family)).and_then(
            |(source, route)| {
                let id = ids.remove(ids.iter().position(|&id| Some(id) == defaults.prefix)?);
                Some((id, examiner.own_default(id, &route, source)))
            },
        );
        let interned =
            if rules.has_path_ids() {
                let outcomes = ids.iter().copied().zip(examiner.choose_several(&ids));
                let (own_default, interned) =
                    (own_default.map(|(id, it)| (id, it.into_iter().collect())), examiner.interned);
                own_default.into_iter().chain(outcomes).for_each(|(id, routes)| {
                    self.advertise_several(id, routes, slots, store, port)
                });
                interned
            } else {
                ids.iter().for_each(|&id| self.passed_over.set(id, false));
                let outcomes = examiner.choose_one(&ids, |id| self.passed_over.insert(id));
                let interned = examiner.interned;
                own_default.into_iter().chain(outcomes).for_each(|(id, route)| {
                    self.advertise(id, &[(only_slot(id), route)], store, port)
                });
                interned
            };
        for set in interned {
            store.sets.release(set);
        }
        self.report_limit(&peer, port);
        count
    }

    fn next_prefixes(&mut self, budget: usize) -> Vec<PrefixId> {
        if !self.outdated.is_empty() {
            self.outdated.take(budget)
        } else if self.has_room_for_withheld() {
            self.withheld.take(budget.min(self.room() as usize))
        } else {
            self.changed.take(budget)
        }
    }

    fn report_limit(&mut self, peer: &Peer, port: &mut Port) {
        if let Some(limit) = self.rules.limit.filter(|_| !self.withheld.is_empty()) {
            port.log_sparingly(
                &mut self.quiet_until,
                Notice::OutboundLimit(peer.id, peer.family, limit),
            );
        }
    }

    /// A route keeps its path id while it can, and else takes that of one that goes.
    fn advertise_several(
        &mut self,
        id: PrefixId,
        mut routes: SmallVec<[Outbound; 2]>,
        slots: &mut Slots,
        store: &mut OutboundStore,
        port: &mut Port,
    ) {
        let existing = slots.numbering(true).slots_of(id);
        let mut plan: SmallVec<[_; 4]> = existing.into_iter().map(|slot| (slot, None)).collect();
        let suitabilities: [fn(Advert, Outbound) -> bool; 4] = [
            |old, new| old == new.advert(),
            |old, new| old.attributes.is_some() && old.source == new.source,
            |old, _| old.attributes.is_some(),
            |_, _| true,
        ];
        for suits in suitabilities {
            routes.retain(|&mut route| {
                let mut free = plan.iter_mut().filter(|(_, taken)| taken.is_none());
                let place = free.find(|(slot, _)| suits(self.adverts.get(*slot, store), route));
                place.map(|(_, taken)| *taken = Some(route)).is_none()
            });
        }
        plan.extend(routes.into_iter().map(|route| (slots.add(id), Some(route))));
        self.advertise(id, &plan, store, port);
    }

    /// Brings all the slots of a prefix in line with `plan`, as far as pacing and the limit allow.
    #[inline]
    fn advertise(
        &mut self,
        id: PrefixId,
        plan: &[(SlotId, Option<Outbound>)],
        store: &mut OutboundStore,
        port: &mut Port,
    ) {
        let held_until = self.pacing.held_until(id, port.now);
        self.withheld.remove(id);
        for &(slot, route) in plan {
            let old = self.adverts.get(slot, store);
            let has_room = self.room() >= i64::from(old.attributes.is_none());
            if route.is_some() && !has_room {
                self.withheld.insert(id);
            }
            let (new, label) = match route.filter(|_| has_room) {
                Some(route) => (route.advert(), route.label),
                None => (Advert { attributes: None, ..old }, None),
            };
            // The label that the peer has may be about to go.
            let is_relabeled = self.adverts.label(slot).is_some_and(|old| Some(old) != label);
            match held_until.filter(|_| new.attributes.is_some() && !is_relabeled) {
                _ if new == old && label == self.adverts.label(slot) => continue,
                Some(until) => {
                    self.pacing.wait(id, until, port);
                    continue;
                }
                None if new.attributes.is_some() => {
                    self.pacing.note_announcement(id, self.rules.interval, port.now)
                }
                None => {}
            }
            self.adverts.set(slot, new, label, store);
            self.subgroups.iter_mut().for_each(|subgroup| subgroup.note_change(slot, old, new));
        }
    }

    /// Joins the subgroups that have caught up again, and drops empty ones.
    pub fn merge_subgroups(&mut self) {
        self.subgroups.retain(|subgroup| !subgroup.members.is_empty());
        let mut level = BTreeMap::<_, Subgroup>::new();
        for subgroup in self.subgroups.extract_if(.., |subgroup| subgroup.is_done()) {
            match level.get_mut(&subgroup.format) {
                Some(other) => other.members.extend(subgroup.members),
                None => _ = level.insert(subgroup.format, subgroup),
            }
        }
        self.subgroups.extend(level.into_values());
    }
}
