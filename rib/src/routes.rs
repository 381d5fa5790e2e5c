//! The tables of all VRFs and the local labels, kept in step with what they rest on.
//!
//! BGP's routes are many and share few next hops; the others are few. So when something changes
//! that resolution depends on, [`Routes::settle`] simply resolves every next hop, label and local
//! route of the VRFs concerned again, and never walks a BGP table. A BGP route whose gateway is
//! unreachable stays in the table and in the download: its next hop says that it is not to be used.

mod surroundings;

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Family, Label, VrfName};
use ipc::fib::{NextHopId, TableId, TableVersion};
use ipnet::IpNet;
use oper::bfd::{Verdicts, Wishes};
use oper::route::{Gateway, LabelRoute, Protocol, RouteBatch};
use oper::{DataPlane, Interface};

use crate::bgp_table::BgpTable;
use crate::labels::Labels;
use crate::local::Winner;
use crate::next_hops::Via;
use crate::resolution::Resolution;
use crate::resolve::Resolver;
use crate::table::{Table, Tables};
use crate::watch::Watch;
use crate::{Seconds, legs};

#[derive(Default)]
pub struct Routes {
    pub tables: Tables,
    pub labels: Labels,
    pub configured_vrfs: BTreeSet<VrfName>,
    pub data_plane: DataPlane,
    /// Those of all VRFs.
    pub interfaces: Vec<Interface>,
    pub version: TableVersion,
    pub now: Seconds,
    /// The kernel may lack our addresses, and with them its own routes to their subnets.
    pub installs_connected: bool,
    /// The prefixes whose [`Table::local_route`] may have changed.
    pub local_changes: BTreeMap<VrfName, BTreeSet<IpNet>>,
    /// The VRFs that may have something new to download.
    pub touched: BTreeSet<VrfName>,
    /// The VRFs that have changed their kernel tables, and those that they have left.
    pub moved: Vec<(VrfName, Option<TableId>)>,
    /// Those of all tables.
    pub bfd_wishes: Wishes,
    bfd_verdicts: Verdicts,
    watch: Watch,
}

impl Routes {
    /// For changing a table. One is made for any VRF that anybody speaks of.
    fn open(&mut self, vrf: VrfName) -> (&mut Table, &mut Watch) {
        self.touched.insert(vrf);
        let table = self.tables.entry(vrf).or_insert_with(|| {
            self.watch.unsettle(vrf);
            self.moved.push((vrf, None));
            Table::new(vrf)
        });
        (table, &mut self.watch)
    }

    pub fn change_bgp(&mut self, vrf: VrfName, batch: &RouteBatch) {
        let now = self.now;
        let (table, watch) = self.open(vrf);
        let effects = table.change_bgp(batch, watch.of(vrf), now);
        self.version += effects.changes;
        if effects.affects_resolution {
            self.watch.unsettle(vrf);
        } else if !self.watch.is_unsettled(vrf) {
            self.resolve_next_hops(vrf, effects.doubtful);
        }
    }

    pub fn abandon(&mut self, vrf: VrfName, family: Family, gateways: &[Gateway]) {
        let affected = self.open(vrf).0.next_hops.abandon(family, gateways);
        self.resolve_next_hops(vrf, affected);
    }

    pub fn change_labels(&mut self, changes: Vec<(Label, Option<LabelRoute>)>) {
        for (label, route) in changes {
            route.iter().for_each(|route| _ = self.open(route.vrf));
            let has_changed = self.labels.set(label, route, &self.tables, &mut self.watch);
            self.version += u64::from(has_changed);
        }
    }

    pub fn mark_bgp_stale(&mut self) {
        self.tables.values_mut().for_each(|table| table.bgp.mark_stale());
        self.labels.mark_stale();
    }

    pub fn remove_stale_bgp(&mut self) {
        for Table { vrf, bgp, next_hops, .. } in self.tables.values_mut() {
            bgp.remove_stale(|next_hop| next_hops.release(next_hop));
            self.watch.unsettle(*vrf);
        }
        self.labels.remove_stale();
    }

    /// Also gives their memory back.
    pub fn remove_all_bgp(&mut self) {
        self.mark_bgp_stale();
        self.remove_stale_bgp();
        self.tables.values_mut().for_each(|table| table.bgp = BgpTable::default());
    }

    /// From now on, [`settle`](Self::settle) says when the answer may have changed.
    pub fn resolve(&mut self, vrf: VrfName, gateway: Gateway) -> Option<Resolution> {
        Resolver::new(&self.tables, vrf, &mut self.watch)?.gateway(gateway)
    }

    /// Brings next hops, labels and winners up to date. Returns the VRFs in which any resolution
    /// may have changed.
    pub fn settle(&mut self) -> BTreeSet<VrfName> {
        let due = self.watch.take_due();
        for &vrf in &due {
            let Some(table) = self.tables.get(&vrf) else { continue };
            let next_hops = table.next_hops.iter().map(|(id, _)| id).collect();
            let prefixes = table.candidates.keys().chain(table.winners.keys()).copied().collect();
            self.resolve_next_hops(vrf, next_hops);
            self.hold_elections(vrf, prefixes);
            self.version += self.labels.resolve_again(vrf, &self.tables, &mut self.watch);
        }
        due
    }

    fn resolve_next_hops(&mut self, vrf: VrfName, ids: Vec<NextHopId>) {
        let resolve = |id| {
            let next_hop = &self.tables[&vrf].next_hops[id];
            let resolve = |it| Resolver::new(&self.tables, vrf, &mut self.watch)?.gateway(it);
            Some((id, legs::forwarding(next_hop, vrf, resolve)?))
        };
        let resolved: Vec<_> = ids.into_iter().filter_map(resolve).collect();
        let next_hops = &mut self.open(vrf).0.next_hops;
        let changes = resolved.into_iter().map(|(id, found)| next_hops.update(id, found));
        self.version += changes.map(u64::from).sum::<u64>();
    }

    fn hold_elections(&mut self, vrf: VrfName, prefixes: BTreeSet<IpNet>) {
        for &prefix in &prefixes {
            let winner = self.elect(vrf, prefix);
            let has_moved = self.open(vrf).0.crown(prefix, winner);
            self.version += u64::from(has_moved);
        }
        self.local_changes.entry(vrf).or_default().extend(prefixes);
    }

    fn elect(&mut self, vrf: VrfName, prefix: IpNet) -> Option<Winner> {
        let (used, found) =
            Resolver::new(&self.tables, vrf, &mut self.watch)?.local_route(prefix)?;
        let candidates: Vec<_> = used.into_iter().cloned().collect();
        let (table, protocol) = (self.tables.get_mut(&vrf)?, candidates[0].protocol);
        if table.outranks(prefix, candidates[0].rank()) {
            return None;
        }
        let is_installed = protocol == Protocol::Static
            || (protocol == Protocol::Connected && self.installs_connected);
        let next_hop = is_installed
            .then(|| table.next_hops.acquire(Family::of(prefix), Via::Fixed(found.forwarding())));
        Some(Winner { candidates, next_hop, since: self.now })
    }
}
