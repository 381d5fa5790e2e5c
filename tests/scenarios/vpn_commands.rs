//! `show`, `clear` and `debug` for VRFs and the VPN families.

use anyhow::Result;
use bgp_wire::{ExtendedCommunity, Family};
use lab::{PeerPlan, Plan, ROUTER_AS, Table};
use serde_json::json;

use crate::bgp_operation::expect_text;
use crate::common::*;

const PE: &str = "198.18.1.2";
/// `a` is short for `all`, and must not be taken for it.
const VRFS: &str = "\
vrf a address-family ipv4 unicast import route-target 1:1
vrf b address-family ipv4 unicast
router bgp 64500 vrf a rd 1:1
router bgp 64500 vrf a address-family ipv4 unicast
router bgp 64500 vrf b rd auto
router bgp 64500 vrf b address-family ipv4 unicast
router bgp 64500 vrf b neighbor 192.0.2.9 remote-as 9
router bgp 64500 vrf b neighbor 192.0.2.9 address-family ipv4 unicast
router bgp 64500 address-family vpnv4 unicast retain route-target all
router bgp 64500 address-family ipv4 multicast
router bgp 64500 address-family ipv4 rt-filter";

/// The speaker takes each route's distinguisher from its target.
fn in_vpn(target: &str, prefixes: &[&str]) -> Result<Table> {
    let target = ExtendedCommunity::route_target(target);
    Ok(Table::of(prefixes, "7")?.with(|it| it.extended_communities.extend(target)))
}

#[test]
fn vrfs_and_vpn_routes_are_shown_cleared_and_debugged_through_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let pe = PeerPlan::speaker("pe", ROUTER_AS).also(&[Family::Vpnv4Unicast]);
    let lab = Plan::new(holdfast()).printing_logs().peer(pe).start()?;
    let router = lab.router();
    router.commit(&VRFS.replace('\n', "\nroot\n"))?;
    router.cli(&["debug bgp update vpnv4 unicast in", "debug bgp events vrf b"])?;
    router.kill_active_speaker()?;
    lab.speaker("pe")
        .announce(&in_vpn("1:1", &["32.0.0.0/8"])?.and(&in_vpn("1:2", &["32.1.0.0/16"])?));

    let row = format!("*>i32.0.0.0/8         {PE}");
    let own = format!("Route Distinguisher: 1:1 (default for vrf a)\n{row}");
    for (command, text) in [
        ("show bgp vpnv4 unicast", "Route Distinguisher: 1:2\n*>i32.1.0.0/16"),
        ("show bgp vpnv4 unicast standby", &own),
        ("show bgp vpnv4 unicast rd 1:2", "Processed 1 prefixes"),
        ("show bgp vpnv4 unicast rd 1:2 32.1.0.0/16", "      Received Label "),
        ("show bgp vpnv4 unicast 32.0.0.0/8", "32.0.0.0/8, Route Distinguisher: 1:1\n"),
        ("show bgp vpnv4 unicast labels", "Rcvd Label      Local Label\n"),
        (&format!("show bgp vpnv4 unicast neighbors {PE} routes"), "Processed 2 prefixes"),
        ("show bgp vrf a", &own),
        ("show bgp vpnv4 unicast vrf a regexp ^7$", "BGP VRF a, state: Active"),
        ("show bgp vrf a 32.9.9.9", "Source VRF: default, Source Route Distinguisher: 1:1"),
        ("show bgp vrf all summary", "VRF: b\n------\nBGP VRF b"),
        ("show bgp vrf all neighbors 192.0.2.9", "BGP neighbor is 192.0.2.9, vrf b"),
        ("show bgp vrf b neighbors 192.0.2.9 configuration", " remote-as 9"),
        ("show bgp all all summary", "Address Family: RT Constraint"),
        ("show bgp ipv4 multicast", "Processed 0 prefixes"),
        ("show bgp sessions", "192.0.2.9       b "),
        ("show debug", "debug bgp events vrf b"),
        ("show logging", &format!("from {PE}: 1:2:32.1.0.0/16")),
    ] {
        expect_text(&lab, command, text)?;
    }
    for (command, member, value) in [
        ("show bgp vrf all", "/vrfs/a/routes/0/paths/0/imported_from/rd", json!("1:1")),
        ("show bgp vrf all", "/vrfs/b/routes", json!([])),
        ("show bgp all all", "/families/vpnv4-unicast/routes/1/prefix", json!("32.1.0.0/16")),
        ("show bgp vpnv4 unicast 32.1.2.3", "/entries/1/route/rd", json!("1:2")),
        ("show bgp vpnv4 unicast summary", "/neighbors/0/vrf", json!("default")),
    ] {
        assert_eq!(router.show(command)?.pointer(member), Some(&value), "{command}");
    }
    for (command, refusal) in [
        ("show bgp vrf c", "VRF c not found"),
        ("show bgp vpnv6 unicast 32.0.0.0/8", "is not in VPNv6 Unicast"),
        ("clear bgp vrf a *", "No such neighbor"),
        ("clear bgp 192.0.2.9", "not found"),
        ("clear bgp vrf a dampening route-policy NONE", "NONE"),
    ] {
        assert!(router.cli(&[command]).unwrap_err().to_string().contains(refusal), "{command}");
    }
    router.cli(&["clear bgp vrf all *", "clear bgp vpnv4 unicast * soft", "undebug all"])?;
    assert_eq!(router.cli(&["show debug"])?, "");
    let impact = ["configure", "no vrf a", "show commit impact", "abort"];
    assert!(router.cli(&impact)?.contains("Not counted: the changes at vrf."));
    lab.expect_no_session_reset()
}
