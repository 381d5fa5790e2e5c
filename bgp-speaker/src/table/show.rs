//! A table's answers to `show bgp`.

use std::net::Ipv4Addr;

use bgp_wire::{Destination, Label, Nlri, RouteDistinguisher};
use ipnet::IpNet;
use oper::bgp::{self, NeighborFamily, PathKind, Provenance, Route, RouteDetail, TableInfo};
use oper::route::Lookup;

use super::Table;
use super::attributes::AttributesId;
use super::dampening::{Former, Record};
use super::guests::Door;
use super::prefixes::PrefixId;
use super::routes::{PathId, Routes};
use super::standing::Standing;
use crate::settings::Env;
use crate::{ConnectionId, Time};

impl<N: Nlri> Table<N> {
    pub fn info(&self, env: Env<'_>) -> TableInfo {
        TableInfo {
            vrf: env.settings.vrf,
            rd: env.settings.rd,
            family: self.family(),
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
        family.maximum_prefix.iter_mut().for_each(|it| it.discarded = import.quota.discarded);
        family.update_group = membership.as_ref().map(|it| it.group);
        family.conduct.prefixes_withheld = membership.as_ref().map_or(0, |it| it.withheld as u64);
        family.conduct.orf_entries = membership.as_ref().map_or(0, |it| it.filter_entries as u64);
        family.up_to_date = membership.is_some_and(|it| it.up_to_date);
    }

    pub fn look_up(
        &self,
        rd: Option<RouteDistinguisher>,
        lookup: Lookup,
        env: Env<'_>,
        now: Time,
    ) -> Option<RouteDetail> {
        let find = |prefix| {
            self.routes
                .prefixes
                .find(N::from_destination(&Destination::under(rd, prefix))?)
                .filter(|&id| self.is_shown(id))
        };
        let id = match lookup {
            Lookup::Exact(prefix) => find(prefix),
            Lookup::LongestMatch(address) => {
                std::iter::successors(Some(address.into()), IpNet::supernet).find_map(find)
            }
        }?;
        Some(self.detail(id, env, now))
    }

    pub fn look_up_nlri(&self, nlri: N, env: Env<'_>, now: Time) -> Option<RouteDetail> {
        let id = self.routes.prefixes.find(nlri).filter(|&id| self.is_shown(id))?;
        Some(self.detail(id, env, now))
    }

    fn detail(&self, id: PrefixId, env: Env<'_>, now: Time) -> RouteDetail {
        let mut advertised_to: Vec<_> = self.export.hearers(id).map(|peer| peer.address).collect();
        advertised_to.sort();
        let mut route = self.route(id, |_| true, env, now);
        route.paths.extend(self.routes.history(id).map(|record| self.history(record, now)));
        RouteDetail { route, advertised_to, as_format: env.bgp.as_format }
    }

    fn is_shown(&self, id: PrefixId) -> bool {
        self.routes.paths_to(id).any(|path| self.routes.paths[path].versions.accepted.is_some())
            || self.routes.dampener.remembers(id)
    }

    pub(super) fn route(
        &self,
        id: PrefixId,
        is_wanted: impl Fn(PathId) -> bool,
        env: Env<'_>,
        now: Time,
    ) -> Route {
        let best = self.routes.prefixes.destinations[id].best_path;
        let wanted = self.routes.paths_to(id).filter(|&path| is_wanted(path));
        let standing = Standing::new(&self.routes, id, env.bgp, now);
        let paths = wanted.filter_map(|path| {
            Some(standing.mark(path, self.path(id, path, Some(path) == best, env)?))
        });
        let mut paths: Vec<_> = paths.collect();
        paths.sort_by_key(|path| (!path.best, path.neighbor));
        let (rd, prefix) = self.routes.prefix(id).destination().split_rd();
        Route { rd, prefix, local_label: self.local_label(id), paths }
    }

    /// A VRF's export brings its own.
    fn local_label(&self, id: PrefixId) -> Option<Label> {
        let Routes { paths, sources, local_labels, .. } = &self.routes;
        let export = self.routes.paths_to(id).find(|&path| sources[paths[path].source].is_export());
        export.and_then(|path| self.routes.label(path)).or(local_labels.get(id))
    }

    pub fn rd_at(&self, place: u32) -> Option<RouteDistinguisher> {
        let id = self.routes.all().iter_from(place as usize).next()?;
        self.routes.prefix(id).rd().filter(|_| id.index() == place as usize)
    }

    fn path(&self, prefix: PrefixId, id: PathId, best: bool, env: Env<'_>) -> Option<bgp::Path> {
        let set = self.routes.paths[id].versions.accepted?;
        let source = &self.routes.sources[self.routes.paths[id].source];
        let router_id = source.peer.map(|peer| peer.router_id).or(env.settings.router_id);
        let bare = self.bare_path(set, source.kind, router_id.unwrap_or(Ipv4Addr::UNSPECIFIED));
        Some(bgp::Path {
            best,
            valid: self.routes.candidate(prefix, id).is_some(),
            neighbor: source.peer.map(|peer| peer.address),
            imported_from: source.guest.filter(|it| !it.is_export).map(|guest| Provenance {
                family: if guest.door == Door::Vpn { self.family().vpn() } else { self.family() },
                vrf: guest.home,
                rd: None,
            }),
            label: self.routes.label(id).filter(|_| !source.is_export()),
            path_id: if source.is_export() { 0 } else { self.routes.sender(id).path_id },
            igp_metric: if source.is_local() { Some(0) } else { bare.igp_metric },
            ..bare
        })
    }

    /// A withdrawn path that dampening remembers.
    pub(super) fn history(&self, record: &Record, now: Time) -> bgp::Path {
        let Former { attributes, address, router_id } = record.former;
        bgp::Path {
            neighbor: Some(address),
            history: true,
            flaps: Some(record.describe(now)),
            ..self.bare_path(attributes, PathKind::External, router_id)
        }
    }

    /// What an attribute set alone says of a path.
    fn bare_path(&self, set: AttributesId, kind: PathKind, router_id: Ipv4Addr) -> bgp::Path {
        let rpl::Route { attributes, next_hop, weight, validity, .. } =
            self.routes.attributes.decode(set);
        bgp::Path {
            best: false,
            valid: false,
            kind,
            neighbor: None,
            path_id: 0,
            imported_from: None,
            label: None,
            router_id,
            next_hop,
            igp_metric: self.routes.attributes.metric(self.routes.attributes.sets.header(set)),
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
            aigp: attributes.aigp,
            only_to_customer: attributes.only_to_customer,
            origin_validity: validity.origin(),
            aspa_validity: validity.aspa(),
            multipath: false,
            backup: false,
            group_best: false,
            suppressed: false,
            lost_at: None,
            history: false,
            flaps: None,
        }
    }
}

pub(super) fn texts(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}
