//! A table's answers to `show bgp`.

use std::collections::BinaryHeap;
use std::net::Ipv4Addr;

use bgp_wire::Nlri;
use ipnet::IpNet;
use oper::bgp::{self, NeighborFamily, Route, RouteDetail, TableInfo};
use oper::route::{Lookup, Page};
use rpl::Policy;

use super::Table;
use super::filter::path_context;
use super::prefixes::PrefixId;
use super::routes::{Best, PathId, Routes};
use crate::ConnectionId;
use crate::settings::Env;

/// A page ends after this many prefixes, or with the prefix that brings it to this many paths.
const PAGE_SIZE: usize = 8192;

impl<N: Nlri> Table<N> {
    pub fn info(&self, env: Env<'_>) -> TableInfo {
        TableInfo {
            family: N::FAMILY,
            router_id: env.settings.router_id.unwrap_or(Ipv4Addr::UNSPECIFIED),
            local_as: env.bgp.asn,
            as_format: env.bgp.as_format,
            nsr_enabled: env.bgp.nsr,
            table_version: self.version,
            prefixes: (self.routes.all().len() - self.routes.vacant.len()) as u64,
            paths: self.routes.paths.ids().len() as u64,
        }
    }

    /// Fills in what the table knows about a session.
    pub fn describe_peer(&self, connection: ConnectionId, family: &mut NeighborFamily) {
        let Some(import) = self.imports.get(&connection) else { return };
        let membership = self.export.membership(import.source);
        family.negotiated = true;
        family.prefixes_accepted = self.routes.sources[import.source].accepted;
        family.prefixes_best = self.routes.sources[import.source].best;
        family.prefixes_denied = import.denied;
        family.update_group = membership.as_ref().map(|it| it.group);
        family.up_to_date = membership.is_some_and(|it| it.up_to_date);
    }

    pub fn page(&self, after: Option<IpNet>, env: Env<'_>) -> Page<Route> {
        let (ids, more) = self.ids_of_page(after);
        Page { items: ids.into_iter().map(|id| self.route(id, |_| true, env)).collect(), more }
    }

    /// As much work as a page, however little passes. With the last prefix, if there are more.
    pub fn page_passing(
        &self,
        policy: &Policy,
        after: Option<IpNet>,
        env: Env<'_>,
    ) -> (Vec<Route>, Option<IpNet>) {
        let Routes { paths, sources, attributes, .. } = &self.routes;
        let passing = |&id: &PrefixId| {
            let passes = |path: PathId| {
                let Some(set) = paths[path].versions.accepted else { return false };
                let path = Best { source: paths[path].source, attributes: set };
                let context = path_context(env.bgp, path, sources, attributes);
                let route = attributes.decode(set);
                policy.judge(&route, context).decide(self.routes.prefix(id).into()).is_some()
            };
            Some(self.route(id, passes, env)).filter(|route| !route.paths.is_empty())
        };
        let (ids, more) = self.ids_of_page(after);
        let last = ids.last().filter(|_| more).map(|&id| self.routes.prefix(id).into());
        (ids.iter().filter_map(passing).collect(), last)
    }

    /// The table is not kept in order, so each page is one pass that keeps the lowest prefixes.
    /// Also tells whether more follow.
    fn ids_of_page(&self, after: Option<IpNet>) -> (Vec<PrefixId>, bool) {
        let after = after.and_then(N::from_prefix);
        let mut lowest = BinaryHeap::with_capacity(PAGE_SIZE + 1);
        let mut more = false;
        for (id, destination) in self.routes.prefixes.destinations.iter() {
            if Some(destination.prefix) <= after {
                continue;
            }
            let is_full = lowest.len() == PAGE_SIZE;
            more |= is_full;
            let is_beyond =
                is_full && lowest.peek().is_some_and(|&(highest, _)| destination.prefix > highest);
            if !is_beyond && self.is_shown(id) {
                lowest.push((destination.prefix, id));
                if is_full {
                    lowest.pop();
                }
            }
        }
        let mut rest = lowest.into_sorted_vec().into_iter().map(|(_, id)| id);
        let (mut ids, mut paths) = (Vec::new(), 0);
        while paths < PAGE_SIZE
            && let Some(id) = rest.next()
        {
            paths += self.routes.paths_to(id).count();
            ids.push(id);
        }
        (ids, more || rest.len() > 0)
    }

    pub fn look_up(&self, lookup: Lookup, env: Env<'_>) -> Option<RouteDetail> {
        let find = |prefix| {
            self.routes.prefixes.find(N::from_prefix(prefix)?).filter(|&id| self.is_shown(id))
        };
        let id = match lookup {
            Lookup::Exact(prefix) => find(prefix),
            Lookup::LongestMatch(address) => {
                std::iter::successors(Some(address.into()), IpNet::supernet).find_map(find)
            }
        }?;
        let mut advertised_to: Vec<_> = self.export.hearers(id).map(|peer| peer.address).collect();
        advertised_to.sort();
        Some(RouteDetail {
            route: self.route(id, |_| true, env),
            advertised_to,
            as_format: env.bgp.as_format,
        })
    }

    fn is_shown(&self, id: PrefixId) -> bool {
        self.routes.paths_to(id).any(|path| self.routes.paths[path].versions.accepted.is_some())
    }

    fn route(&self, id: PrefixId, is_wanted: impl Fn(PathId) -> bool, env: Env<'_>) -> Route {
        let best = self.routes.prefixes.destinations[id].best_path;
        let wanted = self.routes.paths_to(id).filter(|&path| is_wanted(path));
        let paths = wanted.filter_map(|path| self.path(id, path, Some(path) == best, env));
        let mut paths: Vec<_> = paths.collect();
        paths.sort_by_key(|path| (!path.best, path.neighbor));
        Route { prefix: self.routes.prefix(id).into(), paths }
    }

    fn path(&self, prefix: PrefixId, id: PathId, best: bool, env: Env<'_>) -> Option<bgp::Path> {
        let set = self.routes.paths[id].versions.accepted?;
        let source = &self.routes.sources[self.routes.paths[id].source];
        let rpl::Route { attributes, next_hop, weight, .. } = self.routes.attributes.decode(set);
        let router_id = source.peer.map(|peer| peer.router_id).or(env.settings.router_id);
        Some(bgp::Path {
            best,
            valid: self.routes.candidate(prefix, id).is_some(),
            kind: source.kind,
            neighbor: source.peer.map(|peer| peer.address),
            router_id: router_id.unwrap_or(Ipv4Addr::UNSPECIFIED),
            next_hop,
            igp_metric: if source.is_local() {
                Some(0)
            } else {
                self.routes.attributes.metric(self.routes.attributes.sets.header(set))
            },
            weight,
            as_path: attributes.as_path.to_string(),
            origin: attributes.origin,
            med: attributes.med,
            local_pref: attributes.local_pref,
            atomic_aggregate: attributes.atomic_aggregate,
            aggregator: attributes.aggregator,
            communities: texts(&attributes.communities),
            extended_communities: texts(&attributes.extended_communities),
            large_communities: texts(&attributes.large_communities),
            originator_id: attributes.originator_id,
            cluster_list: attributes.cluster_list.to_vec(),
        })
    }
}

fn texts(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}
