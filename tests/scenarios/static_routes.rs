//! Static routes, recursion and distance, as the kernel ends up with them.

use anyhow::Result;
use lab::{Lab, Table, Target};

use crate::common::*;

fn through(gateway: &str) -> Result<Option<Target>> {
    Ok(Some(Target::Gateway(gateway.parse()?)))
}

fn commit_static(lab: &Lab, family: &str, lines: &str) -> Result<()> {
    lab.router().commit(&format!("router static\n address-family {family} unicast\n {lines}"))
}

#[test]
fn static_routes_come_and_go() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    commit_static(&lab, "ipv4", "192.0.2.0/24 198.18.1.2\n 203.0.113.0/24 Null0")?;
    commit_static(&lab, "ipv6", "2a00::/32 2001:db8:0:2::2\n 2a01::/32 Null0")?;
    lab.kernel().expect_route("192.0.2.0/24", through("198.18.1.2")?)?;
    lab.kernel().expect_route("203.0.113.0/24", Some(Target::Discard))?;
    lab.kernel().expect_route("2a00::/32", through("2001:db8:0:2::2")?)?;
    lab.kernel().expect_route("2a01::/32", Some(Target::Discard))?;

    lab.router().commit("no router static")?;
    lab.kernel().expect_routes(&Table::default(), lab.peer("feed").link)
}

#[test]
fn a_recursive_route_follows_its_next_hop() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let way_to_next_hop = Table::of(&["198.51.100.0/24"], "7")?;
    commit_static(&lab, "ipv4", "192.0.2.0/24 198.51.100.1")?;

    lab.speaker("feed").announce(&way_to_next_hop);
    lab.kernel().expect_route("192.0.2.0/24", through("198.18.1.2")?)?;

    commit_static(&lab, "ipv4", "198.51.100.0/25 198.18.2.2")?;
    lab.kernel().expect_route("192.0.2.0/24", through("198.18.2.2")?)?;

    commit_static(&lab, "ipv4", "no 198.51.100.0/25 198.18.2.2")?;
    lab.speaker("feed").withdraw(&way_to_next_hop);
    lab.kernel().expect_route("192.0.2.0/24", None)
}

#[test]
fn a_floating_static_route_yields_to_bgp() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let route = Table::of(&["192.0.2.0/24"], "7")?;
    commit_static(&lab, "ipv4", "192.0.2.0/24 198.18.2.2 250")?;
    lab.kernel().expect_routes(&route, lab.peer("sink").link)?;

    lab.speaker("feed").announce(&route);
    lab.kernel().expect_routes(&route, lab.peer("feed").link)?;

    lab.speaker("feed").withdraw(&route);
    lab.kernel().expect_routes(&route, lab.peer("sink").link)
}
