//! What peers are told.

use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::{Community, Family, UnknownAttribute, encode_route_refresh};
use ipnet::IpNet;

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net, open};

const PREFIX: &str = "192.0.2.0/24";

/// Neighbours 1, 2 and so on, all established, with these AS numbers and lines for their families.
fn rig(top: &str, neighbors: &[(u32, &str)]) -> Rig {
    let mut rig = Rig::new(&text(top, neighbors));
    rig.establish(1..=neighbors.len() as u8);
    rig
}

fn text(top: &str, neighbors: &[(u32, &str)]) -> String {
    config(
        top,
        &[&(1..)
            .zip(neighbors)
            .map(|(n, &(asn, line))| neighbor(n, asn, &[], &[line]))
            .collect::<String>()],
    )
}

fn many(count: usize) -> Vec<IpNet> {
    net("32.0.0.0/3").subnets(24).unwrap().take(count).collect()
}

#[test]
fn external_and_internal_peers_each_get_their_own_view() {
    let mut rig = rig(
        "",
        &[
            (1, ""),
            (2, ""),
            (3, "send-community-ebgp"),
            (LOCAL_AS, ""),
            (LOCAL_AS, "next-hop-self"),
        ],
    );
    let tagged = |route: Route| route.with(|it| it.communities.push(Community::new(1, 2)));
    let sent = tagged(Route::via(1, "1 7")).with(|it| it.med = Some(5));
    rig.announce(1, PREFIX, &sent);

    let internal = sent.with(|it| it.local_pref = Some(100));
    assert_eq!(rig.heard(1, PREFIX), None);
    assert_eq!(rig.heard(2, PREFIX), Some(&Route::via(254, "64500 1 7")));
    assert_eq!(rig.heard(3, PREFIX), Some(&tagged(Route::via(254, "64500 1 7"))));
    assert_eq!(rig.heard(4, PREFIX), Some(&internal));
    assert_eq!(rig.heard(5, PREFIX), Some(&Route { next_hop: address(254).into(), ..internal }));
    assert_eq!(rig.peer(2).ends_of_rib, Family::UNICAST);
}

#[test]
fn well_known_communities_hold_a_route_back() {
    for (community, hearers) in [
        (Community::NO_EXPORT, [false, true]),
        (Community::LOCAL_AS, [false, true]),
        (Community::NO_ADVERTISE, [false; 2]),
    ] {
        let mut rig = rig("", &[(1, ""), (2, ""), (LOCAL_AS, "")]);
        rig.announce(1, PREFIX, &Route::via(1, "1").with(|it| it.communities.push(community)));
        assert_eq!([2, 3].map(|n| rig.heard(n, PREFIX).is_some()), hearers, "{community}");
    }
}

#[test]
fn internal_routes_reach_internal_peers_only_by_reflection() {
    let (client, plain) = ((LOCAL_AS, "route-reflector-client"), (LOCAL_AS, ""));
    let mut rig = rig("", &[client, client, plain, plain]);
    rig.announce(1, PREFIX, &Route::via(1, ""));
    rig.announce(3, "198.51.100.0/24", &Route::via(3, ""));
    assert_eq!([1, 2, 3, 4].map(|n| rig.peer(n).routes.len()), [1, 2, 1, 1]);
    let reflected = Route::via(1, "").with(|it| {
        (it.local_pref, it.originator_id) = (Some(100), Some([10, 0, 0, 1].into()));
        it.cluster_list.push([10, 0, 0, 254].into());
    });
    assert_eq!(rig.heard(4, PREFIX), Some(&reflected));
}

#[test]
fn a_two_byte_peer_carries_four_byte_numbers_both_ways() {
    let mut rig = Rig::new(&text("", &[(1, ""), (70000, "")]));
    let mut old = open(1, 1);
    old.capabilities.four_byte_as = false;
    rig.establish_with(1, old);
    rig.establish([2]);
    rig.announce(1, PREFIX, &Route::via(1, "1 80000"));
    rig.announce(2, "198.51.100.0/24", &Route::via(2, "70000 7"));
    assert_eq!(rig.heard(2, PREFIX).unwrap().path(), "64500 1 80000");
    assert_eq!(rig.heard(1, "198.51.100.0/24").unwrap().path(), "64500 70000 7");
}

