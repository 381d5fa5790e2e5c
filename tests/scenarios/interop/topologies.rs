//! Reflection, confederations, roles, and more paths than the best. The route server is among the
//! [examples](super::examples).

use anyhow::Result;
use bgp_wire::{Community, Family};
use lab::{PeerPlan, ROUTER_AS};

use super::round::around_a_switchover;
use super::sessions::expect_refusal;
use super::{bird, frr, gobgp, plan};
use crate::common::*;

const CLIENT: &str = "route-reflector-client";

#[test]
fn routes_are_reflected_by_cluster() -> Result<()> {
    let _turn = share_machine();
    let meshed =
        |name| bird(name, ROUTER_AS).router_family(CLIENT).router_session("cluster-id 0.0.0.2");
    let lab = plan()
        .peer(frr("client", ROUTER_AS).router_family(CLIENT))
        .peer(meshed("east"))
        .peer(meshed("west"))
        .peer(bird("core", ROUTER_AS))
        .peer(PeerPlan::speaker("reflector", ROUTER_AS).dual_stack())
        .configure(
            "router bgp 64500
 bgp cluster-id 0.0.0.1
 address-family ipv4 unicast
  bgp client-to-client reflection cluster-id 0.0.0.2 disable
 address-family ipv6 unicast
  bgp client-to-client reflection cluster-id 0.0.0.2 disable
",
        )
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("east", 1, "7")?;
        let from_east = "as_path 7; next_hop @east; originator_id 198.18.2.2; cluster_list 0.0.0.2";
        round.expect("client", 1, from_east)?;
        round.expect("core", 1, from_east)?;

        let through = |cluster: [u8; 4]| -> Result<_> {
            Ok(round.routes(2, "7")?.with(|it| it.cluster_list.push(cluster.into())))
        };
        lab.speaker("reflector").announce(&through([0, 0, 0, 9])?);
        round.expect("client", 2, "next_hop @reflector; cluster_list 0.0.0.1 0.0.0.9")?;

        round.announce("client", 3, "7")?;
        round.expect(
            "west",
            3,
            "next_hop @client; originator_id 198.18.1.2; cluster_list 0.0.0.1",
        )?;
        round.expect("core", 3, "next_hop @client")?;
        round.expect_none("west", 1)?;
        round.expect_none("core", 2)?;

        lab.speaker("reflector").announce(&through([0, 0, 0, 2])?);
        round.expect_none("client", 2)
    })
}

#[test]
fn a_confederation_is_one_as_from_outside() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .peer(bird("outside", 64498).router_as(64510))
        .peer(bird("bird", 64501).session("confederation 64510; confederation member; multihop;"))
        .peer(
            frr("frr", 64502)
                .global("bgp confederation identifier 64510\nbgp confederation peers 64500"),
        )
        .configure(
            "router bgp 64500
 bgp confederation identifier 64510
 bgp confederation peers
  64501
  64502
",
        )
        .start()?;
    around_a_switchover(&lab, |round| {
        lab.daemon("outside").announce(&round.routes(1, "7")?.with(|it| it.med = Some(5)))?;
        round.expect("bird", 1, "as_path (64500) 64498 7; next_hop @outside; med 5")?;

        for (network, community) in [(2, Community::LOCAL_AS), (3, Community::NO_EXPORT)] {
            let marked = round.routes(network, "7")?.with(|it| it.communities.push(community));
            lab.daemon("bird").announce(&marked)?;
        }
        lab.daemon("bird").announce(&round.routes(4, "7")?.with(|it| it.local_pref = Some(200)))?;
        round.expect("frr", 4, "as_path (64500 64501) 7; local_pref 200")?;
        round.expect("outside", 4, "as_path 64510 7; next_hop @router")?;
        round.expect("frr", 3, "community 65535:65281")?;
        round.expect_none("outside", 3)?;
        round.expect_none("frr", 2)?;

        round.announce("frr", 5, "")?;
        round.expect("bird", 5, "as_path (64500 64502)")?;
        round.expect("outside", 5, "as_path 64510")
    })
}

#[test]
fn roles_stop_leaks_in_both_directions() -> Result<()> {
    let _turn = share_machine();
    let we_are = |role, peer: PeerPlan| peer.router_session(&format!("local-role {role}"));
    let leak = "export filter { if bgp_path.last = 8 then bgp_otc = 8; accept; };";
    let lab = plan()
        .peer(we_are("customer", bird("provider", 64501)))
        .peer(we_are("peer strict", frr("peer", 64502).session("local-role peer strict-mode")))
        .peer(we_are(
            "provider",
            bird("customer", 64503).session("local role customer; require roles;"),
        ))
        .peer(we_are("provider", bird("careless", 64504).family(leak)))
        .peer(we_are("peer strict", bird("silent", 64505).starts_down()))
        .start()?;
    around_a_switchover(&lab, |round| {
        // Those who have no role of their own neither mark routes nor drop them.
        round.announce("provider", 1, "")?;
        round.announce("peer", 2, "")?;
        round.expect("careless", 1, "otc 64501")?;
        round.expect("customer", 2, "otc 64502")?;

        round.announce("customer", 3, "")?;
        round.expect("provider", 3, "no otc")?;
        round.expect("peer", 3, "otc 64500")?;
        round.expect("careless", 3, "otc 64500")?;
        round.expect_none("provider", 2)?;

        round.announce("careless", 4, "7")?;
        round.expect("customer", 4, "otc 64500")?;
        round.announce("careless", 4, "8")?;
        round.expect_none("customer", 4)?;
        expect_refusal(&lab, "silent", "Role mismatch")
    })
}

#[test]
fn more_paths_than_the_best_come_and_go() -> Result<()> {
    let _turn = share_machine();
    let source = gobgp("source", ROUTER_AS).family("add-paths.config.send-max = 8");
    let lab = plan()
        .peer(source.router_family(CLIENT).router_family("additional-paths receive"))
        .peer(frr("all", ROUTER_AS).router_family("additional-paths send"))
        .peer(bird("best", ROUTER_AS))
        .peer(bird("external", ROUTER_AS).router_family("advertise best-external"))
        .peer(feed())
        .configure(
            "route-policy ALL
  set path-selection all advertise
end-policy
router bgp 64500
 address-family ipv4 unicast
  additional-paths selection route-policy ALL
 address-family ipv6 unicast
  additional-paths selection route-policy ALL
",
        )
        .start()?;
    around_a_switchover(&lab, |round| {
        let at_source = |verb, rest| {
            round.prefixes(1).into_iter().try_for_each(|prefix| {
                let family = lab::keyword(Family::of(prefix));
                let command = format!("global rib -a {family} {verb} {prefix} {rest}");
                lab.daemon("source").client(&command).map(drop)
            })
        };
        at_source("add", "identifier 1 med 1")?;
        at_source("add", "identifier 2 med 2")?;
        at_source("add", "identifier 3 med 3")?;
        round.expect_several("all", 1, &["med 1; path_id", "med 2; path_id", "med 3; path_id"])?;
        round.expect("best", 1, "med 1")?;
        at_source("del", "identifier 1")?;
        round.expect_several("all", 1, &["med 2", "med 3"])?;
        round.expect("best", 1, "med 2")?;

        round.announce("feed", 2, "7")?;
        round.expect("best", 2, "as_path 64496 7")?;
        lab.daemon("all").announce(&round.routes(2, "8")?.with(|it| it.local_pref = Some(200)))?;
        round.expect_none("best", 2)?;
        round.announce("feed", 2, "7 7")?;
        round.expect("external", 2, "as_path 64496 7 7")
    })
}
