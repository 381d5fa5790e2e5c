//! Recursive resolution: from an address to the interfaces and neighbours that lead to it.
//!
//! The search takes the longest match first and, within a prefix, the lowest distance. A route
//! that leads nowhere, or back into the search, is passed over for the next best. BGP is told
//! which of its routes a gateway rests on, so that it does not chase its own tail. A search may
//! cross into other VRFs, and gathers the labels of the routes that it passes.

use std::net::IpAddr;

use bgp_wire::{VrfName, is_link_local};
use config::StaticTarget;
use ipc::fib::Path;
use ipnet::IpNet;
use oper::Interface;
use oper::route::{Gateway, GatewaySet, Protocol};

use crate::bgp_table::Route;
use crate::foreign;
use crate::local::Candidate;
use crate::resolution::Resolution;
use crate::table::{Table, Tables};
use crate::watch::Watch;

/// How many recursive routes may lie between a next hop and an interface.
const MAX_DEPTH: usize = 8;
/// How many addresses one search may look up. Peers choose the routes, and could build a maze.
const MAX_LOOKUPS: usize = 256;

/// Whose address is looked up.
#[derive(Clone, Copy, PartialEq)]
enum Asker {
    Bgp,
    Static,
}

/// One search.
pub struct Resolver<'a> {
    tables: &'a Tables,
    watch: &'a mut Watch,
    /// The VRF that asks.
    home: VrfName,
    /// Where the search has got to.
    table: &'a Table,
    /// The innermost address that is being looked up.
    sought: Option<(IpAddr, Asker)>,
    /// The prefixes and BGP gateways that the search is inside of.
    open_prefixes: Vec<(IpNet, VrfName)>,
    open_gateways: Vec<(IpAddr, VrfName)>,
    inside_static: bool,
    /// Of the route that the last search has ended with.
    was_host_route: bool,
    lookups_left: usize,
}

impl<'a> Resolver<'a> {
    /// `None` if the VRF has no table.
    pub fn new(tables: &'a Tables, home: VrfName, watch: &'a mut Watch) -> Option<Self> {
        Some(Self {
            tables,
            watch,
            home,
            table: tables.get(&home)?,
            sought: None,
            open_prefixes: Vec::new(),
            open_gateways: Vec::new(),
            inside_static: false,
            was_host_route: false,
            lookups_left: MAX_LOOKUPS,
        })
    }

    /// Those that share the traffic, or else the backup.
    pub fn gateways(&mut self, set: &GatewaySet) -> Option<Resolution> {
        let shared =
            set.shares.iter().filter_map(|it| self.gateway(it.gateway)).reduce(Resolution::join);
        Some(shared.or_else(|| self.gateway(set.backup?))?.tidied())
    }

    /// A BGP next hop, which never resolves through the default route.
    pub fn gateway(&mut self, gateway: Gateway) -> Option<Resolution> {
        if gateway.address.is_unspecified() && gateway.vrf.is_some() {
            return self.hand_over(gateway.vrf?);
        }
        let mut found = self.within(gateway.vrf, |it| it.address_of(gateway))?;
        let Some(label) = gateway.label else { return Some(found) };
        // Any other router would read the label as one of its own, maybe another customer's. A
        // host route with no label may well be the last hop of a labelled path.
        if !(self.was_host_route || found.paths.is_empty()) {
            found.paths.retain(|it| !it.labels.is_empty() || it.neighbor == Some(gateway.address));
            found.paths.first()?;
        }
        found.over(label)
    }

    fn address_of(&mut self, Gateway { address, scope, .. }: Gateway) -> Option<Resolution> {
        if address == Gateway::DISCARD.address {
            return Some(Resolution::DISCARD);
        }
        if is_link_local(address) {
            return self.on_link(self.table.ports.numbered(scope?)?, Some(address));
        }
        if self.open_gateways.contains(&(address, self.table.vrf)) {
            return None;
        }
        self.open_gateways.push((address, self.table.vrf));
        let found = self.longest_match(address, Asker::Bgp);
        self.open_gateways.pop();
        found
    }

    /// Goes on in another VRF, if one is named.
    fn within(
        &mut self,
        vrf: Option<VrfName>,
        search: impl FnOnce(&mut Self) -> Option<Resolution>,
    ) -> Option<Resolution> {
        let Some(vrf) = vrf else { return search(self) };
        self.watch.of(vrf).readers.insert(self.home);
        let outer = std::mem::replace(&mut self.table, self.tables.get(&vrf)?);
        let found = search(self);
        self.table = outer;
        found
    }

    /// A route that leaves its packets to another VRF does so with the next hops behind it too.
    fn hand_over(&mut self, vrf: VrfName) -> Option<Resolution> {
        self.within(Some((vrf != self.table.vrf).then_some(vrf)?), |it| match it.sought {
            Some((address, asker)) => it.longest_match(address, asker),
            None => Some(Resolution::by(vec![it.table.entrance()])),
        })
    }

    /// The best-ranked of a prefix's candidates that resolve, and where they lead.
    pub fn local_route(mut self, prefix: IpNet) -> Option<(Vec<&'a Candidate>, Resolution)> {
        self.open_prefixes.push((prefix, self.table.vrf));
        self.ranks(prefix).find_map(|equals| self.through_equals(equals))
    }

    fn ranks(&self, prefix: IpNet) -> impl Iterator<Item = &'a [Candidate]> + use<'a> {
        let candidates = self.table.candidates.get(&prefix).map_or(&[][..], Vec::as_slice);
        candidates.chunk_by(|one, other| one.rank() == other.rank())
    }

