//! `aggregate-address`. Neighbours 1 and 2 announce, and internal neighbour 3 listens.

use bgp_wire::{Aggregator, Asn, Community, Origin};
use ipnet::IpNet;
use oper::bgp::{PathKind, Step};
use oper::route::Lookup;

use crate::rig::{LOCAL_AS, Rig, Route, config, neighbor, net};

const WHOLE: &str = "32.0.0.0/16";
const FIRST: &str = "32.0.1.0/24";
const SECOND: &str = "32.0.2.0/24";

/// `policy` is the body of policy P.
fn configuration(family: &str, policy: &str) -> String {
    let afi = if family.contains("::") { "ipv6" } else { "ipv4" };
    config(
        &format!("route-policy P\n{policy}\nend-policy"),
        &[
            &format!("address-family {afi} unicast\n {}", family.replace('\n', "\n ")),
            &neighbor(1, 1, &[], &[]),
            &neighbor(2, LOCAL_AS, &[], &["route-reflector-client"]),
            &neighbor(3, LOCAL_AS, &[], &[]),
        ],
    )
}

fn rig(family: &str, policy: &str) -> Rig {
    let mut rig = Rig::new(&configuration(family, policy));
    rig.establish(1..=3);
    rig
}

fn told(rig: &Rig) -> Vec<String> {
    rig.peer(3).routes.keys().map(IpNet::to_string).collect()
}

fn withdraw(rig: &mut Rig, n: u8, prefix: &str) {
    rig.withdraw(n, net(prefix));
    rig.settle();
}

fn tagged(n: u8, path: &str, low: u16) -> Route {
    Route::via(n, path).with(|it| it.communities.push(Community::new(1, low)))
}

#[test]
fn an_aggregate_lasts_while_it_has_a_longer_prefix_and_takes_the_worst_origin() {
    for [whole, first, second] in
        [[WHOLE, FIRST, SECOND], ["2a00::/16", "2a00:1::/32", "2a00:2::/32"]]
    {
        let mut rig = rig(&format!("aggregate-address {whole}"), "");
        let next_hop = net(if whole == WHOLE { "10.0.0.1/32" } else { "2001:db8::1/128" }).addr();
        let via = |path| Route { next_hop: next_hop.into(), ..tagged(1, path, 1) };
        rig.announce(1, whole, &via("1"));
        assert_eq!(rig.best(whole).unwrap().kind, PathKind::External);
        withdraw(&mut rig, 1, whole);
        rig.announce(1, first, &via("1 7"));
        rig.announce(1, second, &via("1 8").with(|it| it.origin = Origin::Egp));
        assert_eq!(told(&rig), [whole, first, second]);
        let heard = &rig.heard(3, whole).unwrap().attributes;
        assert!(heard.as_path.is_empty() && heard.atomic_aggregate && heard.communities.is_empty());
        let us = Aggregator { asn: Asn(LOCAL_AS), address: [10, 0, 0, 254].into() };
        assert_eq!((heard.origin, heard.aggregator), (Origin::Egp, Some(us)));

        rig.switch_over();
        withdraw(&mut rig, 1, second);
        assert_eq!(rig.heard(3, whole).unwrap().attributes.origin, Origin::Igp);
        withdraw(&mut rig, 1, first);
        assert!(told(&rig).is_empty());
    }
}

#[test]
fn an_as_set_follows_its_components() {
    let mut rig = rig("aggregate-address 32.0.0.0/16 as-set as-confed-set", "");
    let whole = |rig: &Rig| rig.heard(3, WHOLE).unwrap().clone();
    rig.announce(1, FIRST, &tagged(1, "1 7 8", 1));
    assert_eq!(whole(&rig).path(), "1 7 8");
    rig.announce(2, SECOND, &tagged(2, "(65001) 1 7 9 {5}", 2));
    assert_eq!(whole(&rig).path(), "[65001] 1 7 {5,8,9}");
    assert_eq!(
        whole(&rig).attributes.communities[..],
        [Community::new(1, 1), Community::new(1, 2)]
    );
    assert!(!whole(&rig).attributes.atomic_aggregate);
    rig.announce(2, SECOND, &Route::via(2, "9").with(|it| it.atomic_aggregate = true));
    assert_eq!(whole(&rig).path(), "{1,7,8,9}");
    assert_eq!(whole(&rig).attributes.communities[..], [Community::new(1, 1)]);
    assert!(whole(&rig).attributes.atomic_aggregate);
}

#[test]
fn too_many_ases_or_communities_are_left_out() {
    let mut rig = rig("aggregate-address 32.0.0.0/16 as-set", "");
    for (n, prefix) in (1..=254).zip(net(WHOLE).subnets(24).unwrap()) {
        rig.announce_all(1, &[prefix], &tagged(1, &format!("1 {}", 1000 + n), n));
    }
    rig.announce(
        1,
        "32.0.255.0/24",
        &Route::via(1, "1 7").with(|it| it.communities.push(Community::NO_EXPORT)),
    );
    let whole = &rig.heard(3, WHOLE).unwrap().attributes;
    assert!(whole.as_path.is_empty() && whole.atomic_aggregate);
    assert_eq!(whole.communities[..], [Community::NO_EXPORT]);
    withdraw(&mut rig, 1, "32.0.255.0/24");
    assert_eq!(rig.heard(3, WHOLE).unwrap().attributes.as_path.asns().count(), 255);
}

