//! A plan as Holdfast's configuration.

use bgp_wire::Family;

use crate::daemon::keyword;
use crate::plan::ROUTER_ID;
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
    let mut text = PREAMBLE.to_owned();
    for (link, peer) in plan.links() {
        text += &format!("interface {}\n", link.interface());
        for &family in peer.families {
            text += &format!(
                " {} address {}\n",
                keyword(family),
                link.router_interface_address(family)
            );
        }
        text += "!\n";
    }
    text += &format!("router bgp {ROUTER_AS}\n bgp router-id {ROUTER_ID}\n");
    if !plan.nsr {
        text += " nsr disable\n";
    }
    for family in Family::ALL.map(keyword) {
        let table_policy = if plan.installs_routes { "" } else { "  table-policy DROP\n" };
        text += &format!(" address-family {family} unicast\n{table_policy} !\n");
    }
    for (link, peer) in plan.links() {
        text.extend(
            peer.families.iter().map(|&family| neighbor(link, peer, family, plan.hold_time)),
        );
    }
    text + "!\n" + &plan.extra_config
}

fn neighbor(link: Link, peer: &PeerPlan, family: Family, hold_time: u16) -> String {
    let PeerPlan { name, asn, .. } = peer;
    let (address, family, keepalive) = (link.peer_address(family), keyword(family), hold_time / 3);
    let open_mode = if peer.dials { "passive-only" } else { "active-only" };
    let policy_out = if peer.hears_routes { "PASS" } else { "DROP" };
    let ttl_security = if peer.transport.ttl_security { "  ttl-security\n" } else { "" };
    let communities = if peer.is_external() { "   send-community-ebgp\n" } else { "" };
    let password = peer.password.map(|it| format!("  password clear {it}\n")).unwrap_or_default();
    format!(
        " neighbor {address}
  remote-as {asn}
  description {name}
{password}{ttl_security}  timers {keepalive} {hold_time}
  advertisement-interval 0
  session-open-mode {open_mode}
  address-family {family} unicast
   route-policy PASS in
   route-policy {policy_out} out
{communities}  !
 !
"
    )
}
