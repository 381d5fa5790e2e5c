//! The RIB's next hops, and the kernel objects that serve them.
//!
//! A next hop is known by its name, so it outlives the download that brought it. It holds objects
//! only while routes want it.

use std::num::NonZeroU32;

use bgp_wire::Family;
use ipc::fib::{self, Forwarding, NextHopId, Path};
use rapidhash::{RapidHashMap, RapidHashSet};
use slab::Slab;

use crate::failures::Failures;
use crate::netlink::next_hop::{Content, ObjectId};
use crate::netlink::route::Target;
use crate::netlink::{Netlink, Refusal};
use crate::objects::Objects;

/// The kernel, and what we know of it.
pub struct Kernel {
    pub netlink: Netlink,
    pub objects: Objects,
    pub failures: Failures,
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

struct NextHop {
    name: String,
    family: Family,
    forwarding: Forwarding,
    /// How many routes want it.
    routes: usize,
    /// What those routes point at; `None` keeps them out of the kernel.
    target: Option<Target>,
    members: Vec<ObjectId>,
}

#[derive(Default)]
pub struct NextHops {
    all: Slab<NextHop>,
    by_name: RapidHashMap<String, Key>,
    /// What the ids of the present download stand for.
    by_id: RapidHashMap<NextHopId, Key>,
    may_have_garbage: bool,
}

impl NextHops {
    pub fn forget_ids(&mut self) {
        self.by_id.clear();
        self.may_have_garbage = true;
    }

    pub fn key(&self, id: NextHopId) -> Option<Key> {
        self.by_id.get(&id).copied()
    }

    pub fn target(&self, key: Key) -> Option<Target> {
        self.all[key.position()].target
    }

    /// Returns the old target and the new one. If they differ, routes have to follow.
    pub fn define(&mut self, kernel: &mut Kernel, new: fib::NextHop) -> [Option<Target>; 2] {
        let fib::NextHop { id, name, family, forwarding } = new;
        let key = *self.by_name.entry(name).or_insert_with_key(|name| {
            let (name, forwarding, members) = (name.clone(), Forwarding::Unreachable, Vec::new());
            let next_hop = NextHop { name, family, forwarding, routes: 0, target: None, members };
            Key::at(self.all.insert(next_hop))
        });
        self.may_have_garbage |= self.by_id.insert(id, key).is_some_and(|old| old != key);
        let next_hop = &mut self.all[key.position()];
        next_hop.forwarding = forwarding;
        let old = next_hop.target;
        if next_hop.routes > 0 {
            next_hop.realise(kernel);
        }
        [old, next_hop.target]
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
            self.may_have_garbage |= next_hop.routes == 0;
        }
    }

    /// Makes again what the kernel has dropped or refused. Call it right after a reload.
    pub fn repair(&mut self, kernel: &mut Kernel) {
        // First of all, since a number that has become free may go to another next hop.
        for (_, next_hop) in &mut self.all {
            let survived = |id| kernel.objects.content(id).is_some();
            next_hop.members.retain(|&id| survived(id));
            next_hop.target.take_if(|it| matches!(*it, Target::Object(id) if !survived(id)));
        }
        for (_, next_hop) in self.all.iter_mut().filter(|(_, it)| it.routes > 0) {
            next_hop.realise(kernel);
        }
    }

    pub fn collect_garbage(&mut self, objects: &mut Objects) {
        if !std::mem::take(&mut self.may_have_garbage) {
            return;
        }
        let numbered: RapidHashSet<_> = self.by_id.values().collect();
        self.all.retain(|position, next_hop| {
            if next_hop.routes == 0 {
                next_hop.release_members(objects);
                next_hop.retarget(objects, None);
            }
            let keep = next_hop.routes > 0 || numbered.contains(&Key::at(position));
            if !keep {
                self.by_name.remove(&next_hop.name);
            }
            keep
        });
    }
}

impl NextHop {
    /// Brings the kernel's objects into line with `forwarding`, writing only what differs.
    fn realise(&mut self, kernel: &mut Kernel) {
        self.release_members(&mut kernel.objects);
        let target = match self.forwarding.clone() {
            Forwarding::Unreachable => None,
            Forwarding::Discard => Some(Target::Blackhole),
            Forwarding::Paths(paths) => self.realise_paths(kernel, &paths).map(Target::Object),
        };
        self.retarget(&mut kernel.objects, target);
    }

    fn realise_paths(&mut self, kernel: &mut Kernel, paths: &[Path]) -> Option<ObjectId> {
        let singles: Vec<_> =
            paths.iter().map(|&path| Content::single(self.family, path)).collect();
        if self.object().is_none() {
            self.target = kernel.objects.adopt(&self.name, &singles).map(Target::Object);
        }
        let is_group = |id| matches!(kernel.objects.content(id), Some(Content::Group(_)));
        let was_group = self.object().is_some_and(is_group);
        // A group stays one when it shrinks to one path, so that its routes need not move.
        let (content, in_place) = match singles.as_slice() {
            [single] if !was_group => (single.clone(), self.object()),
            _ => (self.gather_members(kernel, paths)?, self.object().filter(|_| was_group)),
        };
        let Kernel { netlink, objects, failures } = kernel;
        let written = match in_place {
            Some(id) => objects.update(netlink, id, content).map(|()| id),
            None => objects.create(netlink, &self.name, content),
        };
        // The old paths serve better than none until the next try.
        written.map_err(|refusal| report(failures, &self.name, refusal)).ok().or(self.object())
    }

    /// A group of those paths that the kernel accepts.
    fn gather_members(&mut self, kernel: &mut Kernel, paths: &[Path]) -> Option<Content> {
        let Kernel { netlink, objects, failures } = kernel;
        for &path in paths {
            let name = format!("{path} in {}", self.name);
            let content = Content::single(self.family, path);
            let adopted = objects.adopt(&name, std::slice::from_ref(&content));
            match adopted.map_or_else(|| objects.create(netlink, &name, content), Ok) {
                Ok(id) => self.members.push(id),
                Err(refusal) => report(failures, &name, refusal),
            }
        }
        (!self.members.is_empty()).then(|| Content::Group(self.members.clone()))
    }

    fn object(&self) -> Option<ObjectId> {
        let Target::Object(id) = self.target? else { return None };
        Some(id)
    }

    fn retarget(&mut self, objects: &mut Objects, target: Option<Target>) {
        if let Some(old) = self.object().filter(|_| self.target != target) {
            objects.release(old);
        }
        self.target = target;
    }

    fn release_members(&mut self, objects: &mut Objects) {
        self.members.drain(..).for_each(|id| objects.release(id));
    }
}

fn report(failures: &mut Failures, name: &str, refusal: Refusal) {
    match refusal.errno {
        // The link has just gone, and the RIB is about to hear of it.
        libc::ENETDOWN | libc::ENODEV => failures.expect_retry(),
        _ => failures.report(format_args!("install next hop {name}"), refusal),
    }
}
