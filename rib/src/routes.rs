//! All sources of routes, and which of them wins each prefix.
//!
//! BGP's routes are many and share few next hops; the others are few. So when something changes
//! that resolution depends on, [`Routes::settle`] simply resolves every next hop and every local
//! route again, and never walks the BGP table. A BGP route whose gateway is unreachable stays in
//! the table and in the download: its next hop says that it is not to be used.

use std::collections::BTreeSet;
use std::net::IpAddr;

use bgp_wire::{Family, PerFamily};
use config::StaticRoute;
use ipc::fib::{ForeignRoute, NextHopId, Port, TableVersion};
use ipnet::IpNet;
use oper::bfd::{News, Verdicts, Wishes};
use oper::route::{BgpRoute, Gateway, GatewaySet, LocalRoute, Protocol, RouteBatch};
use rapidhash::RapidHashMap;

use crate::bgp_table::{BgpTable, Route};
use crate::foreign::{self, ForeignRoutes};
use crate::legs;
use crate::local::{self, Candidates, Winner};
use crate::next_hops::{NextHops, Via};
use crate::ports::Ports;
use crate::resolve::{Resolution, Resolver};
use crate::{NextHopPolicy, Seconds};

/// What resolution reads.
#[derive(Default)]
pub struct Sources {
    pub ports: Ports,
    pub candidates: Candidates,
    pub foreign: ForeignRoutes,
    pub bgp: BgpTable,
    pub next_hops: NextHops,
    pub next_hop_policy: NextHopPolicy,
}

#[derive(Default)]
pub struct Routes {
    pub sources: Sources,
    /// The prefixes that an address, a subnet or a static route has won.
    pub winners: RapidHashMap<IpNet, Winner>,
    pub version: TableVersion,
    pub now: Seconds,
    /// The kernel may lack our addresses, and with them its own routes to their subnets.
    pub installs_connected: bool,
    /// The prefixes whose [`local_route`](Self::local_route) may have changed.
    pub local_changes: BTreeSet<IpNet>,
    static_routes: Vec<StaticRoute>,
    /// The BFD sessions that those need.
    pub bfd_wishes: Wishes,
    bfd_verdicts: Verdicts,
    /// The addresses that resolution has looked up.
    consulted: BTreeSet<IpAddr>,
    unsettled: bool,
}

impl Routes {
    pub fn set_ports(&mut self, ports: Vec<Port>) {
        self.sources.ports = Ports::new(ports);
        self.rebuild_candidates();
        let Sources { foreign, ports, .. } = &mut self.sources;
        foreign.follow_ports(ports).into_iter().for_each(|prefix| self.note_foreign_change(prefix));
    }

    pub fn change_foreign(&mut self, changes: Vec<(IpNet, Option<ForeignRoute>)>) {
        for (prefix, route) in changes {
            if self.sources.foreign.set(prefix, route, &self.sources.ports, self.now) {
                self.note_foreign_change(prefix);
            }
        }
    }

    fn note_foreign_change(&mut self, prefix: IpNet) {
        self.local_changes.insert(prefix);
        self.unsettled = self.unsettled || self.affects_resolution(prefix);
        if self.sources.bgp.get(prefix).is_some() {
            self.sources.bgp.enqueue(prefix);
            self.version += 1;
        }
    }

    pub fn set_static_routes(&mut self, static_routes: Vec<StaticRoute>) {
        self.static_routes = static_routes;
        self.rebuild_candidates();
    }

    pub fn set_next_hop_policy(&mut self, policy: NextHopPolicy) {
        self.unsettled |= self.sources.next_hop_policy != policy;
        self.sources.next_hop_policy = policy;
    }

    pub fn hear_bfd(&mut self, news: &News) {
        let ours = |it: &Self| -> Vec<_> {
            it.bfd_wishes.keys().map(|path| it.bfd_verdicts.of(path)).collect()
        };
        let before = ours(self);
        self.bfd_verdicts.hear(news);
        if ours(self) != before {
            self.rebuild_candidates();
        }
    }

    fn rebuild_candidates(&mut self) {
        let (ports, routes) = (&self.sources.ports, &self.static_routes);
        self.bfd_wishes = crate::bfd::wishes(routes, ports);
        self.sources.candidates = local::candidates(ports, routes, &self.bfd_verdicts);
        self.unsettled = true;
    }

    pub fn change_bgp(&mut self, batch: &RouteBatch) {
        // Each set is looked up once, and held until the end of the batch.
        let mut held = vec![PerFamily::<Option<NextHopId>>::default(); batch.sets.len()];
        for (route, prefixes) in batch.runs() {
            for prefix in prefixes.iter().map(IpNet::trunc) {
                let new = route.map(|BgpRoute { gateways, distance, metric }| {
                    let (set, family) = (gateways as usize, Family::of(prefix));
                    let next_hop = *held[set][family]
                        .get_or_insert_with(|| self.share_next_hop(family, &batch.sets[set]));
                    self.sources.next_hops.retain(next_hop);
                    Route { next_hop, distance, metric, since: self.now }
                });
                self.set_bgp(prefix, new);
            }
        }
        let held = held.iter().flat_map(PerFamily::iter).filter_map(|(_, next_hop)| *next_hop);
        held.for_each(|next_hop| self.sources.next_hops.release(next_hop));
    }

    fn set_bgp(&mut self, prefix: IpNet, new: Option<Route>) {
        let old = match new {
            Some(new) => self.sources.bgp.insert(prefix, new),
            None => self.sources.bgp.remove(prefix),
        };
        if let Some(old) = old {
            self.sources.next_hops.release(old.next_hop);
        }
        let essence = |route: Route| (route.next_hop, route.distance, route.metric);
        if old.map(essence) != new.map(essence) {
            self.version += 1;
            self.unsettled = self.unsettled || self.affects_resolution(prefix);
        }
    }

