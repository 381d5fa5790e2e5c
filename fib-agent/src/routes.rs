//! Our routes: for each prefix, what the RIB wants and what the kernel has.
//!
//! A batch from the RIB is written at once. Whatever else puts the two out of step (a sweep, a link
//! that flaps, a refusal) goes into a backlog, which is worked off in slices.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use bgp_wire::Family;
use ipc::fib::{Batch, NextHop};
use ipnet::IpNet;
use oper::kernel::FibSummary;
use prefix_table::{PrefixTable, Slot};

use crate::failures::Failures;
use crate::netlink::route::{Route, Target};
use crate::netlink::{MAX_REQUESTS, Netlink, Requests};
use crate::next_hops::{Consequences, Kernel, Key, NextHops};
use crate::objects::Objects;
use crate::{METRIC, priority};

/// How much of the backlog is done between two looks at the links.
const SLICE: usize = 2048;
/// Removing an object takes its routes along in one step, but makes the kernel walk its whole
/// table. That pays from about so many routes.
const BULK_REMOVAL: usize = 4096;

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

pub struct Routes {
    kernel: Kernel,
    next_hops: NextHops,
    entries: PrefixTable<Entry>,
    /// Found under our protocol number with another metric, and left until the sweep.
    strays: Vec<Route>,
    backlog: VecDeque<Slot>,
    /// Until then, a free object may yet be adopted by the next hop that it was made for.
    is_swept: bool,
    /// Requests to add, change or remove a route.
    operations: u64,
}

impl Routes {
    /// Takes over what the kernel holds of ours, and changes none of it.
    pub fn adopt(netlink: Netlink) -> io::Result<Self> {
        let mut routes = Self {
            kernel: Kernel { netlink, objects: Objects::default(), failures: Failures::default() },
            next_hops: NextHops::default(),
            entries: PrefixTable::default(),
            strays: Vec::new(),
            backlog: VecDeque::new(),
            is_swept: false,
            operations: 0,
        };
        routes.reload_routes()?;
        Ok(routes)
    }

    /// Reads the kernel's whole table, and starts to put right what differs.
    pub fn reload_routes(&mut self) -> io::Result<()> {
        self.reload_objects()?;
        let Kernel { netlink, objects, .. } = &mut self.kernel;
        for (_, entry) in self.entries.iter_mut() {
            objects.count_move(entry.installed.take(), None);
        }
        self.strays.clear();
        netlink.visit_routes(|route| {
            if route.metric != METRIC {
                return self.strays.push(route);
            }
            let slot = self.entries.find_or_insert(route.prefix);
            let entry = &mut self.entries[slot];
            entry.stale |= entry.wanted.is_none();
            objects.count_move(entry.installed.replace(route.target), Some(route.target));
        })?;
        self.find_backlog();
        Ok(())
    }

    /// Learns what the kernel has dropped, and tries again all that it has refused.
    pub fn repair(&mut self) -> io::Result<()> {
        self.reload_objects()?;
        self.find_backlog();
        Ok(())
    }

    fn reload_objects(&mut self) -> io::Result<()> {
        let Kernel { netlink, objects, failures } = &mut self.kernel;
        failures.begin_try();
        objects.reload(netlink)?;
        for (_, entry) in self.entries.iter_mut() {
            entry.installed.take_if(|it| matches!(*it, Target::Object(id) if !objects.exists(id)));
        }
        self.next_hops.repair(&mut self.kernel);
        Ok(())
    }

    fn find_backlog(&mut self) {
        let behind = self.entries.iter_mut().filter(|(_, it)| it.needs_work(&self.next_hops));
        self.backlog = behind.map(|(slot, _)| slot).collect();
    }

    pub fn begin_download(&mut self) {
        self.is_swept = false;
        self.next_hops.forget_ids();
        for (_, entry) in self.entries.iter_mut() {
            // One that is on its way out stays so.
            entry.stale |= entry.wanted.is_some();
        }
    }

    pub fn apply(&mut self, batch: Batch) -> io::Result<()> {
        self.define(batch.next_hops)?;
        let mut changed = Vec::new();
        for (prefix, id) in batch.routes {
            changed.extend(self.want(prefix, id.and_then(|id| self.next_hops.key(id))));
        }
        self.write(&changed)?;
        if self.next_hops.review_loans(&self.kernel.objects) {
            self.find_backlog();
        }
        if batch.sweep {
            self.sweep();
        }
        Ok(())
    }

