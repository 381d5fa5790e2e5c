//! What the RIB is told, and what is made of its answers.

use std::time::Duration;

use bgp_speaker::{FromRib, Input, ToRib};
use bgp_wire::{Asn, ExtendedCommunity, Family};
use ipnet::IpNet;
use oper::route::{Gateway, LocalRoute, Protocol, Reachability};

use crate::rig::*;

const PREFIX: &str = "192.0.2.0/24";
const POLICIES: &str = "route-policy PIC\n set path-selection backup 1 install\nend-policy
route-policy FEW\n if destination in (192.0.2.0/24) then pass endif\nend-policy";
const BACKUP: &str = "additional-paths selection route-policy PIC";

/// Neighbours 1 to 3 are in AS 1, 4 is in AS 4, and 5 and 6 are in ours.
fn with(lines: &[&str]) -> String {
    let family: String = lines.iter().map(|line| format!("\n {line}")).collect();
    let mut blocks = vec![format!("address-family ipv4 unicast{family}")];
    let ases = [1, 1, 1, 4, LOCAL_AS, LOCAL_AS];
    blocks.extend((1..).zip(ases).map(|(n, asn)| neighbor(n, asn, &[], &[])));
    config(POLICIES, &blocks.iter().map(String::as_str).collect::<Vec<_>>())
}

fn rig_with(lines: &[&str]) -> Rig {
    let mut rig = Rig::new(&with(lines));
    rig.establish(1..=6);
    rig
}

/// Such as `1*255 2*85 or 3`.
fn gateways(rig: &Rig) -> String {
    let number = |it: Gateway| it.address.to_string().replace("10.0.0.", "");
    let set = &rig.rib[&net(PREFIX)].gateways;
    let shares = set.shares.iter().map(|it| format!("{}*{}", number(it.gateway), it.weight));
    let parts = shares.chain(set.backup.map(|it| format!("or {}", number(it))));
    parts.collect::<Vec<_>>().join(" ")
}

fn abandoned(rig: &Rig) -> Vec<std::net::IpAddr> {
    let lists = rig.rib_milestones.iter().filter_map(|message| match message {
        ToRib::Abandon(Family::Ipv4Unicast, gateways) => Some(gateways),
        _ => None,
    });
    lists.flatten().map(|gateway| gateway.address).collect()
}

#[test]
fn multipaths_are_weighted_only_if_each_has_a_bandwidth() {
    let wide = |n, bandwidth| {
        let community = ExtendedCommunity::link_bandwidth(Asn(1), bandwidth);
        Route::via(n, "1").with(|it| it.extended_communities.push(community))
    };
    let mut rig = rig_with(&["maximum-paths ibgp 4"]);
    rig.announce(5, PREFIX, &wide(5, 3e9));
    rig.announce(6, PREFIX, &Route::via(6, "1"));
    assert_eq!(gateways(&rig), "5*1 6*1");
    rig.announce(6, PREFIX, &wide(6, 1e9));
    assert_eq!(gateways(&rig), "5*255 6*85");
    rig.switch_over();
    rig.settle();
    assert_eq!(gateways(&rig), "5*255 6*85");

    rig.set_reachability(address(6), Reachability::Unreachable);
    rig.settle();
    assert_eq!(gateways(&rig), "5*1");
    rig.set_reachability(address(6), Reachability::Reachable { metric: 0 });
    rig.settle();
    assert_eq!(gateways(&rig), "5*255 6*85");
    rig.commit(&with(&[]));
    rig.settle();
    assert_eq!(gateways(&rig), "5*1");
}

