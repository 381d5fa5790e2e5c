//! `holdfast bench`, on a table too small to time: every router can do every workload.

use std::process::Command;

use anyhow::Result;
use serde_json::Value;

use crate::common::*;

#[test]
fn every_router_finishes_every_workload() -> Result<()> {
    let _turn = take_machine();
    let output = Command::new(HOLDFAST)
        .args(["bench", "--routes=2000", "--routers=holdfast,holdfast-no-nsr,bird,frr", "--json"])
        .output()?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!(report["routes"], 2000);
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.len(), 4 * 4);
    for row in results {
        assert!(row["seconds"].as_f64() > Some(0.0), "{row}");
        assert!(row["pss_megabytes"].as_f64() > Some(0.0), "{row}");
        assert!(row["cpu_seconds"].is_f64(), "{row}");
    }
    Ok(())
}
