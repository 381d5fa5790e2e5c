//! Labelled unicast and multicast.

use anyhow::Result;
use bgp_wire::Family;
use lab::{PeerPlan, ROUTER_AS};

use super::round::around_a_switchover;
use super::{bird, frr, gobgp, own_labelled_paths, plan};
use crate::common::*;

const LABELED: [Family; 2] = [Family::Ipv4LabeledUnicast, Family::Ipv6LabeledUnicast];
const MULTICAST: [Family; 2] = [Family::Ipv4Multicast, Family::Ipv6Multicast];

/// Peers without an IPv6 session use IPv4 next hops for their IPv6 routes, which is 6PE.
#[test]
fn labelled_routes_keep_their_labels_and_next_hops() -> Result<()> {
    let _turn = share_machine();
    let client = |peer: PeerPlan| peer.also(&LABELED).client();
    let lab = plan()
        .peer(client(PeerPlan::gobgp("6pe", ROUTER_AS).listening()))
        .peer(client(gobgp("native", ROUTER_AS)))
        .peer(client(frr("frr", ROUTER_AS)))
        .peer(
            bird("outside", BIRD_AS)
                .also(&LABELED)
                .session("multihop;")
                .router_family("next-hop-unchanged"),
        )
        .peer(bird("plain", 64501))
        .configure(
            "router bgp 64500
 address-family ipv4 unicast
  allocate-label all
  redistribute static
 address-family ipv6 unicast
  allocate-label all
  redistribute static
",
        )
        .start()?;
    around_a_switchover(&lab, |plain| {
        let round = plain.in_families(LABELED);
        round.offer("6pe", 1, 101, "")?;
        round.offer("native", 2, 102, "")?;
        round.expect("native", 1, "label 101; next_hop @6pe")?;
        round.expect("6pe", 2, "label 102; next_hop @native")?;
        round.expect("frr", 1, "label 101; next_hop @6pe; cluster_list 198.18.0.1")?;
        round.expect("frr", 2, "label 102; next_hop @native")?;
        round.expect("outside", 2, "label 102; next_hop @native; as_path 64500")?;

        plain.add_static_routes("", 3)?;
        plain.expect("plain", 3, "as_path 64500")?;
        plain.expect_several("plain", 2, own_labelled_paths())?;
        round.offer("native", 2, 202, "")?;
        for name in ["6pe", "frr", "outside"] {
            round.expect(name, 2, "label 202")?;
        }
        round.expect_several("frr", 3, own_labelled_paths())?;
        round.retract("6pe", 1)?;
        round.expect_none("native", 1)?;
        round.expect_none("frr", 1)
    })
}

#[test]
fn multicast_routes_have_tables_of_their_own() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .peer(frr("source", FRR_AS).also(&MULTICAST))
        .peer(frr("frr", ROUTER_AS).also(&MULTICAST))
        .peer(bird("bird", BIRD_AS).also(&MULTICAST))
        .start()?;
    around_a_switchover(&lab, |unicast| {
        let round = unicast.in_families(MULTICAST);
        round.offer("source", 1, 0, "")?;
        round.offer("frr", 2, 0, "")?;
        unicast.announce("source", 2, "7")?;
        round.expect("frr", 1, "as_path 64499; next_hop @source")?;
        round.expect("source", 2, "as_path 64500; next_hop @router")?;
        round.expect("bird", 1, "as_path 64500 64499; next_hop @router")?;
        round.expect("bird", 2, "as_path 64500")?;
        unicast.expect("bird", 2, "as_path 64500 64499 7")?;
        unicast.expect_none("bird", 1)?;
        for prefix in round.prefixes(1) {
            lab.kernel().expect_route(&prefix.to_string(), None)?;
        }

        round.retract("frr", 2)?;
        round.expect_none("bird", 2)?;
        round.expect_none("source", 2)?;
        unicast.expect("bird", 2, "as_path 64500 64499 7")
    })
}
