//! One download to the FIB agent: every table and label, then their changes, in batches.

use std::collections::BTreeSet;

use bgp_wire::VrfName;
use ipc::fib::{self, Batch, NextHopId, TableId, TableVersion};
use oper::DataPlane;

use crate::bgp_table::Mark;
use crate::obstacles;
use crate::routes::Routes;
use crate::table::Table;

/// The most prefixes, and the most labels, in a batch. A next-hop change may have to wait for a few
/// batches.
const BATCH_SIZE: usize = 2048;
/// With a label for each prefix, one failure changes as many next hops as there are routes.
const UPDATES_IN_BATCH: usize = 16_384;

enum Sweep {
    AwaitsConvergence,
    /// These parts of the queues are ahead of it. Under churn a queue may never be empty.
    Behind(Vec<(VrfName, Mark)>),
    Sent,
}

pub struct Download {
    sweep: Sweep,
    completed: Option<TableVersion>,
    /// The VRFs with queued routes take turns: those of this round, and those of the next.
    round: BTreeSet<VrfName>,
    waiting: BTreeSet<VrfName>,
}

impl Download {
    pub fn start(routes: &mut Routes) -> Self {
        routes.tables.values_mut().for_each(Table::start_download);
        routes.labels.start_queue();
        // The sweep will clear whatever tables have been left.
        routes.moved.clear();
        routes.version += 1;
        let (round, waiting) = (routes.tables.keys().copied().collect(), BTreeSet::new());
        Self { sweep: Sweep::AwaitsConvergence, completed: None, round, waiting }
    }

    pub fn stop(self, routes: &mut Routes) {
        for table in routes.tables.values_mut() {
            table.bgp.stop_queue();
            table.next_hops.forget_introductions();
        }
        routes.labels.stop_queue();
        // What the kernel holds is unknown until the next download has completed.
        routes.version += 1;
    }

    /// `routes` must be settled.
    pub fn next_batch(&mut self, routes: &mut Routes, converged: bool) -> Option<Batch> {
        let mut batch = Batch { dropped_tables: follow_moves(routes), ..Batch::default() };
        if converged && matches!(self.sweep, Sweep::AwaitsConvergence) {
            let marks = routes.tables.values().map(|table| (table.vrf, table.bgp.end_of_queue()));
            self.sweep = Sweep::Behind(marks.collect());
            routes.version += 1;
        }
        self.take_updates(routes, &mut batch);
        if self.is_drained(routes) && self.completed == Some(routes.version) {
            return None;
        }
        self.take_routes(routes, &mut batch);
        while batch.labels.len() < BATCH_SIZE
            && let Some((label, paths)) = routes.labels.dequeue()
        {
            batch.labels.push((label, obstacles::clear_label(paths, routes.data_plane)));
        }
        batch.sweep = self.sweep_is_due(routes);
        batch.completes = self.is_drained(routes).then_some(routes.version);
        self.completed = batch.completes;
        Some(batch)
    }

    fn is_drained(&self, routes: &Routes) -> bool {
        [&self.round, &self.waiting, &routes.touched].iter().all(|vrfs| vrfs.is_empty())
            && !routes.labels.has_queued()
    }

    /// Changed next hops repair traffic, so they wait for no VRF's routes.
    fn take_updates(&mut self, routes: &mut Routes, batch: &mut Batch) {
        while let Some(&vrf) = routes.touched.first() {
            if let Some(table) = routes.tables.get_mut(&vrf) {
                while let Some(id) = table.next_hops.take_update() {
                    batch.next_hops.extend(describe(table, id, routes.data_plane));
                    if batch.next_hops.len() >= UPDATES_IN_BATCH {
                        return;
                    }
                }
                self.waiting.extend((table.bgp.queued() > 0).then_some(vrf));
            }
            routes.touched.remove(&vrf);
        }
    }

    fn take_routes(&mut self, routes: &mut Routes, batch: &mut Batch) {
        let mut room = BATCH_SIZE;
        while room > 0 {
            if self.round.is_empty() {
                std::mem::swap(&mut self.round, &mut self.waiting);
            }
            let Some(vrf) = self.round.pop_first() else { return };
            let Some(table) = routes.tables.get_mut(&vrf) else { continue };
            let taken = table.bgp.queued().min(room);
            take_changes(table, taken, routes.data_plane, batch);
            room -= taken;
            self.waiting.extend((table.bgp.queued() > 0).then_some(vrf));
        }
    }

    fn sweep_is_due(&mut self, routes: &Routes) -> bool {
        let Sweep::Behind(marks) = &mut self.sweep else { return false };
        while marks.pop_if(|(vrf, mark)| has_reached(routes, *vrf, *mark)).is_some() {}
        let is_due = marks.is_empty() && !routes.labels.has_queued();
        if is_due {
            self.sweep = Sweep::Sent;
        }
        is_due
    }
}

pub fn has_reached(routes: &Routes, vrf: VrfName, mark: Mark) -> bool {
    routes.tables.get(&vrf).is_none_or(|table| table.bgp.has_reached(mark))
}

/// Starts the VRFs that have new kernel tables from the beginning, and returns the old tables.
fn follow_moves(routes: &mut Routes) -> Vec<TableId> {
    let moved = std::mem::take(&mut routes.moved);
    for (vrf, _) in &moved {
        routes.tables.get_mut(vrf).into_iter().for_each(Table::start_download);
        routes.touched.insert(*vrf);
        routes.version += 1;
    }
    moved.into_iter().filter_map(|(_, left)| left).collect()
}

/// Those of a VRF that is not in the kernel are taken too, and lost.
fn take_changes(table: &mut Table, prefixes: usize, plane: DataPlane, batch: &mut Batch) {
    let Table { bgp, foreign, winners, device, .. } = table;
    let choose = |prefix, bgp: Option<_>| match winners.get(&prefix) {
        Some(winner) => winner.next_hop,
        None => bgp.filter(|_| foreign.get(prefix).is_none()),
    };
    let changes: Vec<_> = (0..prefixes).filter_map(|_| bgp.dequeue(choose)).collect();
    let Some(device) = device.filter(|_| !changes.is_empty()) else { return };
    for id in changes.iter().filter_map(|&(_, next_hop)| next_hop) {
        if table.next_hops.introduce(id) {
            batch.next_hops.extend(describe(table, id, plane));
        }
    }
    batch.routes.push((device.table, changes));
}

fn describe(table: &Table, id: NextHopId, plane: DataPlane) -> Option<fib::NextHop> {
    let next_hop = &table.next_hops[id];
    Some(fib::NextHop {
        table: table.device?.table,
        id,
        name: next_hop.via.name(next_hop.family, table.vrf),
        family: next_hop.family,
        forwarding: obstacles::clear_route(next_hop.forwarding.clone(), plane),
    })
}
