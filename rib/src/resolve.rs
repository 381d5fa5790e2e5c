//! Recursive resolution: from an address to the interfaces and neighbours that lead to it.
//!
//! The search takes the longest match first and, within a prefix, the lowest distance. A route
//! that leads nowhere, or back into the search, is passed over for the next best. BGP is told
//! which of its routes a gateway rests on, so that it does not chase its own tail.

use std::collections::BTreeSet;
use std::net::IpAddr;

use bgp_wire::is_link_local;
use config::StaticTarget;
use ipc::fib::{Forwarding, Path};
use ipnet::IpNet;
use oper::Interface;
use oper::route::{Footing, Gateway, Protocol, Reachability};

use crate::bgp_table::Route;
use crate::foreign;
use crate::local::Candidate;
use crate::routes::Sources;

/// How many recursive routes may lie between a next hop and an interface.
const MAX_DEPTH: usize = 8;
/// How many addresses one search may look up. Peers choose the routes, and could build a maze.
const MAX_LOOKUPS: usize = 256;
pub const MAX_PATHS: usize = 64;

pub struct Resolution {
    /// Sorted. With none, packets are discarded.
    pub paths: Vec<Path>,
    metric: u32,
    through: Option<Footing>,
}

impl Resolution {
    const DISCARD: Self = Self { paths: Vec::new(), metric: 0, through: None };

    pub fn forwarding(self) -> Forwarding {
        if self.paths.is_empty() { Forwarding::Discard } else { Forwarding::Paths(self.paths) }
    }

    pub fn reachability(&self) -> Reachability {
        match self.through {
            Some(through) => Reachability::Recursive { metric: self.metric, through },
            None => Reachability::Reachable { metric: self.metric },
        }
    }

    fn rest_on(&mut self, prefixes: impl IntoIterator<Item = IpNet>) {
        self.through.get_or_insert_default().extend(prefixes);
    }

    fn join(mut self, other: Self) -> Self {
        self.paths.extend(other.paths);
        other.through.into_iter().for_each(|it| self.rest_on(it.prefixes()));
        self
    }

    /// Puts `address` in the paths that end on a link with no neighbour named.
    fn towards(mut self, address: IpAddr) -> Self {
        self.paths.iter_mut().for_each(|path| path.neighbor = path.neighbor.or(Some(address)));
        self.tidied()
    }

    fn tidied(mut self) -> Self {
        self.paths.sort_unstable();
        self.paths.dedup();
        self.paths.truncate(MAX_PATHS);
        self
    }
}

/// Whose address is looked up.
#[derive(Clone, Copy, PartialEq)]
enum Asker {
    Bgp,
    Static,
}

/// One search.
pub struct Resolver<'a> {
    sources: &'a Sources,
    /// Collects the addresses looked up: only a route that covers one can change the result.
    consulted: &'a mut BTreeSet<IpAddr>,
    /// The prefixes and BGP gateways that the search is inside of.
    open_prefixes: Vec<IpNet>,
    open_gateways: Vec<IpAddr>,
    inside_static: bool,
    lookups_left: usize,
}

impl<'a> Resolver<'a> {
    pub fn new(sources: &'a Sources, consulted: &'a mut BTreeSet<IpAddr>) -> Self {
        Self {
            sources,
            consulted,
            open_prefixes: Vec::new(),
            open_gateways: Vec::new(),
            inside_static: false,
            lookups_left: MAX_LOOKUPS,
        }
    }

    /// A BGP next hop, which never resolves through the default route.
    pub fn gateway(&mut self, gateway: Gateway) -> Option<Resolution> {
        let Gateway { address, scope, .. } = gateway;
        if gateway == Gateway::DISCARD {
            return Some(Resolution::DISCARD);
        }
        if is_link_local(address) {
            return self.on_link(self.sources.ports.numbered(scope?)?, Some(address));
        }
        if self.open_gateways.contains(&address) {
            return None;
        }
        self.open_gateways.push(address);
        let found = self.longest_match(address, Asker::Bgp);
        self.open_gateways.pop();
        found
    }

