//! What gets into the table, and from there to the RIB.

use std::time::Duration;

use bgp_speaker::{FromRib, Input};
use bgp_wire::{Family, NextHop, Origin};
use ipnet::IpNet;
use oper::route::{LocalRoute, Lookup, Protocol};

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net, open};

const PREFIX: &str = "192.0.2.0/24";

#[test]
fn a_route_that_the_rules_refuse_also_removes_the_one_before_it() {
    let ourselves = [10, 0, 0, 254].into();
    for (n, refused) in [
        (1, Route::via(1, "1 64500 7")),
        (1, Route::via(1, "7 1")),
        (1, Route::via(1, "")),
        (1, Route::via(1, "(65001) 1")),
        (1, Route::via(254, "1")),
        (1, Route { next_hop: [224, 0, 0, 1].into(), ..Route::via(1, "1") }),
        (2, Route::via(2, "1").with(|it| it.originator_id = Some(ourselves))),
        (2, Route::via(2, "1").with(|it| it.cluster_list.push(ourselves))),
    ] {
        let mut rig =
            Rig::new(&config("", &[&neighbor(1, 1, &[], &[]), &neighbor(2, LOCAL_AS, &[], &[])]));
        rig.establish([n]);
        rig.announce(n, PREFIX, &Route::via(n, "1"));
        assert_eq!(rig.rib[&net(PREFIX)].distance, if n == 1 { 20 } else { 200 });
        rig.announce(n, PREFIX, &refused);
        assert!(
            rig.rib.is_empty() && rig.tracks_nothing() && !rig.peer(n).is_closed,
            "{refused:?}"
        );
        assert_eq!(rig.neighbor(n).families[0].prefixes_denied, 1);
    }
}

#[test]
fn martians_are_refused_unless_the_check_is_off() {
    let martians = [
        "0.1.0.0/16",
        "127.0.0.0/8",
        "239.0.0.0/8",
        "::2/128",
        "::ffff:0:0/96",
        "fe80::/64",
        "ff02::/16",
    ]
    .map(net);
    let fine = ["0.0.0.0/0", "240.0.0.0/4", "::/0"].map(net);
    let off = ["ipv4", "ipv6"]
        .map(|afi| format!("address-family {afi} unicast\n default-martian-check disable"))
        .join("\n");
    for (options, expected) in [("", fine.len()), (&off, fine.len() + martians.len())] {
        let mut rig = Rig::new(&config("", &[options, &neighbor(1, 1, &[], &[])]));
        rig.establish([1]);
        rig.announce_all(1, &[&martians[..], &fine].concat(), &Route::via(1, "1"));
        rig.settle();
        assert!(
            rig.rib.len() == expected && fine.iter().all(|it| rig.rib.contains_key(it)),
            "{:?}",
            rig.rib
        );
    }
}

#[test]
fn every_form_of_link_local_next_hop_resolves_on_the_session_s_interface() {
    let link_local = "fe80::1".parse().unwrap();
    for (first, second) in
        [("::", Some(link_local)), ("fe80::1", None), ("fe80::1", Some(link_local))]
    {
        let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[])]));
        rig.establish([1]);
        let next_hop = NextHop { address: first.parse().unwrap(), link_local: second };
        rig.announce(1, "2001:db8:1::/48", &Route { next_hop, ..Route::via(1, "1") });
        let gateway = rig.rib[&net("2001:db8:1::/48")].gateways.shares[0].gateway;
        assert_eq!((gateway.address, gateway.scope), (link_local.into(), Some(2)));
    }
}

#[test]
fn ebgp_passes_nothing_without_a_policy_unless_it_is_told_to() {
    let bare = |n| format!("neighbor 10.0.0.{n}\n remote-as {n}\n address-family ipv4 unicast");
    for (option, passes) in [("", false), ("bgp unsafe-ebgp-policy", true)] {
        let mut rig = Rig::new(&config("", &[option, &bare(1), &neighbor(2, 2, &[], &[])]));
        rig.establish([1, 2]);
        rig.announce(1, PREFIX, &Route::via(1, "1"));
        rig.announce(2, "198.51.100.0/24", &Route::via(2, "2"));
        assert_eq!([1, 2].map(|n| rig.peer(n).routes.len() == 1), [passes; 2]);
        assert_eq!(rig.neighbor(1).families[0].policy_missing, !passes);
    }
}

#[test]
fn a_new_inbound_policy_uses_the_kept_copy_or_asks_for_a_refresh() {
    let with_policy = |body: &str, keep: &str| {
        config(
            &format!("route-policy IN\n{body}\nend-policy"),
            &[&neighbor(1, 1, &[], &["route-policy IN in", keep])],
        )
    };
    for (keep, can_refresh, is_kept) in
        [("", true, false), ("", false, true), ("soft-reconfiguration inbound always", true, true)]
    {
        let mut rig = Rig::new(&with_policy("drop", keep));
        let mut offer = open(1, 1);
        offer.capabilities.route_refresh = can_refresh;
        rig.establish_with(1, offer);
        rig.announce(1, PREFIX, &Route::via(1, "1"));
        rig.commit(&with_policy("set local-preference 7", keep));
        rig.settle();
        assert_eq!(rig.best(PREFIX).and_then(|path| path.local_pref), is_kept.then_some(7));
        assert_eq!(rig.peer(1).refresh_requests, if is_kept { &[][..] } else { &Family::UNICAST });
    }
}

