//! Random histories in a small, tangled address space must end where the model says.

use std::collections::BTreeMap;

use bgp_wire::Family;
use fastrand::Rng;
use ipc::rib::{Query, Reply, Request};
use ipc::roles::Epoch;
use oper::Node;
use oper::route::{Protocol, Reachability, RouteChange};
use rib::Rib;

use crate::bench::{Bench, bgp, fixed, gateway, interfaces, routes};
use crate::model::Model;

const PREFIXES: [&str; 9] = [
    "0.0.0.0/0",
    "10.0.0.0/8",
    "10.1.0.0/24",
    "10.2.0.0/25",
    "10.3.0.0/16",
    "10.3.0.3/32",
    "172.16.0.0/12",
    "192.0.2.0/24",
    "198.51.100.0/24",
];
const ADDRESSES: [&str; 8] = [
    "10.1.0.1",
    "10.1.0.2",
    "10.1.0.3",
    "10.2.0.2",
    "10.3.0.3",
    "172.16.0.1",
    "192.0.2.1",
    "203.0.113.1",
];
const OTHER_TARGETS: [&str; 4] = ["Null0", "eth1", "eth2 10.2.0.9", "absent"];

struct History {
    random: Rng,
    model: Model,
    bench: Bench,
    epoch: Epoch,
}

impl History {
    fn new(seed: u64) -> Self {
        let mut model = Model { interfaces: interfaces(), ..Model::default() };
        model.interfaces.iter_mut().for_each(|interface| interface.addresses.truncate(1));
        let mut history =
            Self { random: Rng::with_seed(seed), model, bench: Bench::blank(), epoch: 0 };
        history.restart_rib();
        history
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn disturb(&mut self) {
        match self.random.u8(..20) {
            0..10 => {
                let change = self.change_bgp();
                self.bench.rib.handle_request(routes(vec![change]));
            }
            10..14 => self.change_statics(),
            14..16 => {
                self.model.interfaces[self.random.usize(..2)].up = self.random.u8(..3) > 0;
                self.bench.set_interfaces(&self.model.interfaces);
            }
            16 => {
                self.bench.rib.handle_fib_lost();
                self.bench.set_interfaces(&self.model.interfaces);
            }
            17 => self.restart_rib(),
            _ => {
                self.change_bgp();
                self.resynchronise();
            }
        }
    }

    fn change_bgp(&mut self) -> RouteChange {
        let mut change = bgp(self.pick(&PREFIXES), self.pick(&ADDRESSES));
        change.route.take_if(|route| {
            route.distance = self.pick(&[20, 200]);
            self.random.u8(..3) == 0
        });
        self.model.bgp.remove(&change.prefix);
        self.model.bgp.extend(change.route.clone().map(|route| (change.prefix, route)));
        change
    }

    fn change_statics(&mut self) {
        if self.model.statics.len() > self.random.usize(..8) {
            self.model.statics.remove(self.random.usize(..self.model.statics.len()));
        }
        let targets = if self.random.bool() { &ADDRESSES[..] } else { &OTHER_TARGETS };
        let new = fixed(self.pick(&PREFIXES), self.pick(targets), self.pick(&[1, 1, 20, 250]));
        self.model.statics.push(new);
        self.bench.rib.set_static_routes(self.model.statics.clone());
    }

    fn restart_rib(&mut self) {
        self.bench.rib = Rib::new(Node::Rp0);
        self.bench.rib.set_static_routes(self.model.statics.clone());
        self.bench.set_interfaces(&self.model.interfaces);
        self.resynchronise();
    }

    fn resynchronise(&mut self) {
        self.epoch += 1;
        let table = self
            .model
            .bgp
            .iter()
            .map(|(&prefix, it)| RouteChange { prefix, route: Some(it.clone()) });
        self.bench.start_session(self.epoch, table.collect());
        self.bench.rib.handle_request(Request::Track(ADDRESSES.map(gateway).to_vec()));
        self.bench.rib.handle_request(Request::Converged);
    }

    fn check(&mut self, seed: u64) {
        self.bench.run();
        let winners = self.model.winners();
        let ours = winners.iter().filter(|(_, (protocol, _))| *protocol >= Protocol::Static);
        let kernel: BTreeMap<_, _> = ours.map(|(&prefix, (_, to))| (prefix, to.clone())).collect();
        assert_eq!(self.bench.agent.kernel(), kernel, "seed {seed}");

        for gateway in ADDRESSES.map(gateway) {
            let reachable = self.bench.gateways[&gateway] != Reachability::Unreachable;
            assert_eq!(reachable, self.model.is_reachable(gateway.address), "seed {seed}");
        }

        let mut expected: Vec<_> = winners.iter().map(|(&prefix, it)| (prefix, it.0)).collect();
        self.check_shown(&expected, seed);
        expected.retain(|(_, protocol)| *protocol != Protocol::Bgp);
        let told: Vec<_> =
            self.bench.local_routes.iter().map(|it| (it.prefix, it.protocol)).collect();
        assert_eq!(told, expected, "seed {seed}");
    }

    fn check_shown(&mut self, expected: &[(ipnet::IpNet, Protocol)], seed: u64) {
        let family = Family::Ipv4Unicast;
        let Reply::Routes(page) = self.bench.show(Query::Routes { family, after: None }) else {
            panic!("not a page");
        };
        let shown: Vec<_> = page.items.iter().map(|it| (it.prefix, it.protocol)).collect();
        assert_eq!(shown, expected, "seed {seed}");
        let Reply::Summary(summary) = self.bench.show(Query::Summary(family)) else {
            panic!("not a summary");
        };
        for source in summary.sources {
            let count = expected.iter().filter(|it| it.1 == source.protocol).count();
            assert_eq!(source.routes, count as u64, "seed {seed}");
        }
    }
}

#[test]
fn every_history_agrees_with_the_model() {
    for seed in 0..200 {
        let mut history = History::new(seed);
        for _ in 0..60 {
            history.disturb();
            match history.random.u8(..3) {
                0 => history.check(seed),
                1 => _ = history.bench.step(),
                _ => {}
            }
        }
        history.check(seed);

        let writes = history.bench.agent.writes;
        history.restart_rib();
        history.check(seed);
        assert_eq!(history.bench.agent.writes, writes, "seed {seed}: a restart changed the FIB");
    }
}

/// A speaker redistributes every static route, and then prefers its own path. It gives the RIB
/// only paths with reachable gateways. That loop must come to rest.
#[test]
fn redistribution_and_tracking_come_to_rest() {
    for seed in 0..500 {
        let mut history = History::new(seed);
        (0..30).for_each(|_| history.disturb());
        let (bench, learned) = (&mut history.bench, &history.model.bgp);
        let mut sent = Vec::new();
        let rests = (0..20).any(|_| {
            bench.run();
            let table = learned.iter().map(|(&prefix, route)| {
                let originated = bench.local_routes.iter().any(|local| local.prefix == prefix);
                let reachable =
                    bench.gateways[&route.gateways.shares[0].gateway] != Reachability::Unreachable;
                RouteChange { prefix, route: (reachable && !originated).then(|| route.clone()) }
            });
            let table: Vec<_> = table.collect();
            bench.send(routes(table.clone()));
            std::mem::replace(&mut sent, table) == sent
        });
        assert!(rests, "seed {seed}");
    }
}
