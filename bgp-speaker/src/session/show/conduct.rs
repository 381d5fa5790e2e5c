//! What `show bgp neighbors` says beyond the basic protocol.

use bgp_wire::Family;
use config::{Bgp, Neighbor};
use oper::conduct::{Agreed, Conduct, FamilyConduct, RestartTimes};

use crate::session::connection::Connection;

pub(super) fn of_neighbor(config: &Neighbor, bgp: &Bgp, session: Option<&Connection>) -> Conduct {
    let conduct = &config.conduct;
    let config::Restart { enabled, helper_only, restart_time, stale_time: stalepath_time } =
        conduct.restart;
    Conduct {
        confederation_peer: bgp.is_confederated_with(config.remote_as),
        alternate_as: conduct.local_as.map(|it| it.asn),
        local_role: conduct.role.map(|it| it.role.to_string()),
        cluster_id: conduct.cluster_id,
        graceful_restart: enabled.then_some(RestartTimes { restart_time, stalepath_time }),
        helper_only,
        graceful_maintenance: conduct.maintenance.is_some(),
        rejects_as_sets: conduct.rejects_as_sets,
        agreed: session.and_then(agreed),
    }
}

fn agreed(session: &Connection) -> Option<Agreed> {
    let capabilities = &session.established()?.capabilities;
    Some(Agreed {
        enhanced_refresh: capabilities.enhanced_refresh,
        extended_messages: capabilities.extended_messages,
        extended_next_hop: capabilities.extended_next_hop,
        restart_time: session.restart().map(|it| it.restart_time),
        graceful_notification: session.restart().is_some_and(|it| it.survives_notification),
        neighbor_role: capabilities.role.map(|role| role.to_string()),
        malformed_updates: session.malformed_updates,
        filtered_updates: session.filtered_updates,
    })
}

/// But for what only the tables know.
pub(super) fn of_family(
    family: Family,
    neighbor: &Neighbor,
    bgp: &Bgp,
    session: Option<&Connection>,
) -> Option<FamilyConduct> {
    let (config, common) = (neighbor.families[family].as_ref()?, bgp.families[family].as_ref()?);
    let agreed =
        session.and_then(Connection::established).map(|it| it.capabilities).unwrap_or_default();
    let is_inside = bgp.is_inside(neighbor);
    let long_lived = agreed.long_lived.and_then(|it| it[family]).zip(config.long_lived);
    Some(FamilyConduct {
        route_server_client: config.route_server_client,
        next_hop_unchanged: config.next_hop_unchanged,
        weight: config.weight,
        allowas_in: config.allowas_in,
        as_override: config.as_override,
        remove_private_as: config.remove_private_as.is_some(),
        remove_private_as_inbound: config.remove_private_as_in.is_some(),
        site_of_origin: config.site_of_origin.map(|site| site.to_string()),
        aigp: config.aigp.unwrap_or(is_inside),
        aigp_as_med: config.aigp_as_med,
        best_external: is_inside && config.best_external.unwrap_or(common.conduct.best_external),
        additional_paths: agreed.add_path[family],
        prefix_orf: agreed.prefix_orf[family],
        orf_policy: config.orf_policy.as_ref().map(|policy| policy.call().to_owned()),
        maximum_prefix_out: config.prefix_limit_out,
        long_lived_stale_time: long_lived.map(|(theirs, ours)| theirs.stale_time.min(ours.accept)),
        retention_policy: config.retention.as_ref().map(|it| it.policy.call().to_owned()),
        ..FamilyConduct::default()
    })
}
