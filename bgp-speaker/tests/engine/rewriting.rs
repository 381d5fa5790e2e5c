//! The per-neighbour rules that edit or refuse a route.

use bgp_wire::{
    Announcer, AsWidth, Asn, Community, Entry, ErrorKind, ExtendedCommunity, Family, NextHop,
    Notification, UnknownAttribute,
};
use ipnet::Ipv4Net;
use oper::route::Reachability;

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, open};

const PREFIX: &str = "32.0.0.0/24";

/// Neighbours 1 and 2 are external, each with its session and family lines; 9 is internal.
fn rig(first: [&[&str]; 2], second: [&[&str]; 2], internal: &[&str]) -> Rig {
    let blocks = [
        neighbor(1, 1, first[0], first[1]),
        neighbor(2, 2, second[0], second[1]),
        neighbor(9, LOCAL_AS, &[], internal),
    ];
    let mut rig = Rig::new(&config("", &[&blocks.join("")]));
    rig.establish([1, 2, 9]);
    rig
}

const PLAIN: [&[&str]; 2] = [&[], &[]];

#[test]
fn local_as_and_its_options_shape_the_path_both_ways() {
    let cases = [
        ("local-as 7", "7 1", "7 64500 2"),
        ("local-as 7 no-prepend", "1", "7 64500 2"),
        ("local-as 7 no-prepend replace-as", "1", "7 2"),
    ];
    for (line, inside, outside) in cases {
        let mut rig = rig([&[line], &[]], PLAIN, &[]);
        assert_eq!(rig.peer(1).open.unwrap().asn, Asn(7));
        rig.announce(1, PREFIX, &Route::via(1, "1"));
        rig.announce(2, "33.0.0.0/24", &Route::via(2, "2"));
        assert_eq!(rig.heard_paths(9, PREFIX), [inside], "{line}");
        assert_eq!(rig.heard_paths(1, "33.0.0.0/24"), [outside], "{line}");
        rig.announce(1, PREFIX, &Route::via(1, "1 7"));
        assert_eq!(rig.best(PREFIX), None, "the local AS shows a loop");
    }
}

#[test]
fn dual_as_tries_the_real_as_when_the_other_is_refused() {
    let mut rig = rig([&["local-as 7 no-prepend replace-as dual-as"], &[]], PLAIN, &[]);
    rig.send(1, |out| Notification::from(ErrorKind::BAD_PEER_AS).encode(out));
    rig.settle();
    rig.establish([1]);
    rig.announce(2, PREFIX, &Route::via(2, "2"));
    assert_eq!(rig.peer(1).open.unwrap().asn, Asn(LOCAL_AS));
    assert_eq!(rig.heard_paths(1, PREFIX), ["64500 2"]);
}

#[test]
fn a_neighbour_in_the_local_as_is_internal() {
    let mut rig = rig([&["local-as 1"], &[]], PLAIN, &[]);
    rig.announce(2, PREFIX, &Route::via(2, "2"));
    assert_eq!(
        rig.heard(1, PREFIX),
        Some(&Route::via(2, "2").with(|it| it.local_pref = Some(100)))
    );
}

#[test]
fn as_override_and_remove_private_as_edit_the_path() {
    let cases = [
        ("as-override", "1 2 2 5", "64500 1 64500 64500 5"),
        ("remove-private-as", "1 64512 5 4200000000 {65534}", "64500 1 5"),
        ("remove-private-as replace-as", "1 64512 5", "64500 1 64500 5"),
        ("remove-private-as entire-aspath", "1 64512", "64500 1 64512"),
        ("remove-private-as entire-aspath", "64513 64512", "64500"),
    ];
    for (line, path, expected) in cases {
        let mut rig = rig([&["enforce-first-as disable"], &[]], [&[], &[line]], &[]);
        rig.announce(1, PREFIX, &Route::via(1, path));
        assert_eq!(rig.heard_paths(2, PREFIX), [expected], "{line}");
    }
}

#[test]
fn private_ases_can_be_taken_out_on_the_way_in() {
    let cases = [
        ("", "1 64512 5", "1 5"),
        ("entire-aspath", "1 64512", "1 64512"),
        ("entire-aspath", "64513 64512", ""),
    ];
    for (option, path, expected) in cases {
        let line = format!("remove-private-as inbound {option}");
        let mut rig = rig([&["enforce-first-as disable"], &[&line]], PLAIN, &[]);
        rig.announce(1, PREFIX, &Route::via(1, path));
        assert_eq!(rig.heard_paths(9, PREFIX), [expected], "{line}");
    }
}

