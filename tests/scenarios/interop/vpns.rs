//! VPN routes through a reflector and a border router, and into VRFs. None of it needs MPLS.

use anyhow::{Result, ensure};
use bgp_wire::Family;
use lab::{Lab, PeerPlan, ROUTER_AS, eventually};

use super::round::{Round, around_a_switchover};
use super::{own_labelled_paths, plan};
use crate::common::*;

/// Both families go over one IPv4 session, unless it is made dual-stack.
fn inside(make: fn(&str, u32) -> PeerPlan, name: &str) -> PeerPlan {
    make(name, ROUTER_AS).also(&Family::VPN).listening()
}

fn edge(make: fn(&str, u32) -> PeerPlan, name: &str) -> PeerPlan {
    inside(make, name).client()
}

/// It takes an IPv4-mapped next hop only as an extended one.
fn bird_edge() -> PeerPlan {
    edge(PeerPlan::bird, "bird").dual_stack().family("extended next hop on;")
}

#[test]
fn vpn_routes_are_reflected_and_cross_a_border_with_their_labels() -> Result<()> {
    let _turn = share_machine();
    let border = PeerPlan::gobgp("border", 64501).also(&Family::VPN).listening();
    let lab = plan()
        .peer(edge(PeerPlan::gobgp, "gobgp"))
        .peer(edge(PeerPlan::frr, "frr").dual_stack())
        .peer(bird_edge())
        .peer(border.router_family("next-hop-unchanged"))
        .start()?;
    around_a_switchover(&lab, |round| {
        // Three customers use the same prefixes.
        let (red, blue, green) =
            (round.in_vpn("7:1")?, round.in_vpn("192.0.2.1:2")?, round.in_vpn("7:3")?);
        red.offer("gobgp", 1, 101, "7:1")?;
        blue.offer("frr", 1, 102, "7:2")?;
        green.offer("border", 1, 103, "7:3")?;
        red.expect(
            "frr",
            1,
            "label 101; next_hop @gobgp; ext_community RT:7:1; cluster_list 198.18.0.1",
        )?;
        red.expect("bird", 1, "label 101; next_hop @gobgp; ext_community (rt, 7, 1)")?;
        red.expect("border", 1, "label 101; next_hop @gobgp; ext_community 7:1; as_path 64500")?;
        blue.expect("gobgp", 1, "label 102; next_hop @frr; ext_community 7:2")?;
        blue.expect("bird", 1, "label 102; next_hop @frr")?;
        green.expect("frr", 1, "label 103; next_hop @border; as_path 64501")?;

        green.offer("border", 1, 203, "7:3")?;
        green.expect("frr", 1, "label 203")?;
        blue.retract("frr", 1)?;
        blue.expect_none("gobgp", 1)?;
        blue.expect_none("bird", 1)?;
        red.expect("bird", 1, "label 101")
    })
}

/// Waits until the router lists exactly these networks among those of the round.
fn expect_listed(lab: &Lab, round: &Round<'_>, vrf: Option<&str>, networks: &[u8]) -> Result<()> {
    for (at, family) in Family::UNICAST.into_iter().enumerate() {
        let command = match vrf {
            Some(vrf) => format!("show bgp vrf {vrf} {}", family.keywords()),
            None => format!("show bgp {}", family.vpn().keywords()),
        };
        eventually(|| {
            let shown = lab.router().cli(&[&command])?;
            let listed = (1..10).filter(|&it| shown.contains(&round.prefixes(it)[at].to_string()));
            ensure!(listed.eq(networks.iter().copied()), "{shown}");
            Ok(())
        })?;
    }
    Ok(())
}

/// GoBGP asks for the route targets that its VRFs import. FRR has no route-target constraint,
/// and as a client it would make the router ask for everything.
#[test]
fn route_target_constraint_sends_only_what_is_asked_for() -> Result<()> {
    let _turn = share_machine();
    let constrained = |name| edge(PeerPlan::gobgp, name).also(&[Family::Ipv4RtFilter]);
    let lab = plan()
        .peer(constrained("source"))
        .peer(constrained("asker"))
        .peer(constrained("other"))
        .start()?;
    let asker = lab.daemon("asker");
    around_a_switchover(&lab, |round| {
        let (round, name) = (round.in_vpn("7:1")?, round.number);
        let [wanted, passing, unwanted] = [1, 2, 3].map(|it| format!("{it}:{name}"));
        round.offer("source", 1, 101, &wanted)?;
        round.offer("source", 2, 102, &unwanted)?;
        round.offer("source", 3, 103, &wanted)?;
        round.offer("source", 4, 104, &passing)?;
        lab.daemon("other")
            .client(&format!("vrf add its{name} rd 6:{name} rt import {passing}"))?;
        expect_listed(&lab, &round, None, &[4])?;

        asker.client(&format!("vrf add stays{name} rd 8:{name} rt import {wanted}"))?;
        round.expect("asker", 1, "label 101")?;
        round.expect("asker", 3, "label 103")?;
        round.expect_none("asker", 4)?;
        expect_listed(&lab, &round, None, &[1, 3, 4])?;

        asker.client(&format!("vrf add passing rd 9:9 rt import {passing}"))?;
        round.expect("asker", 4, "label 104")?;
        asker.client("vrf del passing")?;
        round.expect_none("asker", 4)?;
        round.expect("asker", 3, "label 103")
    })
}

