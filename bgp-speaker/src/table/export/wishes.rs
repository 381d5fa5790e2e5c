//! What a peer asks us to leave out: by a prefix filter (RFC 5291), or by its route targets
//! (RFC 4684). Such a peer is alone in its group.

use std::collections::BTreeSet;
use std::time::Duration;

use bgp_wire::FilterChange;
use config::NeighborId;
use serde::{Deserialize, Serialize};

use super::Export;
use crate::Time;
use crate::output::Port;
use crate::table::prefix_filter::PrefixFilter;
use crate::table::prefixes::PrefixSet;
use crate::table::source::SourceId;

/// A peer that has offered a filter may turn out to have none to send.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Wishes {
    pub in_force: PrefixFilter,
    /// With the changes that the peer has deferred.
    coming: Option<PrefixFilter>,
    awaited_until: Option<Time>,
}

impl Wishes {
    pub fn are_awaited(&self) -> bool {
        self.awaited_until.is_some()
    }

    pub fn on_alarm(&mut self, port: &mut Port) {
        self.awaited_until.take_if(|until| port.is_due(*until));
    }

    /// For a request to refresh. Returns whether the filter has changed.
    pub fn enact(&mut self) -> bool {
        self.awaited_until = None;
        self.coming.take().map(|filter| self.in_force = filter).is_some()
    }
}

impl Export {
    /// Sends a new member nothing until it has said what it wants, if it is going to.
    pub fn await_filter(&mut self, member: SourceId, port: &mut Port) {
        if let Some(wishes) = self.wishes_of(member) {
            port.alarm.ring_by(*wishes.awaited_until.insert(port.now + PATIENCE));
        }
    }

    /// They take effect with the next refresh. Returns `false` if they make the filter too large.
    pub fn change_filter(&mut self, member: SourceId, changes: &[FilterChange]) -> bool {
        let Some(wishes) = self.wishes_of(member) else { return true };
        let filter = wishes.coming.get_or_insert_with(|| wishes.in_force.clone());
        changes.iter().filter(|&&change| !filter.change(change)).count() == 0
    }

    pub fn follow_memberships(
        &mut self,
        changed: &BTreeSet<NeighborId>,
        complete: &BTreeSet<NeighborId>,
        all: &PrefixSet,
    ) {
        for group in self.groups.iter_mut().filter(|it| it.rules.is_constrained) {
            let Some(peer) = group.subgroups.iter().flat_map(|it| it.peers()).next() else {
                continue;
            };
            if changed.contains(&peer.id) {
                group.changed.insert_all(all);
            }
            group.wishes.awaited_until.take_if(|_| complete.contains(&peer.id));
        }
    }

    fn wishes_of(&mut self, member: SourceId) -> Option<&mut Wishes> {
        let mut groups =
            self.groups.iter_mut().filter(|it| it.rules.takes_filters || it.rules.is_constrained);
        Some(&mut groups.find(|it| it.has_member(member))?.wishes)
    }
}
