//! `update wait-install`: the way of a new best path from the table to the kernel, and back.
//!
//! One fence at a time follows the routes. So however slow the kernel, this costs a few bits for
//! each prefix.

use serde::{Deserialize, Serialize};

use crate::table::prefixes::{PrefixId, PrefixSet};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct WaitInstall {
    is_enabled: bool,
    /// Sent to the RIB since the last fence.
    sent: PrefixSet,
    /// Sent before the fence that is under way.
    fenced: PrefixSet,
    is_fence_out: bool,
    /// That of the last fence. A RIB's earlier session may still answer an older one.
    number: u64,
    /// Free to be advertised.
    pub confirmed: PrefixSet,
}

impl WaitInstall {
    pub fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    pub fn enable(&mut self, is_enabled: bool, uninstalled: &PrefixSet) {
        if std::mem::replace(&mut self.is_enabled, is_enabled) && !is_enabled {
            self.confirmed.insert_all(uninstalled);
        }
    }

    /// For a RIB that is about to be sent every route.
    pub fn restart(&mut self) {
        (self.sent, self.fenced, self.is_fence_out) = Default::default();
    }

    /// The prefix has a newer best path than any that was sent.
    pub fn forget(&mut self, id: PrefixId) {
        for set in [&mut self.sent, &mut self.fenced, &mut self.confirmed] {
            set.remove(id);
        }
    }

    pub fn note_sent(&mut self, ids: &[PrefixId], uninstalled: &PrefixSet) {
        if !uninstalled.is_empty() {
            ids.iter().filter(|&&id| uninstalled.contains(id)).for_each(|&id| self.sent.insert(id));
        }
    }

    pub fn needs_fence(&self) -> bool {
        !self.is_fence_out && !self.sent.is_empty()
    }

    /// The number of a fence that is to be sent now.
    pub fn next_fence(&mut self) -> Option<u64> {
        self.needs_fence().then(|| {
            (self.fenced, self.is_fence_out) = (std::mem::take(&mut self.sent), true);
            self.number += 1;
            self.number
        })
    }

    pub fn confirm(&mut self, number: u64) {
        if number == self.number {
            self.confirmed.insert_all(&std::mem::take(&mut self.fenced));
            self.is_fence_out = false;
        }
    }
}
