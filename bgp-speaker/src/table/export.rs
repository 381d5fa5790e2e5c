//! From best paths to UPDATE messages.
//!
//! Work is shared twice over. Peers with equal [`Rules`] form a [`Group`], which runs policy once
//! and keeps one Adj-RIB-Out. Members that are equally far along form a [`Subgroup`], which
//! formats each message once.

mod adverts;
mod conditions;
mod examiner;
mod format;
mod group;
mod pacing;
mod preview;
mod regroup;
mod rewrite;
mod rules;
mod show;
mod slots;
mod subgroup;
mod watch;
mod wishes;

use std::collections::BTreeSet;

use bgp_wire::{Attributes, Entry, Family, Nlri};
use serde::{Deserialize, Serialize};

use self::adverts::{Adverts, OutboundStore};
use self::format::Format;
use self::group::Group;
pub(crate) use self::preview::Preview;
use self::rewrite::Via;
use self::rules::Rules;
use self::slots::Slots;
use self::subgroup::Subgroup;
use super::default_route::DefaultRoutes;
use super::originate::no_next_hop;
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::Routes;
use super::source::{Peer, SourceId};
use crate::output::Port;
use crate::session::Outlet;
use crate::settings::Env;
use crate::store::HashKey;
use crate::{Notice, Time};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Export {
    /// The front one is served first, and goes to the back when it has used up a slice.
    groups: Vec<Group>,
    groups_made: u32,
    pub shared: Shared,
    quiet_until: Time,
}

/// What the groups of a table have in common.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Shared {
    pub store: OutboundStore,
    slots: Slots,
    pub defaults: DefaultRoutes,
}

/// Where a peer stands, for `show`.
pub(crate) struct Membership {
    pub group: u32,
    pub up_to_date: bool,
    /// Prefixes that `maximum-prefix-out` holds back.
    pub withheld: usize,
    pub filter_entries: usize,
}

impl Export {
    pub fn new(key: HashKey) -> Self {
        Self {
            groups: Vec::new(),
            groups_made: 0,
            shared: Shared {
                store: OutboundStore::new(key),
                slots: Slots::default(),
                defaults: DefaultRoutes::default(),
            },
            quiet_until: Time(0),
        }
    }

    pub fn join<N: Nlri>(&mut self, id: SourceId, peer: Peer, routes: &Routes<N>, env: Env<'_>) {
        let Some((rules, _)) = Rules::of(&peer, env) else { return };
        let format = Format::of(&peer, env.settings);
        let at = self
            .find_group(&rules)
            .unwrap_or_else(|| self.add_group(rules, Adverts::default(), routes.all()));
        let Group { subgroups, adverts, .. } = &mut self.groups[at];
        let at = subgroups
            .iter()
            .position(|it| it.is_fresh() && it.format == format)
            .unwrap_or_else(|| {
                subgroups.push(Subgroup::fresh(format, adverts));
                subgroups.len() - 1
            });
        subgroups[at].members.insert(id, peer);
    }

    pub fn leave(&mut self, id: SourceId) {
        for subgroup in self.groups.iter_mut().flat_map(|group| &mut group.subgroups) {
            subgroup.members.remove(&id);
        }
        self.drop_empty_groups();
    }

    /// Sends the members everything again (RFC 2918). Those that were level share the messages.
    pub fn refresh<N: Nlri>(
        &mut self,
        members: &BTreeSet<SourceId>,
        routes: &Routes<N>,
        outlet: &mut Outlet<'_>,
    ) {
        for group in &mut self.groups {
            let mut parts = Vec::new();
            for enhanced in [false, true] {
                let is_chosen = |member, peer: &Peer| {
                    members.contains(&member) && peer.capabilities.enhanced_refresh == enhanced
                };
                parts.extend(group.subgroups.iter_mut().filter_map(|it| it.split_off(is_chosen)));
            }
            if parts.is_empty() {
                continue;
            }
            if group.wishes.enact() {
                group.start_over(routes.all());
            }
            parts.iter_mut().for_each(|part| part.refresh(&group.adverts, outlet));
            group.subgroups.extend(parts);
            group.merge_subgroups();
        }
    }

    /// `reshuffled` are the prefixes whose other paths than the best may have changed.
    pub fn note_changes(&mut self, changed: &[PrefixId], reshuffled: &[PrefixId]) {
        if !(changed.is_empty() && reshuffled.is_empty()) {
            self.shared.defaults.note_changes(changed);
            self.groups.iter_mut().for_each(|group| group.note_changes(changed, reshuffled));
        }
    }

    /// Follows a change of the configuration or of the local routes.
    pub fn note_local_change<N: Nlri>(&mut self, routes: &mut Routes<N>, env: Option<Env<'_>>) {
        self.shared.defaults.reconfigure(routes, env);
        self.groups.iter_mut().for_each(|group| group.conditions.note_local_change());
    }

    pub fn start_over(&mut self, all: &PrefixSet) {
        self.groups.iter_mut().for_each(|group| group.start_over(all));
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        self.groups.iter_mut().for_each(|group| group.on_alarm(port));
    }

    /// Lets go of a prefix that is gone, unless someone has yet to hear of that.
    pub fn release(&mut self, id: PrefixId, now: Time) -> bool {
        let Shared { defaults, slots, .. } = &mut self.shared;
        let is_held =
            defaults.prefix == Some(id) || self.groups.iter().any(|it| it.holds(id, slots, now));
        if !is_held {
            slots.free(id);
        }
        !is_held
    }