#[test]
fn summary_only_never_lets_a_component_out() {
    let mut rig =
        rig("aggregate-address 32.0.0.0/16 summary-only\naggregate-address 32.0.0.0/20", "");
    rig.announce(1, FIRST, &Route::via(1, "1"));
    rig.announce(1, SECOND, &Route::via(1, "1"));
    withdraw(&mut rig, 1, SECOND);
    // The last component moves to a next hop that the RIB has yet to vouch for.
    rig.announce(1, FIRST, &Route::via(9, "1"));
    assert_eq!(told(&rig), [WHOLE]);
    assert_eq!((rig.peer(3).announcements, rig.peer(3).withdrawals), (1, 0));
    assert!(rig.best(FIRST).unwrap().suppressed && rig.rib.contains_key(&net(FIRST)));

    rig.commit(&configuration("aggregate-address 32.0.0.0/20", ""));
    rig.settle();
    assert_eq!(told(&rig), ["32.0.0.0/20", FIRST]);
}

#[test]
fn a_commit_replaces_an_aggregate_in_one_update_and_withholds_only_once_it_exists() {
    let mut rig = rig("", "");
    let many: Vec<_> = net("32.0.0.0/10").subnets(24).unwrap().take(9000).collect();
    rig.announce_all(1, &many[1..], &Route::via(1, "1 7"));
    rig.announce_all(1, &many[..1], &Route::via(1, "1 8"));
    rig.settle();
    rig.commit(&configuration("aggregate-address 0.0.0.0/0 summary-only", ""));
    while rig.step() {
        assert!(rig.peer(3).withdrawals == 0 || rig.best("0.0.0.0/0").is_some());
    }
    assert_eq!(told(&rig), ["0.0.0.0/0"]);
    let before = rig.peer(3).updates;
    rig.commit(&configuration("aggregate-address 0.0.0.0/0 as-set summary-only", ""));
    rig.step();
    rig.switch_over();
    rig.settle();
    assert_eq!(
        (rig.heard(3, "0.0.0.0/0").unwrap().path(), rig.peer(3).updates),
        ("1 {7,8}".into(), before + 1)
    );
}

#[test]
fn a_policy_chooses_components_withholds_some_and_adds_up_its_actions() {
    let policy = "if community matches-any (1:1) then set community (9:1) additive set med +5 endif
if community matches-any (1:2) then set community (9:2) additive suppress-route endif";
    let mut rig = rig("aggregate-address 32.0.0.0/16 route-policy P", policy);
    rig.announce(1, "32.0.9.0/24", &Route::via(1, "1"));
    assert_eq!(told(&rig), ["32.0.9.0/24"]);
    rig.announce(1, FIRST, &tagged(1, "1", 1));
    rig.announce(
        1,
        SECOND,
        &tagged(1, "1", 2).with(|it| it.communities.push(Community::new(1, 1))),
    );
    assert_eq!(told(&rig), [WHOLE, FIRST, "32.0.9.0/24"]);
    let whole = &rig.heard(3, WHOLE).unwrap().attributes;
    assert_eq!(
        (whole.med, &whole.communities[..]),
        (Some(5), &[Community::new(9, 1), Community::new(9, 2)][..])
    );
    withdraw(&mut rig, 1, SECOND);
    assert_eq!(rig.heard(3, WHOLE).unwrap().attributes.communities[..], [Community::new(9, 1)]);
}

#[test]
fn one_neighbor_can_hear_of_a_withheld_prefix() {
    let policy = "if destination in (32.0.1.0/24) then unsuppress-route endif pass";
    let text = configuration("aggregate-address 32.0.0.0/16 summary-only", policy);
    let mut rig = Rig::new(&format!(
        "{text} neighbor 10.0.0.3\n  address-family ipv4 unicast\n   route-policy P out\n"
    ));
    rig.establish(1..=3);
    [FIRST, SECOND].into_iter().for_each(|prefix| rig.announce(1, prefix, &Route::via(1, "1")));
    assert_eq!(told(&rig), [WHOLE, FIRST]);
    assert!(rig.heard(2, FIRST).is_none());
}

#[test]
fn an_aggregate_ranks_between_our_other_routes_and_learned_ones() {
    let mut rig = rig(
        "aggregate-address 32.0.0.0/16 route-policy P\nredistribute static route-policy P",
        "set weight 0",
    );
    let standing = |rig: &Rig| -> Vec<_> {
        let paths = rig.view().route(Lookup::Exact(net(WHOLE))).unwrap().route.paths;
        paths.iter().map(|path| (path.kind, path.lost_at)).collect()
    };
    rig.announce(2, WHOLE, &Route::via(2, ""));
    rig.announce(1, FIRST, &Route::via(1, "1").with(|it| it.origin = Origin::Egp));
    assert_eq!(
        standing(&rig),
        [(PathKind::Aggregate, None), (PathKind::Internal, Some(Step::Local))]
    );
    rig.set_static_route(WHOLE);
    rig.settle();
    assert_eq!(
        standing(&rig)[..2],
        [(PathKind::Redistributed, None), (PathKind::Aggregate, Some(Step::Local))]
    );
}
