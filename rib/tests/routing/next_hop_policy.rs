//! What BGP's policies ask of the RIB: `nexthop route-policy`, and `set next-hop discard`.

use config::ForwardingConfig;
use ipc::fib::Forwarding;
use rib::NextHopPolicy;

use crate::bench::{Bench, bgp, fixed, routes, via};

fn limit_to(bench: &mut Bench, condition: &str) {
    let text = format!(
        "route-policy P\n if {condition} then pass endif\nend-policy
router bgp 1\n address-family ipv4 unicast\n  nexthop route-policy P\n"
    );
    bench.rib.set_next_hop_policy(NextHopPolicy::of(&ForwardingConfig::from_text(&text).unwrap()));
}

#[test]
fn only_routes_that_pass_resolve_a_next_hop() {
    let statics = [fixed("30.0.0.0/8", "10.1.0.2", 1), fixed("40.0.0.0/8", "30.0.0.1", 1)];
    let mut bench = Bench::converged(&statics);
    bench.send(routes(vec![bgp("30.0.0.0/24", "10.2.0.2"), bgp("50.0.0.0/8", "30.0.0.1")]));
    let (over_static, over_bgp) = (via(&[(1, "10.1.0.2")]), via(&[(2, "10.2.0.2")]));
    for (condition, expected) in [
        ("protocol in (connected, static)", over_static.clone()),
        ("destination in (0.0.0.0/0 ge 24)", over_bgp.clone()),
        ("protocol is connected", None),
        ("source in (10.1.0.2) or protocol is connected", over_static),
    ] {
        limit_to(&mut bench, condition);
        assert_eq!(bench.installed("50.0.0.0/8"), expected, "{condition}");
        assert_eq!(bench.is_reachable("30.0.0.1"), expected.is_some(), "{condition}");
        assert_eq!(bench.installed("40.0.0.0/8"), over_bgp, "a static route is not BGP's");
    }
}

#[test]
fn a_discard_next_hop_discards_in_both_families() {
    let mut bench = Bench::converged(&[]);
    for prefix in ["50.0.0.1/32", "2001:db8:9::1/128"] {
        bench.send(routes(vec![bgp(prefix, "0.0.0.0")]));
        assert_eq!(bench.installed(prefix), Some(Forwarding::Discard));
    }
}
