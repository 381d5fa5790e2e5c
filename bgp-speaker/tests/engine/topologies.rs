//! Clusters, confederations, route servers, roles and best external.

use std::net::Ipv4Addr;

use bgp_wire::{Asn, Community, ErrorKind, Role};

use crate::rig::{LOCAL_AS, Rig, Route, config, neighbor, net};

const PREFIX: &str = "32.0.0.0/24";
const CLIENT: [&str; 1] = ["route-reflector-client"];

/// Clients 1 and 2 are in cluster 7, client 3 is in ours, and 4 is no client.
fn reflector(family: &str) -> Rig {
    let clustered = [1, 2].map(|n| neighbor(n, LOCAL_AS, &["cluster-id 7"], &CLIENT)).join("");
    let family = format!("address-family ipv4 unicast\n {family}");
    let mut rig = Rig::new(&config(
        "",
        &[
            &family,
            &clustered,
            &neighbor(3, LOCAL_AS, &[], &CLIENT),
            &neighbor(4, LOCAL_AS, &[], &[]),
        ],
    ));
    rig.establish(1..=4);
    rig
}

#[test]
fn a_reflected_route_names_the_cluster_of_its_client() {
    let mut rig = reflector("");
    let clusters =
        |rig: &Rig, n| rig.heard(n, PREFIX).map(|it| it.attributes.cluster_list.to_vec());
    let (named, own) =
        (Some(vec![Ipv4Addr::from_bits(7)]), Some(vec![Ipv4Addr::new(10, 0, 0, 254)]));
    rig.announce(4, PREFIX, &Route::via(4, "5 5"));
    assert_eq!([clusters(&rig, 1), clusters(&rig, 3)], [named.clone(), own]);
    rig.announce(1, PREFIX, &Route::via(1, "5"));
    assert_eq!([clusters(&rig, 3), clusters(&rig, 4)], [named.clone(), named]);

    rig.announce(3, "33.0.0.0/24", &Route::via(3, "").with(|it| it.cluster_list.push(7.into())));
    assert_eq!(rig.best("33.0.0.0/24"), None, "any of our clusters shows a loop");
}

#[test]
fn meshed_clients_are_not_told_of_each_other() {
    for (which, hearers) in [("", [false, false, true]), ("cluster-id 7", [false, true, true])] {
        let mut rig = reflector(&format!("bgp client-to-client reflection {which} disable"));
        rig.announce(1, PREFIX, &Route::via(1, "5"));
        assert_eq!([2, 3, 4].map(|n| rig.heard(n, PREFIX).is_some()), hearers, "{which}");
    }
}

#[test]
fn enforce_modifications_lets_a_reflector_be_the_next_hop() {
    let clients = [1, 2]
        .map(|n| neighbor(n, LOCAL_AS, &[], &["route-reflector-client", "next-hop-self"]))
        .join("");
    for (line, last_byte) in [("", 1), ("ibgp policy out enforce-modifications", 254)] {
        let mut rig = Rig::new(&config("", &[line, &clients]));
        rig.establish([1, 2]);
        rig.announce(1, PREFIX, &Route::via(1, "5"));
        assert_eq!(rig.heard(2, PREFIX).unwrap().next_hop, [10, 0, 0, last_byte].into());
    }
}

#[test]
fn a_confederation_shows_its_members_only_inside() {
    let confederation = "bgp confederation identifier 100\nbgp confederation peers\n 65001\n 65002";
    let members = neighbor(1, 65001, &[], &[]) + &neighbor(2, 65002, &[], &[]);
    let mut rig = Rig::new(&config(
        "",
        &[confederation, &members, &neighbor(3, 3, &[], &[]), &neighbor(4, LOCAL_AS, &[], &[])],
    ));
    rig.establish(1..=4);
    assert_eq!([1, 3, 4].map(|n| rig.peer(n).open.unwrap().asn.0), [LOCAL_AS, 100, LOCAL_AS]);

    let inside = |path| Route::via(1, path).with(|it| (it.local_pref, it.med) = (Some(7), Some(8)));
    rig.announce(1, PREFIX, &inside("(65001) 9"));
    assert_eq!(rig.heard(2, PREFIX), Some(&inside("(64500 65001) 9")));
    assert_eq!(rig.heard(3, PREFIX), Some(&Route::via(254, "100 9")));
    assert_eq!(rig.heard(4, PREFIX), Some(&inside("(65001) 9")));

    for (community, hearers) in
        [(Community::NO_EXPORT, [true, false, true]), (Community::LOCAL_AS, [false, false, true])]
    {
        rig.announce(1, PREFIX, &inside("(65001) 9").with(|it| it.communities.push(community)));
        assert_eq!([2, 3, 4].map(|n| rig.heard(n, PREFIX).is_some()), hearers);
    }
    for refused in ["(65001 64500) 9", "(65001) 100", "65001 9"] {
        rig.announce(1, PREFIX, &inside(refused));
        assert_eq!(rig.best(PREFIX), None, "{refused}");
    }
}

