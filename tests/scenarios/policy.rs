//! Policies changed on a running router: they take effect by themselves, and reset nothing.

use anyhow::Result;
use bgp_wire::Community;
use ipnet::IpNet;
use lab::{Lab, ROUTER_AS, Table};

use crate::common::*;

const POLICIES: &str = "
prefix-set LONG
  0.0.0.0/0 ge 24
end-set
route-policy SHORT-ONLY
  if destination in LONG then
    drop
  endif
  pass
end-policy
route-policy TAG
  set community (64500:1) additive
  prepend as-path 64500 2
end-policy
";

/// A router that has relayed a table, and knows [`POLICIES`] but uses none of them.
fn loaded_router() -> Result<(Lab, Table)> {
    let lab = feed_and_sink(holdfast()).configure(POLICIES).start()?;
    let table = Table::generate_family(bgp_wire::Family::Ipv4Unicast, 2_000, 1);
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    Ok((lab, table))
}

fn attach(lab: &Lab, peer: &str, policy_and_direction: &str) -> Result<()> {
    let address = lab.peer(peer).link.peer_address(bgp_wire::Family::Ipv4Unicast);
    lab.router().commit(&format!(
        "router bgp 64500
          neighbor {address}
           address-family ipv4 unicast
            route-policy {policy_and_direction}"
    ))
}

fn shorter_than(len: u8, table: &Table) -> Table {
    table.clone().filter(|prefix: IpNet, _| prefix.prefix_len() < len)
}

#[test]
fn an_inbound_policy_takes_routes_away_and_gives_them_back() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded_router()?;
    let expect = |table: &Table| {
        lab.peer("sink").expect_routes(&relayed(table))?;
        lab.kernel().expect_routes(table, lab.peer("feed").link)
    };

    attach(&lab, "feed", "SHORT-ONLY in")?;
    expect(&shorter_than(24, &table))?;

    lab.router().commit("prefix-set LONG\n 0.0.0.0/0 ge 22\n end-set")?;
    expect(&shorter_than(22, &table))?;

    attach(&lab, "feed", "PASS in")?;
    expect(&table)?;
    assert!(lab.speaker("feed").refreshes_received() > 0);
    lab.expect_no_session_reset()
}

#[test]
fn an_outbound_policy_changes_only_what_its_peer_hears() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded_router()?;

    attach(&lab, "sink", "TAG out")?;
    let tagged = relayed(&table).with(|it| it.communities.push(Community::new(64500, 1)));
    lab.peer("sink").expect_routes(&tagged.via(&[ROUTER_AS, ROUTER_AS]))?;

    attach(&lab, "sink", "SHORT-ONLY out")?;
    lab.peer("sink").expect_routes(&relayed(&shorter_than(24, &table)))?;
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    lab.expect_no_session_reset()
}

#[test]
fn a_table_policy_keeps_routes_out_of_the_kernel_but_not_from_peers() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded_router()?;
    for (line, installed) in [
        ("table-policy SHORT-ONLY", shorter_than(24, &table)),
        ("table-policy DROP", Table::default()),
        ("no table-policy DROP", table.clone()),
    ] {
        lab.router().commit(&format!("router bgp 64500\n address-family ipv4 unicast\n {line}"))?;
        lab.kernel().expect_routes(&installed, lab.peer("feed").link)?;
        lab.peer("sink").expect_routes(&relayed(&table))?;
    }
    lab.expect_no_session_reset()
}