    fn define(&mut self, next_hops: Vec<NextHop>) -> io::Result<()> {
        let Consequences { moved, dead } = self.next_hops.define(&mut self.kernel, next_hops);
        let Kernel { netlink, objects, .. } = &mut self.kernel;
        let mut removed = false;
        for id in dead {
            removed |=
                objects.routes(id) >= BULK_REMOVAL && objects.remove_with_routes(netlink, id);
        }
        if removed {
            self.reload_objects()?;
        }
        if moved {
            self.find_backlog();
        }
        Ok(())
    }

    /// Returns the entry if it now needs work.
    fn want(&mut self, prefix: IpNet, wanted: Option<Key>) -> Option<Slot> {
        let slot = self.entries.find_or_insert(prefix.trunc());
        let entry = &mut self.entries[slot];
        self.next_hops.count_move(&mut self.kernel, entry.wanted, wanted);
        (entry.wanted, entry.stale) = (wanted, false);
        if let (Some(key), Some(Target::Object(object))) = (wanted, entry.installed) {
            self.next_hops.try_to_borrow(&self.kernel.objects, key, object);
        }
        entry.needs_work(&self.next_hops).then_some(slot)
    }

    fn sweep(&mut self) {
        for (_, entry) in self.entries.iter_mut().filter(|(_, entry)| entry.stale) {
            self.next_hops.count_move(&mut self.kernel, entry.wanted.take(), None);
            entry.stale = false;
        }
        self.is_swept = true;
        self.find_backlog();
        self.operations += self.strays.len() as u64;
        if let Err(error) = self.kernel.netlink.remove_routes(&std::mem::take(&mut self.strays)) {
            self.kernel.failures.report("remove a route of an earlier run", error);
        }
    }

    /// Does a slice of the backlog, or else tidies up.
    pub fn work(&mut self) -> io::Result<()> {
        let slice: Vec<_> = self.backlog.drain(..SLICE.min(self.backlog.len())).collect();
        self.write(&slice)?;
        if self.backlog.is_empty() {
            self.next_hops.collect_garbage(&mut self.kernel.objects);
            if self.is_swept {
                self.dispose_of_free_objects();
            }
        }
        Ok(())
    }

    fn dispose_of_free_objects(&mut self) {
        if self.next_hops.bequeath(&mut self.kernel) {
            self.find_backlog();
        }
        let Kernel { netlink, objects, failures } = &mut self.kernel;
        objects.collect_garbage(netlink, failures);
    }

    pub fn summary(&mut self, family: Family) -> FibSummary {
        let installed = self.entries.iter_mut().filter(|(_, entry)| entry.installed.is_some());
        FibSummary {
            routes: installed.filter(|(slot, _)| slot.family() == family).count() as u64,
            next_hop_objects: self.kernel.objects.count() as u64,
            route_operations: self.operations,
            next_hop_operations: self.kernel.objects.operations,
            refused_operations: self.kernel.failures.total(),
        }
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    /// When to [`repair`](Self::repair), if the kernel has refused anything.
    pub fn retry_at(&self) -> Option<Instant> {
        self.kernel.failures.retry_at()
    }

    fn write(&mut self, slots: &[Slot]) -> io::Result<()> {
        for slots in slots.chunks(MAX_REQUESTS) {
            priority::give_way();
            let mut requests = Requests::default();
            let writes: Vec<_> =
                slots.iter().filter_map(|&slot| self.request(slot, &mut requests)).collect();
            self.operations += writes.len() as u64;
            let mut refused = self.kernel.netlink.execute_all(&requests)?.into_iter().peekable();
            for (position, (slot, goal)) in writes.into_iter().enumerate() {
                match refused.next_if(|refused| refused.0 == position) {
                    Some((_, refusal)) if goal.is_some() || refusal.errno != libc::ESRCH => {
                        let attempt = format!("program {}", self.entries.prefix(slot));
                        self.kernel.failures.report(attempt, refusal);
                    }
                    _ => self.note_installed(slot, goal),
                }
            }
        }
        Ok(())
    }

    /// Adds the request that an entry needs, if any, and returns what it would install.
    fn request(&mut self, slot: Slot, requests: &mut Requests) -> Option<(Slot, Option<Target>)> {
        let entry = self.entries.get(slot)?;
        let (prefix, goal) = (self.entries.prefix(slot), entry.goal(&self.next_hops));
        if goal == entry.installed {
            self.note_installed(slot, goal);
            return None;
        }
        match goal {
            Some(target) => requests.write_route(prefix, target, entry.installed.is_some()),
            None => requests.remove_route(prefix, METRIC),
        }
        Some((slot, goal))
    }

    fn note_installed(&mut self, slot: Slot, target: Option<Target>) {
        let Some(entry) = self.entries.get_mut(slot) else { return };
        self.kernel.objects.count_move(std::mem::replace(&mut entry.installed, target), target);
        if entry.is_empty() {
            self.entries.remove(slot);
        }
    }
}