#[test]
fn the_backup_follows_the_other_paths() {
    let mut rig = rig_with(&[BACKUP]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig.announce(3, PREFIX, &Route::via(3, "1 7 7"));
    assert_eq!(gateways(&rig), "1*1 or 3");
    rig.announce(2, PREFIX, &Route::via(2, "1 7"));
    assert_eq!(gateways(&rig), "1*1 or 2");
    rig.withdraw(2, net(PREFIX));
    rig.settle();
    assert_eq!(gateways(&rig), "1*1 or 3");
    rig.disconnect(3);
    rig.settle();
    assert_eq!(gateways(&rig), "1*1");
}

#[test]
fn a_gateway_is_abandoned_with_a_session_only_if_no_other_has_named_it() {
    let mut rig = rig_with(&[BACKUP]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig.announce(2, PREFIX, &Route::via(2, "1 7"));
    rig.announce(5, "198.51.100.0/24", &Route::via(2, "1"));
    rig.switch_over();
    rig.disconnect(2);
    rig.settle();
    assert!(abandoned(&rig).is_empty());
    rig.disconnect(1);
    rig.settle();
    assert_eq!(abandoned(&rig), [address(1)]);
}

#[test]
fn distances_follow_a_commit() {
    let mut rig = rig_with(&[]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig.announce(5, "198.51.100.0/24", &Route::via(5, "1"));
    rig.commit(&with(&["distance bgp 30 40 50"]));
    rig.settle();
    assert_eq!(rig.rib.values().map(|route| route.distance).collect::<Vec<_>>(), [30, 40]);
}

#[test]
fn a_new_best_path_waits_for_the_kernel_and_a_withdrawal_does_not() {
    let mut rig = rig_with(&["update wait-install", "table-policy FEW"]);
    let path = |rig: &Rig| rig.heard(4, PREFIX).map(Route::path);
    rig.announce(1, PREFIX, &Route::via(1, "1 7 7"));
    assert_eq!(path(&rig).unwrap(), "64500 1 7 7");

    rig.is_kernel_stuck = true;
    rig.announce(2, PREFIX, &Route::via(2, "1 7"));
    rig.announce(2, "198.51.100.0/24", &Route::via(2, "1 7"));
    assert_eq!(path(&rig).unwrap(), "64500 1 7 7");
    assert!(rig.heard(4, "198.51.100.0/24").is_some(), "table-policy keeps it out");

    // The fence that is under way vouches for the path before this one.
    let Some(&ToRib::Confirm(fence)) = rig.rib_milestones.last() else {
        panic!("no fence");
    };
    rig.announce(3, PREFIX, &Route::via(3, "1"));
    rig.apply(Input::Rib(FromRib::Confirmed(fence)));
    rig.disconnect(6);
    rig.establish([6]);
    assert_eq!((path(&rig).unwrap().as_str(), rig.heard(6, PREFIX)), ("64500 1 7 7", None));

    rig.is_kernel_stuck = false;
    rig.switch_over();
    rig.settle();
    assert_eq!(path(&rig).unwrap(), "64500 1");
    rig.is_kernel_stuck = true;
    (1..=3).for_each(|n| rig.withdraw(n, net(PREFIX)));
    rig.settle();
    assert_eq!(path(&rig), None);

    rig.announce(1, PREFIX, &Route::via(1, "1"));
    assert_eq!(path(&rig), None);
    rig.commit(&with(&[]));
    rig.settle();
    assert_eq!(path(&rig).unwrap(), "64500 1");
}

#[test]
fn a_next_hop_change_waits_for_its_trigger_delay() {
    let metric = |metric| Reachability::Reachable { metric };
    let configured = "nexthop trigger-delay critical 500 non-critical 1000";
    for (lines, critical, non_critical) in [(&[][..], 0, 3000), (&[configured], 500, 1000)] {
        let mut rig = rig_with(lines);
        rig.announce(5, PREFIX, &Route::via(5, "1"));
        rig.announce(6, PREFIX, &Route::via(6, "1"));
        let steps =
            [(5, metric(9), non_critical, "6*1"), (6, Reachability::Unreachable, critical, "5*1")];
        for (n, news, delay, outcome) in steps {
            rig.set_reachability(address(n), news);
            rig.settle();
            if delay > 0 {
                rig.wait(Duration::from_millis(delay - 100));
                assert_ne!(gateways(&rig), outcome);
                rig.switch_over();
                rig.settle();
                rig.wait(Duration::from_millis(100));
            }
            assert_eq!(gateways(&rig), outcome);
        }
    }
}

#[test]
fn kernel_routes_are_redistributed_in_slices() {
    let kernel = |prefix| LocalRoute {
        prefix,
        protocol: Protocol::Kernel,
        next_hop: None,
        metric: 3,
        tag: 0,
        has_label: false,
    };
    let prefixes: Vec<IpNet> = net("20.0.0.0/8").subnets(24).unwrap().take(1500).collect();
    let all = prefixes.iter().copied().chain([net("0.0.0.0/0")]).map(kernel);
    let mut rig = rig_with(&["redistribute kernel"]);
    let paths = |rig: &Rig| rig.view().table(Family::Ipv4Unicast).paths;
    rig.apply(Input::Rib(FromRib::LocalRoutes(all.collect())));
    assert!(paths(&rig) < 1000);
    rig.switch_over();
    rig.settle();
    assert_eq!(rig.peer(4).routes.len(), 1500);

    rig.apply(Input::Rib(FromRib::LocalChanges(vec![(prefixes[7], None)])));
    rig.commit(&(with(&["redistribute kernel metric 9"]) + " default-information originate\n"));
    rig.settle();
    assert!(rig.heard(4, "0.0.0.0/0").is_some() && rig.heard(4, "20.0.7.0/24").is_none());
    assert!(rig.peer(4).routes.values().all(|route| route.attributes.med == Some(9)));
    rig.commit(&with(&[]));
    rig.settle();
    assert!(rig.peer(4).routes.is_empty());
}
