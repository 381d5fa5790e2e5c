//! VRFs, and the routes that pass between them and the VPN.

use std::time::Duration;

use bgp_speaker::{FromRib, Input};
use bgp_wire::Family::{self, Vpnv4Unicast, Vpnv6Unicast};
use bgp_wire::{Asn, AttrSet, Community, Entry, Label, VpnPrefix};
use oper::DataPlane;
use oper::route::{Footing, Gateway, Reachability};

use crate::rig::*;

pub const VPN_FAMILIES: &str = "address-family vpnv4 unicast\naddress-family vpnv6 unicast";
pub const RED: [&str; 2] = ["import route-target 1:1", "export route-target 1:1"];
pub const BLUE: [&str; 2] = ["import route-target 1:2", "export route-target 1:2"];
const PREFIX: &str = "192.0.2.0/24";

/// Customer 1 in red, customer 2 in blue, and the PEs 8 and 9.
pub fn edge(top: &str, red: &[&str], blue: &[&str], under_bgp: &[&str]) -> String {
    let top = [top, "\n", &vrf("red", red), &vrf("blue", blue)].concat();
    let red = vrf_under_bgp("red", "1:1", under_bgp, &[&ce(1)]);
    let blue = vrf_under_bgp("blue", "1:2", under_bgp, &[&ce(2)]);
    config(&top, &[VPN_FAMILIES, &pe(8, &Family::VPN, &[]), &pe(9, &Family::VPN, &[]), &red, &blue])
}

pub fn start(config: &str) -> Rig {
    let mut rig = Rig::provider_edge(config);
    for (vrf, n) in [("red", 1), ("blue", 2), ("default", 8), ("default", 9)] {
        rig.establish_in(vrf, n);
    }
    rig
}

pub fn through(n: u8, vrf: &str, label: Option<u32>) -> Gateway {
    let (vrf, label) = (Some(vrf.parse().unwrap()), label.map(Label::new));
    Gateway { vrf, label, ..Gateway::new(address(n), None) }
}

#[test]
fn two_customers_with_one_prefix_stay_apart_through_a_switchover() {
    let mut rig = start(&edge("", &RED, &BLUE, &[]));
    rig.announce(
        1,
        PREFIX,
        &Route::via(1, "65001").with(|it| it.extended_communities.push(rt("1:2"))),
    );
    rig.announce(2, PREFIX, &Route::via(2, "65002"));
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:198.51.100.0/24", &in_vpn(9, "1:1"), 100);
    rig.announce_nlri(9, Vpnv6Unicast, "9:2:2001:db8:9::/48", &in_vpn(9, "1:2"), 200);

    let (told, labels) = (rig.peer(9).others.clone(), rig.provider.labels.clone());
    for _ in 0..3 {
        assert_eq!(rig.held_by(9), ["1:1:192.0.2.0/24", "1:2:192.0.2.0/24"]);
        let (red, _) = &rig.peer(9).others["1:1:192.0.2.0/24"];
        assert_eq!((red.next_hop.address, red.path()), (address(254), "65001".to_owned()));
        assert_eq!(red.attributes.extended_communities[..], [rt("1:1")]);
        assert_eq!(rig.gateways_in("red", "198.51.100.0/24"), [through(9, "default", Some(100))]);
        assert_eq!(rig.gateways_in("blue", "2001:db8:9::/48"), [through(9, "default", Some(200))]);
        assert_eq!(rig.provider.routes.len(), 4);
        assert!(rig.rib.is_empty());
        assert_eq!(rig.heard(1, "198.51.100.0/24").unwrap().next_hop.address, address(254));
        assert_eq!(rig.heard(2, "198.51.100.0/24"), None);
        rig.switch_over();
        rig.settle();
        assert_eq!((&rig.peer(9).others, &rig.provider.labels), (&told, &labels));
    }
    assert!(rig.has_logged("neighbor 10.0.0.1 Up (VRF: red)"));

    rig.disconnect(1);
    rig.withdraw_nlri(9, Vpnv6Unicast, "9:2:2001:db8:9::/48");
    assert_eq!(rig.held_by(9), ["1:2:192.0.2.0/24"]);
    assert_eq!(rig.gateways_in("blue", "2001:db8:9::/48"), []);
}

