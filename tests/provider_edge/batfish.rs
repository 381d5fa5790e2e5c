//! Three routers of a public lab, with VLANs and a VRF, against what the real XR devices showed.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use lab::{Host, Lab, Ping, eventually};

use crate::common::*;

const ROUTERS: [&str; 3] = ["azure", "border01", "border02"];

fn start(data: &Path, name: &str) -> Result<Lab> {
    let file = data.join(format!("xr-configs/batfishlab-iosxr_ebgp_basic-{name}.cfg"));
    // Holdfast has no SSH server in a VRF, and never skips a line that limits access.
    let text = fs::read_to_string(file)?.replace("ssh server vrf AZURE\n", "");
    plan().configuration(&text).skipping_unsupported().start()
}

/// The words of each line that starts with `mark`, up to any age.
fn rows(text: &str, mark: char) -> Vec<Vec<&str>> {
    let is_row = |line: &&str| line.starts_with(mark) && line.contains('/');
    let rows = text.lines().filter(is_row).filter_map(|line| line.split(',').next());
    rows.map(|row| row.split_whitespace().collect()).collect()
}

fn expect_as_on_xr(data: &Path, name: &str, lab: &Lab) -> Result<()> {
    let routes = if name == "azure" { "show route" } else { "show route vrf all" };
    for (command, mark) in [("show bgp all all", '*'), (routes, 'B')] {
        let file = format!("iosxr_ebgp_basic-{name}/{}.txt", command.replace(' ', "_"));
        let theirs = fs::read_to_string(data.join("xr-show/batfishlab").join(file))?;
        ensure!(mark == 'B' || !rows(&theirs, mark).is_empty(), "XR's table has no paths");
        eventually(|| {
            let ours = lab.router().cli(&[command])?;
            ensure!(rows(&ours, mark) == rows(&theirs, mark), "{name}:\n{ours}\nXR:\n{theirs}");
            Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn the_three_routers_choose_the_paths_that_xr_chose() -> Result<()> {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    if !data.join("xr-show/batfishlab").exists() {
        // Unlike `eprintln!`, this is not captured by the test harness.
        writeln!(std::io::stderr(), "skipped the comparison with XR: ../shared/data is absent")?;
        return Ok(());
    }
    let labs = ROUTERS.iter().map(|name| start(&data, name)).collect::<Result<Vec<_>>>()?;
    let (azure, lan) = (labs[0].router_host(), Host::new()?);
    azure.wire("Gi0-0-0-0", &lan, "eth0")?;
    azure.wire("Gi0-0-0-1", labs[1].router_host(), "Gi0-0-0-1")?;
    azure.wire("Gi0-0-0-2", labs[2].router_host(), "Gi0-0-0-1")?;

    // Only with both sessions up does it mean anything that border02 has no path from azure.
    eventually(|| {
        let answer = labs[0].router().show("show bgp neighbors")?;
        let is_up = |index: usize| answer["neighbors"][index]["state"] == "Established";
        ensure!(is_up(0) && is_up(1), "azure's sessions are not up: {answer}");
        Ok(())
    })?;
    for (name, lab) in ROUTERS.iter().zip(&labs) {
        expect_as_on_xr(&data, name, lab)?;
    }
    // The borders' loopbacks in the VRF: one by BGP, and one by a static route.
    for loopback in ["192.168.123.2", "192.168.123.3"] {
        Ping::start(azure, loopback.parse()?)?.expect_no_loss()?;
    }
    Ok(())
}
