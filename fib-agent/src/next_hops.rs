//! The RIB's next hops, and the kernel objects that serve them.
//!
//! A next hop is known by its name, so it outlives the download that brought it. It holds objects
//! only while routes want it.

mod loans;
mod next_hop;

use std::collections::BTreeSet;
use std::num::NonZeroU32;

use ipc::fib::{self, NextHopId, TableId};
use rapidhash::{RapidHashMap, RapidHashSet};
use slab::Slab;

use self::next_hop::NextHop;
use crate::failures::Failures;
use crate::netlink::Netlink;
use crate::netlink::next_hop::ObjectId;
use crate::netlink::route::Target;
use crate::objects::{Objects, Tenure};

/// The kernel, and what we know of it.
pub struct Kernel {
    pub netlink: Netlink,
    pub objects: Objects,
    pub failures: Failures,
    /// Requests to add, change or remove a route or a label.
    pub route_operations: u64,
}

impl Kernel {
    pub fn new(netlink: Netlink) -> Self {
        let (objects, failures, route_operations) = Default::default();
        Self { netlink, objects, failures, route_operations }
    }
}

/// A place in [`NextHops`], counted from 1 so that an `Option` of it costs nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key(NonZeroU32);

impl Key {
    fn at(position: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(position as u32))
    }

    fn position(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// What new definitions mean for the routes.
#[derive(Default)]
pub struct Consequences {
    /// The tables in which some have to be written.
    pub moved: BTreeSet<TableId>,
    /// The objects of next hops that have become unreachable.
    pub dead: Vec<ObjectId>,
}

#[derive(Default)]
pub struct NextHops {
    all: Slab<NextHop>,
    by_name: RapidHashMap<String, Key>,
    /// What the ids of the present download stand for.
    by_id: RapidHashMap<(TableId, NextHopId), Key>,
    may_have_garbage: bool,
    may_have_loans: bool,
}

impl NextHops {
    pub fn forget_ids(&mut self, of_table: impl Fn(TableId) -> bool) {
        self.by_id.retain(|&(table, _), _| !of_table(table));
        self.may_have_garbage = true;
    }

    pub fn key(&self, table: TableId, id: NextHopId) -> Option<Key> {
        self.by_id.get(&(table, id)).copied()
    }

    /// Where a route that wants `key` should point, given where it does.
    pub fn target(&self, key: Key, installed: Option<Target>) -> Option<Target> {
        let next_hop = &self.all[key.position()];
        let may_stay = |it: &Target| matches!(*it, Target::Object(id) if next_hop.lodges_on(id));
        installed.filter(may_stay).or(next_hop.target)
    }

    pub fn define(&mut self, kernel: &mut Kernel, definitions: Vec<fib::NextHop>) -> Consequences {
        let (mut keys, mut lost) = (Vec::new(), RapidHashMap::default());
        for definition in definitions {
            let key = self.number(&definition);
            let next_hop = &mut self.all[key.position()];
            for branch in next_hop.redefine(&definition.forwarding) {
                lost.extend(
                    next_hop.find_member(&kernel.objects, &branch).map(|id| (branch.name, id)),
                );
            }
            keys.push((definition.table, key));
        }
        self.remove_members(kernel, lost);

        let mut consequences = Consequences::default();
        for (table, key) in keys {
            let next_hop = &mut self.all[key.position()];
            let (target, objects): (_, Vec<_>) = (next_hop.target, next_hop.objects().collect());
            if next_hop.routes > 0 {
                next_hop.realise(kernel);
            }
            if target != next_hop.target || !next_hop.objects().eq(objects.clone()) {
                consequences.moved.insert(table);
            }
            consequences.dead.extend(objects.into_iter().filter(|_| next_hop.target.is_none()));
        }
        consequences
    }

    fn number(&mut self, fib::NextHop { table, id, name, family, .. }: &fib::NextHop) -> Key {
        let key = *self
            .by_name
            .entry(name.clone())
            .or_insert_with(|| Key::at(self.all.insert(NextHop::new(name.clone(), *family))));
        let old = self.by_id.insert((*table, *id), key);
        self.may_have_garbage |= old.is_some_and(|old| old != key);
        key
    }

    /// Repairs at one stroke all the groups that have lost a gateway.
    fn remove_members(&self, kernel: &mut Kernel, mut lost: RapidHashMap<String, ObjectId>) {
        if lost.is_empty() {
            return;
        }
        // A next hop with no other gateway has an object of its own, and so needs no member.
        let in_groups = self.all.iter().filter(|(_, it)| it.routes > 0 && it.uses_groups());
        in_groups.flat_map(|(_, it)| it.spread.branches()).for_each(|it| _ = lost.remove(&it.name));
        lost.into_values().for_each(|id| kernel.objects.remove_member(&mut kernel.netlink, id));
    }

    /// Notes that a route wants another next hop.
    pub fn count_move(&mut self, kernel: &mut Kernel, from: Option<Key>, to: Option<Key>) {
        if let Some(next_hop) = to.map(|key| &mut self.all[key.position()]) {
            next_hop.routes += 1;
            if next_hop.routes == 1 {
                next_hop.realise(kernel);
            }
        }
        if let Some(next_hop) = from.map(|key| &mut self.all[key.position()]) {
            next_hop.routes -= 1;
            self.may_have_garbage |= next_hop.routes == 0 || !next_hop.inherited.is_empty();
        }
    }

    /// Makes again what the kernel has dropped or refused. Call it right after a reload.
    pub fn repair(&mut self, kernel: &mut Kernel) {
        // First of all, since a number that has become free may go to another next hop.
        for (_, next_hop) in &mut self.all {
            let survived = |id| kernel.objects.content(id).is_some();
            next_hop.inherited.retain(|&id| survived(id));
            next_hop.target.take_if(|it| matches!(*it, Target::Object(id) if !survived(id)));
        }
        for (_, next_hop) in self.all.iter_mut().filter(|(_, it)| it.routes > 0) {
            next_hop.realise(kernel);
        }
        self.review_loans(&kernel.objects);
    }

    pub fn collect_garbage(&mut self, objects: &mut Objects) {
        if !std::mem::take(&mut self.may_have_garbage) {
            return;
        }
        let numbered: RapidHashSet<_> = self.by_id.values().collect();
        self.all.retain(|position, next_hop| {
            if next_hop.routes == 0 {
                next_hop.release(objects);
            }
            let unused = next_hop.inherited.extract_if(.., |id| objects.routes(*id) == 0);
            unused
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|id| objects.set_tenure(id, Tenure::Free));
            let keep = next_hop.routes > 0 || numbered.contains(&Key::at(position));
            if !keep {
                self.by_name.remove(&next_hop.name);
            }
            keep
        });
    }
}
