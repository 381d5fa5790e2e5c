//! Labels: which prefixes get one, what it leads to, and labelled unicast.

use std::collections::BTreeSet;
use std::time::Duration;

use bgp_speaker::{FromRib, Input};
use bgp_wire::Family::{self, Ipv4LabeledUnicast, Ipv6LabeledUnicast, Vpnv4Unicast};
use bgp_wire::Label;
use oper::route::{Gateway, LabelAction, LocalRoute, Lookup, Protocol};

use crate::rig::*;
use crate::vpn::{BLUE, RED, VPN_FAMILIES, edge, start, through};

const PREFIX: &str = "192.0.2.0/24";
const LABELED: [Family; 2] = [Ipv4LabeledUnicast, Ipv6LabeledUnicast];

fn to(n: u8, label: Option<u32>) -> LabelAction {
    LabelAction::Forward(
        Gateway { label: label.map(Label::new), ..Gateway::new(address(n), None) }.into(),
    )
}

/// What we do with a packet that neighbour `n` sends by this route.
fn fate(rig: &Rig, n: u8, nlri: &str) -> LabelAction {
    rig.provider.labels[&rig.label_heard(n, nlri)].action.clone()
}

#[test]
fn each_label_mode_spends_its_own_number_of_labels() {
    let policy = "route-policy MODE\n if destination in (10.1.0.0/16 le 24) then\n set label-mode per-vrf\n endif\nend-policy";
    for (mode, count, action) in [
        ("per-prefix", 4, to(1, None)),
        ("per-ce", 2, to(1, None)),
        ("per-vrf", 1, LabelAction::LookUp),
        ("route-policy MODE", 2, LabelAction::LookUp),
    ] {
        let mut rig = start(&edge(policy, &RED, &BLUE, &[&format!("label mode {mode}")]));
        rig.announce_all(
            1,
            &["10.1.1.0/24", "10.1.2.0/24", PREFIX].map(net),
            &Route::via(1, "65001"),
        );
        rig.set_static_route_in("red", "10.2.0.0/16");
        let labels: BTreeSet<_> = rig.peer(9).others.values().map(|(_, label)| label).collect();
        assert_eq!((labels.len(), rig.provider.labels.len()), (count, count), "{mode}");
        assert_eq!(fate(&rig, 9, "1:1:10.1.1.0/24"), action, "{mode}");
        assert_eq!(fate(&rig, 9, "1:1:10.2.0.0/16"), LabelAction::LookUp);
        assert!(rig.provider.labels.values().all(|it| it.vrf.as_str() == "red"));
    }
}

#[test]
fn a_prefix_without_a_label_is_withheld_until_one_is_free() {
    let mut rig = start(&edge("mpls label range 16000 16001", &RED, &BLUE, &[]));
    for prefix in ["10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16"] {
        rig.announce(1, prefix, &Route::via(1, "65001"));
    }
    assert_eq!(rig.held_by(9), ["1:1:10.1.0.0/16", "1:1:10.2.0.0/16"]);
    assert!(rig.has_logged("NO_LABELS"));
    rig.withdraw(1, net("10.1.0.0/16"));
    rig.settle();
    assert_eq!((rig.held_by(9).len(), rig.provider.labels.len()), (1, 2));
    rig.wait(Duration::from_secs(11));
    assert_eq!(rig.label_heard(9, "1:1:10.3.0.0/16"), Label::new(16000));
}

#[test]
fn a_border_swaps_vpn_labels_unless_it_leaves_the_next_hop_alone() {
    for (line, next_hop) in [("", 254), ("next-hop-unchanged", 9)] {
        let other_as =
            pe(7, &[Vpnv4Unicast], &["route-policy PASS in", "route-policy PASS out", line])
                .replace("64500", "64507");
        let family = "address-family vpnv4 unicast\n retain route-target all";
        let mut rig =
            Rig::provider_edge(&config("", &[family, &other_as, &pe(9, &[Vpnv4Unicast], &[])]));
        [7, 9].into_iter().for_each(|n| rig.establish_in("default", n));
        let nlri = "9:1:192.0.2.0/24";
        for label in [100, 101] {
            rig.announce_nlri(9, Vpnv4Unicast, nlri, &in_vpn(9, "1:1"), label);
            let (route, heard) = &rig.peer(7).others[nlri];
            assert_eq!(
                (route.next_hop.address, &route.attributes.extended_communities[..]),
                (address(next_hop), &[rt("1:1")][..])
            );
            match next_hop {
                254 => assert_eq!(
                    (*heard, fate(&rig, 7, nlri)),
                    (Some(Label::new(24000)), to(9, Some(label)))
                ),
                _ => assert_eq!((*heard, rig.provider.labels.len()), (Some(Label::new(label)), 0)),
            }
        }
    }
}

