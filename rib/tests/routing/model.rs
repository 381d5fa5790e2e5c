//! The rules of docs/routing.md with no thought for speed: lists, searched afresh for each answer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use config::{StaticRoute, StaticTarget};
use ipc::fib::{Forwarding, Path};
use ipnet::IpNet;
use oper::Interface;
use oper::route::{BgpRoute, Protocol};

/// Empty for a discard route.
type Paths = BTreeSet<Path>;

#[derive(Default)]
pub struct Model {
    pub interfaces: Vec<Interface>,
    pub statics: Vec<StaticRoute>,
    pub bgp: BTreeMap<IpNet, BgpRoute>,
}

/// What a search has passed through.
#[derive(Clone, Default)]
struct Trail {
    prefixes: Vec<IpNet>,
    gateways: Vec<IpAddr>,
    static_route: bool,
}

impl Model {
    pub fn is_reachable(&self, gateway: IpAddr) -> bool {
        self.gateway(gateway, Trail::default()).is_some()
    }

    pub fn winners(&self) -> BTreeMap<IpNet, (Protocol, Forwarding)> {
        let winner = |prefix| {
            self.offers(prefix).into_iter().find_map(|(distance, protocol)| {
                let paths = match protocol {
                    Protocol::Bgp => self.gateway(
                        self.bgp[&prefix].gateways.shares[0].gateway.address,
                        Trail::default(),
                    ),
                    _ => self.follow(prefix, (distance, protocol), Trail::default()),
                };
                let paths = Vec::from_iter(paths?);
                let forwarding =
                    if paths.is_empty() { Forwarding::Discard } else { Forwarding::Paths(paths) };
                Some((prefix, (protocol, forwarding)))
            })
        };
        self.prefixes().into_iter().filter_map(winner).collect()
    }

    fn subnets(&self) -> impl Iterator<Item = (&Interface, IpNet)> {
        let up = self.interfaces.iter().filter(|interface| interface.up);
        up.flat_map(|interface| interface.addresses.iter().map(move |&own| (interface, own)))
    }

    fn prefixes(&self) -> BTreeSet<IpNet> {
        let direct = self.subnets().flat_map(|(_, own)| [own.trunc(), own.addr().into()]);
        let statics = self.statics.iter().map(|route| route.prefix);
        direct.chain(statics).chain(self.bgp.keys().copied()).collect()
    }

    fn offers(&self, prefix: IpNet) -> BTreeSet<(u8, Protocol)> {
        let mut offers = BTreeSet::new();
        for (_, own) in self.subnets() {
            offers.extend((prefix == own.addr().into()).then_some((0, Protocol::Local)));
            offers.extend((prefix == own.trunc()).then_some((0, Protocol::Connected)));
        }
        offers.extend(self.statics_to(prefix).map(|route| (route.distance, Protocol::Static)));
        offers.extend(self.bgp.get(&prefix).map(|route| (route.distance, Protocol::Bgp)));
        offers
    }

    fn statics_to(&self, prefix: IpNet) -> impl Iterator<Item = &StaticRoute> {
        self.statics.iter().filter(move |route| route.prefix == prefix)
    }

    fn is_own(&self, address: IpAddr) -> bool {
        self.interfaces.iter().any(|interface| interface.has_address(address))
    }

    fn gateway(&self, address: IpAddr, mut trail: Trail) -> Option<Paths> {
        if trail.gateways.contains(&address) {
            return None;
        }
        trail.gateways.push(address);
        self.lookup(address, 1, &trail)
    }

    fn lookup(&self, address: IpAddr, shortest: u8, trail: &Trail) -> Option<Paths> {
        if self.is_own(address) {
            return None;
        }
        let mut prefixes = Vec::from_iter(self.prefixes());
        prefixes.retain(|it| it.contains(&address) && it.prefix_len() >= shortest);
        prefixes.retain(|it| !trail.prefixes.contains(it));
        prefixes.sort_by_key(|it| Reverse(it.prefix_len()));
        let paths = prefixes.into_iter().find_map(|prefix| {
            self.offers(prefix).into_iter().find_map(|it| self.follow(prefix, it, trail.clone()))
        })?;
        Some(
            paths
                .iter()
                .map(|&it| Path { neighbor: it.neighbor.or(Some(address)), ..it })
                .collect(),
        )
    }

    fn follow(&self, prefix: IpNet, offer: (u8, Protocol), mut trail: Trail) -> Option<Paths> {
        trail.prefixes.push(prefix);
        match offer {
            (_, Protocol::Local) => Some(Paths::new()),
            (_, Protocol::Kernel) => None,
            (_, Protocol::Connected) => {
                let (interface, _) = self.subnets().find(|(_, own)| own.trunc() == prefix)?;
                Some([Path::new(interface.index, None)].into())
            }
            (distance, Protocol::Static) => {
                trail.static_route = true;
                let equals = self.statics_to(prefix).filter(|route| route.distance == distance);
                let resolved = equals.filter_map(|route| self.target(&route.target, &trail));
                resolved.reduce(|all, more| &all | &more)
            }
            (distance, Protocol::Bgp) => {
                let displaceable = self.statics_to(prefix).any(|route| {
                    route.distance <= distance && matches!(route.target, StaticTarget::Recursive(_))
                });
                let usable = !(trail.static_route && displaceable);
                self.gateway(self.bgp[&prefix].gateways.shares[0].gateway.address, trail)
                    .filter(|_| usable)
            }
        }
    }

    fn target(&self, target: &StaticTarget, trail: &Trail) -> Option<Paths> {
        match target {
            StaticTarget::Discard => Some(Paths::new()),
            StaticTarget::LookUp => None,
            StaticTarget::Recursive(address) => self.lookup(*address, 0, trail),
            StaticTarget::Interface { next_hop: Some(own), .. } if self.is_own(*own) => None,
            StaticTarget::Interface { name, next_hop } => {
                let interface = self.interfaces.iter().find(|it| it.up && it.name == *name)?;
                Some([Path::new(interface.index, *next_hop)].into())
            }
        }
    }
}
