//! A plan as Holdfast's configuration.

use std::collections::{BTreeSet, HashSet};

use bgp_wire::Family;
use ipnet::IpNet;

use crate::daemon::keyword;
use crate::plan::{Addressing, Ends, ROUTER_ID};
use crate::{Link, PeerPlan, Plan, ROUTER_AS};

const PREAMBLE: &str = "\
hostname edge
route-policy PASS
  pass
end-policy
route-policy DROP
  drop
end-policy
";

pub(super) fn configuration(plan: &Plan) -> String {
    plan.whole_config.clone().unwrap_or_else(|| generated(plan)) + &plan.extra_config
}

fn generated(plan: &Plan) -> String {
    let mut text = PREAMBLE.to_owned();
    let mut networks = HashSet::new();
    for (link, peer) in plan.links().filter(|(link, _)| networks.insert(link.port)) {
        text += &format!("interface {}\n", link.interface());
        for &family in peer.numbered_families() {
            let address = link.router_interface_address(family);
            text += &format!(" {} address {address}\n", keyword(family));
        }
        text += "!\n";
    }
    for (link, peer) in plan.links().filter(|(_, it)| it.addressing == Addressing::Loopbacks) {
        text.extend(peer.families.iter().map(|&family| loopbacks(link, family)));
    }
    text += &format!("router bgp {ROUTER_AS}\n bgp router-id {ROUTER_ID}\n");
    if !plan.nsr {
        text += " nsr disable\n";
    }
    for family in Family::UNICAST.map(keyword) {
        let table_policy = if plan.installs_routes { "" } else { "  table-policy DROP\n" };
        text += &format!(" address-family {family} unicast\n{table_policy} !\n");
    }
    let further = plan.peers.iter().flat_map(|peer| &peer.further_families);
    for family in BTreeSet::from_iter(further.filter(|it| !it.table().is_unicast())) {
        text += &format!(" address-family {}\n !\n", family.keywords());
    }
    for (link, peer) in plan.links().filter(|(_, peer)| peer.configured) {
        text.extend(peer.sessions(link).iter().map(|ends| neighbor(peer, ends, plan.hold_time)));
    }
    text + "!\n"
}

/// The router's loopback, and a route to the peer's.
fn loopbacks(link: Link, family: Family) -> String {
    let [own, far] = [Link::router_loopback(family), link.far_address(family)].map(IpNet::from);
    let (gateway, family) = (link.peer_address(family), keyword(family));
    format!(
        "interface Loopback0
 {family} address {own}
!
router static
 address-family {family} unicast
  {far} {gateway}
 !
!
"
    )
}

fn neighbor(peer: &PeerPlan, ends: &Ends, hold_time: u16) -> String {
    let PeerPlan { name, asn, router_words, .. } = peer;
    let (address, keepalive) = (ends.peer, hold_time / 3);
    let open_mode = if peer.dials { "passive-only" } else { "active-only" };
    let mut lines = vec![
        format!("remote-as {asn}"),
        format!("description {name}"),
        format!("timers {keepalive} {hold_time}"),
        "advertisement-interval 0".to_owned(),
        format!("session-open-mode {open_mode}"),
    ];
    lines.extend(peer.password.map(|it| format!("password clear {it}")));
    lines.extend(peer.transport.ttl_security.then(|| "ttl-security".to_owned()));
    let mut text = format!(" neighbor {address}\n");
    text += &indented(2, &format!("{}\n{}", lines.join("\n"), router_words.session));
    let policy_out = if peer.hears_routes { "PASS" } else { "DROP" };
    let communities = if peer.is_external() { "send-community-ebgp" } else { "" };
    let client = if peer.is_client { "route-reflector-client" } else { "" };
    for &family in &ends.families {
        let own = router_words.for_family(family);
        let lines = format!(
            "route-policy PASS in\nroute-policy {policy_out} out\n{communities}\n{client}\n{own}"
        );
        text += &format!("  address-family {}\n{}  !\n", family.keywords(), indented(3, &lines));
    }
    text + " !\n"
}

fn indented(depth: usize, lines: &str) -> String {
    let lines = lines.lines().filter(|line| !line.trim().is_empty());
    lines.map(|line| format!("{:depth$}{line}\n", "")).collect()
}
