//! The routes of other programs.

use std::process::Command;

use nix::sys::signal::Signal;
use oper::Node;
use oper::route::Protocol;

use crate::harness::*;

fn redistributing() -> String {
    let family = |name| format!(" address-family {name} unicast\n  redistribute kernel\n");
    format!("{CONFIG}router bgp 1\n{}{}", family("ipv4"), family("ipv6"))
}

/// Waits until the RIB has a foreign route by these neighbours, or none.
fn expect_foreign(router: &mut Router, prefix: &str, neighbors: &[&str]) {
    eventually(&format!("{prefix} is by {neighbors:?}"), || {
        let entry = router.shown(prefix).filter(|entry| entry.protocol == Protocol::Kernel);
        let paths = entry.into_iter().flat_map(|entry| entry.paths);
        let shown = paths.map(|it| it.next_hop.map_or(it.interface.unwrap(), |it| it.to_string()));
        shown.eq(neighbors.iter().copied())
    });
}

fn count(router: &mut Router) -> u64 {
    let mut sources = router.summary().sources.into_iter();
    sources.find(|it| it.protocol == Protocol::Kernel).map_or(0, |it| it.routes)
}

#[test]
fn foreign_routes_are_followed_and_never_touched() {
    in_namespace(|router| {
        let routes = [bgp("20.0.0.0/24", "192.0.2.1"), bgp("192.0.2.0/24", "10.1.0.9")];
        router.start(&redistributing(), &routes);
        let changes: [(&str, &[&str]); 6] = [
            ("add 192.0.2.0/24 via 10.1.0.2 metric 50 proto ospf", &["10.1.0.2"]),
            ("add 192.0.2.0/24 via 10.2.0.2", &["10.2.0.2"]),
            ("replace 192.0.2.0/24 via 10.2.0.3", &["10.2.0.3"]),
            ("prepend 192.0.2.0/24 via 10.2.0.4", &["10.2.0.4"]),
            ("del 192.0.2.0/24 via 10.2.0.4", &["10.2.0.3"]),
            ("del 192.0.2.0/24 via 10.2.0.3", &["10.1.0.2"]),
        ];
        for (change, neighbors) in changes {
            ip(&format!("route {change}"));
            expect_foreign(router, "192.0.2.0/24", neighbors);
            expect("route show 20.0.0.0/24", neighbors[0]);
        }
        expect_route_count(1);
        ip("route add 3fff::/32 via 2001:db8:2::2");
        ip("route append 3fff::/32 via 2001:db8:2::3");
        expect_foreign(router, "3fff::/32", &["2001:db8:2::2", "2001:db8:2::3"]);
        ip("route del 3fff::/32 via 2001:db8:2::2");
        expect_foreign(router, "3fff::/32", &["2001:db8:2::3"]);
        ip("route add blackhole 198.51.100.0/24");
        expect_foreign(router, "198.51.100.0/24", &["Null0"]);

        let monitor = Monitor::start();
        Node::ALL.into_iter().for_each(|node| router.restart(node));
        router.become_active(Node::Rp1, 2, &routes);
        router.converge();
        assert_eq!((monitor.changes(), count(router)), (0, 2));

        // The agent brings the link up again, and the route has gone in silence.
        ip("link set eth1 down");
        expect("route show 192.0.2.0/24", "10.1.0.9");
        expect_foreign(router, "192.0.2.0/24", &[]);
        router.commit(CONFIG);
        expect_foreign(router, "198.51.100.0/24", &[]);
        expect("route show 198.51.100.0/24", "blackhole");
    });
}

#[test]
fn a_flood_that_overruns_the_socket_is_made_good() {
    in_namespace(|router| {
        router.start(&redistributing(), &[]);
        let script = router.state_dir.path().join("script");
        let add = |it: &oper::route::RouteChange| format!("route add {} via 10.1.0.2\n", it.prefix);
        std::fs::write(&script, String::from_iter(table(0..10_000, "0.0.0.0").iter().map(add)))
            .unwrap();
        router.signal(Node::Lc0, Signal::SIGSTOP);
        assert!(Command::new("ip").arg("-batch").arg(script).status().unwrap().success());
        router.signal(Node::Lc0, Signal::SIGCONT);
        eventually("all are in the RIB", || count(router) == 10_000);
    });
}