    fn longest_match(&mut self, address: IpAddr, asker: Asker) -> Option<Resolution> {
        if self.table.ports.is_own(address) || self.open_prefixes.len() > MAX_DEPTH {
            return None;
        }
        self.lookups_left = self.lookups_left.checked_sub(1)?;
        self.watch.of(self.table.vrf).addresses.insert(address);
        let shortest = u8::from(asker == Asker::Bgp);
        let mut covering = covering_prefixes(address).filter(|it| it.prefix_len() >= shortest);
        let outer = self.sought.replace((address, asker));
        let found = covering.find_map(|prefix| Some((prefix, self.through_prefix(prefix, asker)?)));
        self.sought = outer;
        let (prefix, found) = found?;
        self.was_host_route = prefix == address.into();
        Some(found.towards(address))
    }

    fn through_prefix(&mut self, prefix: IpNet, asker: Asker) -> Option<Resolution> {
        if self.open_prefixes.contains(&(prefix, self.table.vrf)) {
            return None;
        }
        self.open_prefixes.push((prefix, self.table.vrf));
        let found = self.through_best_source(prefix, asker);
        self.open_prefixes.pop();
        found
    }

    fn through_best_source(&mut self, prefix: IpNet, asker: Asker) -> Option<Resolution> {
        let Table { next_hop_policy, next_hops, .. } = self.table;
        let admits =
            |protocol, via| asker != Asker::Bgp || next_hop_policy.admits(prefix, protocol, via);
        let is_direct =
            || self.ranks(prefix).next().is_some_and(|it| it[0].protocol < Protocol::Kernel);
        if let Some(foreign) = self.table.foreign.get(prefix)
            && !is_direct()
            && admits(Protocol::Kernel, foreign.as_local(prefix).next_hop)
        {
            return Some(self.through_foreign(foreign));
        }
        let mut bgp = self.table.bgp.get(prefix).filter(|route| {
            let via = next_hops[route.next_hop].gateways().and_then(|set| set.gateways().next());
            let via = via.map(|gateway| gateway.address);
            self.can_rely_on(prefix, route) && admits(Protocol::Bgp, via)
        });
        for equals in self.ranks(prefix).filter(|it| admits(it[0].protocol, it[0].next_hop())) {
            let better = bgp.take_if(|route| route.distance < equals[0].distance);
            let found = better.and_then(|route| self.through_bgp(prefix, route));
            if let Some(found) = found.or_else(|| Some(self.through_equals(equals)?.1)) {
                return Some(found);
            }
        }
        self.through_bgp(prefix, bgp?)
    }

    /// A static route that wins may be redistributed, and BGP then withdraws its own route to that
    /// prefix. Two static routes that each rested on such a route would come and go for ever.
    fn can_rely_on(&self, prefix: IpNet, route: &Route) -> bool {
        let may_displace_it = |candidate: &Candidate| {
            matches!(candidate.target, StaticTarget::Recursive(_))
                && candidate.distance <= route.distance
        };
        !(self.inside_static && self.ranks(prefix).flatten().any(may_displace_it))
    }

    fn through_foreign(&self, foreign: &foreign::Entry) -> Resolution {
        let leaves =
            |path: &Path| self.table.ports.on_link(path.interface).is_some_and(|it| !it.loopback);
        let paths = foreign.paths.iter().copied().filter(leaves).collect();
        Resolution::by(paths).with_metric(foreign.metric())
    }

    fn through_bgp(&mut self, prefix: IpNet, route: Route) -> Option<Resolution> {
        let mut found = self.gateways(self.table.next_hops[route.next_hop].gateways()?)?;
        if self.table.vrf == self.home {
            found.rest_on([prefix]);
        }
        Some(found.with_metric(route.metric))
    }

    fn through_equals(
        &mut self,
        equals: &'a [Candidate],
    ) -> Option<(Vec<&'a Candidate>, Resolution)> {
        let (mut used, mut all) = (Vec::new(), Resolution::DISCARD);
        for candidate in equals {
            if let Some(found) = self.through_candidate(candidate) {
                used.push(candidate);
                all = all.join(found);
            }
        }
        (!used.is_empty()).then(|| (used, all.tidied()))
    }

    fn through_candidate(&mut self, candidate: &Candidate) -> Option<Resolution> {
        match &candidate.target {
            StaticTarget::Discard => Some(Resolution::DISCARD),
            StaticTarget::LookUp => self.hand_over(candidate.vrf?),
            StaticTarget::Interface { name, next_hop } => {
                self.within(candidate.vrf, |it| it.on_link(it.table.ports.named(name)?, *next_hop))
            }
            StaticTarget::Recursive(address) if is_link_local(*address) => None,
            StaticTarget::Recursive(address) => {
                let outer = std::mem::replace(&mut self.inside_static, true);
                let found =
                    self.within(candidate.vrf, |it| it.longest_match(*address, Asker::Static));
                self.inside_static = outer;
                found
            }
        }
    }

    fn on_link(&self, interface: &Interface, neighbor: Option<IpAddr>) -> Option<Resolution> {
        let is_own = |it| interface.has_address(it) || self.table.ports.is_own(it);
        if !interface.up || neighbor.is_some_and(is_own) {
            return None;
        }
        if interface.loopback {
            return Some(Resolution::DISCARD);
        }
        Some(Resolution::by(vec![Path::new(self.table.ports.link(interface)?, neighbor)]))
    }
}

/// Every prefix that holds `address`, longest first.
pub fn covering_prefixes(address: IpAddr) -> impl Iterator<Item = IpNet> {
    std::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
}