#[test]
fn an_import_follows_its_targets_its_label_and_its_next_hop() {
    let mut rig = start(&edge("", &RED, &BLUE, &[]));
    let nlri = "9:1:192.0.2.0/24";
    rig.announce_nlri(9, Vpnv4Unicast, nlri, &in_vpn(9, "1:1"), 100);
    rig.announce_nlri(9, Vpnv4Unicast, nlri, &in_vpn(9, "1:1"), 101);
    assert_eq!(rig.gateways_in("red", PREFIX), [through(9, "default", Some(101))]);
    rig.announce_nlri(9, Vpnv4Unicast, nlri, &in_vpn(9, "1:2"), 101);
    assert_eq!(
        (rig.gateways_in("red", PREFIX).len(), rig.gateways_in("blue", PREFIX).len()),
        (0, 1)
    );

    rig.announce_nlri(8, Vpnv4Unicast, "8:1:192.0.2.0/24", &in_vpn(8, "1:2"), 80);
    for (metric, winner) in
        [(10, through(9, "default", Some(101))), (0, through(8, "default", Some(80)))]
    {
        rig.set_reachability(address(8), Reachability::Reachable { metric });
        rig.settle();
        rig.wait(Duration::from_secs(4));
        assert_eq!(rig.gateways_in("blue", PREFIX), [winner]);
    }
    rig.set_reachability(address(8), Reachability::Unreachable);
    rig.settle();
    assert_eq!(rig.gateways_in("blue", PREFIX), [through(9, "default", Some(101))]);
}

#[test]
fn paths_under_one_rd_share_the_traffic() {
    let mut rig = start(&edge("", &RED, &BLUE, &["maximum-paths ibgp 2"]));
    for n in [8, 9] {
        rig.announce_nlri(n, Vpnv4Unicast, "1:1:192.0.2.0/24", &in_vpn(n, "1:1"), n.into());
    }
    assert_eq!(
        rig.gateways_in("red", PREFIX),
        [8, 9].map(|n| through(n, "default", Some(n.into())))
    );
}

#[test]
fn a_backup_site_is_exported_only_while_the_primary_is_away_unless_it_is_best_external() {
    for lines in [&[][..], &["advertise best-external"]] {
        let mut rig = start(&edge("", &RED, &BLUE, lines));
        let nlri = "1:1:192.0.2.0/24";
        rig.announce(1, PREFIX, &Route::via(1, "65001"));
        rig.announce_nlri(
            9,
            Vpnv4Unicast,
            nlri,
            &in_vpn(9, "1:1").with(|it| it.local_pref = Some(200)),
            90,
        );
        assert_eq!(rig.gateways_in("red", PREFIX), [through(9, "default", Some(90))]);
        assert_eq!(rig.held_by(8).len(), lines.len());
        rig.withdraw_nlri(9, Vpnv4Unicast, nlri);
        assert_eq!(rig.held_by(8), [nlri]);
    }
}

#[test]
fn a_commit_moves_only_what_it_changes() {
    let mut rig = start(&edge("", &RED, &BLUE, &[]));
    rig.announce(1, PREFIX, &Route::via(1, "65001"));
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:198.51.100.0/24", &in_vpn(9, "1:1"), 100);
    let (announcements, label) =
        (rig.peer(9).announcements, rig.label_heard(9, "1:1:192.0.2.0/24"));

    rig.commit(&edge("", &RED, &[RED[0]], &[]));
    rig.settle();
    assert_eq!(rig.gateways_in("blue", PREFIX), [through(1, "red", None)]);
    assert_eq!(rig.gateways_in("blue", "198.51.100.0/24").len(), 1);
    assert_eq!(rig.peer(9).announcements, announcements);

    rig.commit(&edge("", &RED, &BLUE, &[]).replace("rd 1:1", "rd auto"));
    rig.settle();
    assert_eq!(rig.held_by(9), ["10.0.0.254:0:192.0.2.0/24"]);
    assert_eq!(rig.label_heard(9, "10.0.0.254:0:192.0.2.0/24"), label);
    assert_eq!(rig.provider.routes.len(), 2);

    rig.commit(&config("", &[VPN_FAMILIES, &pe(9, &Family::VPN, &[])]));
    rig.settle();
    rig.wait(Duration::from_secs(11));
    assert!(rig.peer(1).is_closed && !rig.peer(9).is_closed);
    assert_eq!(
        (rig.held_by(9).len(), rig.provider.routes.len(), rig.provider.labels.len()),
        (0, 0, 0)
    );
}

