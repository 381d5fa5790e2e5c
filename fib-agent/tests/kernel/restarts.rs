//! No restart or switchover touches a route that is still right.

use oper::Node;
use oper::route::RouteChange;

use crate::harness::*;

const STATICS: &str = "192.0.2.1/32 10.1.0.2
    192.0.2.2/32 10.1.0.2
    192.0.2.3/32 10.1.0.2
    192.0.2.3/32 10.2.0.2
    192.0.2.4/32 Null0";

/// Several gateways that lead to one neighbour, a group, a blackhole, and IPv6.
fn mixed_table() -> Vec<RouteChange> {
    let gateways =
        ["10.1.0.2", "192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4", "2001:db8:2::2"];
    let parts = gateways.into_iter().zip(0..).map(|(via, n)| table(n * 1000..(n + 1) * 1000, via));
    parts.flatten().collect()
}

#[test]
fn restarts_and_switchovers_write_nothing() {
    in_namespace(|router| {
        let mut routes = mixed_table();
        router.start(&with_statics(STATICS), &routes);
        expect_route_count(6004);
        // A group that has shrunk to one path must be adopted as it is.
        let statics = format!("{STATICS}\n192.0.2.5/32 10.2.0.2");
        router.commit(&with_statics(&format!("{statics}\n192.0.2.5/32 10.2.0.3")));
        routes.push(bgp("198.51.100.0/24", "192.0.2.5"));
        router.announce(&routes);
        expect("route show 198.51.100.0/24", "10.2.0.3");
        router.commit(&with_statics(&statics));
        expect_no("nexthop", "10.2.0.3");
        router.await_installed();

        let (before, monitor) = (our_routes(), Monitor::start());
        let victims: [&[Node]; 4] = [&[], &[Node::Rp0, Node::Rp1], &[Node::Lc0], &Node::ALL];
        for (epoch, victims) in (2..).zip(victims.repeat(2)) {
            victims.iter().for_each(|&node| router.restart(node));
            routes.reverse();
            router.become_active(Node::ALL[epoch as usize % 2], epoch, &routes);
            router.converge();
            assert_eq!(monitor.changes(), 0, "after restarting {victims:?}");
        }
        assert!(our_routes() == before);
        router.announce(&table(9000..9001, "10.1.0.2"));
        router.await_installed();
        assert_eq!(monitor.changes(), 1, "the monitor is deaf");
    });
}

#[test]
fn leftovers_forward_until_bgp_has_converged() {
    in_namespace(|router| {
        router.start(CONFIG, &[table(0..100, "10.1.0.2"), table(100..200, "10.2.0.2")].concat());
        expect_route_count(200);
        router.kill(Node::Lc0);
        ip("route add 198.51.100.0/24 via 10.1.0.2 proto 211 metric 7");
        ip("route add 203.0.113.0/24 via 10.1.0.2 proto 211 metric 40");
        router.restart(Node::Rp0);
        router.restart(Node::Lc0);
        router.become_active(Node::Rp1, 2, &table(0..50, "10.1.0.2"));
        router.await_installed();
        assert_eq!(our_routes().lines().count(), 202);
        router.converge();
        assert_eq!(our_routes().lines().count(), 50);
        expect_no("nexthop", "10.2.0.2");
    });
}

#[test]
fn a_rib_with_an_old_epoch_changes_nothing() {
    in_namespace(|router| {
        router.start(CONFIG, &[]);
        router.become_active(Node::Rp1, 3, &table(0..10, "10.1.0.2"));
        router.converge();
        expect_route_count(10);

        let monitor = Monitor::start();
        router.become_active(Node::Rp0, 2, &table(10..20, "10.1.0.2"));
        router.send(ipc::rib::Request::Converged);
        router.summary();
        router.become_active(Node::Rp1, 3, &table(0..10, "10.1.0.2"));
        router.converge();
        assert_eq!(monitor.changes(), 0);
    });
}

#[test]
fn the_table_is_exact_after_twenty_interrupted_downloads() {
    in_namespace(|router| {
        router.start(CONFIG, &[]);
        for epoch in 2..22 {
            let (first, via) = (epoch * 500, format!("10.{}.0.{}", 1 + epoch % 2, 2 + epoch % 3));
            let routes = table(first..first + 20_000, &via);
            router.become_active(Node::ALL[epoch as usize % 2], epoch.into(), &routes);
            router.send(ipc::rib::Request::Converged);
            expect(&format!("route show {}", routes[0].prefix), &via);
            if epoch % 3 == 0 {
                router.restart(Node::Lc0);
            }
        }
        let routes = table(5000..25_000, "10.1.0.9");
        router.become_active(Node::Rp0, 22, &routes);
        router.converge();
        let expected: Vec<_> = routes.iter().map(|route| route.prefix.to_string()).collect();
        let installed = our_routes();
        assert!(installed.lines().all(|line| line.contains("via 10.1.0.9 ")));
        assert!(installed.lines().filter_map(|line| line.split(' ').next()).eq(&expected));
        eventually("one next hop is left", || ip("nexthop").lines().count() == 1);
    });
}
