//! The lines of `show bgp neighbors` about what goes beyond the basic protocol.

use bgp_wire::Ways;
use oper::bgp::Neighbor;
use oper::conduct::{Agreed, FamilyConduct, StalePaths, StalePhase};

use crate::show::time::age;

fn line(is_so: bool, text: &str) -> Option<String> {
    is_so.then(|| text.to_owned())
}

pub(in crate::show) fn neighbor_lines(
    neighbor: &Neighbor,
    detail: bool,
) -> impl Iterator<Item = String> {
    let (it, agreed) = (&neighbor.conduct, neighbor.conduct.agreed.as_ref());
    let usual = [
        it.cluster_id.map(|id| format!("Cluster ID {id}")),
        line(it.graceful_restart.is_some(), "Graceful restart is enabled"),
        it.graceful_restart.map(|it| format!("Restart time is {} seconds", it.restart_time)),
        it.graceful_restart
            .map(|it| format!("Stale path timeout time is {} seconds", it.stalepath_time)),
    ];
    let details = [
        agreed
            .and_then(|it| it.restart_time)
            .map(|time| format!("Remote Restart time is {time} seconds")),
        line(it.helper_only, "Graceful restart is for the neighbor only (helper-only)"),
        line(it.confederation_peer, "Neighbor is a confederation peer"),
        it.alternate_as
            .map(|asn| format!("Configured local-as is {}", neighbor.as_format.spell(asn))),
        it.local_role.as_ref().map(|role| format!("Local role is {role}")),
        agreed
            .and_then(|it| it.neighbor_role.as_ref())
            .map(|role| format!("Neighbor's role is {role}")),
        line(it.graceful_maintenance, "Graceful Maintenance is active"),
        line(it.rejects_as_sets, "Paths with AS sets are refused"),
        agreed.map(|it| {
            format!(
                "Updates malformed: {}, filtered: {}",
                it.malformed_updates, it.filtered_updates
            )
        }),
    ];
    usual.into_iter().chain(details.into_iter().filter(move |_| detail)).flatten()
}

/// Those that both ends have.
pub(in crate::show) fn capabilities(it: &Agreed) -> impl Iterator<Item = &'static str> {
    let all = [
        (it.enhanced_refresh, "Enhanced route refresh"),
        (it.extended_messages, "Extended message"),
        (it.extended_next_hop, "Extended Nexthop Encoding"),
        (it.restart_time.is_some(), "Graceful Restart (GR Awareness)"),
        (it.graceful_notification, "Graceful Notification"),
    ];
    all.into_iter().filter_map(|(is_agreed, name)| is_agreed.then_some(name))
}

pub(in crate::show) fn family_lines(
    it: &FamilyConduct,
    detail: bool,
) -> impl Iterator<Item = String> {
    let usual = [
        line(it.next_hop_unchanged, "NEXT_HOP is left unchanged"),
        line(it.as_override, "AS override is set"),
        line(it.remove_private_as, "Private AS number removed from updates to this neighbor"),
        line(it.aigp, "AIGP is enabled"),
        ways(it.additional_paths).map(|ways| format!("Additional-paths operation: {ways}")),
    ];
    let details = [
        line(it.route_server_client, "Route-Server Client"),
        (it.weight > 0).then(|| format!("Default weight {}", it.weight)),
        (it.allowas_in > 0).then(|| {
            format!("My AS number is allowed {} times in received updates", it.allowas_in)
        }),
        it.site_of_origin.as_ref().map(|site| format!("Site of origin is {site}")),
        line(it.best_external, "Best-external path is advertised"),
        ways(it.prefix_orf)
            .map(|ways| format!("Prefix ORF: {ways}, {} entries received", it.orf_entries)),
        line(
            it.remove_private_as_inbound,
            "Private AS number removed from updates from this neighbor",
        ),
        line(it.aigp_as_med, "AIGP is sent as MED"),
        it.orf_policy.as_ref().map(|name| format!("Policy for ORF is {name}")),
        it.maximum_prefix_out.map(|limit| {
            format!("Outbound limit {limit}, {} prefixes withheld", it.prefixes_withheld)
        }),
        it.long_lived_stale_time.map(|time| format!("Long-lived stale time is {time} seconds")),
        it.retention_policy.as_ref().map(|name| format!("Policy for retention is {name}")),
        it.stale.map(stale),
    ];
    usual.into_iter().chain(details.into_iter().filter(move |_| detail)).flatten()
}

fn ways(ways: Ways) -> Option<&'static str> {
    match (ways.send, ways.receive) {
        (true, true) => Some("Send and Receive"),
        (true, false) => Some("Send"),
        (false, true) => Some("Receive"),
        (false, false) => None,
    }
}

fn stale(StalePaths { count, phase, seconds_left }: StalePaths) -> String {
    let why = match phase {
        StalePhase::Refreshing => "route refresh",
        StalePhase::Restarting => "graceful restart",
        StalePhase::LongLived => "long-lived graceful restart",
        StalePhase::Retained => "route retention",
    };
    format!("{count} stale paths ({why}), for {} more", age(seconds_left))
}