#[test]
fn policies_edit_and_drop_on_the_way_in_and_out() {
    let policies = "route-policy OUT\n if destination in (203.0.113.0/24) then\n drop\n endif\n \
                    set extcommunity rt (7:7) additive\nend-policy\n\
                    route-policy IN\n if destination in (10.9.0.0/16) then\n set community (1:1)\n \
                    set weight 5\n endif\nend-policy";
    let red = [RED[0], RED[1], "import route-policy IN", "export route-policy OUT"];
    let mut rig = start(&edge(policies, &red, &BLUE, &[]));
    rig.announce_all(1, &[net(PREFIX), net("203.0.113.0/24")], &Route::via(1, "65001"));
    for nlri in ["9:1:10.9.0.0/16", "9:1:10.8.0.0/16"] {
        rig.announce_nlri(9, Vpnv4Unicast, nlri, &in_vpn(9, "1:1"), 100);
    }
    assert_eq!(rig.held_by(9), ["1:1:192.0.2.0/24"]);
    assert_eq!(
        rig.peer(9).others["1:1:192.0.2.0/24"].0.attributes.extended_communities[..],
        [rt("1:1"), rt("7:7")]
    );
    assert_eq!(rig.peer(1).routes.keys().collect::<Vec<_>>(), [&net("10.9.0.0/16")]);
}

#[test]
fn routes_leak_between_vrfs_and_the_default_table_and_come_to_rest() {
    let both = ["import route-target 1:1", "export route-target 1:1", "import route-policy HEAVY"];
    let red = [
        &both[..],
        &["export to default-vrf route-policy PASS", "import from default-vrf route-policy PASS"],
    ]
    .concat();
    let text = edge("route-policy HEAVY\n set weight 60000\nend-policy", &red, &both, &[])
        + &indented(&ce(3));
    let mut rig = start(&text);
    rig.establish([3]);
    rig.set_static_route_in("red", "10.1.0.0/16");
    rig.announce(3, "10.3.0.0/16", &Route::via(3, "65003"));

    let red = Gateway::look_up_in("red".parse().unwrap());
    assert_eq!(rig.gateways_in("blue", "10.1.0.0/16"), [red]);
    assert_eq!(rig.rib[&net("10.1.0.0/16")].gateways.only(), Some(red));
    assert!(rig.heard(3, "10.1.0.0/16").is_some());
    assert_eq!(rig.gateways_in("red", "10.3.0.0/16"), [through(3, "default", None)]);
    assert_eq!(rig.held_by(9), ["1:1:10.1.0.0/16"]);

    // Each prefers the other's path.
    rig.announce(1, PREFIX, &Route::via(1, "65001"));
    rig.announce(2, PREFIX, &Route::via(2, "65002"));
    assert_eq!(rig.gateways_in("red", PREFIX), [through(2, "blue", None)]);
    assert_eq!(rig.gateways_in("blue", PREFIX), [through(1, "red", None)]);

    rig.commit(&text.replace(
        "from default-vrf route-policy PASS",
        "from default-vrf route-policy PASS advertise-as-vpn",
    ));
    rig.settle();
    assert!(rig.held_by(9).contains(&"1:1:10.3.0.0/16"));
}

#[test]
fn a_pe_keeps_only_the_targets_that_it_needs_and_asks_again_for_new_ones() {
    let policy =
        "route-policy KEEP\n if extcommunity rt matches-any (5:5) then\n pass\n endif\nend-policy";
    for (retain, kept) in
        [("", 1), ("retain route-target route-policy KEEP", 2), ("retain route-target all", 3)]
    {
        let text = |blue: &[&str]| {
            edge(policy, &RED, blue, &[]).replacen(
                "vpnv4 unicast\n",
                &format!("vpnv4 unicast\n  {retain}\n"),
                1,
            )
        };
        let mut rig = start(&text(&BLUE));
        for target in ["1:1", "5:5", "6:6"] {
            rig.announce_nlri(
                9,
                Vpnv4Unicast,
                &format!("{target}:{PREFIX}"),
                &in_vpn(9, target),
                100,
            );
        }
        assert_eq!(rig.view().table(Vpnv4Unicast).paths, kept);
        rig.commit(&text(&["import route-target 6:6"]));
        rig.settle();
        assert_eq!(rig.peer(9).refresh_requests.contains(&Vpnv4Unicast), kept < 3);
        assert_eq!(rig.gateways_in("blue", PREFIX).len(), usize::from(kept == 3));
    }
}

