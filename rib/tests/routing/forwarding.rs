//! Routes with several gateways, fences, and other programs' routes.

use bgp_wire::Family;
use ipc::fib::{self, ForeignRoute, Forwarding, Path};
use ipc::rib::{Reply, Request};
use oper::route::{Fence, Protocol, RouteChange};

use crate::bench::{Bench, bgp, fixed, gateway, interfaces, routes, table, via};

const PREFIX: &str = "20.0.0.0/24";

fn protected(prefix: &str, primary: &str, backup: &str) -> RouteChange {
    let mut change = bgp(prefix, primary);
    change.route.as_mut().unwrap().gateways.backup = Some(gateway(backup));
    change
}

/// How many paths each gateway has.
fn legs(bench: &mut Bench) -> Vec<usize> {
    let Some(Forwarding::Legs(legs)) = bench.installed(PREFIX) else { panic!("no legs") };
    legs.iter().map(|leg| leg.paths.len()).collect()
}

#[test]
fn an_abandoned_gateway_is_left_out_while_there_is_another() {
    let mut bench = Bench::converged(&[fixed("30.0.0.0/8", "20.0.0.1", 1)]);
    let abandon = |at| Request::Abandon(Family::Ipv4Unicast, vec![gateway(at)]);
    bench.send(routes(vec![protected(PREFIX, "10.1.0.2", "10.2.0.2")]));
    assert_eq!(legs(&mut bench), [1, 1]);
    assert_eq!(bench.installed("30.0.0.0/8"), via(&[(1, "10.1.0.2")]));
    bench.send(abandon("10.1.0.2"));
    assert_eq!(legs(&mut bench), [0, 1]);
    bench.send(abandon("10.2.0.2"));
    assert_eq!(legs(&mut bench), [1, 1]);
    bench.send(routes(vec![protected(PREFIX, "10.1.0.2", "10.2.0.2")]));
    bench.send(abandon("10.2.0.2"));
    assert_eq!(legs(&mut bench), [1, 0]);

    bench.send(routes(vec![protected(PREFIX, "10.9.0.2", "10.2.0.2")]));
    assert_eq!(legs(&mut bench), [0, 1]);
    assert_eq!(bench.installed("30.0.0.0/8"), via(&[(2, "10.2.0.2")]));
}

#[test]
fn a_primary_behind_null0_discards_and_a_backup_there_is_ignored() {
    let mut bench = Bench::converged(&[fixed("192.0.2.1/32", "Null0", 1)]);
    bench.send(routes(vec![protected(PREFIX, "192.0.2.1", "10.2.0.2")]));
    assert_eq!(bench.installed(PREFIX), Some(Forwarding::Discard));
    bench.send(routes(vec![protected(PREFIX, "10.2.0.2", "192.0.2.1")]));
    assert_eq!(legs(&mut bench), [1]);
}

#[test]
fn a_fence_passes_with_the_routes_before_it_whatever_follows() {
    let mut bench = Bench::converged(&[]);
    let has_passed = |bench: &Bench| bench.heard.iter().any(|it| matches!(it, Reply::Confirmed(_)));
    let all = table(20_000, "10.1.0.2");
    bench.rib.handle_request(routes(all[..5000].to_vec()));
    bench.rib.handle_request(Request::Confirm(Fence { family: Family::Ipv4Unicast, number: 1 }));
    // These batches are lost with their agent.
    while bench.rib.poll_fib().is_some() {}
    bench.rib.handle_fib_lost();
    bench.run();
    assert!(!has_passed(&bench));

    bench.set_interfaces(&interfaces());
    bench.step();
    bench.step();
    bench.rib.handle_request(routes(all[5000..].to_vec()));
    while !has_passed(&bench) {
        assert!(bench.step());
    }
    let kernel = bench.agent.kernel();
    assert!(all[..5000].iter().all(|it| kernel.contains_key(&it.prefix)) && kernel.len() < 20_000);
}

#[test]
fn a_foreign_route_wins_and_resolves_while_its_link_is_up() {
    let mut bench = Bench::converged(&[fixed(PREFIX, "10.1.0.3", 250)]);
    bench.send(routes(vec![bgp(PREFIX, "10.1.0.2"), bgp("30.0.0.0/8", "20.0.0.1")]));
    let path = Path::new(2, "10.2.0.2".parse().ok());
    let foreign = (PREFIX.parse().unwrap(), ForeignRoute { metric: 7, paths: vec![path] });
    let is_told =
        |bench: &Bench| bench.local_routes.iter().any(|it| it.protocol == Protocol::Kernel);
    let mut down = interfaces();
    down[1].up = false;

    bench.rib.handle_fib_reply(fib::Reply::ForeignRoutes(vec![foreign]));
    for (ports, wins) in [(interfaces(), true), (down, false), (interfaces(), true)] {
        bench.set_interfaces(&ports);
        let (ours, theirs) = (via(&[(1, "10.1.0.2")]), via(&[(2, "10.2.0.2")]));
        assert_eq!(bench.installed(PREFIX), ours.clone().filter(|_| !wins));
        assert_eq!(bench.installed("30.0.0.0/8"), if wins { theirs } else { ours });
        assert_eq!(is_told(&bench), wins);
    }
    bench.rib.handle_fib_reply(fib::Reply::ForeignRoutes(Vec::new()));
    assert!(bench.installed(PREFIX).is_some() && !is_told(&bench));
}