    /// Evaluates and sends about `budget` prefixes. Returns whether there was anything to do.
    pub fn work<N: Nlri>(
        &mut self,
        budget: usize,
        routes: &Routes<N>,
        env: Env<'_>,
        outlet: &mut Outlet<'_>,
    ) -> bool {
        let mut done = usize::from(self.shared.defaults.has_work());
        if self.shared.defaults.work(budget, routes, env.bgp) {
            let default = self.shared.defaults.prefix.into_iter();
            default
                .for_each(|id| self.groups.iter_mut().for_each(|group| group.changed.insert(id)));
        }
        for at in 0..self.groups.len() {
            let group = &mut self.groups[at];
            let evaluated = match group.is_up_to_date() {
                true => 0,
                false => group.evaluate(budget, routes, &mut self.shared, env, outlet.port),
            };
            // Twice the budget, so that sending can catch up with a steady flow.
            done += evaluated + self.send(at, 2 * budget, routes, outlet);
            if done >= budget {
                self.groups.rotate_left(at + 1);
                break;
            }
        }
        done > 0
    }

    fn send<N: Nlri>(
        &mut self,
        group: usize,
        budget: usize,
        routes: &Routes<N>,
        outlet: &mut Outlet<'_>,
    ) -> usize {
        let group = &mut self.groups[group];
        if !group.may_send() {
            return 0;
        }
        // While one initial table is going out, new peers gather so as to share the next.
        let gathering = group.subgroups.iter().any(|it| it.is_initial() && it.is_hungry(outlet));
        let has_path_ids = group.rules.has_path_ids();
        let numbering = self.shared.slots.numbering(has_path_ids);
        let entry = |slot| Entry {
            path_id: has_path_ids.then(|| numbering.get(slot).path_id),
            label: group.adverts.label(slot),
            nlri: routes.prefix(numbering.get(slot).prefix),
        };
        let said = (&group.adverts, &self.shared.store);
        let (mut sent, mut served, mut has_caught_up) = (0, 0, false);
        let mut slow = Vec::new();
        while sent < budget
            && let Some(subgroup) = group.subgroups.get_mut(served)
        {
            served += 1;
            let was_done = subgroup.is_done();
            if subgroup.is_hungry(outlet) && !(gathering && subgroup.is_fresh()) {
                slow.extend(subgroup.split_off_slow(outlet));
                let (count, too_long) = subgroup.send(budget, entry, said, outlet);
                sent += count;
                if let Some(prefix) = too_long {
                    outlet.port.log_sparingly(&mut self.quiet_until, Notice::RouteTooLong(prefix));
                }
            }
            sent += usize::from(subgroup.send_end(outlet));
            has_caught_up |= subgroup.is_done() && !was_done;
        }
        group.subgroups.rotate_left(served);
        group.subgroups.extend(slow);
        if has_caught_up && group.subgroups.len() > 1 {
            group.merge_subgroups();
        }
        sent
    }

    pub fn membership(&self, id: SourceId) -> Option<Membership> {
        self.groups.iter().find_map(|group| {
            let subgroup = group.subgroups.iter().find(|it| it.members.contains_key(&id))?;
            let up_to_date = group.is_up_to_date() && subgroup.owes_nothing();
            Some(Membership {
                group: group.number,
                up_to_date,
                withheld: group.withheld.len(),
                filter_entries: group.wishes.in_force.len(),
            })
        })
    }

    /// The peers to which the prefix is advertised.
    pub fn hearers(&self, id: PrefixId) -> impl Iterator<Item = &Peer> {
        self.groups.iter().flat_map(move |group| {
            let members = group.subgroups.iter().flat_map(|subgroup| &subgroup.members);
            members
                .filter(move |&(&member, _)| self.said(group, member, id).next().is_some())
                .map(|(_, peer)| peer)
        })
    }

    fn said<'a>(
        &'a self,
        group: &'a Group,
        member: SourceId,
        id: PrefixId,
    ) -> impl Iterator<Item = (u32, Via, &'a [u8])> {
        let (numbering, store) =
            (self.shared.slots.numbering(group.rules.has_path_ids()), &self.shared.store);
        numbering.slots_of(id).into_iter().filter_map(move |slot| {
            let advert = group.adverts.get(slot, &self.shared.store);
            let set = advert.attributes.filter(|_| advert.source != Some(member))?;
            Some((numbering.get(slot).path_id, *store.sets.header(set), store.sets.bytes(set)))
        })
    }

    fn find_group(&self, rules: &Rules) -> Option<usize> {
        self.groups.iter().position(|group| group.rules == *rules)
    }

    fn add_group(&mut self, rules: Rules, adverts: Adverts, all: &PrefixSet) -> usize {
        self.groups_made += 1;
        self.groups.push(Group::new(self.groups_made, rules, adverts, all));
        self.groups.len() - 1
    }

    fn drop_empty_groups(&mut self) {
        for group in &mut self.groups {
            group.subgroups.retain(|subgroup| !subgroup.members.is_empty());
        }
        for group in self.groups.extract_if(.., |group| group.subgroups.is_empty()) {
            group.adverts.discard(&mut self.shared.store);
        }
    }
}

fn route_of(family: Family, via: Via, attributes: &[u8]) -> rpl::Route {
    let next_hop = match via {
        Via::Ourselves => no_next_hop(family),
        Via::Address(address) => address,
    };
    rpl::Route::new(Attributes::from_encoded(attributes), next_hop)
}
