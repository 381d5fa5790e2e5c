//! The update groups' answers to `show bgp`.

use bgp_wire::Attributes;
use oper::speaker::{Subgroup, UpdateGroup};

use super::Export;
use super::group::Group;
use crate::settings::Env;
use crate::table::prefixes::PrefixId;
use crate::table::source::SourceId;

impl Export {
    pub fn describe_groups(&self, env: Env<'_>) -> Vec<UpdateGroup> {
        let mut groups: Vec<_> =
            self.groups.iter().filter_map(|group| describe(group, env)).collect();
        groups.sort_by_key(|group| group.number);
        groups
    }

    /// Each route that a member is sent for a prefix, with its path id and its source.
    pub fn heard_by(
        &self,
        member: SourceId,
        id: PrefixId,
    ) -> Vec<(u32, Option<SourceId>, rpl::Route)> {
        let place = self.groups.iter().find_map(|group| {
            Some((group, group.subgroups.iter().find(|it| it.members.contains_key(&member))?))
        });
        let Some((group, subgroup)) = place else { return Vec::new() };
        let (numbering, store) =
            (self.shared.slots.numbering(group.rules.has_path_ids()), &self.shared.store);
        let routes = numbering.slots_of(id).into_iter().filter_map(|slot| {
            let advert = group.adverts.get(slot, &self.shared.store);
            let set = advert.attributes.filter(|_| advert.source != Some(member))?;
            let next_hop = subgroup.format.next_hop(*store.sets.header(set))?.address;
            let route = rpl::Route::new(Attributes::from_encoded(store.sets.bytes(set)), next_hop);
            Some((numbering.get(slot).path_id, advert.source, route))
        });
        routes.collect()
    }
}

/// The members' rules are equal, so the first one's configuration stands for all.
fn describe(group: &Group, env: Env<'_>) -> Option<UpdateGroup> {
    let first = group.subgroups.iter().flat_map(|subgroup| subgroup.peers()).next()?;
    let neighbor = env.neighbor(first)?;
    let policy = neighbor.families[first.family].as_ref()?.policy_out.as_ref();
    let subgroups = group.subgroups.iter().map(|subgroup| {
        let mut members: Vec<_> = subgroup.peers().map(|peer| peer.id).collect();
        members.sort();
        Subgroup {
            up_to_date: group.is_up_to_date() && subgroup.owes_nothing(),
            neighbors: members.iter().map(ToString::to_string).collect(),
        }
    });
    Some(UpdateGroup {
        number: group.number,
        internal: !first.external,
        policy_out: policy.map(|policy| policy.call().to_owned()),
        advertisement_interval_ms: neighbor.advertisement_interval.as_millis() as u64,
        subgroups: subgroups.collect(),
    })
}