    /// The best-ranked of a prefix's candidates that resolve, and where they lead.
    pub fn local_route(mut self, prefix: IpNet) -> Option<(Vec<&'a Candidate>, Resolution)> {
        self.open_prefixes.push(prefix);
        self.ranks(prefix).find_map(|equals| self.through_equals(equals))
    }

    fn ranks(&self, prefix: IpNet) -> impl Iterator<Item = &'a [Candidate]> + use<'a> {
        let candidates = self.sources.candidates.get(&prefix).map_or(&[][..], Vec::as_slice);
        candidates.chunk_by(|one, other| one.rank() == other.rank())
    }

    fn longest_match(&mut self, address: IpAddr, asker: Asker) -> Option<Resolution> {
        if self.sources.ports.is_own(address) || self.open_prefixes.len() > MAX_DEPTH {
            return None;
        }
        self.lookups_left = self.lookups_left.checked_sub(1)?;
        self.consulted.insert(address);
        let shortest = u8::from(asker == Asker::Bgp);
        let mut covering = covering_prefixes(address).filter(|it| it.prefix_len() >= shortest);
        Some(covering.find_map(|prefix| self.through_prefix(prefix, asker))?.towards(address))
    }

    fn through_prefix(&mut self, prefix: IpNet, asker: Asker) -> Option<Resolution> {
        if self.open_prefixes.contains(&prefix) {
            return None;
        }
        self.open_prefixes.push(prefix);
        let found = self.through_best_source(prefix, asker);
        self.open_prefixes.pop();
        found
    }

    fn through_best_source(&mut self, prefix: IpNet, asker: Asker) -> Option<Resolution> {
        let Sources { next_hop_policy, next_hops, .. } = self.sources;
        let admits =
            |protocol, via| asker != Asker::Bgp || next_hop_policy.admits(prefix, protocol, via);
        let is_direct =
            || self.ranks(prefix).next().is_some_and(|it| it[0].protocol < Protocol::Kernel);
        if let Some(foreign) = self.sources.foreign.get(prefix)
            && !is_direct()
            && admits(Protocol::Kernel, foreign.as_local(prefix).next_hop)
        {
            return Some(self.through_foreign(foreign));
        }
        let mut bgp = self.sources.bgp.get(prefix).filter(|route| {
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
            |path: &Path| self.sources.ports.on_link(path.interface).is_some_and(|it| !it.loopback);
        let paths = foreign.paths.iter().copied().filter(leaves).collect();
        Resolution { paths, metric: foreign.metric(), through: None }
    }

    fn through_bgp(&mut self, prefix: IpNet, route: Route) -> Option<Resolution> {
        let set = self.sources.next_hops[route.next_hop].gateways()?;
        let shared =
            set.shares.iter().filter_map(|it| self.gateway(it.gateway)).reduce(Resolution::join);
        let mut found = shared.or_else(|| self.gateway(set.backup?))?.tidied();
        found.rest_on([prefix]);
        Some(Resolution { metric: route.metric, ..found })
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
            StaticTarget::Interface { name, next_hop } => {
                self.on_link(self.sources.ports.named(name)?, *next_hop)
            }
            StaticTarget::Recursive(address) if is_link_local(*address) => None,
            StaticTarget::Recursive(address) => {
                let outer = std::mem::replace(&mut self.inside_static, true);
                let found = self.longest_match(*address, Asker::Static);
                self.inside_static = outer;
                found
            }
        }
    }

    fn on_link(&self, interface: &Interface, neighbor: Option<IpAddr>) -> Option<Resolution> {
        let is_own = |it| interface.has_address(it) || self.sources.ports.is_own(it);
        if !interface.up || neighbor.is_some_and(is_own) {
            return None;
        }
        if interface.loopback {
            return Some(Resolution::DISCARD);
        }
        let path = Path { interface: self.sources.ports.link(interface)?, neighbor };
        Some(Resolution { paths: vec![path], ..Resolution::DISCARD })
    }
}

/// Every prefix that holds `address`, longest first.
pub fn covering_prefixes(address: IpAddr) -> impl Iterator<Item = IpNet> {
    std::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
}
