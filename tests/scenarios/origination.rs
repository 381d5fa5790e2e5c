//! The router's own routes: `network` and `redistribute`.

use anyhow::Result;
use bgp_wire::Origin;
use lab::{ROUTER_AS, Table};

use crate::common::*;

const STATIC_ROUTES: &str = "
router static
 address-family ipv4 unicast
  192.0.2.0/24 Null0
  203.0.113.0/24 Null0
 !
 address-family ipv6 unicast
  2a00::/32 Null0
 !
!
";

fn originated(prefixes: &[&str], origin: Origin) -> Result<Table> {
    Ok(Table::of(prefixes, "")?.with(|it| it.origin = origin).via(&[ROUTER_AS]))
}

#[test]
fn a_network_is_announced_while_the_rib_holds_it() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).configure(STATIC_ROUTES).start()?;
    lab.router().commit(
        "router bgp 64500
          address-family ipv4 unicast
           network 192.0.2.0/24
           network 198.51.100.0/24
          exit
          address-family ipv6 unicast
           network 2a00::/32",
    )?;
    lab.peer("sink").expect_routes(&originated(&["192.0.2.0/24", "2a00::/32"], Origin::Igp)?)?;

    lab.router().commit(
        "router static
          address-family ipv4 unicast
           no 192.0.2.0/24 Null0
           198.51.100.0/24 Null0",
    )?;
    lab.peer("sink").expect_routes(&originated(&["198.51.100.0/24", "2a00::/32"], Origin::Igp)?)?;
    lab.expect_no_session_reset()
}

#[test]
fn static_and_connected_routes_are_redistributed() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).configure(STATIC_ROUTES).start()?;
    let statics = originated(&["192.0.2.0/24", "203.0.113.0/24"], Origin::Incomplete)?;
    let connected = originated(&["198.18.1.0/24", "198.18.2.0/24"], Origin::Incomplete)?;
    for (line, expected) in [
        ("redistribute static", statics.clone()),
        ("redistribute connected", statics.and(&connected)),
        ("no redistribute static", connected),
    ] {
        lab.router().commit(&format!("router bgp 64500\n address-family ipv4 unicast\n {line}"))?;
        lab.peer("sink").expect_routes(&expected)?;
    }
    lab.expect_no_session_reset()
}
