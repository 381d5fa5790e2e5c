//! Route flap dampening. External neighbour 1 and internal neighbour 2 flap, and 3 listens.

use std::time::Duration;

use bgp_speaker::Input;
use oper::bgp::{Flaps, Path};
use oper::clear::{Clear, Forget};
use oper::route::Lookup;

use crate::rig::{LOCAL_AS, Rig, Route, config, neighbor, net};

const PREFIX: &str = "192.0.2.0/24";
const OTHER: &str = "2a00::/32";

/// `policy` is the body of policy P, and `inbound` of neighbour 1's.
fn configuration(line: &str, policy: &str, inbound: &str) -> String {
    config(
        &format!("route-policy P\n{policy}\nend-policy\nroute-policy IN\n{inbound}\nend-policy"),
        &[
            &format!("address-family ipv4 unicast\n {line}\naddress-family ipv6 unicast\n {line}"),
            &neighbor(1, 1, &[], &["route-policy IN in"]),
            &neighbor(2, LOCAL_AS, &[], &[]),
            &neighbor(3, 3, &[], &[]),
        ],
    )
}

fn rig(line: &str, policy: &str) -> Rig {
    let mut rig = Rig::new(&configuration(line, policy, "pass"));
    rig.establish(1..=3);
    rig
}

fn route(n: u8, prefix: &str) -> Route {
    let route = Route::via(n, "1");
    if prefix == PREFIX {
        route
    } else {
        Route { next_hop: net("2001:db8::1/128").addr().into(), ..route }
    }
}

fn flap(rig: &mut Rig, n: u8, prefix: &str, times: usize) {
    rig.announce(n, prefix, &route(n, prefix));
    for _ in 0..times {
        rig.withdraw(n, net(prefix));
        rig.settle();
        rig.announce(n, prefix, &route(n, prefix));
    }
}

fn path(rig: &Rig, prefix: &str) -> Option<Path> {
    rig.view().route(Lookup::Exact(net(prefix)))?.route.paths.pop()
}

fn flaps(rig: &Rig, prefix: &str) -> Option<Flaps> {
    path(rig, prefix)?.flaps
}

#[test]
fn a_path_is_suppressed_at_its_third_flap_and_returns_when_its_penalty_has_decayed() {
    for prefix in [PREFIX, OTHER] {
        let mut rig = rig("bgp dampening", "");
        flap(&mut rig, 1, prefix, 2);
        assert!(rig.heard(3, prefix).is_some());
        flap(&mut rig, 1, prefix, 1);
        assert!(rig.heard(3, prefix).is_none() && rig.rib.is_empty());
        let now = flaps(&rig, prefix).unwrap();
        assert_eq!((now.penalty, now.count), (3000, 3));
        assert!(matches!(now.reuse_in_seconds, Some(1799..=1800)), "{now:?}");

        rig.wait(Duration::from_secs(300));
        rig.switch_over();
        assert_eq!(flaps(&rig, prefix).unwrap().penalty, 2381, "3000 / 2^(1/3)");
        rig.disconnect(1);
        rig.settle();
        rig.establish([1]);
        rig.announce(1, prefix, &route(1, prefix));
        rig.wait(Duration::from_secs(1498));
        assert!(rig.heard(3, prefix).is_none());
        rig.wait(Duration::from_secs(3));
        assert!(rig.heard(3, prefix).is_some() && flaps(&rig, prefix).is_some());
        rig.wait(Duration::from_secs(905));
        assert_eq!(flaps(&rig, prefix), None);
    }
}

#[test]
fn no_path_is_suppressed_for_longer_than_the_limit() {
    let mut rig = rig("bgp dampening 2 750 2000 5", "");
    flap(&mut rig, 1, PREFIX, 30);
    assert_eq!(flaps(&rig, PREFIX).unwrap().penalty, 4243, "750 * 2^(5/2)");
    rig.wait(Duration::from_secs(301));
    assert!(rig.heard(3, PREFIX).is_some());
}