#[test]
fn a_route_does_not_return_to_its_site() {
    let text =
        edge("", &RED, &BLUE, &[]).replacen("PASS in\n", "PASS in\n    site-of-origin 3:3\n", 1);
    let mut rig = start(&text);
    rig.announce(1, PREFIX, &Route::via(1, "65001"));
    let marks = rig.peer(9).others["1:1:192.0.2.0/24"].0.attributes.extended_communities.clone();
    assert!(marks.iter().any(|it| it.is_site_of_origin()));
    rig.announce_nlri(
        9,
        Vpnv4Unicast,
        "9:1:10.9.0.0/16",
        &Route::via(9, "").with(|it| it.extended_communities = marks),
        100,
    );
    assert_eq!(
        (rig.gateways_in("red", "10.9.0.0/16").len(), rig.heard(1, "10.9.0.0/16")),
        (1, None)
    );
}

#[test]
fn accept_own_lets_a_reflector_send_our_route_to_another_of_our_vrfs() {
    for accepts in [false, true] {
        let text = edge("", &RED, &BLUE, &[]);
        let with_knob = indented(&pe(9, &Family::VPN, &["accept-own"]));
        let mut rig = start(&(text + if accepts { &with_knob } else { "" }));
        rig.announce(1, PREFIX, &Route::via(1, "65001"));
        let nlri = "1:1:192.0.2.0/24";
        rig.set_reachability(address(254), Reachability::Unreachable);
        let (route, label) = rig.peer(9).others[nlri].clone();
        let back = route.with(|it| {
            (it.originator_id, it.local_pref) = (Some([10, 0, 0, 254].into()), Some(500));
            it.communities.push(Community::ACCEPT_OWN);
            it.extended_communities.push(rt("1:2"));
        });
        rig.announce_nlri(9, Vpnv4Unicast, nlri, &back, label.unwrap().value());
        let expected = accepts.then(|| Gateway::look_up_in("red".parse().unwrap()));
        assert_eq!(rig.gateways_in("blue", PREFIX), expected.as_slice());
        assert_eq!(rig.gateways_in("red", PREFIX), [Gateway::new(address(1), None)]);
        assert_eq!(rig.held_by(9), [nlri]);
    }
}

#[test]
fn an_internal_customers_attributes_cross_in_an_attr_set() {
    let client = neighbor(1, 65001, &["local-as 65001", "internal-vpn-client"], &[]);
    let red = vrf_under_bgp("red", "1:1", &[], &[&client]);
    let blue = vrf_under_bgp("blue", "1:2", &[], &[&ce(2)]);
    let top = vrf("red", &RED) + &vrf("blue", &[RED[0]]);
    let pes = [8, 9].map(|n| pe(n, &Family::VPN, &[])).concat();
    let with = |setting| config(&top, &[setting, VPN_FAMILIES, &pes, &red, &blue]);
    let mut rig = start(&with(""));

    rig.announce(1, PREFIX, &Route::via(1, "7").with(|it| it.local_pref = Some(77)));
    let sent = &rig.peer(9).others["1:1:192.0.2.0/24"].0;
    let AttrSet { origin_as, attributes } = &**sent.attributes.attr_set.as_ref().unwrap();
    assert_eq!((sent.path().as_str(), sent.attributes.local_pref), ("", Some(100)));
    assert_eq!((*origin_as, attributes.local_pref), (Asn(65001), Some(77)));
    assert_eq!(rig.heard(2, PREFIX).unwrap().path(), "64500 65001 7");

    let attributes = Route::via(9, "8").with(|it| it.local_pref = Some(88)).attributes;
    let wrapped = in_vpn(9, "1:1")
        .with(|it| it.attr_set = Some(AttrSet { origin_as: Asn(65001), attributes }.into()));
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:10.8.0.0/16", &wrapped, 100);
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:10.9.0.0/16", &in_vpn(9, "1:1"), 100);
    let [inside, outside] = ["10.8.0.0/16", "10.9.0.0/16"].map(|it| rig.heard(1, it).unwrap());
    assert_eq!((inside.path().as_str(), inside.attributes.local_pref), ("8", Some(88)));
    assert_eq!((inside.next_hop.address, &inside.attributes.attr_set), (address(254), &None));
    assert_eq!(outside.path(), "64500");

    rig.commit(&with("bgp cluster-id 10.9.9.9"));
    rig.settle();
    let sent = &rig.peer(9).others["1:1:192.0.2.0/24"].0;
    let clusters = &sent.attributes.attr_set.as_ref().unwrap().attributes.cluster_list;
    assert_eq!(clusters[..], [std::net::Ipv4Addr::new(10, 9, 9, 9)]);
}

