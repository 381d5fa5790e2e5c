//! Running BGP from the shell: listings, `clear`, and the limits on prefixes and on memory.

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use lab::{Lab, PeerPlan, Table, eventually};
use serde_json::Value;

use crate::common::*;

const FEED: &str = "198.18.1.2";
const BIRD: &str = "198.18.3.2";

pub fn expect_text(lab: &Lab, command: &str, text: &str) -> Result<()> {
    eventually(|| {
        let answer = lab.router().cli(&[command])?;
        ensure!(answer.contains(text), "'{command}' lacks '{text}':\n{answer}");
        Ok(())
    })
}

fn limit(lab: &Lab, neighbor: &str, words: &str) -> Result<()> {
    lab.router().commit(&format!(
        "router bgp 64500 neighbor {neighbor} address-family ipv4 unicast maximum-prefix {words}"
    ))
}

#[test]
fn listings_clears_and_prefix_limits_hold_through_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).peer(PeerPlan::bird("bird", BIRD_AS)).start()?;
    let (router, feed) = (lab.router(), lab.speaker("feed"));
    let table =
        Table::of(&["32.0.0.0/8", "32.1.0.0/16", "33.0.0.0/8", "2001:db8:7::/48"], "65538")?;
    feed.announce(&table);
    router.commit("as-format asdot")?;
    limit(&lab, FEED, "2 discard-extra-paths")?;
    expect_text(&lab, &format!("show bgp neighbors {FEED} routes"), "Processed 2 prefixes")?;
    router.cli(&[&format!("debug bgp events {BIRD}")])?;
    router.kill_active_speaker()?;

    limit(&lab, FEED, "3 discard-extra-paths")?;
    let advertised = format!("32.1.0.0/16        198.18.3.1      {FEED}      64500 64496 1.2i");
    for (command, text) in [
        (&format!("show bgp neighbors {FEED} routes")[..], "Processed 3 prefixes"),
        (&format!("show bgp neighbors {BIRD} advertised-routes"), &advertised[..]),
        ("show bgp 32.0.0.0/8 longer-prefixes", "Processed 2 prefixes"),
        ("show bgp ipv6 unicast regexp _(9|1\\.2)$ | json", "\"as_path\":\"64496 65538\""),
        ("show bgp community 1:2 exact-match", "Processed 0 prefixes"),
        ("show bgp update-group", BIRD),
        ("show bgp update-group summary", "External"),
        ("show bgp nexthops", "198.18.1.2      [R][C][NL]"),
        ("show bgp convergence", "Converged."),
        ("show bgp process performance-statistics", "Longest step:"),
        ("show debug", "debug bgp events 198.18.3.2"),
    ] {
        expect_text(&lab, command, text)?;
    }
    let refreshes = feed.refreshes_received();
    router.cli(&["clear bgp ipv6 unicast * soft", "clear bgp performance-statistics"])?;
    eventually(|| (feed.refreshes_received() > refreshes).then_some(()).context("no refresh"))?;
    assert!(router.cli(&["clear bgp 192.0.2.99"]).unwrap_err().to_string().contains("not found"));
    lab.expect_no_session_reset()?;

    router.commit("router bgp 64500 neighbor 198.18.2.2 password clear unshared")?;
    router.cli(&[&format!("clear bgp as {BIRD_AS}")])?;
    expect_text(&lab, "show logging", "sent NOTIFICATION 6/4")?;
    router.cli(&[&format!("debug bgp events {FEED}")])?;
    limit(&lab, FEED, "2")?;
    expect_text(
        &lab,
        "show logging",
        "NOTIFICATION 6/1 (maximum number of prefixes reached), data [00010100000002]",
    )?;
    router.kill_active_speaker()?;
    expect_text(&lab, "show bgp summary", "Idle (PfxCt)")?;
    expect_text(&lab, "show bgp summary", "(Peer exceeding maximum prefix limit), down for")?;
    limit(&lab, FEED, "3")?;
    expect_text(&lab, &format!("show bgp neighbors {FEED} routes"), "Processed 3 prefixes")?;
    expect_text(&lab, "show bgp neighbors 198.18.2.2", "the TCP-MD5 passwords differ), down for")?;
    expect_text(&lab, &format!("show bgp neighbors {BIRD}"), "Connections established 2")
}

#[test]
fn a_flood_costs_its_sender_the_session_and_nobody_else() -> Result<()> {
    let _turn = take_machine();
    let lab = feed_and_sink(holdfast()).installs_routes(false).start()?;
    let router = lab.router();
    let memory = || Ok::<Value, anyhow::Error>(router.show("show bgp process")?["memory"].take());
    let small = Table::of(&["203.0.113.0/24"], "7")?;
    lab.speaker("sink").announce(&small);
    let limit = (memory()?["used_bytes"].as_u64().context("no size")? >> 20) + 6;
    router.commit(&format!("router bgp 64500 bgp maximum memory {limit}"))?;

    lab.speaker("feed").announce(&Table::generate_family(Family::Ipv4Unicast, 150_000, 1));
    expect_text(&lab, "show bgp summary", "Idle (OOM)")?;
    expect_text(&lab, "show bgp process", "Memory state: Normal")?;
    assert!(router.log()?.contains(&format!("MEMORY_SHED : Neighbor {FEED} ")));
    router.kill_active_speaker()?;
    expect_text(&lab, "show bgp summary", "Idle (OOM)")?;
    expect_text(&lab, "show bgp", "Processed 1 prefixes")?;
    lab.peer("sink").expect_undisturbed()
}