#[test]
fn a_route_server_is_transparent_and_hides_no_path() {
    let picky = "route-policy PICKY\nif not as-path neighbor-is '1' then pass endif\nend-policy";
    let clients: String =
        (1..=4).map(|n| neighbor(n, n.into(), &[], &["route-server-client"])).collect();
    let mut rig = Rig::new(&config(
        picky,
        &[&clients, &neighbor(5, 5, &[], &["route-server-client", "route-policy PICKY out"])],
    ));
    rig.establish(1..=5);
    let best = Route::via(1, "1")
        .with(|it| (it.med, it.communities) = (Some(3), [Community::new(1, 1)][..].into()));
    rig.announce(1, PREFIX, &best);
    assert_eq!((rig.heard(4, PREFIX), rig.heard(5, PREFIX)), (Some(&best), None));

    rig.announce(3, PREFIX, &Route::via(3, "3 3 3"));
    rig.switch_over();
    rig.announce(2, PREFIX, &Route::via(2, "2 2"));
    assert_eq!(
        (rig.heard(4, PREFIX), rig.heard(5, PREFIX)),
        (Some(&best), Some(&Route::via(2, "2 2")))
    );
    rig.disconnect(2);
    rig.settle();
    assert_eq!(rig.heard_paths(5, PREFIX), ["3 3 3"]);
}

#[test]
fn roles_must_match() {
    let cases = [
        ("provider", Some(Role::CUSTOMER), true),
        ("provider", Some(Role::PEER), false),
        ("rs-client", Some(Role::ROUTE_SERVER), true),
        ("peer", None, true),
        ("peer strict", None, false),
    ];
    for (ours, theirs, is_up) in cases {
        let mut rig =
            Rig::new(&config("", &[&neighbor(1, 1, &[&format!("local-role {ours}")], &[])]));
        rig.establish_offering(1, |it| it.role = theirs);
        assert_eq!(
            rig.peer(1).notification,
            (!is_up).then_some(ErrorKind::ROLE_MISMATCH),
            "{ours}"
        );
    }
}

#[test]
fn only_to_customer_stops_leaks() {
    let (provider, peer, customer, other_customer) = (1, 2, 3, 4);
    let roles = ["customer", "peer", "provider", "provider"].into_iter().zip(1..);
    let blocks: String = roles
        .map(|(ours, n)| neighbor(n, n.into(), &[&format!("local-role {ours}")], &[]))
        .collect();
    let marks = |from: u8, mark: Option<u32>| {
        let mut rig = Rig::new(&config("", &[&blocks]));
        rig.establish(1..=4);
        rig.announce(
            from,
            PREFIX,
            &Route::via(from, &from.to_string()).with(|it| it.only_to_customer = mark.map(Asn)),
        );
        [provider, peer, other_customer]
            .map(|n| Some(rig.heard(n, PREFIX)?.attributes.only_to_customer.map_or(0, |it| it.0)))
    };
    assert_eq!(marks(customer, None), [Some(0), Some(LOCAL_AS), Some(LOCAL_AS)]);
    assert_eq!(marks(provider, None), [None, None, Some(1)]);
    assert_eq!(marks(peer, Some(2)), [None, None, Some(2)]);
    assert_eq!(marks(peer, Some(9)), [None; 3]);
    assert_eq!(marks(customer, Some(9)), [None; 3]);
}

#[test]
fn the_best_external_path_stands_in_for_an_internal_best() {
    let internal = neighbor(8, LOCAL_AS, &[], &[])
        + &neighbor(9, LOCAL_AS, &[], &["advertise best-external disable"]);
    let family = "address-family ipv4 unicast\n advertise best-external";
    let mut rig = Rig::new(&config("", &[family, &neighbor(1, 1, &[], &[]), &internal]));
    rig.establish([1, 8, 9]);
    rig.announce(8, PREFIX, &Route::via(8, "5"));
    rig.announce(1, PREFIX, &Route::via(1, "1 1"));
    assert_eq!((rig.heard_paths(8, PREFIX), rig.heard(9, PREFIX)), (vec!["1 1".into()], None));
    rig.withdraw(1, net(PREFIX));
    rig.settle();
    assert_eq!(rig.heard(8, PREFIX), None);
}
