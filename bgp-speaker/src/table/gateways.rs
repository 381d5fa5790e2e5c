//! The next hops in use, and what the RIB says of each.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use config::TriggerDelays;
use ipnet::IpNet;
use oper::route::{Gateway, Reachability};
use serde::{Deserialize, Serialize};

use super::source::SourceId;
use crate::Time;
use crate::output::Port;
use crate::store::{Id, Slab};

/// A gateway that comes back by way of a BGP route waits for 1 to 16 of these. Two paths that
/// each rest on the other's prefix would otherwise win and fail together, over and over.
const RECURSION_DELAY: Duration = Duration::from_millis(100);

pub(crate) type GatewayId = Id<Tracked>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Tracked {
    pub gateway: Gateway,
    /// `None` until the RIB has answered.
    pub reachability: Option<Reachability>,
    /// The attribute sets that name it.
    pub users: u32,
    supplier: Supplier,
    /// Its reachability has changed, and not every prefix has been checked for a path by it.
    pub has_moved: bool,
}

/// Whose paths have named a gateway.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Supplier {
    Nobody,
    Only(SourceId),
    Several,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Gateways {
    tracked: Slab<Tracked>,
    ids: BTreeMap<Gateway, GatewayId>,
    unanswered: usize,
    postponed: BTreeMap<Gateway, (Time, Reachability)>,
    /// Those that have come or gone since the RIB was last told.
    unreported: BTreeSet<Gateway>,
    /// Those that have lost all their paths since the RIB was last told.
    pub abandoned: BTreeSet<Gateway>,
    pub delays: TriggerDelays,
}

impl Gateways {
    /// The gateway's id. A new one must be [retained](Self::retain) at once.
    pub fn id_of(&mut self, gateway: Gateway) -> GatewayId {
        *self.ids.entry(gateway).or_insert_with(|| {
            // Our own routes name no next hop, and there is nothing to ask about that.
            let is_none = gateway.address.is_unspecified() && gateway.vrf.is_none();
            let reachability = is_none.then_some(Reachability::Unreachable);
            if reachability.is_none() {
                self.unanswered += 1;
                self.unreported.insert(gateway);
            }
            self.tracked.insert(Tracked {
                gateway,
                reachability,
                users: 0,
                supplier: Supplier::Nobody,
                has_moved: false,
            })
        })
    }

    pub fn retain(&mut self, id: GatewayId) {
        self.tracked[id].users += 1;
    }

    pub fn release(&mut self, id: GatewayId) {
        let tracked = &mut self.tracked[id];
        tracked.users -= 1;
        if tracked.users == 0 {
            self.unanswered -= usize::from(tracked.reachability.is_none());
            self.unreported.insert(tracked.gateway);
            self.ids.remove(&tracked.gateway);
            self.postponed.remove(&tracked.gateway);
            self.tracked.remove(id);
        }
    }

    #[inline]
    pub fn get(&self, id: GatewayId) -> &Tracked {
        &self.tracked[id]
    }

    /// In the order of their addresses.
    pub fn iter(&self) -> impl Iterator<Item = &Tracked> {
        self.ids.values().map(|&id| &self.tracked[id])
    }

    pub fn all_answered(&self) -> bool {
        self.unanswered == 0
    }

    /// Whether the answer must wait until [`take_due`](Self::take_due) returns it.
    pub fn postpone(&mut self, gateway: Gateway, answer: Reachability, port: &mut Port) -> bool {
        let earlier = self.postponed.remove(&gateway);
        let delay = self.ids.get(&gateway).and_then(|&id| self.delay(id, answer));
        let Some(delay) = delay.filter(|delay| !delay.is_zero()) else { return false };
        // Changes that keep coming are taken together, and do not put each other off.
        let due = earlier.map_or(port.now + delay, |(due, _)| due.min(port.now + delay));
        self.postponed.insert(gateway, (due, answer));
        port.alarm.ring_by(due);
        true
    }

