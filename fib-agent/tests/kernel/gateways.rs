//! Routes with several gateways, and what it costs when one of them fails.

use bgp_wire::Family;
use ipc::rib::Request;
use nix::sys::signal::Signal;
use oper::Node;
use oper::route::{Gateway, GatewaySet, RouteChange, Share};

use crate::harness::*;

const STATICS: &str = "192.0.2.1/32 10.1.0.2\n192.0.2.2/32 10.2.0.2";

/// An address, or `ADDRESS%INTERFACE`.
fn gateway(text: &str) -> Gateway {
    let (address, link) = text.split_once('%').map_or((text, None), |it| (it.0, Some(it.1)));
    let index = |link| ip(&format!("link show {link}")).split(':').next()?.parse().ok();
    Gateway::new(address.parse().unwrap(), link.and_then(index))
}

fn by(
    mut routes: Vec<RouteChange>,
    shares: &[(&str, u8)],
    backup: Option<&str>,
) -> Vec<RouteChange> {
    let shares = shares.iter().map(|&(at, weight)| Share { gateway: gateway(at), weight });
    let set = GatewaySet { shares: shares.collect(), backup: backup.map(gateway) };
    routes.iter_mut().for_each(|it| it.route.as_mut().unwrap().gateways = set.clone());
    routes
}

/// Half of the routes prefer each gateway, and have the other as their backup.
fn dual_homed([one, other]: [&str; 2]) -> Vec<RouteChange> {
    let first = by(table(0..1500, one), &[(one, 1)], Some(other));
    [first, by(table(1500..3000, one), &[(other, 1)], Some(one))].concat()
}

/// The links to which the kernel would give packets of the routes on this one's object.
fn links_of(route: &RouteChange) -> Vec<&'static str> {
    let version = if route.prefix.addr().is_ipv4() { "-4" } else { "-6" };
    let shown = ip(&format!("{version} route show {}", route.prefix));
    let group = shown.split(' ').nth(2).expect("the route has gone");
    let buckets = ip(&format!("nexthop bucket show id {group}"));
    let has_buckets = |link: &&str| {
        let objects = ip(&format!("nexthop show dev {link}"));
        let mut ids = objects.lines().filter_map(|line| line.split(' ').nth(1));
        ids.any(|id| buckets.contains(&format!("nhid {id}")))
    };
    ["eth1", "eth2"].into_iter().filter(has_buckets).collect()
}

/// `fail` takes the first gateway away; BGP then moves every route to the second.
fn survives(router: &mut Router, gateways: [&str; 2], fail: impl FnOnce(&mut Router)) {
    let routes = dual_homed(gateways);
    router.start(&with_statics(STATICS), &routes);
    assert_eq!((links_of(&routes[0]), links_of(&routes[2999])), (vec!["eth1"], vec!["eth2"]));

    let monitor = Monitor::start();
    fail(router);
    eventually("the backup carries the traffic", || links_of(&routes[0]) == ["eth2"]);
    router.await_installed();
    let survivors = table(0..3000, gateways[1]);
    router.announce(&survivors);
    router.await_installed();
    let changes = monitor.changes();
    assert!(changes <= 8, "{changes} changes");

    router.restart(Node::Lc0);
    router.become_active(Node::Rp1, 2, &survivors);
    router.converge();
    assert_eq!(monitor.changes(), 0);

    // The routes that stayed where they were still follow their new gateway, and can leave.
    router.commit(&with_statics("192.0.2.2/32 10.2.0.9"));
    if gateways[1] == "192.0.2.2" {
        eventually("all routes have moved", || our_routes().matches("10.2.0.9").count() == 3001);
    }
    router
        .announce(&Vec::from_iter(routes.into_iter().map(|it| RouteChange { route: None, ..it })));
    router.commit(CONFIG);
    expect_route_count(0);
    expect_no("nexthop", "id");
}

#[test]
fn the_kernel_repairs_a_failed_link_by_itself() {
    in_namespace(|router| {
        survives(router, ["2001:db8:1::2", "2001:db8:2::2"], |router| {
            router.signal(Node::Lc0, Signal::SIGSTOP);
            ip("link set far1 down");
            eventually("the kernel has repaired it", || {
                links_of(&table(0..1, "::")[0]) == ["eth2"]
            });
            router.signal(Node::Lc0, Signal::SIGCONT);
            eventually("the RIB has heard", || router.shown("10.1.0.0/24").is_none());
        });
    });
}

#[test]
fn an_unreachable_gateway_costs_a_few_operations() {
    in_namespace(|router| {
        survives(router, ["192.0.2.1", "192.0.2.2"], |router| {
            router.commit(&with_statics("192.0.2.2/32 10.2.0.2"));
        });
    });
}

#[test]
fn an_abandoned_gateway_costs_a_few_operations() {
    in_namespace(|router| {
        survives(router, ["10.1.0.2", "10.2.0.2"], |router| {
            router.send(Request::Abandon(Family::Ipv4Unicast, vec![gateway("10.1.0.2")]));
        });
    });
}

#[test]
fn a_gateway_that_returns_halfway_gets_only_its_own_routes_back() {
    in_namespace(|router| {
        let routes = dual_homed(["192.0.2.1", "192.0.2.2"]);
        router.start(&with_statics(STATICS), &routes);
        router.commit(&with_statics("192.0.2.2/32 10.2.0.2"));
        eventually("the backup carries the traffic", || links_of(&routes[0]) == ["eth2"]);
        router.announce(&table(0..700, "192.0.2.2"));
        router.await_installed();
        router.commit(&with_statics(STATICS));
        eventually("the primary is back", || links_of(&routes[1000]) == ["eth1"]);
        router.await_installed();
        assert_eq!(our_routes().lines().filter(|it| !it.contains("eth1")).count(), 701);
    });
}

#[test]
fn weights_and_link_local_gateways_reach_the_kernel() {
    in_namespace(|router| {
        let ipv4 = |n| table(n..n + 1, "10.1.0.2");
        let routes = [
            by(ipv4(0), &[("10.1.0.2", 255), ("10.2.0.2", 85)], None),
            by(ipv4(1), &[("fe80::2%eth1", 1), ("fe80::2%eth2", 1)], None),
            by(ipv4(2), &[("fe80::2%eth1", 1)], None),
            by(ipv4(3), &[("fe80::2%eth2", 1)], None),
            by(ipv4(4), &[("fe80::2%eth1", 1), ("10.1.0.2", 1)], Some("10.2.0.2")),
        ]
        .concat();
        router.start(CONFIG, &routes);
        expect("route show 20.0.0.0/24", "via 10.1.0.2 dev eth1 weight 255");
        expect("route show 20.0.0.0/24", "via 10.2.0.2 dev eth2 weight 85");
        expect("route show 20.0.1.0/24", "via inet6 fe80::2 dev eth1 weight 1");
        expect("route show 20.0.1.0/24", "via inet6 fe80::2 dev eth2 weight 1");
        expect("route get 20.0.2.1", "via inet6 fe80::2 dev eth1");
        expect("route get 20.0.3.1", "via inet6 fe80::2 dev eth2");
        assert_eq!(links_of(&routes[4]), ["eth1"]);

        let monitor = Monitor::start();
        router.restart(Node::Lc0);
        router.become_active(Node::Rp1, 2, &routes);
        router.converge();
        assert_eq!(monitor.changes(), 0);
    });
}
