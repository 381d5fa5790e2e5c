//! `show route summary`.

use bgp_wire::Family;
use ipnet::IpNet;
use oper::route::{Protocol, SourceCount};

use crate::table::Table;

pub fn count_sources(table: &Table, family: Family) -> Vec<SourceCount> {
    let local = [Protocol::Local, Protocol::Connected, Protocol::Static];
    let local = local.into_iter().map(|protocol| count_local(table, family, protocol));
    let foreign = Some(count_foreign(table, family)).filter(|it| it.routes + it.backup > 0);
    local.chain([count_bgp(table, family)]).chain(foreign).collect()
}

fn count_local(table: &Table, family: Family, protocol: Protocol) -> SourceCount {
    let mut count = SourceCount { protocol, routes: 0, backup: 0 };
    for (&prefix, candidates) in &table.candidates {
        if Family::of(prefix) == family && candidates.iter().any(|it| it.protocol == protocol) {
            match winning_source(table, prefix) {
                Some(winner) if winner == protocol => count.routes += 1,
                Some(_) => count.backup += 1,
                None => {}
            }
        }
    }
    count
}

fn count_foreign(table: &Table, family: Family) -> SourceCount {
    let all = || table.foreign.prefixes().filter(|&prefix| Family::of(prefix) == family);
    let backup = all().filter(|prefix| table.winners.contains_key(prefix)).count() as u64;
    SourceCount { protocol: Protocol::Kernel, routes: all().count() as u64 - backup, backup }
}

fn count_bgp(table: &Table, family: Family) -> SourceCount {
    let next_hops = table.next_hops.iter().map(|(_, next_hop)| next_hop);
    let usable = next_hops.filter(|it| it.family == family && it.gateways().is_some());
    let usable: u64 = usable.filter(|it| it.is_reachable()).map(|it| it.routes).sum();
    let foreign = table.foreign.prefixes().filter(|it| !table.winners.contains_key(it));
    let lost = table.winners.keys().copied().chain(foreign).filter(|&it| Family::of(it) == family);
    let backup = lost.filter(|&prefix| table.usable_bgp(prefix).is_some()).count() as u64;
    SourceCount { protocol: Protocol::Bgp, routes: usable - backup, backup }
}

fn winning_source(table: &Table, prefix: IpNet) -> Option<Protocol> {
    let local = table.winners.get(&prefix).map(|winner| winner.first().protocol);
    let foreign = || table.foreign.get(prefix).map(|_| Protocol::Kernel);
    local.or_else(foreign).or_else(|| table.usable_bgp(prefix).map(|_| Protocol::Bgp))
}
