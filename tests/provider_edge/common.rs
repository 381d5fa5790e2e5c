//! What these scenarios share.

use anyhow::Result;
use bgp_wire::Family;
use lab::{Lab, Peer, Ping, Plan, ROUTER_AS, Router};

pub const HOLDFAST: &str = env!("CARGO_BIN_EXE_holdfast");

pub fn plan() -> Plan {
    Plan::new(Router::Holdfast(HOLDFAST.into())).printing_logs()
}

/// Lines that put the router's `interfaces` into a VRF, in which BGP has both families.
pub fn vrf(name: &str, number: u32, interfaces: &[&str]) -> String {
    let members: String =
        interfaces.iter().map(|it| format!("interface {it}\n vrf {name}\n")).collect();
    format!(
        "\
vrf {name}
 address-family ipv4 unicast
 address-family ipv6 unicast
{members}\
router bgp {ROUTER_AS}
 address-family vpnv4 unicast
 address-family vpnv6 unicast
 vrf {name}
  rd {ROUTER_AS}:{number}
  address-family ipv4 unicast
  address-family ipv6 unicast
"
    )
}

/// Pings the network behind `to`, in both families.
pub fn ping(from: &Peer, to: &Peer) -> Result<Vec<Ping>> {
    let start = |family| Ping::start(&from.host, to.link.far_address(family));
    Family::UNICAST.into_iter().map(start).collect()
}

/// Kills each router's active speaker. No ping may be lost, and no peer may notice.
pub fn expect_unnoticed_switchovers(labs: &[&Lab], pings: Vec<Ping>) -> Result<()> {
    labs.iter().try_for_each(|lab| lab.router().kill_active_speaker())?;
    pings.into_iter().try_for_each(Ping::expect_no_loss)?;
    labs.iter().try_for_each(|lab| lab.expect_no_session_reset())
}

/// The kernel's MPLS routes.
pub fn label_table(lab: &Lab) -> Result<String> {
    lab.router_host().run("ip", &["-M", "route"])
}