#[test]
fn a_withdrawn_path_is_history_until_it_is_forgotten() {
    let mut rig = rig("bgp dampening 1", "");
    flap(&mut rig, 1, PREFIX, 0);
    rig.withdraw(1, net(PREFIX));
    rig.withdraw(1, net(PREFIX));
    rig.wait(Duration::from_secs(60));
    let history = path(&rig, PREFIX).unwrap();
    assert!(history.history && !history.valid);
    assert_eq!((history.as_path.as_str(), history.flaps.unwrap().penalty), ("1", 500));
    rig.wait(Duration::from_secs(30));
    assert!(path(&rig, PREFIX).is_none() && rig.tracks_nothing());
}

#[test]
fn only_an_external_neighbors_own_changes_count() {
    let mut rig = rig("bgp dampening", "");
    flap(&mut rig, 2, OTHER, 5);
    assert_eq!(flaps(&rig, OTHER), None);
    flap(&mut rig, 1, PREFIX, 0);
    flap(&mut rig, 1, PREFIX, 0);
    rig.commit(&configuration("bgp dampening", "", "set med 7"));
    flap(&mut rig, 1, PREFIX, 0);
    assert_eq!((rig.best(PREFIX).unwrap().med, flaps(&rig, PREFIX)), (Some(7), None));
    for n in 1..=5 {
        assert!(rig.heard(3, PREFIX).is_some());
        rig.announce(1, PREFIX, &Route::via(1, &format!("1 {n}0")));
        assert_eq!(flaps(&rig, PREFIX).unwrap().penalty, 500 * n);
    }
    assert!(rig.heard(3, PREFIX).is_none());
}

#[test]
fn a_policy_says_which_paths_are_dampened_and_a_new_one_starts_afresh() {
    let line = "bgp dampening route-policy P";
    let mut rig = rig(
        line,
        "if destination in (2a00::/32) then set dampening suppress 900 others default endif pass",
    );
    [PREFIX, OTHER].into_iter().for_each(|prefix| flap(&mut rig, 1, prefix, 1));
    assert!(flaps(&rig, PREFIX).is_none() && rig.heard(3, OTHER).is_none());
    rig.commit(&configuration(line, "pass", "pass"));
    rig.settle();
    assert!(flaps(&rig, OTHER).is_none() && rig.heard(3, OTHER).is_some());
}

#[test]
fn clearing_statistics_frees_no_path_but_clearing_dampening_does() {
    let mut rig = rig("bgp dampening", "");
    let clear = |rig: &mut Rig, what, prefix: Option<&str>| {
        rig.apply(Input::Clear(Clear::Flaps {
            what,
            family: None,
            prefix: prefix.map(net),
            policy: None,
        }));
        rig.settle();
    };
    flap(&mut rig, 1, PREFIX, 3);
    flap(&mut rig, 1, OTHER, 1);
    clear(&mut rig, Forget::Statistics, None);
    assert_eq!((flaps(&rig, PREFIX).unwrap().count, flaps(&rig, OTHER)), (0, None));
    clear(&mut rig, Forget::Everything, Some(OTHER));
    assert!(rig.heard(3, PREFIX).is_none());
    clear(&mut rig, Forget::Everything, Some(PREFIX));
    assert!(rig.heard(3, PREFIX).is_some() && flaps(&rig, PREFIX).is_none());
}

#[test]
fn a_policy_chooses_the_paths_to_clear() {
    for (path, is_freed) in [("2", false), ("1", true)] {
        let mut rig =
            rig("bgp dampening", &format!("if as-path neighbor-is '{path}' then pass endif"));
        flap(&mut rig, 1, PREFIX, 3);
        let (what, policy) = (Forget::Everything, Some("P".to_owned()));
        rig.apply(Input::Clear(Clear::Flaps { what, family: None, prefix: None, policy }));
        rig.settle();
        assert_eq!(rig.heard(3, PREFIX).is_some(), is_freed);
    }
}
