//! From best paths to UPDATE messages.
//!
//! Work is shared twice over. Peers with equal [`Rules`] form a [`Group`], which runs policy once
//! and keeps one Adj-RIB-Out. Members that are equally far along form a [`Subgroup`], which
//! formats each message once.

mod adverts;
mod format;
mod group;
mod pacing;
mod preview;
mod regroup;
mod rules;
mod subgroup;

use bgp_wire::Nlri;
use serde::{Deserialize, Serialize};

use self::adverts::{Adverts, OutboundStore};
use self::format::Format;
use self::group::Group;
pub(crate) use self::preview::Preview;
use self::rules::Rules;
use self::subgroup::Subgroup;
use super::default_route::DefaultRoutes;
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
    pub store: OutboundStore,
    pub defaults: DefaultRoutes,
    quiet_until: Time,
}

/// Where a peer stands, for `show`.
pub(crate) struct Membership {
    pub group: u32,
    pub up_to_date: bool,
}

impl Export {
    pub fn new(key: HashKey) -> Self {
        Self {
            groups: Vec::new(),
            groups_made: 0,
            store: OutboundStore::new(key),
            defaults: DefaultRoutes::default(),
            quiet_until: Time(0),
        }
    }

    pub fn join<N: Nlri>(&mut self, id: SourceId, peer: Peer, routes: &Routes<N>, env: Env<'_>) {
        let Some((rules, _)) = Rules::of(&peer, N::FAMILY, env) else { return };
        let format = Format::of(&peer, N::FAMILY, env.settings);
        let at = self
            .find_group(rules)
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

    /// Sends the member everything again (RFC 2918).
    pub fn refresh(&mut self, id: SourceId) {
        for group in &mut self.groups {
            let mut subgroups = group.subgroups.iter_mut();
            if let Some(mut alone) = subgroups.find_map(|it| it.split_off(|member, _| member == id))
            {
                alone.owe_all(&group.adverts);
                group.subgroups.push(alone);
                return group.merge_subgroups();
            }
        }
    }

    pub fn note_changes(&mut self, changed: &[PrefixId]) {
        self.defaults.note_changes(changed);
        for group in &mut self.groups {
            changed.iter().for_each(|&id| group.changed.insert(id));
        }
    }

    pub fn note_all_changed(&mut self, all: &PrefixSet) {
        self.groups.iter_mut().for_each(|group| group.changed.insert_all(all));
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        self.groups.iter_mut().for_each(|group| group.on_alarm(port));
    }

    pub fn holds(&self, id: PrefixId, now: Time) -> bool {
        self.defaults.prefix == Some(id) || self.groups.iter().any(|group| group.holds(id, now))
    }

    /// Evaluates and sends about `budget` prefixes. Returns whether there was anything to do.
    pub fn work<N: Nlri>(
        &mut self,
        budget: usize,
        routes: &Routes<N>,
        env: Env<'_>,
        outlet: &mut Outlet<'_>,
    ) -> bool {
        let mut done = usize::from(self.defaults.has_work());
        if self.defaults.work(budget, routes, env.bgp) {
            let default = self.defaults.prefix.into_iter();
            default
                .for_each(|id| self.groups.iter_mut().for_each(|group| group.changed.insert(id)));
        }
        for at in 0..self.groups.len() {
            let group = &mut self.groups[at];
            let evaluated = match group.is_up_to_date() {
                true => 0,
                false => group.evaluate(
                    budget,
                    routes,
                    &self.defaults,
                    &mut self.store,
                    env,
                    outlet.port,
                ),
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
        if group.is_outdated() {
            return 0;
        }
        // While one initial table is going out, new peers gather so as to share the next.
        let gathering = group.subgroups.iter().any(|it| it.is_initial() && it.is_hungry(outlet));
        let (mut sent, mut served) = (0, 0);
        let mut slow = Vec::new();
        while sent < budget
            && let Some(subgroup) = group.subgroups.get_mut(served)
        {
            served += 1;
            if subgroup.is_hungry(outlet) && !(gathering && subgroup.is_fresh()) {
                slow.extend(subgroup.split_off_slow(outlet));
                let (count, too_long) =
                    subgroup.send(budget, (routes, &group.adverts, &self.store), outlet);
                sent += count;
                if let Some(prefix) = too_long {
                    outlet.port.log_sparingly(&mut self.quiet_until, Notice::RouteTooLong(prefix));
                }
            }
            sent += usize::from(subgroup.send_end_of_rib::<N>(outlet));
        }
        group.subgroups.rotate_left(served);
        group.subgroups.extend(slow);
        if sent > 0 && group.subgroups.len() > 1 {
            group.merge_subgroups();
        }
        sent
    }

    pub fn membership(&self, id: SourceId) -> Option<Membership> {
        self.groups.iter().find_map(|group| {
            let subgroup = group.subgroups.iter().find(|it| it.members.contains_key(&id))?;
            let up_to_date = group.is_up_to_date() && subgroup.owes_nothing();
            Some(Membership { group: group.number, up_to_date })
        })
    }

    /// The peers to which the prefix is advertised.
    pub fn hearers(&self, id: PrefixId) -> impl Iterator<Item = &Peer> {
        let groups = self.groups.iter().filter(move |group| group.adverts.announced().contains(id));
        groups.flat_map(move |group| {
            let source = group.adverts.get(id).source;
            let members = group.subgroups.iter().flat_map(|subgroup| &subgroup.members);
            members.filter(move |(member, _)| Some(**member) != source).map(|(_, peer)| peer)
        })
    }

    fn find_group(&self, rules: Rules) -> Option<usize> {
        self.groups.iter().position(|group| group.rules == rules)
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
            group.adverts.discard(&mut self.store);
        }
    }
}
