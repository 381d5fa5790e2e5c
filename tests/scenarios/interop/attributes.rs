//! Which attributes and next hops a neighbour is sent, and which are taken from it.

use anyhow::Result;
use bgp_wire::{Community, ExtendedCommunity, LargeCommunity};
use lab::ROUTER_AS;

use super::round::around_a_switchover;
use super::{bird, frr, plan};
use crate::common::*;

const NO_COMMUNITIES: &str = "no send-community-ebgp";

#[test]
fn communities_and_next_hops_go_as_configured() -> Result<()> {
    let _turn = share_machine();
    let bare = |name, asn| bird(name, asn).router_family(NO_COMMUNITIES);
    let lab = plan()
        .peer(feed().on_lan())
        .peer(bird("unchanged", 64501).on_lan().router_family("next-hop-unchanged"))
        .peer(bare("bare", 64502))
        .peer(bare("extended", 64503).router_family("send-extended-community-ebgp"))
        .peer(bare("gshut", 64504).router_family("send-community-gshut-ebgp"))
        .peer(bird("inside", ROUTER_AS))
        .peer(frr("self", ROUTER_AS).router_family("next-hop-self"))
        .start()?;
    around_a_switchover(&lab, |round| {
        lab.speaker("feed").announce(&round.routes(1, "7")?.with(|it| {
            it.communities.extend([Community::new(7, 1), Community::GRACEFUL_SHUTDOWN]);
            it.large_communities.push(LargeCommunity([7, 1, 2]));
            it.extended_communities.push(ExtendedCommunity([0, 2, 0, 7, 0, 0, 0, 1]));
        }));
        let (both, target) = ("community 7:1 65535:0; large_community 7:1:2", "(rt, 7, 1)");
        round.expect("unchanged", 1, &format!("next_hop @feed; {both}; no ext_community"))?;
        round.expect("bare", 1, "next_hop @router; no community; no large_community")?;
        round.expect("extended", 1, &format!("no community; ext_community {target}"))?;
        round.expect("gshut", 1, "community 65535:0; no large_community; no ext_community")?;
        round.expect("inside", 1, &format!("next_hop @feed; {both}; ext_community {target}"))?;
        round.expect("self", 1, &format!("next_hop @router; {both}; ext_community RT:7:1"))
    })
}

#[test]
fn aigp_and_link_bandwidth_add_up_where_they_are_enabled() -> Result<()> {
    let _turn = share_machine();
    // 125,000 bytes a second, in the transitive form, since BIRD sends no other over eBGP.
    let export = "aigp originate; export filter { igp_metric = 10; \
        bgp_ext_community.add((generic, 0x0004fbf5, 0x47f42400)); accept; };";
    let source = |name| bird(name, 64501).family(export);
    let trusted =
        |name| source(name).router_session("ebgp-recv-extcommunity-dmz").router_family("aigp");
    let lab = plan()
        .peer(trusted("left"))
        .peer(trusted("right"))
        .peer(source("stranger"))
        .peer(bird("inside", ROUTER_AS))
        .peer(bird("self", ROUTER_AS).router_family("next-hop-self"))
        .peer(bird("outside", 64502).family("aigp on;").router_family("aigp send med"))
        .peer(frr("sum", 64503).router_session("ebgp-send-extcommunity-dmz cumulative"))
        .configure(
            "router bgp 64500
 address-family ipv4 unicast
  maximum-paths ebgp 2
 address-family ipv6 unicast
  maximum-paths ebgp 2
",
        )
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("left", 1, "")?;
        round.expect("inside", 1, "aigp 10; ext_community")?;
        round.expect("self", 1, "aigp 11")?;
        round.expect("outside", 1, "no aigp; med 11; no ext_community")?;
        round.expect("sum", 1, "ext_community LB:64501:125000 (1.000 Mbps)")?;
        round.announce("right", 1, "")?;
        round.expect("sum", 1, "ext_community LB:64500:250000 (2.000 Mbps)")?;

        round.announce("stranger", 2, "")?;
        round.expect("inside", 2, "no aigp; no ext_community")
    })
}

#[test]
fn attributes_are_filtered_and_a_neighbour_is_drained() -> Result<()> {
    let _turn = share_machine();
    let filtering = "update in filtering\n attribute-filter group STRICT";
    let maintenance = "graceful-maintenance\n as-prepends 2";
    let lab = plan()
        .peer(bird("filtered", 64501).router_session(filtering))
        .peer(bird("drained", 64502).router_session(maintenance))
        .peer(frr("inside", ROUTER_AS))
        .configure(
            "router bgp 64500
 attribute-filter group STRICT
  attribute 8 discard
  attribute range 32 40 treat-as-withdraw
",
        )
        .start()?;
    around_a_switchover(&lab, |round| {
        let tagged = round.routes(1, "7")?.with(|it| it.communities.push(Community::new(7, 1)));
        lab.daemon("filtered").announce(&tagged)?;
        round.expect("inside", 1, "as_path 64501 7; no community")?;
        let large = tagged.with(|it| it.large_communities.push(LargeCommunity([7, 1, 2])));
        lab.daemon("filtered").announce(&large)?;
        round.expect_none("inside", 1)?;

        lab.router().commit("router bgp 64500\nno bgp graceful-maintenance activate")?;
        round.announce("drained", 2, "")?;
        round.announce("inside", 3, "7")?;
        round.expect("inside", 2, "local_pref 100; no community")?;
        round.expect("drained", 3, "as_path 64500 7; no community")?;
        lab.router().commit("router bgp 64500\nbgp graceful-maintenance activate")?;
        round.expect("inside", 2, "local_pref 0; community 65535:0")?;
        round.expect("drained", 3, "as_path 64500 64500 64500 7; community 65535:0")
    })
}
