//! An MPLS VPN between the two routers of `examples/`, with BIRD at each site.

use std::fs;

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use lab::{Host, Lab, Peer, PeerPlan, Ping, ROUTER_AS, Table, eventually};
use nix::sys::signal::Signal;

use crate::common::*;

const CUSTOMERS: [&str; 2] = ["red", "blue"];
/// Networks that only one customer has, at its second site.
const PRIVATE: [[&str; 2]; 2] =
    [["192.0.2.0/25", "2001:db8:a::/48"], ["192.0.2.128/25", "2001:db8:b::/48"]];

fn edge(number: u8, configuration: &str) -> Result<Lab> {
    let site = |name| PeerPlan::bird(name, 64510 + u32::from(number));
    let sites = CUSTOMERS.map(|name| site(name).dual_stack().addressed_like(number));
    let lab =
        sites.into_iter().fold(plan(), lab::Plan::peer).configuration(configuration).start()?;
    lab.peers().iter().try_for_each(|site| site.announce(&site.own_routes()))?;
    Ok(lab)
}

fn host_in(network: &str) -> Result<std::net::IpAddr> {
    network.parse::<ipnet::IpNet>()?.hosts().nth(1).context("the network is too small")
}

/// The IPv4 and the IPv6 packets that a host has received and found to be pings.
fn echoes_received(host: &Host) -> Result<[u64; 2]> {
    let read = |file| host.enter(|| fs::read_to_string(format!("/proc/thread-self/net/{file}")));
    let (ipv4, ipv6) = (read("snmp")?, read("snmp6")?);
    let mut rows = ipv4.lines().filter(|it| it.starts_with("Icmp:")).map(str::split_whitespace);
    let (names, values) = rows.next().zip(rows.next()).context("no ICMP counters")?;
    let ipv4 = names.zip(values).find_map(|(name, value)| (name == "InEchos").then_some(value));
    let ipv6 = ipv6.lines().find_map(|line| line.strip_prefix("Icmp6InEchos"));
    let (ipv4, ipv6) = ipv4.zip(ipv6).context("no count of echoes")?;
    Ok([ipv4.parse()?, ipv6.trim().parse()?])
}

/// The two far sites have the same addresses, and only the customer's own may get its pings.
fn expect_reach_only(from: &Peer, own: &Peer, other: &Peer) -> Result<()> {
    let before = [echoes_received(&own.host)?, echoes_received(&other.host)?];
    ping(from, own)?.into_iter().try_for_each(Ping::expect_no_loss)?;
    let after = [echoes_received(&own.host)?, echoes_received(&other.host)?];
    let has_own_got_them = after[0].iter().zip(before[0]).all(|(&now, then)| now > then);
    ensure!(has_own_got_them && after[1] == before[1], "echoes: {before:?}, then {after:?}");
    Ok(())
}

fn expect_separation(west: &Lab, east: &Lab) -> Result<()> {
    for (own, other) in [(0, 1), (1, 0)] {
        let from = &west.peers()[own];
        expect_reach_only(from, &east.peers()[own], &east.peers()[other])?;
        for (ours, theirs) in PRIVATE[own].into_iter().zip(PRIVATE[other]) {
            west.daemon(&from.name).expect_path(ours, &format!("as_path {ROUTER_AS} 64512"))?;
            west.daemon(&from.name).expect_no_path(theirs)?;
            Ping::start(&from.host, host_in(ours)?)?.expect_no_loss()?;
            Ping::expect_no_reply(&from.host, host_in(theirs)?)?;
        }
    }
    Ok(())
}

fn restart(lab: &Lab, name: &str) -> Result<()> {
    let named = || {
        Ok::<_, anyhow::Error>(lab.router().processes()?.into_iter().filter(|it| it.name == name))
    };
    let victims: Vec<_> = named()?.collect();
    victims.iter().try_for_each(|it| it.signal(Signal::SIGKILL))?;
    eventually(|| {
        ensure!(
            named()?.all(|it| it.pid.is_some() && !victims.contains(&it)),
            "{name} is not back"
        );
        lab.router().cli(&["show route vrf all", "show mpls forwarding"]).map(drop)
    })
}

/// Red goes from the east router and comes back, on a new device. Blue loses nothing.
fn remove_and_restore_red(west: &Lab, east: &Lab) -> Result<()> {
    let blue = ping(west.peer("blue"), east.peer("blue"))?;
    let site = east.peer("red");
    east.router().commit("no vrf red\nrouter bgp 64500\nno vrf red")?;
    for family in Family::UNICAST {
        west.daemon("red").expect_no_path(&site.link.far_network(family).to_string())?;
    }
    east.router().cli(&["rollback configuration last 1"])?;
    ping(west.peer("red"), site)?.into_iter().chain(blue).try_for_each(Ping::expect_no_loss)?;
    east.peer("blue").expect_undisturbed()
}

#[test]
fn two_customers_with_the_same_addresses_are_kept_apart_and_lose_nothing() -> Result<()> {
    let west = edge(1, include_str!("../../examples/pe1.cfg"))?;
    let east = edge(2, include_str!("../../examples/pe2.cfg"))?;
    west.router_host().wire("core0", east.router_host(), "core0")?;
    for (site, networks) in east.peers().iter().zip(PRIVATE) {
        site.announce(&Table::of(&networks, "")?)?;
        for network in networks {
            site.host
                .run("ip", &["address", "add", &host_in(network)?.to_string(), "dev", "lo"])?;
        }
    }
    expect_separation(&west, &east)?;

    let labels = || Ok::<_, anyhow::Error>([label_table(&west)?, label_table(&east)?]);
    let before = labels()?;
    let mut pings = Vec::new();
    for (from, to) in west.peers().iter().zip(east.peers()) {
        pings.extend(ping(from, to)?);
    }
    restart(&east, "fib-agent")?;
    restart(&east, "rib")?;
    expect_unnoticed_switchovers(&[&west, &east], pings)?;
    assert_eq!(labels()?, before);
    expect_separation(&west, &east)?;
    remove_and_restore_red(&west, &east)
}