#[test]
fn allowas_in_counts_and_sets_are_refused_on_request() {
    let mut rig = rig([&["reject-as-sets"], &["allowas-in 2", "weight 9"]], PLAIN, &[]);
    for (path, is_taken) in
        [("1 64500 64500", true), ("1 64500 64500 64500", false), ("1 {5,6}", false)]
    {
        rig.announce(1, PREFIX, &Route::via(1, path));
        assert_eq!(rig.best(PREFIX).map(|it| it.weight), is_taken.then_some(9), "{path}");
    }
}

#[test]
fn a_site_hears_nothing_that_came_from_it() {
    let site: [&[&str]; 2] = [&[], &["site-of-origin 64500:7"]];
    let mut rig = rig(site, site, &[]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    assert_eq!(rig.best(PREFIX).unwrap().extended_communities, ["SoO:64500:7"]);
    assert_eq!([2, 9].map(|n| rig.heard(n, PREFIX).is_some()), [false, true]);
}

#[test]
fn next_hop_unchanged_passes_the_next_hop_over_ebgp() {
    let mut rig = rig(PLAIN, [&[], &["next-hop-unchanged"]], &[]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    assert_eq!(rig.heard(2, PREFIX), Some(&Route::via(1, "64500 1")));
}

#[test]
fn aigp_stays_within_its_domain_and_grows_where_the_next_hop_changes() {
    let route = Route::via(1, "1").with(|it| it.aigp = Some(10));
    let aigps = |first: &[&str], internal: &[&str]| {
        let mut rig = rig([&[], first], PLAIN, internal);
        rig.set_reachability(address(1), Reachability::Reachable { metric: 5 });
        rig.announce(1, PREFIX, &route);
        [2, 9].map(|n| rig.heard(n, PREFIX).unwrap().attributes.aigp)
    };
    assert_eq!(aigps(&[], &[]), [None, None]);
    assert_eq!(aigps(&["aigp"], &[]), [None, Some(10)]);
    assert_eq!(aigps(&["aigp"], &["next-hop-self"]), [None, Some(15)]);
    assert_eq!(aigps(&["aigp"], &["aigp disable"]), [None, None]);
}

#[test]
fn aigp_takes_its_other_entries_along_and_can_stand_in_for_the_med() {
    let mut rig = rig([&[], &["aigp"]], [&[], &["aigp send med"]], &[]);
    let unknown: Box<[u8]> = [9, 0, 4, 7].into();
    for (metric, med) in [(10, 11), (1 << 40, u32::MAX - 1)] {
        let mut route = Route::via(1, "1").with(|it| it.other_aigp_entries = unknown.clone());
        route.attributes.aigp = Some(metric);
        rig.announce(1, PREFIX, &route);
        let [outside, inside] = [2, 9].map(|n| &rig.heard(n, PREFIX).unwrap().attributes);
        assert_eq!((outside.aigp, outside.med), (None, Some(med)));
        assert_eq!((&inside.other_aigp_entries, inside.med), (&unknown, None));
    }
}

#[test]
fn the_bandwidth_of_the_multipaths_is_summed_where_we_are_the_next_hop() {
    let text = config(
        "interface eth0\n bandwidth 8",
        &[
            "address-family ipv4 unicast\n maximum-paths ebgp 2",
            &neighbor(1, 1, &["dmz-link-bandwidth"], &[]),
            &neighbor(2, 1, &["ebgp-recv-extcommunity-dmz"], &[]),
            &neighbor(3, 3, &["ebgp-send-extcommunity-dmz cumulative"], &[]),
            &neighbor(4, 4, &[], &["send-extended-community-ebgp"]),
            &neighbor(8, LOCAL_AS, &[], &[]),
            &neighbor(9, LOCAL_AS, &[], &["next-hop-self"]),
        ],
    );
    let mut rig = Rig::new(&text);
    rig.establish([1, 2, 3, 4, 8, 9]);
    let via = |n| {
        Route::via(n, "1").with(|it| {
            it.extended_communities.push(ExtendedCommunity::link_bandwidth(Asn(1), 500.0))
        })
    };
    let bandwidths = |rig: &Rig| {
        [3, 4, 8, 9].map(|n| {
            rig.heard(n, PREFIX)
                .unwrap()
                .attributes
                .extended_communities
                .iter()
                .find_map(|it| it.bandwidth())
        })
    };
    rig.announce(1, PREFIX, &via(1));
    assert_eq!(bandwidths(&rig), [Some(1000.0), None, Some(1000.0), Some(1000.0)]);
    rig.announce(2, PREFIX, &via(2));
    assert_eq!(bandwidths(&rig), [Some(1500.0), None, Some(1000.0), Some(1500.0)]);
}

#[test]
fn maintenance_drains_both_directions_without_a_reset() {
    let text = |global: &str| {
        let drained = neighbor(
            1,
            1,
            &["graceful-maintenance\n  as-prepends 2"],
            &["send-community-gshut-ebgp", "soft-reconfiguration inbound always"],
        );
        config("", &[global, &drained, &neighbor(2, 2, &[], &[])])
    };
    let mut rig = Rig::new(&text(""));
    rig.establish([1, 2]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig.announce(2, PREFIX, &Route::via(2, "2 2 2"));
    assert_eq!(rig.best(PREFIX).unwrap().as_path, "1");

    rig.commit(&text("bgp graceful-maintenance activate"));
    rig.settle();
    let drained = Route::via(254, "64500 64500 64500 2 2 2")
        .with(|it| it.communities.push(Community::GRACEFUL_SHUTDOWN));
    assert_eq!(rig.heard(1, PREFIX), Some(&drained));
    rig.commit(&text(""));
    rig.settle();
    assert_eq!(rig.heard_paths(2, PREFIX), ["64500 1"]);
}

#[test]
fn an_attribute_filter_discards_or_withdraws_and_a_change_asks_for_the_routes() {
    let text = |action: &str| {
        let group = format!(
            "attribute-filter group JUNK\n attribute range 0 3 discard\n attribute 200 {action}"
        );
        let lines = ["update in filtering\n  attribute-filter group JUNK"];
        config(
            "",
            &[
                &group,
                &neighbor(1, 1, &lines, &["soft-reconfiguration inbound always"]),
                &neighbor(2, 2, &[], &[]),
            ],
        )
    };
    let mut rig = Rig::new(&text("discard"));
    rig.establish([1, 2]);
    let junk = Route::via(1, "1")
        .with(|it| it.unknown.push(UnknownAttribute { code: 200, value: vec![1] }));
    rig.announce(1, PREFIX, &junk);
    assert_eq!(rig.heard(2, PREFIX), Some(&Route::via(254, "64500 1")));

    rig.commit(&text("treat-as-withdraw"));
    rig.announce(1, PREFIX, &junk);
    assert_eq!((rig.peer(1).refresh_requests.len(), rig.heard(2, PREFIX)), (2, None));
    assert_eq!(rig.log.iter().filter(|line| line.contains("UPDATE_FILTERED")).count(), 1);
}

#[test]
fn an_ipv6_next_hop_for_ipv4_is_refused_unless_it_was_agreed() {
    let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[])]));
    let mut eager = open(1, 1);
    eager.capabilities.extended_next_hop = true;
    rig.establish_with(1, eager);
    let next_hop = NextHop::from([0x2001, 0xdb8, 0, 0, 0, 0, 0, 1u16]);
    rig.announce(1, PREFIX, &Route { next_hop, ..Route::via(1, "1") });
    assert!(rig.best(PREFIX).is_none() && !rig.peer(1).is_closed);
}

#[test]
fn a_path_that_is_too_long_to_store_in_four_byte_form_is_refused() {
    let mut rig = rig([&[], &["soft-reconfiguration inbound always"]], PLAIN, &[]);
    rig.disconnect(1);
    rig.settle();
    rig.establish_offering(1, |it| it.four_byte_as = false);
    let (route, mut attributes) = (Route::via(1, &"1 ".repeat(17_000)), Vec::new());
    route.attributes.encode(AsWidth::TwoBytes, &mut attributes);
    let announcer = Announcer { attributes: &attributes, next_hop: route.next_hop };
    let default = [Entry::plain(Ipv4Net::default())];
    rig.send(1, |out| {
        assert_eq!(announcer.encode_entries(Family::Ipv4Unicast, 65535, default, out), 1)
    });
    rig.settle();
    assert_eq!((rig.neighbor(1).families[0].prefixes_denied, rig.peer(2).announcements), (1, 0));
}