#[test]
fn ipv6_routes_on_an_ipv4_session_follow_the_interface_s_address() {
    let mut rig = rig("", &[(1, ""), (2, "")]);
    rig.announce(1, "2001:db8:1::/48", &Route::via(1, "1"));
    let next_hop = |rig: &Rig| rig.heard(2, "2001:db8:1::/48").unwrap().next_hop.address;
    assert_eq!(next_hop(&rig), "2001:db8::fe".parse::<IpAddr>().unwrap());
    rig.set_addresses(&["10.0.0.254/24"]);
    rig.settle();
    assert_eq!(next_hop(&rig), "::ffff:10.0.0.254".parse::<IpAddr>().unwrap());
}

#[test]
fn a_peer_whose_own_route_becomes_best_loses_the_one_it_had_from_us() {
    let mut rig = rig("", &[(1, ""), (2, "")]);
    rig.announce(1, PREFIX, &Route::via(1, "1 7"));
    rig.announce(2, PREFIX, &Route::via(2, "2"));
    assert_eq!(
        [1, 2].map(|n| rig.heard(n, PREFIX).map(Route::path)),
        [Some("64500 2".to_owned()), None]
    );
}

#[test]
fn equal_policies_share_a_group_and_an_edit_sends_only_the_difference() {
    let policies = |second: &str| {
        let policy = |name, set| {
            format!("route-policy {name}\n if destination in ({set}) then pass endif\nend-policy\n")
        };
        policy("A", "32.0.0.0/22 le 24") + &policy("B", second)
    };
    let neighbors = [(1, ""), (2, "route-policy A out"), (3, "route-policy B out")];
    let mut rig = rig(&policies("32.0.0.0/22 le 24"), &neighbors);
    rig.announce_all(1, &many(100), &Route::via(1, "1"));
    rig.settle();
    let groups = |rig: &Rig| [2, 3].map(|n| rig.neighbor(n).families[0].update_group.unwrap());
    assert_eq!((groups(&rig)[0], rig.peer(3).updates), (groups(&rig)[1], 1));

    rig.commit(&text(&policies("32.0.2.0/23 le 24, 32.0.9.0/24"), &neighbors));
    rig.settle();
    assert_ne!(groups(&rig)[0], groups(&rig)[1]);
    assert_eq!(
        [2, 3].map(|n| (rig.peer(n).announcements, rig.peer(n).withdrawals)),
        [(4, 0), (5, 2)]
    );
}

#[test]
fn a_peer_that_moves_to_a_new_group_hears_nothing_that_its_policies_forbid() {
    let only = |length| {
        format!(
            "route-policy ONLY{length}\n if destination in (32.0.0.0/{length} le 24) then pass endif\nend-policy\n"
        )
    };
    let policies = only(24) + &only(23);
    let mut rig = rig(&policies, &[(1, ""), (2, ""), (3, "route-policy ONLY24 out")]);
    rig.announce_all(1, &many(20_000), &Route::via(1, "1"));
    rig.settle();
    rig.commit(&text(
        &policies,
        &[(1, ""), (2, "route-policy ONLY23 out"), (3, "route-policy ONLY23 out")],
    ));
    rig.settle();
    assert_eq!(
        (rig.peer(2).routes.len(), rig.peer(3).routes.len(), rig.peer(3).announcements),
        (2, 2, 2)
    );
}

