//! A RIB and its two neighbours, who remember what they were told.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Label, VrfName};
use config::{StaticRoute, StaticTarget};
use ipc::fib::{self, Batch, Forwarding, NextHopId, Path, Port, TableId};
use ipc::rib::{Query, Reply, Request};
use ipc::roles::Epoch;
use ipnet::IpNet;
use oper::route::{BgpRoute, Gateway, LocalRoute, Reachability, RouteChange};
use oper::{Interface, Node};
use rib::Rib;

/// What a FIB agent would make of its messages.
#[derive(Default)]
pub struct Agent {
    names: BTreeMap<(TableId, NextHopId), String>,
    next_hops: BTreeMap<String, Forwarding>,
    routes: BTreeMap<(TableId, IpNet), String>,
    stale: BTreeSet<(TableId, IpNet)>,
    pub labels: BTreeMap<Label, Vec<Path>>,
    stale_labels: BTreeSet<Label>,
    /// Changes to a route or to a next hop.
    pub writes: usize,
}

impl Agent {
    fn begin(&mut self) {
        self.names.clear();
        self.stale = self.routes.keys().copied().collect();
        self.stale_labels = self.labels.keys().copied().collect();
    }

    fn apply(&mut self, batch: Batch) {
        for dropped in batch.dropped_tables {
            self.routes.retain(|&(table, _), _| table != dropped);
        }
        for fib::NextHop { table, id, name, forwarding, .. } in batch.next_hops {
            let old = self.next_hops.insert(name.clone(), forwarding.clone());
            self.writes += usize::from(old != Some(forwarding));
            self.names.insert((table, id), name);
        }
        for (table, changes) in batch.routes {
            for (prefix, id) in changes {
                let new = id.map(|id| self.names[&(table, id)].clone());
                self.writes += usize::from(self.routes.remove(&(table, prefix)) != new);
                self.routes.extend(new.map(|name| ((table, prefix), name)));
                self.stale.remove(&(table, prefix));
            }
        }
        for (label, paths) in batch.labels {
            self.labels.remove(&label);
            self.labels.extend((!paths.is_empty()).then_some((label, paths)));
            self.stale_labels.remove(&label);
        }
        if batch.sweep {
            self.writes += self.stale.len();
            self.routes.retain(|route, _| !self.stale.remove(route));
            self.labels.retain(|label, _| !self.stale_labels.remove(label));
        }
    }

    pub fn kernel(&self) -> BTreeMap<IpNet, Forwarding> {
        self.table(fib::MAIN_TABLE)
    }

    pub fn table(&self, wanted: TableId) -> BTreeMap<IpNet, Forwarding> {
        let routes = self.routes.iter().filter(|((table, _), _)| *table == wanted);
        let all = routes.map(|(&(_, prefix), name)| (prefix, self.next_hops[name].clone()));
        all.filter(|(_, forwarding)| *forwarding != Forwarding::Unreachable).collect()
    }
}

pub struct Bench {
    pub rib: Rib,
    pub agent: Agent,
    pub heard: Vec<Reply>,
    pub gateways: BTreeMap<Gateway, Reachability>,
    pub local_routes: Vec<LocalRoute>,
}

impl Bench {
    /// A RIB that has been told nothing.
    pub fn blank() -> Self {
        Self {
            rib: Rib::new(Node::Rp0),
            agent: Agent::default(),
            heard: Vec::new(),
            gateways: BTreeMap::new(),
            local_routes: Vec::new(),
        }
    }

    /// An active RIB with [`interfaces`] and these static routes.
    pub fn converged(static_routes: &[StaticRoute]) -> Self {
        let mut bench = Self::blank();
        bench.rib.set_static_routes(static_routes.to_vec());
        bench.set_interfaces(&interfaces());
        bench.start_session(1, Vec::new());
        bench.send(Request::Converged);
        bench
    }

    pub fn set_interfaces(&mut self, interfaces: &[Interface]) {
        let port = |it: &Interface| Port {
            interface: it.clone(),
            link: it.index,
            linux_names: Vec::new(),
        };
        self.rib.handle_fib_reply(fib::Reply::Ports(interfaces.iter().map(port).collect()));
    }

    pub fn start_session(&mut self, epoch: Epoch, table: Vec<RouteChange>) {
        self.gateways.clear();
        for request in [Request::Hello { epoch }, routes(table), Request::TableSent] {
            self.send(request);
        }
    }

