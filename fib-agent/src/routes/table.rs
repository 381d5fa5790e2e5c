//! One kernel table: for each prefix, what the RIB wants and what the kernel has.

use std::collections::VecDeque;
use std::io;

use bgp_wire::Family;
use ipc::fib::{RouteChanges, TableId};
use ipnet::IpNet;
use prefix_table::{PrefixTable, Slot};

use crate::netlink::route::{Route, Target};
use crate::netlink::{MAX_REQUESTS, Requests};
use crate::next_hops::{Kernel, Key, NextHops};
use crate::objects::Objects;
use crate::{METRIC, priority};

#[derive(Default)]
struct Entry {
    wanted: Option<Key>,
    installed: Option<Target>,
    /// The present download has not mentioned it. It stays until the sweep.
    stale: bool,
}

impl Entry {
    /// What the kernel should have.
    fn goal(&self, next_hops: &NextHops) -> Option<Target> {
        match self.wanted {
            Some(key) => next_hops.target(key, self.installed),
            None => self.installed.filter(|_| self.stale),
        }
    }

    fn is_empty(&self) -> bool {
        self.wanted.is_none() && self.installed.is_none()
    }

    fn needs_work(&self, next_hops: &NextHops) -> bool {
        self.goal(next_hops) != self.installed || self.is_empty()
    }
}

pub struct Table {
    id: TableId,
    entries: PrefixTable<Entry>,
    backlog: VecDeque<Slot>,
}

impl Table {
    pub fn new(id: TableId) -> Self {
        Self { id, entries: PrefixTable::default(), backlog: VecDeque::new() }
    }

    pub fn is_empty(&mut self) -> bool {
        self.entries.iter_mut().next().is_none()
    }

    pub fn count_installed(&mut self, family: Family) -> usize {
        let installed = self.entries.iter_mut().filter(|(_, entry)| entry.installed.is_some());
        installed.filter(|(slot, _)| slot.family() == family).count()
    }

    pub fn forget_installed(&mut self, objects: &mut Objects) {
        self.entries.iter_mut().for_each(|(_, it)| objects.count_move(it.installed.take(), None));
    }

    pub fn note_found(&mut self, objects: &mut Objects, route: &Route) {
        let slot = self.entries.find_or_insert(route.prefix);
        let entry = &mut self.entries[slot];
        entry.stale |= entry.wanted.is_none();
        objects.count_move(entry.installed.replace(route.target), Some(route.target));
    }

    /// The kernel drops an object's routes with it.
    pub fn note_lost_objects(&mut self, objects: &Objects) {
        for (_, entry) in self.entries.iter_mut() {
            entry.installed.take_if(|it| matches!(*it, Target::Object(id) if !objects.exists(id)));
        }
    }

    pub fn mark_stale(&mut self) {
        // One that is on its way out stays so.
        self.entries.iter_mut().for_each(|(_, entry)| entry.stale |= entry.wanted.is_some());
    }

    /// Leaves the stale routes to be removed with the next backlog.
    pub fn sweep(&mut self, kernel: &mut Kernel, next_hops: &mut NextHops) {
        for (_, entry) in self.entries.iter_mut().filter(|(_, entry)| entry.stale) {
            next_hops.count_move(kernel, entry.wanted.take(), None);
            entry.stale = false;
        }
    }

    pub fn find_backlog(&mut self, next_hops: &NextHops) {
        let behind = self.entries.iter_mut().filter(|(_, it)| it.needs_work(next_hops));
        self.backlog = behind.map(|(slot, _)| slot).collect();
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    /// Does at most so much of the backlog.
    pub fn work(
        &mut self,
        kernel: &mut Kernel,
        next_hops: &NextHops,
        most: usize,
    ) -> io::Result<()> {
        let slice: Vec<_> = self.backlog.drain(..most.min(self.backlog.len())).collect();
        self.write(kernel, next_hops, &slice)
    }

    pub fn apply(
        &mut self,
        kernel: &mut Kernel,
        next_hops: &mut NextHops,
        changes: RouteChanges,
    ) -> io::Result<()> {
        let mut changed = Vec::new();
        for (prefix, id) in changes {
            let wanted = id.and_then(|id| next_hops.key(self.id, id));
            let slot = self.entries.find_or_insert(prefix.trunc());
            let entry = &mut self.entries[slot];
            next_hops.count_move(kernel, entry.wanted, wanted);
            (entry.wanted, entry.stale) = (wanted, false);
            if let (Some(key), Some(Target::Object(object))) = (wanted, entry.installed) {
                next_hops.try_to_borrow(&kernel.objects, key, object);
            }
            changed.extend(entry.needs_work(next_hops).then_some(slot));
        }
        self.write(kernel, next_hops, &changed)
    }

    fn write(
        &mut self,
        kernel: &mut Kernel,
        next_hops: &NextHops,
        slots: &[Slot],
    ) -> io::Result<()> {
        for slots in slots.chunks(MAX_REQUESTS) {
            priority::give_way();
            let (mut requests, mut writes) = (Requests::default(), Vec::new());
            for &slot in slots {
                let Some(entry) = self.entries.get(slot) else { continue };
                let (goal, installed) = (entry.goal(next_hops), entry.installed);
                if goal == installed {
                    self.note_installed(&mut kernel.objects, slot, goal);
                    continue;
                }
                let prefix = self.entries.prefix(slot);
                match goal {
                    Some(it) => requests.write_route(self.id, prefix, it, installed.is_some()),
                    None => requests.remove_route(self.id, prefix, METRIC),
                }
                writes.push((slot, prefix, goal));
            }
            self.execute(kernel, &requests, writes)?;
        }
        Ok(())
    }

    /// `writes` says what each request would install.
    fn execute(
        &mut self,
        kernel: &mut Kernel,
        requests: &Requests,
        writes: Vec<(Slot, IpNet, Option<Target>)>,
    ) -> io::Result<()> {
        kernel.route_operations += writes.len() as u64;
        let mut refused = kernel.netlink.execute_all(requests)?.into_iter().peekable();
        for (position, (slot, prefix, goal)) in writes.into_iter().enumerate() {
            match refused.next_if(|refused| refused.0 == position) {
                Some((_, refusal)) if goal.is_some() || refusal.errno != libc::ESRCH => {
                    let attempt = format_args!("program {prefix} in table {}", self.id);
                    kernel.failures.report(attempt, refusal);
                }
                _ => self.note_installed(&mut kernel.objects, slot, goal),
            }
        }
        Ok(())
    }

    fn note_installed(&mut self, objects: &mut Objects, slot: Slot, target: Option<Target>) {
        let Some(entry) = self.entries.get_mut(slot) else { return };
        objects.count_move(std::mem::replace(&mut entry.installed, target), target);
        if entry.is_empty() {
            self.entries.remove(slot);
        }
    }
}
