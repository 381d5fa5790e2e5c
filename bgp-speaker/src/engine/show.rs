//! The engine's answers to `show bgp`. Asking changes nothing, so it needs no journal entry.

use bgp_wire::{Family, Nlri, RouteDistinguisher, VrfName};
use config::NeighborId;
use oper::bgp::{Neighbor, Route, RouteDetail, TableInfo, Vrf};
use oper::route::Lookup;

use super::tables::with_table;
use super::{Engine, Instance};
use crate::impact::AnySample;
use crate::settings::{Env, Settings};
use crate::table::{Sample, Table};
use crate::{Excerpt, Time};

/// A VRF in which BGP is configured, at one moment.
pub struct View<'a> {
    pub(super) engine: &'a Engine,
    pub(super) instance: &'a Instance,
    pub(super) env: Env<'a>,
    pub(super) now: Time,
}

impl Engine {
    /// Of the default VRF. `None` without `router bgp`. Ages are counted up to `now`.
    pub fn view(&self, now: Time) -> Option<View<'_>> {
        self.view_in(VrfName::DEFAULT, now)
    }

    pub fn view_in(&self, vrf: VrfName, now: Time) -> Option<View<'_>> {
        let instance = self.instance(vrf)?;
        Some(View { engine: self, instance, env: Env::of(&instance.settings)?, now })
    }
}

impl View<'_> {
    pub fn rd(&self) -> Option<RouteDistinguisher> {
        self.env.settings.rd
    }

    /// The default VRF first.
    pub fn all_vrfs(&self) -> impl Iterator<Item = Self> {
        let names = self.engine.config().into_iter().flat_map(|it| it.instances());
        names.filter_map(|(vrf, _)| self.engine.view_in(vrf, self.now))
    }

    pub fn vrf(&self) -> Vrf {
        let bgp = self.env.bgp;
        let is_there = |&family: &Family| {
            bgp.families[family].is_some()
                || bgp.neighbors.values().any(|it| it.families[family].is_some())
        };
        Vrf {
            name: self.env.settings.vrf,
            rd: self.rd(),
            families: Family::ALL.into_iter().filter(is_there).collect(),
        }
    }

    pub fn table(&self, family: Family) -> TableInfo {
        let info = with_table!(&self.instance.tables, family, |table| table.info(self.env));
        TableInfo { family, ..info }
    }

    pub fn neighbors(&self) -> Vec<Neighbor> {
        self.instance.sessions.neighbor_ids().filter_map(|id| self.neighbor(id)).collect()
    }

    /// A range stands for all that have called from it, and an address for all that have it.
    pub fn neighbors_called(&self, name: NeighborId) -> Vec<Neighbor> {
        self.instance.sessions.ids_called(name).filter_map(|id| self.neighbor(id)).collect()
    }

    pub fn neighbor(&self, id: impl Into<NeighborId>) -> Option<Neighbor> {
        let id = id.into();
        let (mut neighbor, connection) = self.instance.sessions.describe(id, self.env, self.now)?;
        for family in &mut neighbor.families {
            with_table!(&self.instance.tables, family.family, |table| {
                family.conduct.stale = table.stale_paths(id, self.now);
                connection.into_iter().for_each(|it| table.describe_peer(it, family));
            });
        }
        Some(neighbor)
    }

    /// Of a unicast table. The first starts at 0.
    pub fn excerpt(&self, family: Family, start: u32) -> Excerpt {
        let (tables, family) = (&self.instance.tables, family.unicast());
        match family.is_ipv4() {
            true => self.excerpt_of(&tables.ipv4.get(family), start, AnySample::Ipv4),
            false => self.excerpt_of(&tables.ipv6.get(family), start, AnySample::Ipv6),
        }
    }

    fn excerpt_of<N: Nlri>(
        &self,
        table: &Table<N>,
        start: u32,
        wrap: fn(Sample<N>) -> AnySample,
    ) -> Excerpt {
        let Settings { router_id, interfaces, local_routes, .. } = self.env.settings;
        let (sample, next) = table.sample(start);
        let local_routes = local_routes.iter().filter(|it| table.is_in_sample(it, start, next));
        Excerpt {
            sample: wrap(sample),
            router_id: *router_id,
            interfaces: interfaces.to_vec(),
            local_routes: local_routes.copied().collect(),
            next,
        }
    }

    pub fn route(&self, lookup: Lookup) -> Option<RouteDetail> {
        let family = Family::of(match lookup {
            Lookup::Exact(prefix) => prefix,
            Lookup::LongestMatch(address) => address.into(),
        });
        self.route_in(family, None, lookup)
    }

    pub fn route_in(
        &self,
        family: Family,
        rd: Option<RouteDistinguisher>,
        lookup: Lookup,
    ) -> Option<RouteDetail> {
        let mut detail = with_table!(&self.instance.tables, family, |it| it
            .look_up(rd, lookup, self.env, self.now))?;
        self.add_distinguishers(&mut detail.route);
        Some(detail)
    }

    /// Fills in what a VRF's table does not know. A guest's path id is only its place at home.
    pub(super) fn add_distinguishers(&self, route: &mut Route) {
        route.rd = route.rd.or(self.rd());
        for path in &mut route.paths {
            let Some(source) = &mut path.imported_from else { continue };
            let place = std::mem::take(&mut path.path_id);
            if source.family.is_vpn() {
                source.rd = self.engine.default.tables.vpn.get(source.family).rd_at(place);
            }
        }
    }
}