    /// Delivers a request and all that follows from it.
    pub fn send(&mut self, request: Request) {
        self.rib.handle_request(request);
        self.run();
    }

    pub fn run(&mut self) {
        while self.step() {}
    }

    /// Delivers the news for the speaker, and one message for the agent if there is one.
    pub fn step(&mut self) -> bool {
        for reply in self.rib.poll_speaker() {
            match &reply {
                Reply::Gateways(answers) => self.gateways.extend(answers.iter().copied()),
                Reply::LocalRoutes(routes) => self.local_routes = routes.clone(),
                Reply::LocalChanges(changes) => {
                    self.local_routes.retain(|old| changes.iter().all(|new| new.0 != old.prefix));
                    self.local_routes.extend(changes.iter().filter_map(|(_, route)| *route));
                    self.local_routes.sort_by_key(|route| route.prefix);
                }
                _ => {}
            }
            self.heard.push(reply);
        }
        match self.rib.poll_fib() {
            Some(fib::Request::Batch(batch)) => {
                self.agent.apply(batch);
                self.rib.handle_fib_reply(fib::Reply::BatchTaken);
            }
            Some(_) => {
                self.agent.begin();
                let labels = self.agent.labels.keys().copied().collect();
                self.rib.handle_fib_reply(fib::Reply::Labels(labels));
            }
            None => return false,
        }
        true
    }

    pub fn show(&mut self, query: Query) -> Reply {
        self.rib.handle_request(Request::Show(query)).unwrap()
    }

    pub fn is_reachable(&mut self, address: &str) -> bool {
        self.send(Request::Track(vec![gateway(address)]));
        self.gateways[&gateway(address)] != Reachability::Unreachable
    }

    pub fn installed(&mut self, prefix: &str) -> Option<Forwarding> {
        self.run();
        self.agent.kernel().remove(&prefix.parse().unwrap())
    }
}

/// `eth1` on 10.1.0.0/24 and 2001:db8:1::/64, and `eth2` likewise.
pub fn interfaces() -> Vec<Interface> {
    let interface = |index| {
        let addresses =
            [format!("10.{index}.0.1/24"), format!("2001:db8:{index}::1/64"), "fe80::1/64".into()];
        let addresses = addresses.iter().map(|address| address.parse().unwrap()).collect();
        Interface {
            name: format!("eth{index}"),
            index,
            vrf: VrfName::DEFAULT,
            up: true,
            loopback: false,
            addresses,
        }
    };
    vec![interface(1), interface(2)]
}

/// An address, or `ADDRESS%INDEX`.
pub fn gateway(text: &str) -> Gateway {
    let (address, scope) = text.split_once('%').unwrap_or((text, ""));
    Gateway::new(address.parse().unwrap(), scope.parse().ok())
}

pub fn routes(changes: Vec<RouteChange>) -> Request {
    Request::Routes(changes.into_iter().collect())
}

pub fn bgp(prefix: &str, via: &str) -> RouteChange {
    let route = BgpRoute { gateways: gateway(via).into(), distance: 20, metric: 0 };
    RouteChange { prefix: prefix.parse().unwrap(), route: Some(route) }
}

/// `target` is `Null0`, an address, an interface, or an interface and an address.
pub fn fixed(prefix: &str, target: &str, distance: u8) -> StaticRoute {
    let (first, second) = target.split_once(' ').unwrap_or((target, ""));
    let target = match first.parse() {
        _ if first == "Null0" => StaticTarget::Discard,
        Ok(address) => StaticTarget::Recursive(address),
        Err(_) => StaticTarget::Interface { name: first.into(), next_hop: second.parse().ok() },
    };
    StaticRoute {
        vrf: VrfName::DEFAULT,
        prefix: prefix.parse().unwrap(),
        target,
        next_hop_vrf: None,
        distance,
        tag: 0,
        bfd: None,
    }
}

pub fn via(paths: &[(u32, &str)]) -> Option<Forwarding> {
    let path = |&(interface, to): &(u32, &str)| Path::new(interface, to.parse().ok());
    Some(Forwarding::Paths(paths.iter().map(path).collect()))
}

/// `count` routes, not in prefix order.
pub fn table(count: u32, via: &str) -> Vec<RouteChange> {
    let prefix = |n: u32| format!("{}.{}.{}.0/24", 20 + n / 65536, n % 256, n / 256 % 256);
    (0..count).map(|n| bgp(&prefix(n), via)).collect()
}
