//! `holdfast cli`: configuration sessions, and each `show` as text and as JSON.

use anyhow::{Result, ensure};
use lab::{Lab, ROUTER_AS, Table, eventually};
use serde_json::json;

use crate::common::*;

#[test]
fn only_a_commit_changes_the_configuration() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let router = lab.router();
    let running = || router.cli(&["show running-config"]);
    let original = running()?;
    assert!(original.contains("hostname edge"), "{original}");

    router.cli(&["configure", "hostname aborted", "abort"])?;
    assert_eq!(running()?, original);

    let error = router.commit("hostname mistyped\n no-such-command").unwrap_err().to_string();
    assert!(error.contains("Invalid input"), "{error}");
    assert_eq!(running()?, original);

    let undefined_policy = "hostname failed
        router bgp 64500
         address-family ipv4 unicast
          table-policy UNDEFINED";
    let error = router.commit(undefined_policy).unwrap_err().to_string();
    assert!(error.contains("UNDEFINED"), "{error}");
    assert_eq!(running()?, original);

    router.commit("hostname committed")?;
    assert!(running()?.contains("hostname committed"));
    lab.expect_no_session_reset()
}

#[test]
fn a_commit_shuts_one_neighbor_down_and_another_brings_it_back() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let table = Table::of(&["203.0.113.0/24"], "7")?;
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;

    lab.router().commit("router bgp 64500\n neighbor 198.18.1.2\n shutdown")?;
    lab.peer("sink").expect_routes(&Table::default())?;
    eventually(|| {
        ensure!(lab.peer("feed").sessions()?[0].notifications > 0, "the feed was not told why");
        Ok(())
    })?;

    lab.router().commit("router bgp 64500\n neighbor 198.18.1.2\n no shutdown")?;
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.peer("sink").expect_undisturbed()
}

fn router_with_two_routes() -> Result<Lab> {
    let lab = feed_and_sink(holdfast()).start()?;
    let table = Table::of(&["203.0.113.0/24", "2a00::/32"], "7")?;
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    Ok(lab)
}

#[test]
fn each_show_answers_in_json() -> Result<()> {
    let _turn = share_machine();
    let lab = router_with_two_routes()?;
    for (command, pointer, expected) in [
        ("show bgp", "/routes/0/prefix", json!("203.0.113.0/24")),
        ("show bgp ipv6 unicast", "/routes/0/prefix", json!("2a00::/32")),
        ("show bgp summary", "/local_as", json!(ROUTER_AS)),
        ("show bgp summary", "/neighbors/0/families/0/prefixes_accepted", json!(1)),
        ("show bgp neighbors", "/neighbors/0/state", json!("Established")),
        ("show bgp neighbors 198.18.2.2", "/neighbors/0/session/hold_time", json!(3)),
        ("show bgp 203.0.113.0/24", "/route/paths/0/as_path", json!("64496 7")),
        ("show route 203.0.113.9", "/route/paths/0/next_hop", json!("198.18.1.2")),
        ("show route", "/routes/0/protocol", json!("connected")),
        ("show redundancy", "/nsr_ready", json!(true)),
        ("show running-config", "/hostname/name", json!("edge")),
    ] {
        let answer = lab.router().show(command)?;
        assert_eq!(answer.pointer(pointer), Some(&expected), "{command}: {answer}");
    }

    let redundancy = lab.router().show("show redundancy")?;
    let processes = lab.router().processes()?;
    let alive = lab.router_host().processes()?;
    assert!(processes.iter().all(|it| alive.iter().any(|pid| Some(pid.as_raw()) == it.pid)));
    for name in ["bgp", "rib", "fib-agent", "sysdb", "sysmgr"] {
        assert!(processes.iter().any(|it| it.name == name), "no {name} in {processes:?}");
    }
    for role in ["active", "standby"] {
        let speaker =
            processes.iter().find(|it| it.name == "bgp" && it.role.as_deref() == Some(role));
        assert_eq!(redundancy[role], speaker.unwrap().node);
    }
    Ok(())
}

#[test]
fn each_show_answers_in_text() -> Result<()> {
    let _turn = share_machine();
    let lab = router_with_two_routes()?;
    for (command, expected) in [
        ("show bgp", "*> 203.0.113.0/24"),
        ("show bgp summary", "local AS number 64500"),
        ("show bgp neighbors", "BGP neighbor is 198.18.1.2"),
        ("show bgp 203.0.113.0/24", "64496 7"),
        ("show route", "203.0.113.0/24 [20/0] via 198.18.1.2"),
        ("show redundancy", "ACTIVE"),
        ("show processes", "fib-agent"),
        ("show running-config", "router bgp 64500"),
    ] {
        let text = lab.router().cli(&[command])?;
        assert!(text.contains(expected), "{command}: {text}");
    }
    Ok(())
}
