//! Forwarding for a BGP route, from what each of its gateways resolves to.

use bgp_wire::VrfName;
use ipc::fib::{Forwarding, Leg, Role};
use oper::route::{Gateway, GatewaySet};

use crate::next_hops::{NextHop, Via};
use crate::resolution::{MAX_PATHS, Resolution};

/// `None` for a static route's next hop, which never changes.
pub fn forwarding(
    next_hop: &NextHop,
    vrf: VrfName,
    mut resolve: impl FnMut(Gateway) -> Option<Resolution>,
) -> Option<Forwarding> {
    let set = next_hop.gateways()?;
    let mut resolve = |gateway| resolve(gateway).filter(|it| it.can_carry(next_hop.family));
    Some(match set.only() {
        Some(gateway) => resolve(gateway).map_or(Forwarding::Unreachable, Resolution::forwarding),
        None => by_several(next_hop, vrf, set, resolve),
    })
}

fn by_several(
    next_hop: &NextHop,
    vrf: VrfName,
    set: &GatewaySet,
    mut resolve: impl FnMut(Gateway) -> Option<Resolution>,
) -> Forwarding {
    let primaries = set.shares.iter().map(|it| (it.gateway, Role::Primary { weight: it.weight }));
    let roles = primaries.chain(set.backup.map(|backup| (backup, Role::Backup)));
    let mut found: Vec<_> =
        roles.map(|(gateway, role)| (gateway, role, resolve(gateway))).collect();

    // With no other gateway left, an abandoned one is better than none.
    let is_abandoned = |gateway: &Gateway| next_hop.abandoned.contains(gateway);
    if found.iter().any(|(gateway, _, way)| way.is_some() && !is_abandoned(gateway)) {
        found.iter_mut().filter(|it| is_abandoned(&it.0)).for_each(|(_, _, way)| *way = None);
    }
    let usable =
        || found.iter().filter_map(|(_, role, way)| Some((*role == Role::Backup, way.as_ref()?)));
    let Some((on_backup, _)) = usable().next() else { return Forwarding::Unreachable };
    if usable().all(|(is_backup, way)| is_backup != on_backup || way.paths.is_empty()) {
        return Forwarding::Discard;
    }

    // A group cannot discard part of its traffic.
    found.retain(|(_, _, way)| way.as_ref().is_none_or(|way| !way.paths.is_empty()));
    let most_paths = (MAX_PATHS / set.shares.len().max(1)).max(1);
    let leg = |(gateway, role, way): (Gateway, Role, Option<Resolution>)| Leg {
        name: Via::Gateways(gateway.into()).name(next_hop.family, vrf),
        role,
        paths: way.into_iter().flat_map(|way| way.paths).take(most_paths).collect(),
    };
    Forwarding::Legs(found.into_iter().map(leg).collect())
}
