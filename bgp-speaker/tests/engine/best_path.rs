//! Each step of best-path selection. Neighbour 2 always wins by the step under test, and would
//! lose to neighbour 1 by a later one.

use bgp_wire::{Open, Origin};
use oper::bgp::PathKind;
use oper::route::Reachability;

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net, open};

const PREFIX: &str = "192.0.2.0/24";
const COMPARE_ROUTER_ID: &str = "bgp bestpath compare-routerid";

fn rig(options: &[&str], asns: &[u32]) -> Rig {
    let neighbors: Vec<_> = (1..).zip(asns).map(|(n, &asn)| neighbor(n, asn, &[], &[])).collect();
    let blocks: Vec<&str> =
        options.iter().copied().chain(neighbors.iter().map(String::as_str)).collect();
    let mut rig = Rig::new(&config("route-policy HEAVY\n  set weight 1\nend-policy", &blocks));
    rig.establish(1..=asns.len() as u8);
    rig
}

fn best_neighbor(rig: &Rig) -> u8 {
    (1..).find(|&n| rig.best(PREFIX).unwrap().neighbor == Some(address(n))).unwrap()
}

/// The winner, which must be the same for both orders of arrival.
fn winner(options: &[&str], asns: [u32; 2], routes: [Route; 2]) -> u8 {
    let [first, second] = [[1, 2], [2, 1]].map(|order| {
        let mut rig = rig(&[options, &[COMPARE_ROUTER_ID]].concat(), &asns);
        order.iter().for_each(|&n| rig.announce(n, PREFIX, &routes[usize::from(n) - 1]));
        best_neighbor(&rig)
    });
    assert_eq!(first, second);
    first
}

fn with_med(n: u8, path: &str, med: Option<u32>) -> Route {
    Route::via(n, path).with(|it| it.med = med)
}

const INTERNAL: [u32; 2] = [LOCAL_AS; 2];

#[test]
fn a_path_with_an_infinite_med_is_invalid() {
    assert_eq!(winner(&[], [1, 2], [with_med(1, "1", Some(u32::MAX)), Route::via(2, "2 7")]), 2);
}

#[test]
fn weight_comes_before_local_preference() {
    let mut rig = rig(
        &["neighbor 10.0.0.3\n remote-as 3\n address-family ipv4 unicast\n  route-policy HEAVY in"],
        &[LOCAL_AS],
    );
    rig.establish([3]);
    rig.announce(1, PREFIX, &Route::via(1, "").with(|it| it.local_pref = Some(500)));
    rig.announce(3, PREFIX, &Route::via(3, "3"));
    assert_eq!(best_neighbor(&rig), 3);
}

#[test]
fn local_preference_comes_before_the_path_and_has_a_configurable_default() {
    let routes = || [Route::via(1, "1"), Route::via(2, "2 7").with(|it| it.local_pref = Some(101))];
    assert_eq!(winner(&[], [1, LOCAL_AS], routes()), 2);
    assert_eq!(winner(&["bgp default local-preference 102"], [1, LOCAL_AS], routes()), 1);
    assert_eq!(winner(&[], [1, 2], routes()), 1, "an external peer's LOCAL_PREF is ignored");
}

#[test]
fn our_own_path_beats_a_learned_one_of_equal_weight() {
    let redistribute = "address-family ipv4 unicast\n redistribute static route-policy LIGHT";
    let mut rig = Rig::new(&config(
        "route-policy LIGHT\n  set weight 0\nend-policy",
        &[redistribute, &neighbor(1, LOCAL_AS, &[], &[])],
    ));
    rig.establish([1]);
    rig.announce(1, PREFIX, &Route::via(1, ""));
    rig.set_static_route(PREFIX);
    rig.settle();
    assert_eq!(rig.best(PREFIX).unwrap().kind, PathKind::Redistributed);
    assert!(rig.rib.is_empty());
}

#[test]
fn the_shorter_path_wins_with_a_set_as_one_and_confederations_as_nothing() {
    let routes = || {
        [
            Route::via(1, "1 7 8"),
            Route::via(2, "(65001 65002) 2 {7,8,9}").with(|it| it.origin = Origin::Egp),
        ]
    };
    assert_eq!(winner(&[], INTERNAL, routes()), 2);
    assert_eq!(winner(&["bgp bestpath as-path ignore"], INTERNAL, routes()), 1);
}

