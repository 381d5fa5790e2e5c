//! What reaches the kernel, and what comes back after the kernel has lost it.

use oper::route::RouteChange;

use crate::harness::*;

#[test]
fn every_kind_of_route_forwards() {
    in_namespace(|router| {
        let statics = "0.0.0.0/0 10.1.0.2
            172.16.1.0/24 Null0
            172.16.2.0/24 eth2
            172.16.3.0/24 eth2 203.0.113.1
            172.16.4.0/24 10.1.0.2
            172.16.4.0/24 10.2.0.2";
        let mut link_local = bgp("2001:db8:b::/48", "fe80::2");
        let eth2 = ip("link show eth2").split(':').next().unwrap().parse().ok();
        link_local.route.as_mut().unwrap().gateways.shares[0].gateway.scope = eth2;
        let routes = [
            bgp("20.1.0.0/16", "172.16.1.1"),
            bgp("20.2.0.0/16", "172.16.2.1"),
            bgp("20.3.0.0/16", "2001:db8:1::2"),
            bgp("2001:db8:a::/48", "2001:db8:1::2"),
            link_local,
        ];
        router.start(&with_statics(statics), &routes);
        expect_route_count(10);
        expect("route get 198.51.100.1", "via 10.1.0.2 dev eth1");
        expect("route show 172.16.1.0/24", "blackhole");
        expect("route get 172.16.2.9", "172.16.2.9 dev eth2");
        expect("route get 172.16.3.9", "via 203.0.113.1 dev eth2");
        expect("route show 172.16.4.0/24", "nexthop via 10.1.0.2 dev eth1");
        expect("route show 172.16.4.0/24", "nexthop via 10.2.0.2 dev eth2");
        expect("route show 20.1.0.0/16", "blackhole");
        expect("route get 20.2.0.1", "via 172.16.2.1 dev eth2");
        expect("route get 20.3.0.1", "via inet6 2001:db8:1::2 dev eth1");
        expect("route get 2001:db8:a::1", "via 2001:db8:1::2 dev eth1");
        expect("route get 2001:db8:b::1", "via fe80::2 dev eth2");

        router.announce(&routes.map(|change| RouteChange { route: None, ..change }));
        router.commit(CONFIG);
        expect_route_count(0);
        expect_no("nexthop", "id");
    });
}

#[test]
fn routes_follow_their_gateway_through_every_shape() {
    in_namespace(|router| {
        router.start(&with_statics("192.0.2.1/32 10.1.0.2"), &table(0..5000, "192.0.2.1"));
        let object = || ip("route show 20.0.7.0/24").split(' ').nth(2).unwrap().to_owned();
        let count = |text| our_routes().lines().filter(|line| line.contains(text)).count();
        let move_to = |statics, text| {
            router.commit(&with_statics(statics));
            eventually(text, || count(text) == 5001);
        };
        move_to("192.0.2.1/32 10.1.0.2", "via 10.1.0.2");
        let first = object();
        move_to("192.0.2.1/32 10.2.0.2", "via 10.2.0.2");
        assert_eq!(object(), first, "the object was not changed in place");
        move_to("192.0.2.1/32 10.1.0.2\n192.0.2.1/32 10.2.0.2", "nexthop via 10.1.0.2");
        move_to("192.0.2.1/32 10.2.0.3", "via 10.2.0.3");
        move_to("192.0.2.1/32 Null0", "blackhole");
        move_to("192.0.2.1/32 10.1.0.2", "via 10.1.0.2");
        router.commit(CONFIG);
        expect_route_count(0);
        expect_no("nexthop", "id");
    });
}

#[test]
fn what_the_kernel_or_an_operator_removes_comes_back() {
    in_namespace(|router| {
        let routes = [table(0..3000, "10.1.0.2"), table(0..3000, "2001:db8:1::2")].concat();
        router.start(CONFIG, &routes);
        expect_route_count(6000);
        ip("link set far1 down");
        expect_route_count(0);
        ip("link set far1 up");
        expect_route_count(6000);
        let mishaps = [
            "link set eth1 down",
            "nexthop flush",
            "route del 20.0.7.0/24",
            "-6 route flush proto 211",
        ];
        for mishap in mishaps {
            // A flush reports failure if routes are back before it has looked again.
            std::process::Command::new("ip").args(mishap.split(' ')).output().unwrap();
            expect_route_count(6000);
        }
    });
}

#[test]
fn anothers_route_is_never_replaced_and_ours_is_retried() {
    in_namespace(|router| {
        router.start(CONFIG, &table(0..1, "10.1.0.2"));
        expect_route_count(1);
        ip("route add 20.0.1.0/24 via 10.2.0.2");
        ip(&format!("route add 20.0.2.0/24 via 10.2.0.2 metric {}", fib_agent::METRIC));
        router.announce(&table(1..4, "10.1.0.2"));
        expect_route_count(3);
        assert_eq!(ip("route show proto boot").lines().count(), 2);
        let summary = router.summary();
        assert!(summary.installed_version < summary.table_version);

        ip("route del 20.0.2.0/24 proto boot");
        router.await_installed();
        expect_route_count(4);
    });
}