#[test]
fn vpn_routes_have_several_paths_and_outlive_their_session() -> Result<()> {
    let _turn = share_machine();
    let long_lived = edge(PeerPlan::gobgp, "long-lived")
        .session("[neighbors.graceful-restart.config]\nenabled = true\nrestart-time = 1\nlong-lived-enabled = true")
        .family("mp-graceful-restart.config.enabled = true\nlong-lived-graceful-restart.config = { enabled = true, restart-time = 600 }")
        .router_session("graceful-restart")
        .router_family("long-lived-graceful-restart stale-time send 600 accept 600");
    let numbering = edge(PeerPlan::gobgp, "numbering").family("add-paths.config.send-max = 2");
    let hearer = bird_edge().session("graceful restart aware;");
    let lab = plan()
        .peer(long_lived)
        .peer(numbering.router_family("additional-paths receive"))
        .peer(hearer.family("add paths rx;").router_family("additional-paths send"))
        .configure(
            "route-policy ALL
  set path-selection all advertise
end-policy
router bgp 64500
 address-family vpnv4 unicast
  additional-paths selection route-policy ALL
 address-family vpnv6 unicast
  additional-paths selection route-policy ALL
",
        )
        .start()?;
    lab.daemon("numbering").expect_sessions_to_show(&["add-path: advertised and received"])?;
    around_a_switchover(&lab, |round| {
        let round = round.in_vpn("7:1")?;
        // The first round has left it dead, and its routes stale.
        if round.number > 0 {
            lab.daemon("long-lived").restart()?;
            lab.peer("long-lived").wait_for_sessions()?;
            Round::new(&lab, 0).in_vpn("7:1")?.expect("bird", 1, "label 102")?;
            lab.peer("long-lived").forgive_resets()?;
        }
        round.offer("long-lived", 1, 101, "7:1")?;
        round.offer("numbering", 1, 102, "7:1")?;
        round.expect_several("bird", 1, &["label 101; no community", "label 102"])?;
        if round.number > 0 {
            round.retract("numbering", 1)?;
            return round.expect("bird", 1, "label 101");
        }
        lab.daemon("long-lived").kill();
        round.expect_several(
            "bird",
            1,
            &["label 101; community 65535:6", "label 102; no community"],
        )
    })
}

/// Peers get the VRF's own route only where the kernel could take its label off.
#[test]
fn a_vrf_asks_for_its_targets_and_imports_them() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .peer(inside(PeerPlan::gobgp, "gobgp").also(&[Family::Ipv4RtFilter]))
        .peer(inside(PeerPlan::frr, "frr").dual_stack())
        .configure(&Family::UNICAST.map(blue).concat())
        .start()?;
    around_a_switchover(&lab, |round| {
        let far = round.in_vpn("7:1")?;
        far.offer("gobgp", 1, 101, "7:2")?;
        far.offer("frr", 2, 102, "7:2")?;
        far.offer("gobgp", 3, 103, "7:1")?;
        far.offer("frr", 4, 104, "7:1")?;
        round.add_static_routes("vrf blue", 5)?;
        expect_listed(&lab, round, Some("blue"), &[3, 4, 5])?;
        far.retract("frr", 4)?;
        expect_listed(&lab, round, Some("blue"), &[3, 5])?;
        round.in_vpn("64500:1")?.expect_several("frr", 5, own_labelled_paths())
    })
}

fn blue(family: Family) -> String {
    let family = family.keywords();
    format!(
        "vrf blue
 address-family {family}
  import route-target 7:1
  export route-target 7:1
router bgp 64500
 vrf blue
  rd 64500:1
  address-family {family}
   redistribute static
"
    )
}
