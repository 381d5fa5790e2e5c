//! What we offer a neighbour, and what two offers come to.

use bgp_wire::{Capabilities, Family, PerFamily, Ways};
use config::{Bgp, Neighbor, NeighborFamily, NeighborId};

/// All but [graceful restart](super::restart::offered).
pub(super) fn offered(
    id: NeighborId,
    config: &Neighbor,
    external: bool,
    bgp: &Bgp,
) -> Capabilities {
    let ways = |of: &dyn Fn(Family, &NeighborFamily) -> Ways| {
        PerFamily::from_fn(|it| {
            config.families[it].as_ref().map_or_else(Ways::default, |own| of(it, own))
        })
    };
    let add_path = |family: Family, own: &NeighborFamily| {
        let common = bgp.family(family).filter(|_| !external);
        own.add_path.or(config
            .conduct
            .add_path
            .or(common.map(|it| it.conduct.add_path).unwrap_or_default()))
    };
    let families = PerFamily::from_fn(|family| config.families[family].is_some());
    let is_over_ipv6 = id.address().is_none_or(|address| address.is_ipv6());
    Capabilities {
        families,
        route_refresh: true,
        enhanced_refresh: true,
        four_byte_as: config.four_byte_as,
        extended_messages: config.conduct.extended_messages,
        extended_parameters: config.conduct.extended_parameters,
        extended_next_hop: config.conduct.extended_next_hop
            && is_over_ipv6
            && families[Family::Ipv4Unicast],
        add_path: ways(&add_path),
        prefix_orf: ways(&|_, own| own.prefix_orf),
        role: config.conduct.role.map(|it| it.role),
        graceful_restart: None,
        long_lived: None,
    }
}

/// The ways are ours to use. The role and the terms of restart are the peer's.
pub(super) fn agreed(ours: &Capabilities, theirs: &Capabilities) -> Capabilities {
    let restart = ours.graceful_restart.zip(theirs.graceful_restart);
    Capabilities {
        families: PerFamily::from_fn(|it| ours.families[it] && theirs.families[it]),
        route_refresh: theirs.route_refresh,
        enhanced_refresh: theirs.enhanced_refresh,
        four_byte_as: ours.four_byte_as && theirs.four_byte_as,
        extended_messages: ours.extended_messages && theirs.extended_messages,
        extended_parameters: ours.extended_parameters,
        extended_next_hop: ours.extended_next_hop && theirs.extended_next_hop,
        add_path: PerFamily::from_fn(|it| ours.add_path[it].agreed_with(theirs.add_path[it])),
        prefix_orf: PerFamily::from_fn(|it| ours.prefix_orf[it].agreed_with(theirs.prefix_orf[it])),
        role: theirs.role,
        graceful_restart: restart.map(|(ours, mut theirs)| {
            theirs.survives_notification &= ours.survives_notification;
            theirs
        }),
        // It means nothing without the other (RFC 9494 4.1).
        long_lived: theirs.graceful_restart.and(theirs.long_lived),
    }
}