#[test]
fn a_refresh_goes_only_to_the_peer_that_asked() {
    let mut rig = rig("", &[(1, ""), (2, ""), (3, "")]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig.send(2, |out| encode_route_refresh(Family::Ipv4Unicast, out));
    rig.settle();
    assert_eq!([2, 3].map(|n| rig.peer(n).announcements), [2, 1]);
}

#[test]
fn a_peer_that_stops_reading_slows_nobody_and_later_hears_only_the_latest() {
    let mut rig = rig("", &[(1, ""), (2, ""), (3, "")]);
    rig.peer_mut(3).is_stuck = true;
    let prefixes = many(2000);
    for round in 1..=12 {
        for (n, prefix) in prefixes.iter().enumerate() {
            let long_path = format!("1 {round} {}", format!("{} ", 100_000 + n).repeat(100));
            rig.announce_all(1, &[*prefix], &Route::via(1, &long_path));
        }
        rig.settle();
    }
    assert_eq!(rig.peer(2).announcements, 12 * prefixes.len());
    assert!(rig.peer(3).bytes_in_flight() < 5 << 20);

    rig.peer_mut(3).is_stuck = false;
    rig.settle();
    assert!(
        rig.peer(3).routes == rig.peer(2).routes && rig.peer(3).announcements < 7 * prefixes.len()
    );
}

#[test]
fn a_route_that_grows_too_long_is_withdrawn_and_the_session_stays() {
    let mut rig = rig("", &[(1, ""), (2, "")]);
    let padded = |len| {
        Route::via(1, "1")
            .with(|it| it.unknown.push(UnknownAttribute { code: 200, value: vec![0; len] }))
    };
    // With our AS added, this makes a message of exactly 4,096 bytes.
    rig.announce(1, PREFIX, &padded(4041));
    assert!(rig.heard(2, PREFIX).is_some());
    rig.announce(1, PREFIX, &padded(4042));
    assert!(rig.heard(2, PREFIX).is_none() && rig.best(PREFIX).is_some());
    assert!(rig.has_logged("UPDATE_TOO_LONG") && !rig.peer(2).is_closed);
}

#[test]
fn the_advertisement_interval_delays_a_second_announcement_but_no_withdrawal() {
    let paced = neighbor(2, 2, &["advertisement-interval 30"], &[]);
    let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[]), &paced]));
    rig.establish([1, 2]);
    ["1", "1 7", "1 8"].into_iter().for_each(|path| rig.announce(1, PREFIX, &Route::via(1, path)));
    rig.wait(Duration::from_secs(29));
    assert_eq!(rig.heard(2, PREFIX).unwrap().path(), "64500 1");
    rig.wait(Duration::from_secs(1));
    assert_eq!(
        (rig.heard(2, PREFIX).unwrap().path().as_str(), rig.peer(2).announcements),
        ("64500 1 8", 2)
    );

    rig.withdraw(1, net(PREFIX));
    rig.settle();
    assert_eq!(rig.heard(2, PREFIX), None);
}

#[test]
fn a_route_that_went_while_a_peer_was_down_is_never_mentioned_to_it() {
    let mut rig = rig("", &[(1, ""), (2, ""), (3, "")]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig.disconnect(2);
    rig.withdraw(1, net(PREFIX));
    rig.settle();
    rig.establish([2]);
    assert_eq!(rig.peer(2).updates, 0);
}

#[test]
fn a_move_to_a_next_hop_not_seen_before_is_no_withdrawal() {
    let mut rig = rig("", &[(1, ""), (2, "")]);
    [1, 7].into_iter().for_each(|next_hop| rig.announce(1, PREFIX, &Route::via(next_hop, "1")));
    assert_eq!((rig.peer(2).announcements, rig.peer(2).withdrawals), (1, 0));
    assert_eq!(rig.rib[&net(PREFIX)].gateways.shares[0].gateway.address, address(7));

    // The path goes again before the RIB has answered for it.
    rig.announce_all(1, &[net(PREFIX)], &Route::via(8, "1"));
    rig.step();
    rig.withdraw(1, net(PREFIX));
    rig.apply(bgp_speaker::Input::Work);
    rig.settle();
    assert!(rig.peer(2).routes.is_empty() && rig.rib.is_empty());
}