fn labeled_router(allocation: &str) -> Rig {
    let policy = "route-policy SOME\n if destination in (10.1.0.0/16) then\n set label explicit-null\n endif\nend-policy";
    let families = Family::UNICAST.map(|it| {
        format!("address-family {}\n {allocation}\n redistribute static\n", it.keywords())
    });
    let client = pe(8, &LABELED, &["route-reflector-client"]);
    let mut rig = Rig::provider_edge(&config(
        policy,
        &[&families.concat(), &ce(1), &client, &pe(9, &LABELED, &[])],
    ));
    [1, 8, 9].into_iter().for_each(|n| rig.establish_in("default", n));
    rig.set_static_route("10.2.0.0/16");
    rig.announce(1, "10.1.0.0/16", &Route::via(1, "65001"));
    rig.announce(
        1,
        "2001:db8:1::/48",
        &Route { next_hop: net("2001:db8::1/128").addr().into(), ..Route::via(1, "65001") },
    );
    rig.announce_nlri(9, Ipv4LabeledUnicast, PREFIX, &Route::via(9, ""), 900);
    rig
}

#[test]
fn labeled_unicast_shares_the_unicast_table() {
    let mut rig = labeled_router("allocate-label all");
    assert_eq!(rig.rib[&net(PREFIX)].gateways.only().unwrap().label, Some(Label::new(900)));
    assert!(rig.heard(1, PREFIX).is_some() && rig.peer(8).routes.is_empty());
    assert_eq!(rig.label_heard(8, PREFIX), Label::new(900));
    assert_eq!(rig.label_heard(8, "10.2.0.0/16"), Label::IMPLICIT_NULL);
    assert_eq!(fate(&rig, 8, "10.1.0.0/16"), to(1, None));
    // 6PE.
    assert_eq!(rig.peer(8).others["2001:db8:1::/48"].0.next_hop, address(254).into());
    rig.announce_nlri(9, Ipv6LabeledUnicast, "2001:db8:9::/48", &Route::via(9, ""), 3);
    assert_eq!(
        rig.rib[&net("2001:db8:9::/48")].gateways.only(),
        Some(Gateway::new(address(9), None))
    );
    assert!(LABELED.iter().all(|it| rig.peer(8).ends_of_rib.contains(it)));
}

#[test]
fn only_what_allocate_label_passes_goes_out_by_way_of_us() {
    assert_eq!(labeled_router("").held_by(8), [PREFIX]);
    let rig = labeled_router("allocate-label route-policy SOME");
    assert_eq!(rig.held_by(8), ["10.1.0.0/16", PREFIX]);
    assert_eq!(rig.label_heard(8, "10.1.0.0/16"), Label::IPV4_EXPLICIT_NULL);
}

#[test]
fn a_carrier_in_a_vrf_has_its_labels_swapped_both_ways() {
    let carrier = ce(1).replace(" unicast", " labeled-unicast");
    let red =
        vrf_under_bgp("red", "1:1", &["allocate-label all", "label mode per-vrf"], &[&carrier]);
    let mut rig = Rig::provider_edge(&config(
        &vrf("red", &RED),
        &[VPN_FAMILIES, &pe(9, &Family::VPN, &[]), &red],
    ));
    rig.establish_in("red", 1);
    rig.establish_in("default", 9);
    rig.announce_nlri(1, Ipv4LabeledUnicast, "10.1.0.1/32", &Route::via(1, "65001"), 100);
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:10.9.0.1/32", &in_vpn(9, "1:1"), 900);
    assert_eq!(fate(&rig, 9, "1:1:10.1.0.1/32"), to(1, Some(100)));
    assert_eq!(
        fate(&rig, 1, "10.9.0.1/32"),
        LabelAction::Forward(through(9, "default", Some(900)).into())
    );
}

