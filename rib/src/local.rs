//! The routes that the router has without BGP: its addresses, their subnets and static routes.

use std::net::IpAddr;

use bgp_wire::{VrfName, is_link_local};
use config::{StaticRoute, StaticTarget};
use ipc::fib::NextHopId;
use ipnet::IpNet;
use oper::bfd::Verdicts;
use oper::route::Protocol;
use rapidhash::RapidHashMap;

use crate::Seconds;
use crate::ports::Ports;

/// One way to reach a prefix. A connected route is like a static one straight to its interface.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    pub protocol: Protocol,
    pub distance: u8,
    pub tag: u32,
    pub target: StaticTarget,
    /// The target's, if it is not the route's.
    pub vrf: Option<VrfName>,
}

impl Candidate {
    /// The lowest wins, and equals share the traffic.
    pub fn rank(&self) -> (u8, Protocol) {
        (self.distance, self.protocol)
    }

    pub fn next_hop(&self) -> Option<IpAddr> {
        match self.target {
            StaticTarget::Discard | StaticTarget::LookUp => None,
            StaticTarget::Recursive(address) => Some(address),
            StaticTarget::Interface { next_hop, .. } => next_hop,
        }
    }
}

/// The candidates for each prefix, best first.
pub type Candidates = RapidHashMap<IpNet, Vec<Candidate>>;

/// The candidates that are in use for a prefix, having beaten BGP's route if there is one.
pub struct Winner {
    /// At least one, all of one rank.
    pub candidates: Vec<Candidate>,
    /// `None` for the local and connected routes that the kernel makes by itself.
    pub next_hop: Option<NextHopId>,
    pub since: Seconds,
}

impl Winner {
    pub fn first(&self) -> &Candidate {
        &self.candidates[0]
    }
}

pub fn candidates(ports: &Ports, static_routes: &[StaticRoute], bfd: &Verdicts) -> Candidates {
    let mut all = Candidates::default();
    for interface in ports.interfaces().iter().filter(|interface| interface.up) {
        for own in interface.addresses.iter().filter(|own| !is_link_local(own.addr())) {
            let routes = [(own.addr().into(), Protocol::Local), (own.trunc(), Protocol::Connected)];
            for (prefix, protocol) in routes {
                let known = all.entry(prefix).or_default();
                // Of two interfaces on one subnet, Linux uses only the first.
                if known.iter().all(|other| other.protocol != protocol) {
                    let name = interface.name.clone();
                    let target = StaticTarget::Interface { name, next_hop: None };
                    known.push(Candidate { protocol, distance: 0, tag: 0, target, vrf: None });
                }
            }
        }
    }
    let usable = static_routes.iter().filter(|route| !crate::bfd::has_failed(route, ports, bfd));
    for StaticRoute { prefix, target, next_hop_vrf: vrf, distance, tag, .. } in usable.cloned() {
        let candidate = Candidate { protocol: Protocol::Static, distance, tag, target, vrf };
        all.entry(prefix.trunc()).or_default().push(candidate);
    }
    all.values_mut().for_each(|candidates| candidates.sort_by_key(Candidate::rank));
    all
}
