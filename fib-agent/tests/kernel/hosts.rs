//! One host of a router that has several: the addresses come and go, and the routes stay.

use std::time::Instant;

use ipc::fib::{Fib, Port, Reply, Request};
use ipc::roles::Epoch;
use ipc::{Client, Event, Site};
use oper::Node;
use oper::route::RouteChange;

use crate::harness::*;
use crate::traffic::{exchange, host};

const ADDRESSES: [&str; 4] = ["10.1.0.1/", "10.2.0.1/", "2001:db8:1::1/", "2001:db8:2::1/"];
const CONNECTED: usize = 4;

/// The speaker's link to the agent.
struct Speaker(Client<Fib>);

impl Speaker {
    /// Starts `router` as the host of rp0.
    fn start(router: &mut Router, table: &[RouteChange]) -> Self {
        let node_file = router.state_dir.path().join(Site::SOCKET_DIR).join(Site::NODE_FILE);
        std::fs::write(node_file, "rp0").unwrap();
        // Linux takes no on-link IPv4 gateway until the host has had an IPv4 address.
        ip("link set lo up");
        router.start(CONFIG, table);
        Self::connect(router)
    }

    fn connect(router: &Router) -> Self {
        let mut speaker = Self(Client::connect(&router.site, Node::Rp0).unwrap());
        assert!(matches!(speaker.next_event(), Event::Connected));
        speaker
    }

    fn next_event(&mut self) -> Event<Reply> {
        self.0.recv_until(Instant::now() + PATIENCE).expect("the agent is silent")
    }

    fn hold(&mut self, epoch: Epoch) {
        self.0.send(&Request::Hold { epoch });
        while !matches!(self.next_event(), Event::Message(Reply::Held)) {}
    }

    /// By the time they come, the agent has acted on all that was sent before.
    fn ports(&mut self) -> Vec<Port> {
        self.0.send(&Request::WatchPorts);
        while !matches!(self.next_event(), Event::Message(Reply::ForeignRoutes(_))) {}
        loop {
            match self.next_event() {
                Event::Message(Reply::Ports(ports)) => return ports,
                Event::Message(Reply::Forwarding | Reply::Plane(_)) => {}
                other => panic!("{other:?}"),
            }
        }
    }
}

fn addresses_present() -> usize {
    let listed = ip("address show -tentative");
    ADDRESSES.iter().filter(|address| listed.contains(*address)).count()
}

#[test]
fn addresses_come_and_go_without_touching_a_route() {
    in_namespace(|router| {
        ip("address add 10.1.0.1/24 dev eth1");
        let routes = [table(0..100, "10.1.0.2"), table(0..100, "2001:db8:2::2")].concat();
        let mut speaker = Speaker::start(router, &routes);
        speaker.0.send(&Request::Release);
        expect_no("address", "10.1.0.1/");
        assert_eq!(addresses_present(), 0);
        expect_route_count(200 + CONNECTED);

        let (before, monitor) = (our_routes(), Monitor::start());
        for epoch in 1..4 {
            speaker.hold(epoch);
            assert_eq!(addresses_present(), ADDRESSES.len());
            assert!(ip("-6 route show table local").contains("local 2001:db8:2::1 "));
            speaker.0.send(&Request::Release);
            eventually("the addresses have gone", || addresses_present() == 0);
        }
        assert_eq!((our_routes(), monitor.changes()), (before, 0));

        speaker.0.send(&Request::Hold { epoch: 2 });
        speaker.ports();
        assert_eq!(addresses_present(), 0, "an old epoch was obeyed");
    });
}

#[test]
fn the_rib_hears_only_what_is_the_same_on_both_hosts() {
    in_namespace(|router| {
        ip("address add 10.7.0.1/24 dev eth1");
        ip("link add control up type veth peer name switch");
        ip("address add 10.9.0.1/24 dev control");
        let routes = [bgp("10.9.0.2/32", "10.1.0.2"), bgp("10.0.0.0/8", "10.1.0.2")];
        let ports = Speaker::start(router, &routes).ports();

        let describe = |Port { interface: it, .. }: &Port| {
            format!("{} {:#x} {:?}", it.name, it.index, it.addresses)
        };
        assert_eq!(
            ports.iter().map(describe).collect::<Vec<_>>(),
            [
                "eth1 0x68b198b7 [10.1.0.1/24, 2001:db8:1::1/64]",
                "eth2 0x69b19a4a [10.2.0.1/24, 2001:db8:2::1/64]"
            ]
        );
        expect("route", "10.0.0.0/8");
        assert!(ip("route get 10.9.0.2").contains("dev control"));
    });
}

#[test]
fn a_restarted_agent_leaves_the_addresses_and_a_dead_speaker_loses_them() {
    in_namespace(|router| {
        Speaker::start(router, &[]).hold(1);
        router.restart(Node::Lc0);
        Speaker::connect(router).ports();
        assert_eq!(addresses_present(), ADDRESSES.len());
        eventually("the leases have run out", || addresses_present() == 0);
    });
}

#[test]
fn neighbors_are_told_and_asked_afresh() {
    in_namespace(|router| {
        let (left, right) = (host(1), host(2));
        let gateways =
            [(1, "10.1.0.2"), (2, "10.2.0.2"), (1, "2001:db8:1::2"), (2, "2001:db8:2::2")];
        let mut speaker =
            Speaker::start(router, &gateways.map(|(n, via)| table(n..n + 1, via)).concat());
        expect_route_count(gateways.len() + CONNECTED);
        speaker.hold(1);
        exchange(&left, &right);

        // To the neighbours this is another host, and what it remembers of them is wrong.
        speaker.0.send(&Request::Release);
        eventually("the addresses have gone", || addresses_present() == 0);
        ip("link set eth1 address 02:00:00:00:00:01");
        for neighbor in ["10.1.0.2", "2001:db8:1::2"] {
            ip(&format!("neighbor replace {neighbor} dev eth1 lladdr 02:00:00:00:00:02 nud stale"));
        }
        speaker.hold(2);
        exchange(&left, &right);
    });
}