    /// A set that BGP names again has paths by all of its gateways.
    fn share_next_hop(&mut self, family: Family, set: &GatewaySet) -> NextHopId {
        let next_hops = &mut self.sources.next_hops;
        let id = next_hops.acquire(family, Via::Gateways(set.clone()));
        if next_hops.reinstate(id) || (next_hops[id].routes == 1 && !self.unsettled) {
            self.resolve_next_hop(id);
        }
        id
    }

    pub fn abandon(&mut self, family: Family, gateways: &[Gateway]) {
        let affected = self.sources.next_hops.abandon(family, gateways);
        affected.into_iter().for_each(|id| self.resolve_next_hop(id));
    }

    fn affects_resolution(&self, prefix: IpNet) -> bool {
        let next_consulted = self.consulted.range(prefix.addr()..).next();
        next_consulted.is_some_and(|address| prefix.contains(address))
            || self.sources.candidates.contains_key(&prefix)
    }

    pub fn remove_stale_bgp(&mut self) {
        let Sources { bgp, next_hops, .. } = &mut self.sources;
        bgp.remove_stale(|next_hop| next_hops.release(next_hop));
        self.unsettled = true;
    }

    /// Also gives their memory back.
    pub fn remove_all_bgp(&mut self) {
        self.sources.bgp.mark_stale();
        self.remove_stale_bgp();
        self.sources.bgp = BgpTable::default();
    }

    /// From now on, [`settle`](Self::settle) says when the answer may have changed.
    pub fn resolve(&mut self, gateway: Gateway) -> Option<Resolution> {
        Resolver::new(&self.sources, &mut self.consulted).gateway(gateway)
    }

    /// Brings next hops and winners up to date. Returns whether any resolution may have changed.
    pub fn settle(&mut self) -> bool {
        if !std::mem::take(&mut self.unsettled) {
            return false;
        }
        self.consulted.clear();
        let next_hops = self.sources.next_hops.iter();
        for id in next_hops.map(|(id, _)| id).collect::<Vec<_>>() {
            self.resolve_next_hop(id);
        }
        let known = self.sources.candidates.keys().chain(self.winners.keys());
        for prefix in known.copied().collect::<BTreeSet<_>>() {
            let winner = self.elect(prefix);
            self.crown(prefix, winner);
        }
        true
    }

    fn resolve_next_hop(&mut self, id: NextHopId) {
        let next_hop = &self.sources.next_hops[id];
        let Some(set) = next_hop.gateways() else { return };
        let forwarding = legs::forwarding(next_hop, set, &self.sources, &mut self.consulted);
        self.version += u64::from(self.sources.next_hops.update(id, forwarding));
    }

    /// BGP's route, if its gateway is reachable.
    pub fn usable_bgp(&self, prefix: IpNet) -> Option<Route> {
        self.sources.bgp.get(prefix).filter(|it| self.sources.next_hops[it.next_hop].is_reachable())
    }

    /// Another program's route, if it has won.
    pub fn foreign_winner(&self, prefix: IpNet) -> Option<&foreign::Entry> {
        self.sources.foreign.get(prefix).filter(|_| !self.winners.contains_key(&prefix))
    }

    /// The winner, unless it is BGP's.
    pub fn local_route(&self, prefix: IpNet) -> Option<LocalRoute> {
        let Some(winner) = self.winners.get(&prefix) else {
            return Some(self.sources.foreign.get(prefix)?.as_local(prefix));
        };
        let first = winner.first();
        // A loopback's /32 shows as local, but `redistribute connected` must find it.
        let mut rivals = self.sources.candidates.get(&prefix).into_iter().flatten();
        let connected = rivals.any(|rival| rival.protocol == Protocol::Connected);
        let protocol = if connected { Protocol::Connected } else { first.protocol };
        Some(LocalRoute { prefix, protocol, next_hop: first.next_hop(), metric: 0, tag: first.tag })
    }

    fn elect(&mut self, prefix: IpNet) -> Option<Winner> {
        let (used, found) =
            Resolver::new(&self.sources, &mut self.consulted).local_route(prefix)?;
        let candidates: Vec<_> = used.into_iter().cloned().collect();
        let (distance, protocol) = candidates[0].rank();
        if self.usable_bgp(prefix).is_some_and(|bgp| bgp.distance < distance)
            || (protocol > Protocol::Kernel && self.sources.foreign.get(prefix).is_some())
        {
            return None;
        }
        let is_installed = protocol == Protocol::Static
            || (protocol == Protocol::Connected && self.installs_connected);
        let next_hop = is_installed.then(|| {
            self.sources.next_hops.acquire(Family::of(prefix), Via::Fixed(found.forwarding()))
        });
        Some(Winner { candidates, next_hop, since: self.now })
    }

    fn crown(&mut self, prefix: IpNet, mut new: Option<Winner>) {
        self.local_changes.insert(prefix);
        let old = self.winners.remove(&prefix);
        if let (Some(old), Some(new)) = (&old, &mut new)
            && old.candidates == new.candidates
        {
            new.since = old.since;
        }
        if old.as_ref().map(|old| old.next_hop) != new.as_ref().map(|new| new.next_hop) {
            self.sources.bgp.enqueue(prefix);
            self.version += 1;
        }
        if let Some(next_hop) = old.and_then(|old| old.next_hop) {
            self.sources.next_hops.release(next_hop);
        }
        self.winners.extend(new.map(|new| (prefix, new)));
    }
}
