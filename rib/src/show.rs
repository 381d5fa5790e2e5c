//! The answers to `show route`.

use bgp_wire::Family;
use config::StaticTarget;
use ipc::fib::TableVersion;
use ipc::rib::{Query, Reply};
use ipnet::IpNet;
use oper::route::{Gateway, Lookup, Page, Protocol, RibEntry, RibPath, RibSummary, SourceCount};

use crate::local::Candidate;
use crate::resolve::covering_prefixes;
use crate::routes::Routes;

const PAGE_SIZE: usize = 4096;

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
    let local = routes.winners.keys().copied();
    prefixes.extend(local.filter(|&prefix| Family::of(prefix) == family && Some(prefix) > after));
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
    let route = routes.usable_bgp(prefix)?;
    let gateway = routes.sources.next_hops[route.next_hop].gateway()?;
    let scope = gateway.scope.and_then(|index| routes.sources.ports.numbered(index));
    let interface = scope.map(|interface| interface.name.clone());
    let path = match gateway {
        Gateway::DISCARD => RibPath { next_hop: None, interface: Some("Null0".to_owned()) },
        _ => RibPath { next_hop: Some(gateway.address), interface },
    };
    Some(RibEntry {
        prefix,
        protocol: Protocol::Bgp,
        distance: route.distance,
        metric: route.metric,
        age_seconds: age(route.since),
        paths: vec![path],
    })
}

fn local_path(candidate: &Candidate) -> RibPath {
    let interface = match &candidate.target {
        StaticTarget::Discard => Some("Null0".to_owned()),
        StaticTarget::Recursive(_) => None,
        StaticTarget::Interface { name, .. } => Some(name.clone()),
    };
    RibPath { next_hop: candidate.next_hop(), interface }
}

fn count_sources(routes: &Routes, family: Family) -> Vec<SourceCount> {
    let local = [Protocol::Local, Protocol::Connected, Protocol::Static];
    let local = local.into_iter().map(|protocol| count_local(routes, family, protocol));
    local.chain([count_bgp(routes, family)]).collect()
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

fn count_bgp(routes: &Routes, family: Family) -> SourceCount {
    let next_hops = routes.sources.next_hops.iter().map(|(_, next_hop)| next_hop);
    let usable = next_hops.filter(|it| it.family == family && it.gateway().is_some());
    let usable: u64 = usable.filter(|it| it.is_reachable()).map(|it| it.routes).sum();
    let lost = routes.winners.keys().filter(|&&prefix| Family::of(prefix) == family);
    let backup = lost.filter(|&&prefix| routes.usable_bgp(prefix).is_some()).count() as u64;
    SourceCount { protocol: Protocol::Bgp, routes: usable - backup, backup }
}