#[test]
fn multicast_routes_have_a_table_of_their_own_that_stays_out_of_the_rib() {
    let clients = [8, 9]
        .map(|n| pe(n, &[Family::Ipv4Unicast, Family::Ipv4Multicast], &["route-reflector-client"]));
    let family = "address-family ipv4 multicast\n network 10.2.0.0/16";
    let mut rig = Rig::provider_edge(&config("", &[family, &clients.concat()]));
    [8, 9].into_iter().for_each(|n| rig.establish_in("default", n));
    rig.set_static_route("10.2.0.0/16");
    rig.announce_nlri(9, Family::Ipv4Multicast, PREFIX, &Route::via(9, ""), 0);
    assert_eq!(rig.held_by(8), ["10.2.0.0/16", PREFIX]);
    assert!(rig.rib.is_empty() && rig.peer(8).routes.is_empty());

    // The next hop stays tracked while either table has a use for it.
    rig.announce(9, PREFIX, &Route::via(9, ""));
    rig.withdraw_nlri(9, Family::Ipv4Multicast, PREFIX);
    assert!(!rig.tracks_nothing() && rig.heard(8, PREFIX).is_some());
}

#[test]
fn labels_that_the_kernel_has_kept_from_before_a_cold_start_are_left_alone() {
    let mut rig = start(&edge("", &RED, &BLUE, &[]));
    rig.apply(Input::Rib(FromRib::InheritedLabels(vec![Label::new(24000), Label::new(24001)])));
    rig.announce(2, PREFIX, &Route::via(2, "65002"));
    assert_eq!(rig.label_heard(9, "1:2:192.0.2.0/24"), Label::new(24002));
}

#[test]
fn next_hop_self_on_a_plain_pe_spends_no_label_on_the_routes_of_others() {
    let text = edge("", &RED, &BLUE, &[]) + &indented(&pe(8, &Family::VPN, &["next-hop-self"]));
    let mut rig = start(&text);
    rig.announce_nlri(9, Vpnv4Unicast, "9:1:192.0.2.0/24", &in_vpn(9, "1:1"), 100);
    assert_eq!((rig.provider.routes.len(), rig.provider.labels.len()), (1, 0));
}

#[test]
fn show_tells_our_labels_from_those_received_and_names_where_an_import_is_from() {
    let lookup = Lookup::Exact(net(PREFIX));
    let mut rig = start(&edge("", &RED, &["import route-target 1:1"], &[]));
    rig.announce(1, PREFIX, &Route::via(1, "65001"));
    let (ours, rd) = (Some(rig.label_heard(9, "1:1:192.0.2.0/24")), "1:1".parse().ok());
    let in_vrf = |name: &str| rig.view_in(name.parse().unwrap()).route(lookup).unwrap().route;
    for route in [rig.view().route_in(Vpnv4Unicast, rd, lookup).unwrap().route, in_vrf("red")] {
        let path = &route.paths[0];
        assert_eq!(
            (route.rd, route.local_label, path.label, path.imported_from),
            (rd, ours, None, None)
        );
    }
    let imported = &in_vrf("blue").paths[0];
    let source = imported.imported_from.unwrap();
    assert_eq!((source.vrf.as_str(), source.rd, imported.label), ("red", rd, None));

    let rig = labeled_router("allocate-label all");
    let route = rig.view().route_in(Ipv4LabeledUnicast, None, lookup).unwrap().route;
    assert_eq!(route.paths[0].label, Some(Label::new(900)));
    assert_eq!(rig.view().table(Ipv4LabeledUnicast).family, Ipv4LabeledUnicast);
}

#[test]
fn a_policy_can_redistribute_only_the_kernels_labeled_routes() {
    let policy = "route-policy LABELED\n if route-has-label then\n pass\n endif\nend-policy";
    let family = "address-family ipv4 unicast\n redistribute kernel route-policy LABELED";
    let mut rig = Rig::new(&config(policy, &[family]));
    let routes = [(PREFIX, true), ("10.1.0.0/16", false)].map(|(prefix, has_label)| {
        let (prefix, protocol) = (net(prefix), Protocol::Kernel);
        LocalRoute { prefix, protocol, next_hop: None, metric: 0, tag: 0, has_label }
    });
    rig.apply(Input::Rib(FromRib::LocalRoutes(routes.into())));
    rig.settle();
    assert!(rig.best(PREFIX).is_some() && rig.best("10.1.0.0/16").is_none());
}
