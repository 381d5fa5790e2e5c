//! Labelled unicast and 6PE, across a core router that forwards only by label.

use anyhow::{Result, ensure};
use lab::{Lab, PeerPlan};

use crate::common::*;

const NO_IP_FORWARDING: &str = "add table inet core; \
    add chain inet core forward { type filter hook forward priority 0; policy drop; }";

const CORE: &str = "\
hostname core
interface core1
 ipv4 address 198.18.101.2/24
interface core2
 ipv4 address 198.18.102.2/24
router bgp 64500
 bgp router-id 198.18.0.3
 ibgp policy out enforce-modifications
 mpls activate
  interface core1
  interface core2
 address-family ipv4 unicast
  allocate-label all
 neighbor-group EDGE
  remote-as 64500
  address-family ipv4 labeled-unicast
   route-reflector-client
   next-hop-self
 neighbor 198.18.101.1
  use neighbor-group EDGE
 neighbor 198.18.102.1
  use neighbor-group EDGE
";

/// IPv4 goes by the core's labels. IPv6 goes from edge to edge, under the label of the far
/// loopback.
fn edge(number: u8) -> Result<Lab> {
    let other = 3 - number;
    let site = PeerPlan::bird("site", 64510 + u32::from(number));
    let lab = plan().peer(site.dual_stack().addressed_like(number)).configure(&format!(
        "\
interface Loopback0
 ipv4 address 198.18.0.{number}/32
interface core0
 ipv4 address 198.18.10{number}.1/24
router bgp 64500
 bgp router-id 198.18.0.{number}
 mpls activate
  interface core0
 address-family ipv4 unicast
  network 198.18.0.{number}/32
  network 198.18.{number}.0/24
  allocate-label all
 address-family ipv6 unicast
  network 2001:db8:0:{number}::/64
  allocate-label all
 neighbor 198.18.10{number}.2
  remote-as 64500
  address-family ipv4 labeled-unicast
   next-hop-self
 neighbor 198.18.0.{other}
  remote-as 64500
  update-source Loopback0
  address-family ipv6 labeled-unicast
"
    ));
    let lab = lab.start()?;
    lab.peer("site").announce(&lab.peer("site").own_routes())?;
    Ok(lab)
}

#[test]
fn labelled_ipv4_and_6pe_cross_a_core_that_swaps_and_lose_nothing() -> Result<()> {
    let (west, east, core) = (edge(1)?, edge(2)?, plan().configuration(CORE).start()?);
    core.router_host().run("nft", &[NO_IP_FORWARDING])?;
    core.router_host().wire("core1", west.router_host(), "core0")?;
    core.router_host().wire("core2", east.router_host(), "core0")?;

    let pings = ping(west.peer("site"), east.peer("site"))?;
    let labels = label_table(&core)?;
    ensure!(labels.contains(" as to "), "the core swaps no label:\n{labels}");
    expect_unnoticed_switchovers(&[&core, &east], pings)?;
    assert_eq!(label_table(&core)?, labels);
    Ok(())
}
