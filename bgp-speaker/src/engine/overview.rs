//! The answers about the speaker as a whole, and the counters behind them.

use bgp_wire::Family;
use oper::bgp::MessageCounts;
use oper::speaker::{Convergence, NextHop, Performance, Process, UpdateGroup};
use serde::{Deserialize, Serialize};

use super::tables::{sum_of_tables, with_table};
use super::{Instance, View};
use crate::Time;

/// Since the start, or since `clear bgp performance-statistics`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Statistics {
    since: Time,
    changes_before: u64,
    pub slices: u64,
    pub bytes_read: u64,
    pub updates_read: u64,
}

impl Instance {
    pub(super) fn clear_statistics(&mut self) {
        let (since, changes_before) = (self.port.now, self.best_path_changes());
        self.statistics = Statistics { since, changes_before, ..Statistics::default() };
    }

    /// Each table starts at version 1.
    fn best_path_changes(&self) -> u64 {
        sum_of_tables!(&self.tables, |table| table.version() - 1)
    }

    fn performance(&self, now: Time) -> Performance {
        let Statistics { since, changes_before, slices, bytes_read, updates_read } =
            self.statistics;
        Performance {
            seconds: (now - since).as_secs(),
            slices,
            bytes_read,
            updates_read,
            best_path_changes: self.best_path_changes() - changes_before,
            timing: None,
        }
    }
}

impl View<'_> {
    pub fn process(&self) -> Process {
        let (instance, bgp, neighbors) = (self.instance, self.env.bgp, self.neighbors());
        let (mut sent, mut received) = <(MessageCounts, MessageCounts)>::default();
        for neighbor in &neighbors {
            sent += neighbor.sent;
            received += neighbor.received;
        }
        let families = Family::ALL.into_iter().filter(|&family| bgp.families[family].is_some());
        Process {
            local_as: bgp.asn,
            as_format: bgp.as_format,
            router_id: instance.settings.router_id,
            router_id_configured: bgp.router_id.is_some(),
            cluster_id: instance.settings.cluster_id(),
            nsr_enabled: bgp.nsr,
            log_neighbor_changes: bgp.log_neighbor_changes,
            default_local_pref: bgp.best_path.default_local_pref,
            neighbors: neighbors.len() as u64,
            neighbors_established: neighbors.iter().flat_map(|it| &it.session).count() as u64,
            sent,
            received,
            memory: self.engine.memory_status(),
            families: families
                .map(|family| with_table!(&instance.tables, family, |table| table.size(self.env)))
                .collect(),
            performance: instance.performance(self.now),
        }
    }

    pub fn convergence(&self, family: Family) -> Convergence {
        let mut routes_in_rib = with_table!(&self.instance.tables, family, |it| it
            .has_digested_all())
            && self.engine.rpki.is_settled();
        let (mut neighbors_updated, mut write_queues_empty) = (true, true);
        for neighbor in self.neighbors() {
            let spoken = neighbor.families.iter().find(|it| it.family == family && it.negotiated);
            let Some((spoken, session)) = spoken.zip(neighbor.session.as_ref()) else { continue };
            routes_in_rib &= session.input_queue_bytes == 0;
            neighbors_updated &= spoken.up_to_date;
            write_queues_empty &= session.output_queue_bytes == 0;
        }
        let converged = routes_in_rib && neighbors_updated && write_queues_empty;
        Convergence { family, converged, routes_in_rib, neighbors_updated, write_queues_empty }
    }

    pub fn update_groups(&self, family: Family) -> Vec<UpdateGroup> {
        with_table!(&self.instance.tables, family, |table| table.update_groups(self.env))
    }

    pub fn next_hops(&self, family: Family) -> Vec<NextHop> {
        with_table!(&self.instance.tables, family, |table| table.next_hops(self.env))
    }
}
