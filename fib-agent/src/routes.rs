//! Our routes and labels, in all of the kernel's tables.
//!
//! A batch from the RIB is written at once. Whatever else puts the two out of step (a sweep, a link
//! that flaps, a refusal) goes into a backlog, which is worked off in slices.

mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Instant;

use bgp_wire::{Family, Label};
use ipc::fib::{Batch, NextHop, TableId};
use oper::kernel::FibSummary;

use self::table::Table;
use crate::METRIC;
use crate::labels::Labels;
use crate::netlink::Netlink;
use crate::netlink::route::Route;
use crate::next_hops::{Consequences, Kernel, NextHops};

/// How much of the backlog is done between two looks at the links.
const SLICE: usize = 2048;
/// Removing an object takes its routes along in one step, but makes the kernel walk its whole
/// table. That pays from about so many routes.
const BULK_REMOVAL: usize = 4096;

pub struct Routes {
    kernel: Kernel,
    next_hops: NextHops,
    tables: BTreeMap<TableId, Table>,
    /// The tables that have a backlog.
    behind: BTreeSet<TableId>,
    labels: Labels,
    /// Found under our protocol number with another metric, and left until the sweep.
    strays: Vec<Route>,
    /// Until then, a free object may yet be adopted by the next hop that it was made for.
    is_swept: bool,
}

impl Routes {
    /// Takes over what the kernel holds of ours, and changes none of it.
    pub fn adopt(netlink: Netlink) -> io::Result<Self> {
        let (next_hops, tables, behind, labels, strays, is_swept) = Default::default();
        let kernel = Kernel::new(netlink);
        let mut routes = Self { kernel, next_hops, tables, behind, labels, strays, is_swept };
        routes.reload_routes()?;
        Ok(routes)
    }

    pub fn is_empty(&self) -> bool {
        self.tables.is_empty() && self.labels.installed().next().is_none()
    }

    /// Reads all that the kernel has, and starts to put right what differs.
    pub fn reload_routes(&mut self) -> io::Result<()> {
        self.reload_objects()?;
        let Kernel { netlink, objects, .. } = &mut self.kernel;
        self.tables.values_mut().for_each(|table| table.forget_installed(objects));
        self.strays.clear();
        netlink.visit_routes(|route| match route.metric {
            METRIC => open(&mut self.tables, route.table).note_found(objects, &route),
            _ if route.is_guard() => {}
            _ => self.strays.push(route),
        })?;
        self.labels.reload(netlink)?;
        self.find_all_backlogs();
        Ok(())
    }

    /// Learns what the kernel has dropped, and tries again all that it has refused.
    pub fn repair(&mut self) -> io::Result<()> {
        self.reload_objects()?;
        self.find_all_backlogs();
        self.labels.find_backlog();
        Ok(())
    }

    fn reload_objects(&mut self) -> io::Result<()> {
        let Kernel { netlink, objects, failures, .. } = &mut self.kernel;
        failures.begin_try();
        objects.reload(netlink)?;
        self.tables.values_mut().for_each(|table| table.note_lost_objects(objects));
        self.next_hops.repair(&mut self.kernel);
        Ok(())
    }

    fn find_all_backlogs(&mut self) {
        self.find_backlogs(self.tables.keys().copied().collect());
    }

    fn find_backlogs(&mut self, tables: BTreeSet<TableId>) {
        for id in tables {
            let Some(table) = self.tables.get_mut(&id) else { continue };
            table.find_backlog(&self.next_hops);
            self.behind.extend(table.has_backlog().then_some(id));
        }
    }

    /// Returns the labels that the kernel holds.
    pub fn begin_download(&mut self) -> io::Result<Vec<Label>> {
        self.is_swept = false;
        self.next_hops.forget_ids(|_| true);
        self.tables.values_mut().for_each(Table::mark_stale);
        self.labels.mark_stale();
        // Switching MPLS off takes them all away in silence, and a new download follows it.
        self.labels.reload(&mut self.kernel.netlink)?;
        Ok(self.labels.installed().collect())
    }

    pub fn apply(&mut self, batch: Batch) -> io::Result<()> {
        if !batch.dropped_tables.is_empty() {
            self.drop_tables(batch.dropped_tables.into_iter().collect());
        }
        self.define(batch.next_hops)?;
        for (table, changes) in batch.routes {
            open(&mut self.tables, table).apply(&mut self.kernel, &mut self.next_hops, changes)?;
        }
        self.labels.apply(&mut self.kernel, batch.labels)?;
        if self.next_hops.review_loans(&self.kernel.objects) {
            self.find_all_backlogs();
        }
        if batch.sweep {
            self.sweep();
        }
        Ok(())
    }

    fn drop_tables(&mut self, dropped: BTreeSet<TableId>) {
        self.next_hops.forget_ids(|table| dropped.contains(&table));
        for id in &dropped {
            let Some(table) = self.tables.get_mut(id) else { continue };
            table.mark_stale();
            table.sweep(&mut self.kernel, &mut self.next_hops);
        }
        self.find_backlogs(dropped);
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
        match self.next_hops.review_loans(&self.kernel.objects) {
            true => self.find_all_backlogs(),
            false => self.find_backlogs(moved),
        }
        Ok(())
    }

    fn sweep(&mut self) {
        self.tables.values_mut().for_each(|it| it.sweep(&mut self.kernel, &mut self.next_hops));
        self.labels.sweep();
        self.is_swept = true;
        self.find_all_backlogs();
        self.kernel.route_operations += self.strays.len() as u64;
        if let Err(error) = self.kernel.netlink.remove_routes(&std::mem::take(&mut self.strays)) {
            self.kernel.failures.report("remove a route of an earlier run", error);
        }
    }

    /// Does a slice of the backlog, or else tidies up.
    pub fn work(&mut self) -> io::Result<()> {
        self.labels.work(&mut self.kernel, SLICE)?;
        if let Some(id) = self.behind.pop_first() {
            let table = open(&mut self.tables, id);
            table.work(&mut self.kernel, &self.next_hops, SLICE)?;
            if table.has_backlog() {
                self.behind.insert(id);
            } else if table.is_empty() {
                self.tables.remove(&id);
            }
        }
        if self.behind.is_empty() {
            self.next_hops.collect_garbage(&mut self.kernel.objects);
            if self.is_swept {
                self.dispose_of_free_objects();
            }
        }
        Ok(())
    }

    fn dispose_of_free_objects(&mut self) {
        if self.next_hops.bequeath(&mut self.kernel) {
            self.find_all_backlogs();
        }
        let Kernel { netlink, objects, failures, .. } = &mut self.kernel;
        objects.collect_garbage(netlink, failures);
    }

    pub fn summary(&mut self, table: Option<TableId>, family: Family) -> FibSummary {
        let table = table.and_then(|id| self.tables.get_mut(&id));
        FibSummary {
            routes: table.map_or(0, |table| table.count_installed(family)) as u64,
            labels: self.labels.installed().count() as u64,
            next_hop_objects: self.kernel.objects.count() as u64,
            route_operations: self.kernel.route_operations,
            next_hop_operations: self.kernel.objects.operations,
            refused_operations: self.kernel.failures.total(),
        }
    }

    pub fn has_backlog(&self) -> bool {
        !self.behind.is_empty() || self.labels.has_backlog()
    }

    /// When to [`repair`](Self::repair), if the kernel has refused anything.
    pub fn retry_at(&self) -> Option<Instant> {
        self.kernel.failures.retry_at()
    }
}

fn open(tables: &mut BTreeMap<TableId, Table>, id: TableId) -> &mut Table {
    tables.entry(id).or_insert_with(|| Table::new(id))
}
