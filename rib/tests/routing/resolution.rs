//! The rules of resolution, one case each.

use ipc::fib::Forwarding;
use oper::Interface;
use oper::route::Protocol;

use crate::bench::{Bench, bgp, fixed, interfaces, routes, table, via};

#[test]
fn only_a_static_route_resolves_through_the_default() {
    let statics = [fixed("0.0.0.0/0", "10.1.0.2", 1), fixed("192.0.2.0/24", "203.0.113.1", 1)];
    let mut bench = Bench::converged(&statics);
    assert!(!bench.is_reachable("203.0.113.1"));
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(1, "10.1.0.2")]));
}

#[test]
fn a_route_does_not_resolve_its_own_gateway() {
    let mut bench = Bench::converged(&[]);
    bench.send(routes(vec![bgp("192.0.2.0/24", "192.0.2.1")]));
    assert!(!bench.is_reachable("192.0.2.1"));
    bench.send(routes(vec![bgp("192.0.0.0/16", "10.2.0.2")]));
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(2, "10.2.0.2")]));
}

#[test]
fn our_own_addresses_are_unreachable() {
    let mut bench = Bench::converged(&[]);
    for own in ["10.1.0.1", "2001:db8:1::1", "fe80::1%1"] {
        assert!(!bench.is_reachable(own), "{own}");
    }
}

#[test]
fn a_gateway_behind_null0_discards() {
    let mut bench = Bench::converged(&[fixed("192.0.2.1/32", "Null0", 1)]);
    bench.send(routes(vec![bgp("198.51.100.7/32", "192.0.2.1")]));
    assert!(bench.is_reachable("192.0.2.1"));
    assert_eq!(bench.installed("198.51.100.7/32"), Some(Forwarding::Discard));
}

#[test]
fn a_mapped_gateway_needs_an_ipv6_route_that_covers_it() {
    let mut bench = Bench::converged(&[fixed("::/0", "2001:db8:1::2", 1)]);
    assert!(!bench.is_reachable("::ffff:10.1.0.2"));
    bench.rib.set_static_routes(vec![fixed("::ffff:0:0/96", "2001:db8:1::2", 1)]);
    assert!(bench.is_reachable("::ffff:10.1.0.2"));
}

#[test]
fn link_local_gateways_go_by_their_scope() {
    let mut bench = Bench::converged(&[]);
    let table = vec![bgp("2001:db8:a::/48", "fe80::2%1"), bgp("192.0.2.0/24", "fe80::2%2")];
    bench.send(routes(table));
    assert_eq!(bench.installed("2001:db8:a::/48"), via(&[(1, "fe80::2")]));
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(2, "fe80::2")]));
    assert!(!bench.is_reachable("fe80::2") && !bench.is_reachable("fe80::2%9"));
}

#[test]
fn equal_statics_share_and_a_floating_one_waits() {
    let route = |target, distance| fixed("192.0.2.0/24", target, distance);
    let mut bench =
        Bench::converged(&[route("10.2.0.2", 1), route("eth1 10.1.0.2", 1), route("Null0", 250)]);
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(1, "10.1.0.2"), (2, "10.2.0.2")]));
    bench.set_interfaces(&interfaces()[1..]);
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(2, "10.2.0.2")]));
    bench.set_interfaces(&[]);
    assert_eq!(bench.installed("192.0.2.0/24"), Some(Forwarding::Discard));
}

#[test]
fn recursion_is_eight_routes_deep() {
    let link = |n: u32| bgp(&format!("172.16.{n}.0/24"), &format!("172.16.{}.1", n - 1));
    let mut bench = Bench::converged(&[]);
    bench.send(routes((2..12).map(link).chain([bgp("172.16.1.0/24", "10.1.0.2")]).collect()));
    assert!(bench.is_reachable("172.16.8.1"));
    assert!(!bench.is_reachable("172.16.9.1"));
}

#[test]
fn a_maze_of_loops_neither_stalls_the_search_nor_hides_a_connected_route() {
    let wall = |length: u8| {
        let prefix = ipnet::IpNet::new_assert("2001:db8:1::2:0".parse().unwrap(), length).trunc();
        bgp(&prefix.to_string(), &format!("2001:db8:1::2:{length:x}"))
    };
    let mut bench = Bench::converged(&[]);
    bench.send(routes((65..120).map(wall).collect()));
    assert!(bench.is_reachable("2001:db8:1::2:41"));
}

#[test]
fn statics_that_would_displace_each_others_support_stay_out() {
    let statics = [fixed("192.0.2.0/24", "172.16.0.1", 1), fixed("172.16.0.0/16", "192.0.2.1", 1)];
    let mut bench = Bench::converged(&statics);
    bench.send(routes(vec![bgp("192.0.2.0/24", "10.1.0.2"), bgp("172.16.0.0/16", "10.2.0.2")]));
    assert!(bench.local_routes.iter().all(|route| route.protocol != Protocol::Static));
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(1, "10.1.0.2")]));
}

#[test]
fn a_loopbacks_host_address_is_redistributed_as_connected() {
    let addresses = vec!["192.0.2.1/32".parse().unwrap()];
    let mut bench = Bench::converged(&[]);
    let name = "Loopback0".into();
    bench.set_interfaces(&[Interface {
        name,
        index: 9,
        vrf: bgp_wire::VrfName::DEFAULT,
        up: true,
        loopback: true,
        addresses,
    }]);
    bench.run();
    let told: Vec<_> = bench.local_routes.iter().map(|route| route.protocol).collect();
    assert_eq!(told, [Protocol::Connected]);
}

#[test]
fn a_gateway_that_moves_costs_one_write() {
    let mut bench = Bench::converged(&[fixed("192.0.2.1/32", "10.1.0.2", 1)]);
    bench.send(routes(table(10_000, "192.0.2.1")));
    let before = bench.agent.writes;
    bench.rib.set_static_routes(vec![fixed("192.0.2.1/32", "10.2.0.2", 1)]);
    assert_eq!(bench.installed("20.7.7.0/24"), via(&[(2, "10.2.0.2")]));
    // The other two are the static route and its next hop.
    assert_eq!(bench.agent.writes - before, 3);
}
