//! One VRF's sources of routes, and which of them wins each prefix.

use std::collections::BTreeMap;

use bgp_wire::{Family, VrfName};
use config::StaticRoute;
use ipc::fib::{NextHopId, Path, VrfDevice};
use ipnet::IpNet;
use oper::bfd::Wishes;
use oper::route::{BgpRoute, LocalRoute, Protocol, RouteBatch};
use rapidhash::RapidHashMap;

use crate::bgp_table::{BgpTable, Route};
use crate::foreign::{self, ForeignRoutes};
use crate::local::{Candidates, Winner};
use crate::next_hops::{NextHops, Via};
use crate::obstacles::MISSING_DEVICE;
use crate::ports::Ports;
use crate::watch::Consulted;
use crate::{NextHopPolicy, Seconds};

pub type Tables = BTreeMap<VrfName, Table>;

pub struct Table {
    pub vrf: VrfName,
    /// Without one, the routes stay out of the kernel.
    pub device: Option<VrfDevice>,
    pub ports: Ports,
    pub static_routes: Vec<StaticRoute>,
    /// The BFD sessions that those need.
    pub bfd_wishes: Wishes,
    pub candidates: Candidates,
    pub foreign: ForeignRoutes,
    pub bgp: BgpTable,
    pub next_hops: NextHops,
    pub next_hop_policy: NextHopPolicy,
    /// The prefixes that an address, a subnet or a static route has won.
    pub winners: RapidHashMap<IpNet, Winner>,
}

/// What a batch of BGP's routes has done.
#[derive(Default)]
pub struct Effects {
    pub changes: u64,
    pub affects_resolution: bool,
    /// The next hops that have to be resolved, in any case.
    pub doubtful: Vec<NextHopId>,
}

impl Table {
    pub fn new(vrf: VrfName) -> Self {
        Self {
            vrf,
            device: vrf.is_default().then_some(VrfDevice::DEFAULT),
            ports: Ports::default(),
            static_routes: Vec::new(),
            bfd_wishes: Wishes::default(),
            candidates: Candidates::default(),
            foreign: ForeignRoutes::default(),
            bgp: BgpTable::default(),
            next_hops: NextHops::default(),
            next_hop_policy: NextHopPolicy::default(),
            winners: RapidHashMap::default(),
        }
    }

    pub fn is_unused(&self) -> bool {
        self.device.is_none()
            && self.ports.interfaces().is_empty()
            && self.static_routes.is_empty()
            && self.winners.is_empty()
            && self.next_hops.iter().next().is_none()
    }

    /// Where to send a packet for this table to route it.
    pub fn entrance(&self) -> Path {
        Path::new(self.device.map_or(MISSING_DEVICE, |device| device.link), None)
    }

    pub fn change_bgp(&mut self, batch: &RouteBatch, seen: &Consulted, now: Seconds) -> Effects {
        let mut effects = Effects::default();
        // Each set is looked up once, and held until the end of the batch.
        let mut held = vec![[None; Family::UNICAST.len()]; batch.sets.len()];
        for (route, prefixes) in batch.runs() {
            for prefix in prefixes.iter().map(IpNet::trunc) {
                let new = route.map(|BgpRoute { gateways, distance, metric }| {
                    let (set, family) = (gateways as usize, Family::of(prefix));
                    let next_hop = *held[set][usize::from(prefix.addr().is_ipv6())]
                        .get_or_insert_with(|| {
                            let via = Via::Gateways(batch.sets[set].clone());
                            self.share_next_hop(family, via, &mut effects.doubtful)
                        });
                    self.next_hops.retain(next_hop);
                    Route { next_hop, distance, metric, since: now }
                });
                if self.set_bgp(prefix, new) {
                    effects.changes += 1;
                    effects.affects_resolution =
                        effects.affects_resolution || self.affects_resolution(prefix, seen);
                }
            }
        }
        held.into_iter().flatten().flatten().for_each(|next_hop| self.next_hops.release(next_hop));
        effects.doubtful.retain(|&id| self.next_hops.contains(id));
        effects
    }

    /// Returns whether that is news.
    fn set_bgp(&mut self, prefix: IpNet, new: Option<Route>) -> bool {
        let old = match new {
            Some(new) => self.bgp.insert(prefix, new),
            None => self.bgp.remove(prefix),
        };
        if let Some(old) = old {
            self.next_hops.release(old.next_hop);
        }
        let essence = |route: Route| (route.next_hop, route.distance, route.metric);
        old.map(essence) != new.map(essence)
    }

    /// A set that BGP names again has paths by all of its gateways.
    fn share_next_hop(&mut self, family: Family, via: Via, new: &mut Vec<NextHopId>) -> NextHopId {
        let id = self.next_hops.acquire(family, via);
        new.extend((self.next_hops.reinstate(id) || self.next_hops[id].routes == 1).then_some(id));
        id
    }

    pub fn affects_resolution(&self, prefix: IpNet, seen: &Consulted) -> bool {
        seen.has_address_in(prefix) || self.candidates.contains_key(&prefix)
    }

    /// BGP's route, if its gateway is reachable.
    pub fn usable_bgp(&self, prefix: IpNet) -> Option<Route> {
        self.bgp.get(prefix).filter(|it| self.next_hops[it.next_hop].is_reachable())
    }

    /// Another program's route, if it has won.
    pub fn foreign_winner(&self, prefix: IpNet) -> Option<&foreign::Entry> {
        self.foreign.get(prefix).filter(|_| !self.winners.contains_key(&prefix))
    }

    /// The winner, unless it is BGP's.
    pub fn local_route(&self, prefix: IpNet) -> Option<LocalRoute> {
        let Some(winner) = self.winners.get(&prefix) else {
            return Some(self.foreign.get(prefix)?.as_local(prefix));
        };
        let first = winner.first();
        // A loopback's /32 shows as local, but `redistribute connected` must find it.
        let mut rivals = self.candidates.get(&prefix).into_iter().flatten();
        let connected = rivals.any(|rival| rival.protocol == Protocol::Connected);
        let protocol = if connected { Protocol::Connected } else { first.protocol };
        let next_hop = first.next_hop().filter(|_| first.vrf.is_none());
        Some(LocalRoute { prefix, protocol, next_hop, metric: 0, tag: first.tag, has_label: false })
    }

    /// Whether BGP or another program has a better route than a local one of this rank.
    pub fn outranks(&self, prefix: IpNet, (distance, protocol): (u8, Protocol)) -> bool {
        self.usable_bgp(prefix).is_some_and(|bgp| bgp.distance < distance)
            || (protocol > Protocol::Kernel && self.foreign.get(prefix).is_some())
    }

    /// Returns whether the kernel has to hear of it.
    pub fn crown(&mut self, prefix: IpNet, mut new: Option<Winner>) -> bool {
        let old = self.winners.remove(&prefix);
        if let (Some(old), Some(new)) = (&old, &mut new)
            && old.candidates == new.candidates
        {
            new.since = old.since;
        }
        let has_moved = old.as_ref().map(|old| old.next_hop) != new.as_ref().map(|it| it.next_hop);
        if has_moved {
            self.bgp.enqueue(prefix);
        }
        if let Some(next_hop) = old.and_then(|old| old.next_hop) {
            self.next_hops.release(next_hop);
        }
        self.winners.extend(new.map(|new| (prefix, new)));
        has_moved
    }

    /// Queues every route, for a kernel table of which nothing is known.
    pub fn start_download(&mut self) {
        self.bgp.start_queue(self.winners.keys().copied());
        self.next_hops.forget_introductions();
    }
}