#[test]
fn without_mpls_a_reflector_reflects_and_offers_nothing_of_its_own() {
    let clients = [8, 9].map(|n| pe(n, &Family::VPN, &["route-reflector-client"])).concat();
    let red = vrf_under_bgp("red", "1:1", &[], &[&ce(1)]);
    let mut rig = Rig::provider_edge(&config(&vrf("red", &RED), &[VPN_FAMILIES, &clients, &red]));
    [("red", 1), ("default", 8), ("default", 9)]
        .into_iter()
        .for_each(|(vrf, n)| rig.establish_in(vrf, n));
    rig.set_static_route_in("red", "10.1.0.0/16");
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:192.0.2.0/24", &in_vpn(9, "1:1"), 100);
    assert_eq!((rig.held_by(8).len(), rig.heard(1, PREFIX).is_some()), (2, true));

    rig.apply(Input::Rib(FromRib::DataPlane(DataPlane { vrf: true, vlan: true, mpls: false })));
    rig.settle();
    assert_eq!((rig.held_by(8), rig.heard(1, PREFIX)), (vec!["9:1:192.0.2.0/24"], None));
    let (reflected, label) = &rig.peer(8).others["9:1:192.0.2.0/24"];
    assert_eq!((reflected.next_hop.address, *label), (address(9), Some(Label::new(100))));
}

#[test]
fn a_customers_default_route_may_have_a_next_hop_that_rests_on_ours() {
    let mut rig = start(&edge("", &RED, &BLUE, &[]));
    let mut through = Footing::default();
    through.extend([net("0.0.0.0/0")]);
    rig.set_reachability(address(9), Reachability::Recursive { metric: 0, through });
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:0.0.0.0/0", &in_vpn(9, "1:1"), 100);
    assert_eq!(rig.gateways_in("red", "0.0.0.0/0").len(), 1);
}

#[test]
fn each_of_a_reflectors_additional_paths_is_imported() {
    let text = edge("", &RED, &BLUE, &["maximum-paths ibgp 2"]);
    let mut rig = Rig::provider_edge(
        &(text + &indented(&pe(9, &Family::VPN, &["additional-paths receive"]))),
    );
    rig.establish_offering(9, |it| {
        it.families[Vpnv4Unicast] = true;
        it.add_path[Vpnv4Unicast].send = true;
    });
    for n in [6, 7] {
        let nlri: VpnPrefix = "9:1:192.0.2.0/24".parse().unwrap();
        let entry = Entry { label: Some(Label::new(n.into())), ..Entry::numbered(n.into(), nlri) };
        rig.send_entry(9, Vpnv4Unicast, entry, Some(&in_vpn(n, "1:1")));
    }
    rig.settle();
    assert_eq!(
        rig.gateways_in("red", PREFIX),
        [6, 7].map(|n| through(n, "default", Some(n.into())))
    );
}

#[test]
fn a_vrf_can_keep_its_own_neighbors_out_of_the_log() {
    let quiet = format!("router bgp {LOCAL_AS} vrf red bgp log neighbor changes disable\n");
    let rig = start(&(edge("", &RED, &BLUE, &[]) + &quiet));
    assert!(rig.has_logged("Up (VRF: blue)") && !rig.has_logged("Up (VRF: red)"));
}