    /// `None` for the first answer, and for one that changes nothing.
    fn delay(&self, id: GatewayId, answer: Reachability) -> Option<Duration> {
        use Reachability::{Reachable, Recursive, Unreachable};
        let TriggerDelays { critical, non_critical } = self.delays;
        let before = self.tracked[id].reachability.filter(|before| *before != answer)?;
        Some(match (before, answer) {
            (Reachable { .. }, Reachable { .. }) => non_critical,
            (Recursive { through: old, .. }, Recursive { through, .. }) if old == through => {
                non_critical
            }
            (Unreachable, Recursive { .. }) => {
                critical.max(RECURSION_DELAY * (1 + id.index() as u32 % 16))
            }
            _ => critical,
        })
    }

    pub fn take_due(&mut self, port: &mut Port) -> Vec<(Gateway, Reachability)> {
        let due = self.postponed.extract_if(.., |_, (due, _)| port.is_due(*due));
        due.map(|(gateway, (_, answer))| (gateway, answer)).collect()
    }

    /// Records the RIB's answer. If it is news, returns what was known before.
    pub fn answer(
        &mut self,
        gateway: Gateway,
        answer: Reachability,
    ) -> Option<Option<Reachability>> {
        let tracked = &mut self.tracked[*self.ids.get(&gateway)?];
        let before = tracked.reachability.replace(answer);
        tracked.has_moved |= before.is_some_and(|before| before != answer);
        self.unanswered -= usize::from(before.is_none());
        (before != Some(answer)).then_some(before)
    }

    pub fn forget_moves(&mut self) {
        self.ids.values().for_each(|&id| self.tracked[id].has_moved = false);
    }

    #[inline]
    pub fn note_supplier(&mut self, id: GatewayId, source: SourceId) {
        let supplier = &mut self.tracked[id].supplier;
        *supplier = match *supplier {
            Supplier::Nobody => Supplier::Only(source),
            Supplier::Only(only) if only == source => return,
            _ => Supplier::Several,
        };
    }

    /// Every path of `source` has become invalid.
    pub fn abandon_those_of(&mut self, source: SourceId) {
        for (&gateway, &id) in &self.ids {
            if self.tracked[id].supplier == Supplier::Only(source) {
                self.tracked[id].supplier = Supplier::Nobody;
                self.abandoned.insert(gateway);
            }
        }
    }

    pub fn answer_the_rest(&mut self, answer: Reachability) {
        for &id in self.ids.values() {
            self.tracked[id].reachability.get_or_insert(answer);
        }
        self.unanswered = 0;
    }

    /// For a RIB that knows nothing.
    pub fn report_all_again(&mut self) {
        self.unreported = self.ids.keys().copied().collect();
    }

    pub fn report(&mut self, came: &mut Vec<Gateway>, gone: &mut Vec<Gateway>) {
        let unreported = std::mem::take(&mut self.unreported).into_iter();
        // A guest's gateway is tracked by the table that it came from.
        for gateway in unreported.filter(|it| !it.address.is_unspecified() && it.vrf.is_none()) {
            if self.has(&gateway) { came.push(gateway) } else { gone.push(gateway) }
        }
    }

    pub fn has(&self, gateway: &Gateway) -> bool {
        self.ids.contains_key(gateway)
    }
}

impl Tracked {
    #[inline]
    pub fn rests_on(&self, prefix: impl FnOnce() -> IpNet) -> bool {
        let Some(Reachability::Recursive { through, .. }) = &self.reachability else {
            return false;
        };
        through.contains(prefix())
    }

    /// The IGP metric, if the gateway can be reached.
    #[inline]
    pub fn metric(&self) -> Option<u32> {
        match self.reachability? {
            Reachability::Reachable { metric } | Reachability::Recursive { metric, .. } => {
                Some(metric)
            }
            Reachability::Unreachable => None,
        }
    }
}
