//! The answers to `show route`.

mod counts;
mod labels;

use std::net::IpAddr;

use bgp_wire::{Family, VrfName};
use config::StaticTarget;
use ipc::fib::{NextHopId, Path, TableVersion};
use ipc::rib::{Query, Reply};
use ipnet::IpNet;
use oper::Obstacle;
use oper::route::{Gateway, GatewaySet, Lookup, Page, Protocol, RibEntry, RibPath, RibSummary};

use crate::local::Candidate;
use crate::resolve::covering_prefixes;
use crate::routes::Routes;
use crate::table::Table;
use crate::{foreign, obstacles};

const PAGE_SIZE: usize = 4096;
const DISCARD: &str = "Null0";

/// `routes` must be settled.
pub fn answer(
    routes: &Routes,
    vrf: VrfName,
    installed_version: TableVersion,
    query: Query,
) -> Reply {
    let empty = Table::new(vrf);
    let table = routes.tables.get(&vrf).unwrap_or(&empty);
    let view = View { routes, table };
    match query {
        Query::Routes { family, after } => {
            let usable = |id| table.next_hops[id].is_reachable();
            let bgp = table.bgp.first_after(family, after, PAGE_SIZE + 1, usable);
            Reply::Routes(view.page(family, after, bgp))
        }
        Query::LocalRoutes { family, after } => Reply::Routes(view.page(family, after, vec![])),
        Query::Route(Lookup::Exact(prefix)) => Reply::Route(view.entry(prefix.trunc())),
        Query::Route(Lookup::LongestMatch(address)) => {
            Reply::Route(covering_prefixes(address).find_map(|prefix| view.entry(prefix)))
        }
        Query::Summary(family) => Reply::Summary(RibSummary {
            sources: counts::count_sources(table, family),
            table_version: routes.version,
            installed_version,
            not_programmed: view.obstacle(None),
        }),
        Query::Labels { from } => Reply::Labels(labels::page(routes, from)),
    }
}

struct View<'a> {
    routes: &'a Routes,
    table: &'a Table,
}

impl View<'_> {
    /// The first of `prefixes` and of the routes that are not BGP's.
    fn page(
        &self,
        family: Family,
        after: Option<IpNet>,
        mut prefixes: Vec<IpNet>,
    ) -> Page<RibEntry> {
        let is_due = |&prefix: &IpNet| Family::of(prefix) == family && Some(prefix) > after;
        prefixes.extend(self.table.winners.keys().copied().filter(is_due));
        prefixes.extend(self.table.foreign.prefixes().filter(is_due).take(PAGE_SIZE + 1));
        prefixes.sort_unstable();
        prefixes.dedup();
        let items = prefixes.iter().take(PAGE_SIZE).filter_map(|&prefix| self.entry(prefix));
        Page { items: items.collect(), more: prefixes.len() > PAGE_SIZE }
    }

    fn entry(&self, prefix: IpNet) -> Option<RibEntry> {
        let entry = |(distance, protocol), metric, since, paths, next_hop| RibEntry {
            prefix,
            protocol,
            distance,
            metric,
            age_seconds: u64::from(self.routes.now.saturating_sub(since)),
            paths,
            not_programmed: self.obstacle(next_hop),
        };
        if let Some(winner) = self.table.winners.get(&prefix) {
            let paths = winner.candidates.iter().map(local_path).collect();
            return Some(entry(winner.first().rank(), 0, winner.since, paths, winner.next_hop));
        }
        if let Some(foreign) = self.table.foreign_winner(prefix) {
            let paths = self.foreign_paths(foreign);
            return Some(entry(
                (0, Protocol::Kernel),
                foreign.metric(),
                foreign.since,
                paths,
                None,
            ));
        }
        let route = self.table.usable_bgp(prefix)?;
        let paths = self.bgp_paths(self.table.next_hops[route.next_hop].gateways()?);
        let rank = (route.distance, Protocol::Bgp);
        Some(entry(rank, route.metric, route.since, paths, Some(route.next_hop)))
    }

    /// What keeps the whole table, or else the routes of one next hop, out of the kernel.
    fn obstacle(&self, next_hop: Option<NextHopId>) -> Option<Obstacle> {
        let Routes { data_plane, configured_vrfs, .. } = self.routes;
        match self.table.device {
            Some(_) => {
                obstacles::to_route(&self.table.next_hops[next_hop?].forwarding, *data_plane)
            }
            None => Some(data_plane.obstacle_to_vrf(configured_vrfs.contains(&self.table.vrf))),
        }
    }

    fn foreign_paths(&self, foreign: &foreign::Entry) -> Vec<RibPath> {
        let path = |&Path { interface, neighbor, labels }| RibPath {
            label: labels.iter().last(),
            ..plain_path(neighbor, self.table.ports.on_link(interface).map(|it| it.name.as_str()))
        };
        let discard = foreign.paths.is_empty().then(|| plain_path(None, Some(DISCARD)));
        foreign.paths.iter().map(path).chain(discard).collect()
    }

    fn bgp_paths(&self, GatewaySet { shares, backup }: &GatewaySet) -> Vec<RibPath> {
        let is_weighted = shares.iter().any(|share| share.weight != shares[0].weight);
        let primaries = shares.iter().map(|it| RibPath {
            weight: is_weighted.then_some(it.weight),
            ..self.bgp_path(it.gateway)
        });
        primaries.chain(backup.map(|it| RibPath { backup: true, ..self.bgp_path(it) })).collect()
    }

    fn bgp_path(&self, gateway @ Gateway { address, scope, vrf, label }: Gateway) -> RibPath {
        if gateway == Gateway::DISCARD {
            return plain_path(None, Some(DISCARD));
        }
        let table = self.routes.tables.get(&vrf.unwrap_or(self.table.vrf));
        let scope = scope.zip(table).and_then(|(index, table)| table.ports.numbered(index));
        let next_hop = Some(address).filter(|it| !it.is_unspecified());
        RibPath { vrf, label, ..plain_path(next_hop, scope.map(|it| it.name.as_str())) }
    }
}

fn plain_path(next_hop: Option<IpAddr>, interface: Option<&str>) -> RibPath {
    RibPath { next_hop, interface: interface.map(str::to_owned), ..RibPath::default() }
}

fn local_path(candidate: &Candidate) -> RibPath {
    let interface = match &candidate.target {
        StaticTarget::Discard => Some(DISCARD),
        StaticTarget::Recursive(_) | StaticTarget::LookUp => None,
        StaticTarget::Interface { name, .. } => Some(name.as_str()),
    };
    RibPath { vrf: candidate.vrf, ..plain_path(candidate.next_hop(), interface) }
}
