//! Taking in the configuration, the kernel's interfaces, VRFs and other routes, and BFD's verdicts.
//!
//! Most of it comes whole. It is dealt out among the VRFs, and unsettles only those that it
//! changes.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::VrfName;
use config::StaticRoute;
use ipc::fib::{ForeignRoute, Plane, Port};
use ipnet::IpNet;
use oper::bfd::News;

use super::Routes;
use crate::ports::Ports;
use crate::{NextHopPolicy, local};

impl Routes {
    /// Returns those that are new.
    pub fn set_vrfs(&mut self, vrfs: BTreeSet<VrfName>) -> Vec<VrfName> {
        let new: Vec<_> = vrfs.difference(&self.configured_vrfs).copied().collect();
        self.tables.retain(|&vrf, table| {
            let is_needed = vrfs.contains(&vrf) || !table.is_unused() || self.labels.has_any(vrf);
            if !is_needed {
                self.watch.unsettle(vrf);
            }
            is_needed
        });
        new.iter().for_each(|&vrf| self.open(vrf).1.unsettle(vrf));
        self.configured_vrfs = vrfs;
        new
    }

    pub fn set_plane(&mut self, Plane { features, vrfs }: Plane) {
        self.data_plane = features;
        for (vrf, device) in self.deal_out(vrfs) {
            let old = self.tables.get(&vrf).and_then(|table| table.device);
            let new = device.first().copied();
            if !vrf.is_default() && old != new {
                self.open(vrf).0.device = new;
                self.watch.unsettle(vrf);
                let [old, new] = [old, new].map(|it| it.map(|device| device.table));
                self.moved.extend((old != new).then_some((vrf, old)));
            }
        }
    }

    pub fn set_ports(&mut self, ports: Vec<Port>) {
        self.interfaces = ports.iter().map(|port| port.interface.clone()).collect();
        for (vrf, ports) in self.deal_out(ports.into_iter().map(|it| (it.interface.vrf, it))) {
            let ports = Ports::new(ports);
            if self.tables.get(&vrf).is_none_or(|table| table.ports != ports) {
                let (table, _) = self.open(vrf);
                table.ports = ports;
                let affected = table.foreign.follow_ports(&table.ports);
                affected.into_iter().for_each(|prefix| self.note_foreign_change(prefix));
                self.rebuild_candidates(vrf);
            }
        }
        self.gather_bfd_wishes();
    }

    pub fn set_static_routes(&mut self, routes: Vec<StaticRoute>) {
        for (vrf, routes) in self.deal_out(routes.into_iter().map(|route| (route.vrf, route))) {
            if self.tables.get(&vrf).is_none_or(|table| table.static_routes != routes) {
                self.open(vrf).0.static_routes = routes;
                self.rebuild_candidates(vrf);
            }
        }
        self.gather_bfd_wishes();
    }

    /// Each VRF's part. It is empty for a table that gets nothing.
    fn deal_out<T>(
        &self,
        items: impl IntoIterator<Item = (VrfName, T)>,
    ) -> BTreeMap<VrfName, Vec<T>> {
        let mut parts: BTreeMap<_, _> = self.tables.keys().map(|&vrf| (vrf, Vec::new())).collect();
        items.into_iter().for_each(|(vrf, item)| parts.entry(vrf).or_default().push(item));
        parts
    }

    pub fn set_next_hop_policy(&mut self, policy: NextHopPolicy) {
        let (table, watch) = self.open(VrfName::DEFAULT);
        if table.next_hop_policy != policy {
            table.next_hop_policy = policy;
            watch.unsettle(VrfName::DEFAULT);
        }
    }

    pub fn set_foreign(&mut self, all: Vec<(IpNet, ForeignRoute)>) {
        let changes = self.open(VrfName::DEFAULT).0.foreign.changes_to(all);
        self.change_foreign(changes);
    }

    pub fn change_foreign(&mut self, changes: Vec<(IpNet, Option<ForeignRoute>)>) {
        let now = self.now;
        for (prefix, route) in changes {
            let (table, _) = self.open(VrfName::DEFAULT);
            if table.foreign.set(prefix, route, &table.ports, now) {
                self.note_foreign_change(prefix);
            }
        }
    }

    fn note_foreign_change(&mut self, prefix: IpNet) {
        self.local_changes.entry(VrfName::DEFAULT).or_default().insert(prefix);
        let (table, watch) = self.open(VrfName::DEFAULT);
        if table.affects_resolution(prefix, watch.of(VrfName::DEFAULT)) {
            watch.unsettle(VrfName::DEFAULT);
        }
        if table.bgp.get(prefix).is_some() {
            table.bgp.enqueue(prefix);
            self.version += 1;
        }
    }

    pub fn hear_bfd(&mut self, news: &News) {
        let verdicts = |it: &Self| -> Vec<_> {
            let paths = it
                .tables
                .values()
                .flat_map(|table| table.bfd_wishes.keys().map(|it| (table.vrf, it)));
            paths.map(|(vrf, path)| (vrf, it.bfd_verdicts.of(path))).collect()
        };
        let before = verdicts(self);
        self.bfd_verdicts.hear(news);
        let changed = verdicts(self).into_iter().zip(before).filter(|(now, then)| now != then);
        let changed: BTreeSet<_> = changed.map(|((vrf, _), _)| vrf).collect();
        changed.into_iter().for_each(|vrf| self.rebuild_candidates(vrf));
    }

    fn gather_bfd_wishes(&mut self) {
        self.bfd_wishes = self.tables.values().flat_map(|it| it.bfd_wishes.clone()).collect();
    }

    fn rebuild_candidates(&mut self, vrf: VrfName) {
        let Some(table) = self.tables.get_mut(&vrf) else { return };
        let (ports, routes) = (&table.ports, &table.static_routes);
        table.bfd_wishes = crate::bfd::wishes(routes, ports);
        table.candidates = local::candidates(ports, routes, &self.bfd_verdicts);
        self.watch.unsettle(vrf);
    }
}
