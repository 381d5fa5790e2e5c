//! One download to the FIB agent: the whole table, then its changes, in batches.

use ipc::fib::{Batch, TableVersion};

use crate::routes::{Routes, Sources};

/// The most prefixes in a batch. A next-hop change may have to wait for a few batches.
const BATCH_SIZE: usize = 2048;

enum Sweep {
    AwaitsConvergence,
    /// So many prefixes are queued ahead of it. Under churn the queue may never be empty.
    Behind(usize),
    Sent,
}

pub struct Download {
    sweep: Sweep,
    completed: Option<TableVersion>,
}

impl Download {
    pub fn start(routes: &mut Routes) -> Self {
        routes.sources.bgp.start_queue(routes.winners.keys().copied());
        routes.version += 1;
        Self { sweep: Sweep::AwaitsConvergence, completed: None }
    }

    pub fn stop(self, routes: &mut Routes) {
        routes.sources.bgp.stop_queue();
        routes.sources.next_hops.forget_introductions();
        // What the kernel holds is unknown until the next download has completed.
        routes.version += 1;
    }

    /// `routes` must be settled.
    pub fn next_batch(&mut self, routes: &mut Routes, converged: bool) -> Option<Batch> {
        let queued = routes.sources.bgp.queued();
        if converged && matches!(self.sweep, Sweep::AwaitsConvergence) {
            self.sweep = Sweep::Behind(queued);
            routes.version += 1;
        }
        if queued == 0 && self.completed == Some(routes.version) {
            return None;
        }
        let taken = queued.min(BATCH_SIZE);
        let mut batch = take_changes(routes, taken);
        batch.sweep = self.sweep_is_due_after(taken);
        batch.completes = (taken == queued).then_some(routes.version);
        self.completed = batch.completes;
        Some(batch)
    }

    fn sweep_is_due_after(&mut self, taken: usize) -> bool {
        let Sweep::Behind(ahead) = self.sweep else { return false };
        self.sweep = if ahead > taken { Sweep::Behind(ahead - taken) } else { Sweep::Sent };
        ahead <= taken
    }
}

fn take_changes(routes: &mut Routes, prefixes: usize) -> Batch {
    let Routes { sources: Sources { bgp, next_hops, foreign, .. }, winners, .. } = routes;
    let mut batch = Batch { next_hops: next_hops.take_updates(), ..Batch::default() };
    let choose = |prefix, bgp: Option<_>| match winners.get(&prefix) {
        Some(winner) => winner.next_hop,
        None => bgp.filter(|_| foreign.get(prefix).is_none()),
    };
    for (prefix, next_hop) in (0..prefixes).filter_map(|_| bgp.dequeue(choose)) {
        batch.next_hops.extend(next_hop.and_then(|id| next_hops.introduce(id)));
        batch.routes.push((prefix, next_hop));
    }
    batch
}
