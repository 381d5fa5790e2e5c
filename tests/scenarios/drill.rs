//! `holdfast drill`.

use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use lab::{ROUTER_AS, Table};
use serde_json::Value;

use crate::common::*;

/// Whether it succeeded, its standard output and its standard error.
fn drill(arguments: &str) -> Result<(bool, String, String)> {
    let mut drill = Command::new(HOLDFAST);
    let output = drill.arg("drill").args(arguments.split(' ')).stdin(Stdio::null()).output()?;
    let (out, error) = (String::from_utf8(output.stdout)?, String::from_utf8(output.stderr)?);
    println!("{error}{out}");
    Ok((output.status.success(), out, error))
}

/// The report of a drill that passes.
fn report(arguments: &str) -> Result<Value> {
    let (succeeded, out, _) = drill(&format!("{arguments} --routes 10000 --json"))?;
    let report: Value = serde_json::from_str(&out)?;
    assert!(succeeded && report["passed"] == true && report["packets_sent"].as_u64() > Some(0));
    Ok(report)
}

#[test]
fn a_short_drill_passes_and_times_each_fault() -> Result<()> {
    let _turn = take_machine();
    let report = report(
        "planned active-killed freeze-active-bgp kill-standby-rp kill-active-rib \
         kill-lc-fib-agent freeze-lc-sysdb upgrade busy --busy-seconds 1",
    )?;
    let trials = report["trials"].as_array().context("there are no trials")?;
    assert_eq!(trials.len(), 10);
    assert_eq!(trials[9]["compared_in_full"], true);
    // A frozen speaker is given 0.3 s, so the peer must have measured about that much.
    let frozen = &trials[3];
    assert_eq!(
        (&frozen["fault"], &frozen["switchovers"]),
        (&"freeze-active-bgp".into(), &1.into())
    );
    assert!(frozen["silence_ms"].as_u64() > Some(200));
    assert!(frozen["standby_ready_ms"].as_u64() > Some(200));
    Ok(())
}

#[test]
fn a_drill_on_several_hosts_counts_the_traffic_that_a_cut_loses() -> Result<()> {
    let _turn = take_machine();
    let report = report("--hosts cut-active-host partition-active-host cut-standby-host")?;
    assert!(report["trials"][0]["packets_lost"].as_u64() > Some(0));
    assert_eq!(report["trials"][2]["packets_lost"], 0);
    Ok(())
}

#[test]
fn faults_are_listed_and_others_are_refused() -> Result<()> {
    assert!(matches!(drill("--list")?, (true, out, _) if out.contains("kill-active-rp")));
    assert!(matches!(drill("earthquake")?, (false, _, error) if error.contains("--list")));
    assert!(matches!(drill("cut-active-host")?, (false, _, error) if error.contains("--hosts")));
    Ok(())
}

#[test]
fn a_live_drill_needs_consent_and_a_ready_standby() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let (router, table) = (lab.router(), Table::generate(1_000, 1));
    lab.speaker("feed").announce(&table);
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    let live = |option| {
        let arguments = format!("live --state-dir {} {option}", router.state_dir().display());
        lab.router_host().enter(|| Ok(drill(&arguments)))?
    };
    let speaker = router.active_speaker()?;

    assert!(matches!(live("--json")?, (false, _, error) if error.contains("not confirmed")));
    assert_eq!(router.active_speaker()?, speaker);

    let (succeeded, out, _) = live("--yes")?;
    assert!(succeeded && out.contains("4 sessions, 1,000 prefixes"));
    assert!(out.contains("hold time, 3 s") && out.contains("the router's own view"));
    assert_ne!(router.active_speaker()?.node, speaker.node);

    router.commit(&format!("router bgp {ROUTER_AS}\nnsr disable"))?;
    lab::eventually(|| router.ensure_nsr_ready().err().context("NSR is still ready"))?;
    assert!(matches!(live("--yes")?, (false, _, error) if error.contains("NSR is not ready")));
    lab.expect_no_session_reset()
}