#[test]
fn origin_comes_before_med() {
    let egp = with_med(1, "1", Some(0)).with(|it| it.origin = Origin::Egp);
    assert_eq!(winner(&[], [1, 1], [egp, with_med(2, "1", Some(9))]), 2);
}

#[test]
fn med_compares_within_one_neighboring_as() {
    let routes =
        |paths: [&str; 2]| [with_med(1, paths[0], Some(9)), with_med(2, paths[1], Some(5))];
    assert_eq!(winner(&[], [1, 1], routes(["1", "1"])), 2);
    assert_eq!(winner(&[], [1, 2], routes(["1", "2"])), 1);
    assert_eq!(winner(&["bgp bestpath med always"], [1, 2], routes(["1", "2"])), 2);
    assert_eq!(winner(&[], INTERNAL, routes(["{7}", "{8}"])), 2);
    assert_eq!(winner(&[], INTERNAL, routes(["(65001)", "(65001)"])), 1);
    assert_eq!(winner(&["bgp bestpath med confed"], INTERNAL, routes(["(65001)", "(65002)"])), 2);
}

#[test]
fn a_missing_med_is_the_best_or_the_worst() {
    let routes = || [with_med(1, "1", Some(1)), with_med(2, "1", None)];
    assert_eq!(winner(&[], [1, 1], routes()), 2);
    assert_eq!(winner(&["bgp bestpath med missing-as-worst"], [1, 1], routes()), 1);
}

#[test]
fn med_groups_make_the_winner_independent_of_arrival() {
    // 1 beats 2 and 2 beats 3 by router id, but 3 beats 1 by MED.
    let routes = [with_med(1, "1", Some(9)), with_med(2, "2", None), with_med(3, "1", Some(5))];
    for order in [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]] {
        let mut rig = rig(&[COMPARE_ROUTER_ID], &[1, 2, 1]);
        order.iter().for_each(|&n| rig.announce(n, PREFIX, &routes[usize::from(n) - 1]));
        assert_eq!(best_neighbor(&rig), 2, "{order:?}");
        rig.withdraw(3, net(PREFIX));
        rig.settle();
        assert_eq!(
            best_neighbor(&rig),
            1,
            "losing a path that was not the best can change the best"
        );
    }
}

#[test]
fn external_beats_internal() {
    assert_eq!(winner(&[], [LOCAL_AS, 2], [Route::via(1, "1"), Route::via(2, "2")]), 2);
}

#[test]
fn the_nearer_next_hop_wins_and_an_unreachable_one_never_does() {
    let mut rig = rig(&[], &INTERNAL);
    [1, 2].into_iter().for_each(|n| rig.announce(n, PREFIX, &Route::via(n, "7")));
    assert_eq!(best_neighbor(&rig), 1);
    for (n, reachability, best) in [
        (1, Reachability::Reachable { metric: 10 }, Some(2)),
        (2, Reachability::Unreachable, Some(1)),
        (1, Reachability::Unreachable, None),
    ] {
        rig.set_reachability(address(n), reachability);
        rig.settle();
        rig.wait(std::time::Duration::from_secs(3));
        assert_eq!(
            rig.rib.get(&net(PREFIX)).map(|route| route.gateways.shares[0].gateway.address),
            best.map(address)
        );
    }
}

#[test]
fn the_originator_stands_in_for_the_router_id_and_then_the_cluster_list_counts() {
    let reflected = |n, originator: u8, hops| {
        Route::via(n, "7").with(|it| {
            it.originator_id = Some([9, 9, 9, originator].into());
            it.cluster_list.extend(std::iter::repeat_n([8; 4].into(), hops));
        })
    };
    assert_eq!(winner(&[], INTERNAL, [reflected(1, 2, 1), reflected(2, 1, 2)]), 2);
    assert_eq!(winner(&[], INTERNAL, [reflected(1, 1, 2), reflected(2, 1, 1)]), 2);
    assert_eq!(winner(&[], INTERNAL, [reflected(1, 1, 1), reflected(2, 1, 1)]), 1);
}

#[test]
fn an_external_best_path_outlasts_a_lower_router_id_but_not_a_lower_address() {
    let mut rig = rig(&[], &[1, 2]);
    [2, 1].into_iter().for_each(|n| rig.announce(n, PREFIX, &Route::via(n, &n.to_string())));
    assert_eq!(best_neighbor(&rig), 2);

    rig.disconnect(1);
    rig.settle();
    rig.establish_with(1, Open { router_id: open(2, 2).router_id, ..open(1, 1) });
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    assert_eq!(best_neighbor(&rig), 1);
}
