//! The answers to `show route`.

use std::net::IpAddr;

use bgp_wire::Family;
use config::StaticTarget;
use ipc::fib::{Path, TableVersion};
use ipc::rib::{Query, Reply};
use ipnet::IpNet;
use oper::route::{
    Gateway, GatewaySet, Lookup, Page, Protocol, RibEntry, RibPath, RibSummary, SourceCount,
};

use crate::foreign;
use crate::local::Candidate;
use crate::resolve::covering_prefixes;
use crate::routes::Routes;

const PAGE_SIZE: usize = 4096;
const DISCARD: &str = "Null0";

/// `routes` must be settled.
pub fn answer(routes: &Routes, installed_version: TableVersion, query: Query) -> Reply {
    match query {
        Query::Routes { family, after } => {
            let usable = |id| routes.sources.next_hops[id].is_reachable();
            let bgp = routes.sources.bgp.first_after(family, after, PAGE_SIZE + 1, usable);
            Reply::Routes(page(routes, family, after, bgp))
        }
        Query::LocalRoutes { family, after } => Reply::Routes(page(routes, family, after, vec![])),
        Query::Route(Lookup::Exact(prefix)) => Reply::Route(entry(routes, prefix.trunc())),
        Query::Route(Lookup::LongestMatch(address)) => {
            Reply::Route(covering_prefixes(address).find_map(|prefix| entry(routes, prefix)))
        }
        Query::Summary(family) => {
            let sources = count_sources(routes, family);
            Reply::Summary(RibSummary { sources, table_version: routes.version, installed_version })
        }
    }
}

/// The first of `prefixes` and of the routes that are not BGP's.
fn page(
    routes: &Routes,
    family: Family,
    after: Option<IpNet>,
    mut prefixes: Vec<IpNet>,
) -> Page<RibEntry> {
    let is_due = |&prefix: &IpNet| Family::of(prefix) == family && Some(prefix) > after;
    prefixes.extend(routes.winners.keys().copied().filter(is_due));
    prefixes.extend(routes.sources.foreign.prefixes().filter(is_due).take(PAGE_SIZE + 1));
    prefixes.sort_unstable();
    prefixes.dedup();
    let items = prefixes.iter().take(PAGE_SIZE).filter_map(|&prefix| entry(routes, prefix));
    Page { items: items.collect(), more: prefixes.len() > PAGE_SIZE }
}

fn entry(routes: &Routes, prefix: IpNet) -> Option<RibEntry> {
    let age = |since| u64::from(routes.now.saturating_sub(since));
    if let Some(winner) = routes.winners.get(&prefix) {
        let (distance, protocol) = winner.first().rank();
        let paths = winner.candidates.iter().map(local_path).collect();
        let age_seconds = age(winner.since);
        return Some(RibEntry { prefix, protocol, distance, metric: 0, age_seconds, paths });
    }
    if let Some(foreign) = routes.foreign_winner(prefix) {
        let (protocol, metric, age_seconds) =
            (Protocol::Kernel, foreign.metric(), age(foreign.since));
        let paths = foreign_paths(routes, foreign);
        return Some(RibEntry { prefix, protocol, distance: 0, metric, age_seconds, paths });
    }
    let route = routes.usable_bgp(prefix)?;
    Some(RibEntry {
        prefix,
        protocol: Protocol::Bgp,
        distance: route.distance,
        metric: route.metric,
        age_seconds: age(route.since),
        paths: bgp_paths(routes, routes.sources.next_hops[route.next_hop].gateways()?),
    })
}

fn plain_path(next_hop: Option<IpAddr>, interface: Option<&str>) -> RibPath {
    RibPath { next_hop, interface: interface.map(str::to_owned), weight: None, backup: false }
}

fn foreign_paths(routes: &Routes, foreign: &foreign::Entry) -> Vec<RibPath> {
    let path = |&Path { interface, neighbor }| {
        plain_path(neighbor, routes.sources.ports.on_link(interface).map(|it| it.name.as_str()))
    };
    let discard = foreign.paths.is_empty().then(|| plain_path(None, Some(DISCARD)));
    foreign.paths.iter().map(path).chain(discard).collect()
}

fn bgp_paths(routes: &Routes, GatewaySet { shares, backup }: &GatewaySet) -> Vec<RibPath> {
    let path = |gateway: Gateway| {
        let scope = gateway.scope.and_then(|index| routes.sources.ports.numbered(index));
        match gateway {
            Gateway::DISCARD => plain_path(None, Some(DISCARD)),
            _ => plain_path(Some(gateway.address), scope.map(|it| it.name.as_str())),
        }
    };
    let is_weighted = shares.iter().any(|share| share.weight != shares[0].weight);
    let primaries = shares
        .iter()
        .map(|it| RibPath { weight: is_weighted.then_some(it.weight), ..path(it.gateway) });
    primaries.chain(backup.map(|it| RibPath { backup: true, ..path(it) })).collect()
}

fn local_path(candidate: &Candidate) -> RibPath {
    let interface = match &candidate.target {
        StaticTarget::Discard => Some(DISCARD),
        StaticTarget::Recursive(_) => None,
        StaticTarget::Interface { name, .. } => Some(name.as_str()),
    };
    plain_path(candidate.next_hop(), interface)
}

fn count_sources(routes: &Routes, family: Family) -> Vec<SourceCount> {
    let local = [Protocol::Local, Protocol::Connected, Protocol::Static];
    let local = local.into_iter().map(|protocol| count_local(routes, family, protocol));
    let foreign = Some(count_foreign(routes, family)).filter(|it| it.routes + it.backup > 0);
    local.chain([count_bgp(routes, family)]).chain(foreign).collect()
}

fn count_local(routes: &Routes, family: Family, protocol: Protocol) -> SourceCount {
    let mut count = SourceCount { protocol, routes: 0, backup: 0 };
    for (&prefix, candidates) in &routes.sources.candidates {
        if Family::of(prefix) == family && candidates.iter().any(|it| it.protocol == protocol) {
            match entry(routes, prefix) {
                Some(winner) if winner.protocol == protocol => count.routes += 1,
                Some(_) => count.backup += 1,
                None => {}
            }
        }
    }
    count
}

fn count_foreign(routes: &Routes, family: Family) -> SourceCount {
    let all = || routes.sources.foreign.prefixes().filter(|&prefix| Family::of(prefix) == family);
    let backup = all().filter(|prefix| routes.winners.contains_key(prefix)).count() as u64;
    SourceCount { protocol: Protocol::Kernel, routes: all().count() as u64 - backup, backup }
}

fn count_bgp(routes: &Routes, family: Family) -> SourceCount {
    let next_hops = routes.sources.next_hops.iter().map(|(_, next_hop)| next_hop);
    let usable = next_hops.filter(|it| it.family == family && it.gateways().is_some());
    let usable: u64 = usable.filter(|it| it.is_reachable()).map(|it| it.routes).sum();
    let foreign = routes.sources.foreign.prefixes().filter(|it| !routes.winners.contains_key(it));
    let lost = routes.winners.keys().copied().chain(foreign).filter(|&it| Family::of(it) == family);
    let backup = lost.filter(|&prefix| routes.usable_bgp(prefix).is_some()).count() as u64;
    SourceCount { protocol: Protocol::Bgp, routes: usable - backup, backup }
}
