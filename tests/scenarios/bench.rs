//! `holdfast bench`, at sizes too small to time: every workload runs, and checks its tables.

use std::fs;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::common::*;

/// Runs mostly wait for links and daemons, so several go at once.
fn start(arguments: &str) -> Result<Child> {
    let mut bench = Command::new(HOLDFAST);
    bench.args(["bench", "--routes=1000", "--json"]).args(arguments.split_whitespace());
    Ok(bench.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?)
}

fn finish(bench: Child, rows: usize) -> Result<Value> {
    let output = bench.wait_with_output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!(report["routes"], 1000);
    let results = report["results"].as_array().context("no results")?;
    assert_eq!(results.len(), rows, "{report}");
    for row in results {
        assert!(row["seconds"].as_f64() > Some(0.0) || row["workload"] == "repair", "{row}");
        assert!(row["pss_megabytes"].as_f64() > Some(0.0), "{row}");
        assert!(row["cpu_seconds"].is_f64(), "{row}");
    }
    Ok(report)
}

fn figure(report: &Value, workload: &str, name: &str) -> Option<f64> {
    let mut rows = report["results"].as_array()?.iter().filter(|it| it["workload"] == workload);
    rows.find_map(|row| row["figures"][name].as_f64())
}

#[test]
fn every_workload_runs_and_is_drawn() -> Result<()> {
    let _turn = take_machine();
    let loads = start("--routers=holdfast,bird --shuffle --seed=2")?;
    let other_routers = start(
        "--routers=holdfast,holdfast-no-nsr,frr --workloads=feeds-drop,kernel,latency --probes=10",
    )?;
    let crowds = start(
        "--routers=holdfast,bird --workloads=repair,sessions,growth,route-server \
         --sessions=20 --paths=5000 --clients=8 --client-prefixes=2000",
    )?;
    let steady = start("--routers=holdfast --workloads=steady --idle-seconds=1 --minutes=0.05")?;
    let vpns = start("--routers=holdfast,frr --workloads=vpn-reflector,vpn-import --vrfs=20")?;

    let loads = finish(loads, 5 * 2)?;
    let [ours, birds] = [0, 1].map(|row| loads["results"][row]["seconds"].as_f64().unwrap());
    assert_eq!(loads["ratios"][0]["against"], "bird");
    assert!((loads["ratios"][0]["time"].as_f64().unwrap() - ours / birds).abs() < 1e-6);

    let other_routers = finish(other_routers, 4 * 3)?;
    assert_eq!(other_routers["ratios"][1]["against"], "holdfast-no-nsr");
    assert_eq!(figure(&other_routers, "latency", "updates"), Some(10.0));

    let crowds = finish(crowds, 1 + 3 + 2 + 2)?;
    assert!(figure(&crowds, "repair", "pings_lost") < figure(&crowds, "repair", "pings"));
    assert_eq!(figure(&crowds, "sessions", "sessions_kept"), Some(20.0));
    assert!(figure(&crowds, "growth", "longest_silence_ms") > Some(0.0));

    assert_eq!(finish(vpns, 2 + 1)?["ratios"][0]["against"], "frr");

    let steady = finish(steady, 1)?;
    for stint in ["with_switchovers", "without_switchovers"] {
        for figure in ["descriptors", "state_kilobytes", "log_kilobytes"] {
            assert!(steady["soak"][stint]["samples"][2][figure].as_f64() > Some(0.0), "{figure}");
        }
    }

    let folder = tempfile::tempdir()?;
    let [saved, chart] = ["report.json", "chart.svg"].map(|name| folder.path().join(name));
    fs::write(&saved, crowds.to_string())?;
    let mut draw = Command::new(HOLDFAST);
    assert!(
        draw.args(["bench", "--from"]).arg(saved).arg("--chart").arg(&chart).status()?.success()
    );
    let chart = fs::read_to_string(chart)?;
    assert!(chart.contains(">sessions: switchover<") && chart.matches("<rect x=").count() == 8);
    Ok(())
}
