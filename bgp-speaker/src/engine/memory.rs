//! The memory limit: first stop reading, then shed the largest peer, one at a time.
//!
//! The tables keep the room of routes that have gone for those that come next, so the process does
//! not shrink when a peer is shed. What counts is therefore its size, less the share of that size
//! which was taken by paths that are no longer held.

use std::collections::BTreeMap;
use std::time::Duration;

use oper::speaker::Memory;
use serde::{Deserialize, Serialize};

use super::Engine;
use super::tables::{all_tables, each_table, sum_of_tables};
use crate::session::Offence;
use crate::{ConnectionId, LimitNotice, MemoryUse, Time};

/// In percent of the limit. Reading stops at the first, and goes on below the second.
const STOP_AT: u64 = 90;
const RESUME_BELOW: u64 = 85;
/// How long queues have to drain before a peer is shed, and before the next one is.
const GRACE: Duration = Duration::from_secs(3);
/// How often to look again while reading is stopped.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct MemoryGuard {
    measured: MemoryUse,
    /// The size of the process without paths.
    empty: u64,
    /// Its size when it held the most paths, and how many those were.
    full: u64,
    most_paths: u64,
    /// Set while reading is stopped.
    shed_at: Option<Time>,
}

impl MemoryGuard {
    pub fn is_reading(&self) -> bool {
        self.shed_at.is_none()
    }

    fn note(&mut self, paths: u64, limit: u64) {
        let resident = self.measured.resident;
        if self.most_paths == 0 && paths == 0 {
            self.empty = resident;
        }
        // If it grows on beyond the limit, the room that was kept is of no use to what has come.
        if paths >= self.most_paths || resident > limit.max(self.full + self.full / 8) {
            (self.full, self.most_paths) = (resident, paths);
        }
    }

    fn in_use(&self, paths: u64) -> u64 {
        let tables = u128::from(self.full.saturating_sub(self.empty));
        let gone = u128::from(self.most_paths.saturating_sub(paths));
        let spare = (tables * gone).checked_div(self.most_paths.into()).unwrap_or(0) as u64;
        let resident = self.measured.resident;
        resident.min(resident.max(self.full) - spare)
    }
}

impl Engine {
    pub(super) fn note_memory(&mut self, measured: MemoryUse) {
        self.memory.measured = measured;
        self.guard_memory();
    }

    pub(super) fn memory_status(&self) -> Memory {
        let MemoryUse { resident, default_limit } = self.memory.measured;
        Memory {
            resident_bytes: resident,
            used_bytes: self.memory.in_use(self.paths_held()),
            limit_bytes: self.config().and_then(|bgp| bgp.memory_limit).unwrap_or(default_limit),
            reading: self.memory.is_reading(),
        }
    }

    pub(super) fn guard_memory(&mut self) {
        let limit = self.memory_status().limit_bytes;
        if limit == 0 {
            return;
        }
        self.memory.note(self.paths_held(), limit);
        let used = self.memory_status().used_bytes;
        match self.memory.shed_at {
            None if used < limit / 100 * STOP_AT => return,
            None => {
                self.memory.shed_at = Some(self.default.port.now + GRACE);
                self.default.port.log(LimitNotice::ReadingStopped { used, limit }.into());
            }
            Some(_) if used < limit / 100 * RESUME_BELOW => {
                self.memory.shed_at = None;
                // The VRFs have left their peers' bytes unread, and wait for a cue.
                self.in_each_vrf(|_| {});
                return self.default.port.log(LimitNotice::ReadingResumed { used, limit }.into());
            }
            Some(due) if due <= self.default.port.now && !self.is_dropping_paths() => {
                self.memory.shed_at = Some(self.default.port.now + GRACE);
                self.shed_largest(limit);
            }
            Some(_) => {}
        }
        self.default.port.alarm.ring_by(self.default.port.now + CHECK_INTERVAL);
    }

    fn shed_largest(&mut self, limit: u64) {
        let mut sizes = BTreeMap::<ConnectionId, u64>::new();
        self.instances()
            .for_each(|it| each_table!(&it.tables, |table| table.weigh_peers(&mut sizes)));
        let Some((id, bytes)) = sizes.into_iter().max_by_key(|&(_, bytes)| bytes) else { return };
        let found = self.instances().find_map(|it| Some((it.settings.vrf, it.peer(id)?.id)));
        let Some((vrf, neighbor)) = found else { return };
        let configured = self.config().and_then(|bgp| bgp.memory_limit);
        self.in_vrf(vrf, |it| {
            if it.sessions.neighbor_of(id).is_none() {
                // Only its stale routes are left.
                return each_table!(&mut it.tables, |table| table.forget(neighbor, &mut it.port));
            }
            it.port.log(LimitNotice::Shed { neighbor, bytes, limit }.into());
            it.sessions.hold(id, Offence::Memory { configured }, None, &mut it.port);
        });
    }

    fn paths_held(&self) -> u64 {
        self.instances().map(|it| sum_of_tables!(&it.tables, |table| table.paths_held())).sum()
    }

    fn is_dropping_paths(&self) -> bool {
        self.instances().any(|it| !all_tables!(&it.tables, |table| !table.is_dropping_paths()))
    }
}
