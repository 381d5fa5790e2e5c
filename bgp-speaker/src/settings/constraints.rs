//! Which VPN routes each neighbour has asked for (RFC 4684).

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Attributes, ExtendedCommunity, Membership};
use config::NeighborId;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Constraints {
    members: BTreeMap<Membership, BTreeSet<NeighborId>>,
    /// By a length in bits and a route target cut to it: how many of the neighbour's memberships,
    /// which differ in their AS, come to that.
    wishes: BTreeMap<NeighborId, BTreeMap<(u8, u64), u32>>,
}

impl Constraints {
    /// Adds to `changed` the neighbours that now want other routes.
    pub fn set(
        &mut self,
        membership: Membership,
        members: BTreeSet<NeighborId>,
        changed: &mut BTreeSet<NeighborId>,
    ) {
        let (target, len) = membership.targets();
        let (wish, before) =
            ((len, cut(target, len)), self.members.remove(&membership).unwrap_or_default());
        for &who in before.symmetric_difference(&members) {
            let wishes = self.wishes.entry(who).or_default();
            let old = wishes.remove(&wish).unwrap_or(0);
            let new = if members.contains(&who) { old + 1 } else { old - 1 };
            wishes.extend((new > 0).then_some((wish, new)));
            changed.extend((old == 0 || new == 0).then_some(who));
            if wishes.is_empty() {
                self.wishes.remove(&who);
            }
        }
        self.members.extend((!members.is_empty()).then_some((membership, members)));
    }

    pub fn wants(&self, who: NeighborId, attributes: &Attributes) -> bool {
        let Some(wishes) = self.wishes.get(&who) else { return false };
        let length_from = |least| wishes.range((least, 0)..).next().map(|(&(len, _), _)| len);
        let targets = attributes.extended_communities.iter().filter(|it| it.is_route_target());
        std::iter::successors(length_from(0), |len| length_from(len + 1)).any(|len| {
            len == 0 || targets.clone().any(|&target| wishes.contains_key(&(len, cut(target, len))))
        })
    }
}

fn cut(target: ExtendedCommunity, len: u8) -> u64 {
    u64::from_be_bytes(target.0) & !u64::MAX.checked_shr(len.into()).unwrap_or(0)
}
