//! Moving peers between update groups after a commit. A peer that moves is owed only the
//! prefixes in which its old and new groups differ.

use bgp_wire::Nlri;

use super::Export;
use super::format::Format;
use super::rules::Rules;
use super::subgroup::Subgroup;
use crate::settings::Env;
use crate::table::prefixes::PrefixSet;
use crate::table::routes::Routes;
use crate::table::source::Peer;

impl Export {
    pub fn regroup<N: Nlri>(&mut self, routes: &Routes<N>, env: Env<'_>) {
        let rules_of = |peer: &Peer| Rules::of(peer, env).map(|(rules, _)| rules);
        for at in 0..self.groups.len() {
            self.reformat(at, |peer| Format::of(peer, env.settings));
            let mut leavers = Vec::new();
            let group = &mut self.groups[at];
            for subgroup in &mut group.subgroups {
                while let Some(rules) =
                    first_where(subgroup, |peer| rules_of(peer).filter(|it| *it != group.rules))
                {
                    let moved =
                        subgroup.split_off(|_, peer| rules_of(peer).as_ref() == Some(&rules));
                    leavers.extend(moved.map(|subgroup| (rules, subgroup)));
                }
            }
            group.subgroups.retain(|subgroup| !subgroup.members.is_empty());
            self.resettle(at, leavers, routes.all());
        }
        // `table-policy` may have changed what is in the RIB.
        self.groups.iter_mut().for_each(|group| group.conditions.check_all(routes.all()));
        self.drop_empty_groups();
    }

    /// Members for which our own address has changed are owed everything.
    fn reformat(&mut self, group: usize, format_of: impl Fn(&Peer) -> Format) {
        let group = &mut self.groups[group];
        let mut changed = Vec::new();
        for subgroup in &mut group.subgroups {
            let old = subgroup.format;
            while let Some(new) =
                first_where(subgroup, |peer| Some(format_of(peer)).filter(|it| !old.serves_as(it)))
            {
                changed.extend(subgroup.split_off(|_, peer| format_of(peer) == new).map(
                    |mut moved| {
                        moved.format = new;
                        moved.owe_all(&group.adverts);
                        moved
                    },
                ));
            }
        }
        group.subgroups.extend(changed);
    }

    fn resettle(&mut self, from: usize, leavers: Vec<(Rules, Subgroup)>, all: &PrefixSet) {
        // The usual case, an edited policy, takes the whole group along and copies nothing.
        if let Some((rules, _)) = leavers.first()
            && self.groups[from].subgroups.is_empty()
            && leavers.iter().all(|(other, _)| other == rules)
            && self.find_group(rules).is_none()
        {
            self.groups[from].change_rules(rules.clone(), all);
        }
        for (rules, mut subgroup) in leavers {
            let to = self.find_group(&rules).unwrap_or_else(|| {
                let adverts = self.groups[from].adverts.duplicate(&mut self.shared.store);
                self.add_group(rules, adverts, all)
            });
            if to != from {
                self.owe_difference(&mut subgroup, from, to);
            }
            self.groups[to].subgroups.push(subgroup);
        }
    }

    fn owe_difference(&self, subgroup: &mut Subgroup, from: usize, to: usize) {
        let (old, new) = (&self.groups[from].adverts, &self.groups[to].adverts);
        let mut either = old.announced().clone();
        either.insert_all(new.announced());
        for id in either.iter() {
            let is_relabeled = old.label(id) != new.label(id);
            let [old, new] = [old, new].map(|adverts| adverts.get(id, &self.shared.store));
            if old != new || is_relabeled {
                subgroup.note_change(id, old, new);
            }
        }
        subgroup.distrust_owed();
    }
}

fn first_where<T>(subgroup: &Subgroup, find: impl Fn(&Peer) -> Option<T>) -> Option<T> {
    subgroup.peers().find_map(find)
}