#[test]
fn a_table_policy_keeps_routes_from_the_rib_but_not_from_peers() {
    let neighbors = [neighbor(1, 1, &[], &[]), neighbor(2, 2, &[], &[])].join("");
    let with_policy = |body: &str| {
        config(
            &format!("route-policy FIB\n{body}\nend-policy"),
            &["address-family ipv4 unicast\n table-policy FIB", &neighbors],
        )
    };
    let mut rig = Rig::new(&with_policy("set administrative-distance 7"));
    rig.establish([1, 2]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    assert_eq!(rig.rib[&net(PREFIX)].distance, 7);
    rig.commit(&with_policy("drop"));
    rig.settle();
    assert!(rig.rib.is_empty() && rig.heard(2, PREFIX).is_some());
}

#[test]
fn network_and_redistribute_follow_the_rib_and_replace_without_withdrawing() {
    let with_metric = |metric| {
        let family = format!(
            "address-family ipv4 unicast\n network {PREFIX}\n network 203.0.113.0/24\n redistribute static metric {metric}"
        );
        config("", &[&family, &neighbor(1, 1, &[], &[])])
    };
    let local = |prefix, protocol| LocalRoute {
        prefix: net(prefix),
        protocol,
        next_hop: None,
        metric: 0,
        tag: 0,
        has_label: false,
    };
    let mut rig = Rig::new(&with_metric(5));
    rig.establish([1]);
    let statics =
        [PREFIX, "198.51.100.0/24", "0.0.0.0/0"].map(|prefix| local(prefix, Protocol::Static));
    rig.apply(Input::Rib(FromRib::LocalRoutes(
        [&statics[..], &[local("10.0.0.0/24", Protocol::Connected)]].concat(),
    )));
    rig.settle();
    let heard = |rig: &Rig| {
        rig.peer(1)
            .routes
            .values()
            .map(|it| (it.attributes.origin, it.attributes.med))
            .collect::<Vec<_>>()
    };
    assert_eq!(heard(&rig), [(Origin::Igp, Some(0)), (Origin::Incomplete, Some(5))]);
    assert_eq!(rig.heard(1, PREFIX).unwrap().next_hop.address, address(254));

    rig.commit(&with_metric(6));
    rig.settle();
    assert_eq!(heard(&rig)[1], (Origin::Incomplete, Some(6)));
    assert_eq!((rig.peer(1).announcements, rig.peer(1).withdrawals), (3, 0));

    rig.apply(Input::Rib(FromRib::LocalRoutes(Vec::new())));
    rig.settle();
    assert!(rig.peer(1).routes.is_empty());
}

#[test]
fn show_pages_through_the_whole_table_in_order_until_it_is_withdrawn() {
    let mut prefixes: Vec<IpNet> = net("20.0.0.0/9").subnets(24).unwrap().take(20_000).collect();
    let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[])]));
    rig.establish([1]);
    fastrand::Rng::with_seed(1).shuffle(&mut prefixes);
    rig.announce_all(1, &prefixes, &Route::via(1, "1"));
    rig.settle();

    let shown = crate::listing::listed(&rig, oper::listing::Wanted::All).unwrap();
    prefixes.sort();
    assert!(shown == prefixes);
    let covering =
        rig.view().route(Lookup::LongestMatch([20, 0, 3, 9].into())).unwrap().route.prefix;
    assert_eq!(covering.to_string(), "20.0.3.0/24");

    rig.disconnect(1);
    rig.wait(Duration::from_secs(5));
    let table = rig.view().table(Family::Ipv4Unicast);
    assert_eq!((table.prefixes, table.paths, rig.rib.len()), (0, 0, 0));
}

#[test]
fn a_discarded_route_needs_no_next_hop_and_keeps_its_own_for_others() {
    let policy = "route-policy SINK\n set next-hop discard\nend-policy";
    let neighbors =
        [neighbor(1, 1, &[], &["route-policy SINK in"]), neighbor(2, LOCAL_AS, &[], &[])];
    let mut rig = Rig::new(&config(policy, &[&neighbors[0], &neighbors[1]]));
    rig.establish([1, 2]);
    rig.set_reachability(address(9), oper::route::Reachability::Unreachable);
    rig.announce(1, "32.0.0.1/32", &Route::via(9, "1"));
    assert_eq!(
        rig.rib[&net("32.0.0.1/32")].gateways.shares[0].gateway,
        oper::route::Gateway::DISCARD
    );
    assert_eq!(rig.heard(2, "32.0.0.1/32").unwrap().next_hop.address, address(9));
}
