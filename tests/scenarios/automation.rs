//! Unmodified netmiko, scrapli and ntc-templates, over SSH from a peer's host.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use lab::{Lab, Table};
use serde_json::{Value, json};

use crate::common::*;
use crate::ssh::{ADDRESS, serve_ssh};

const USERS: &str = "username alice\n group root-lr\n secret wonder land";

fn python(lab: &Lab, script: &str, arguments: &[&str]) -> Result<Value> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let python = root.join("target/test-tools/bin/python");
    ensure!(python.exists(), "{} is missing: run scripts/install-test-tools", python.display());
    let script = root.join("tests/automation").join(script).display().to_string();
    let arguments = [&[&script, ADDRESS, "alice", "wonder land"], arguments].concat();
    let output = lab.peer("feed").host.run(&python.display().to_string(), &arguments)?;
    serde_json::from_str(&output).with_context(|| format!("{script} printed {output}"))
}

/// Each command, and fields that one of its parsed rows must have.
fn expected_rows() -> [(&'static str, Value); 8] {
    [
        (
            "show bgp",
            json!({ "router_id": "198.18.0.1", "local_as": "64500", "nsr": "enabled",
                "status": "*", "path_selection": ">", "network": "203.0.113.0", "netmask": "24",
                "next_hop": "198.18.1.2", "weight": "0", "as_path": "64496 7", "origin": "i" }),
        ),
        (
            "show ip bgp summary",
            json!({ "local_as": "64500", "bgp_neigh": "198.18.1.2", "neigh_as": "64496",
                "in_queue": "0", "out_queue": "0", "state_pfxrcd": "2" }),
        ),
        (
            "show bgp neighbors",
            json!({ "neighbor": "198.18.1.2", "remote_as": "64496", "local_as": "64500",
                "type": "external", "state": "Established", "holdtime": "3", "keepalive": "1",
                "afi": ["IPv4 Unicast"], "prefixes_in": ["2"], "prefixes_in_best": ["2"],
                "connections_established": "1", "connections_dropped": "0",
                "local_address": "198.18.1.1", "local_port": "179" }),
        ),
        (
            "show ip route",
            json!({ "protocol": "B", "network": "203.0.113.0", "prefix_length": "24",
                "distance": "20", "metric": "0", "next_hop": "198.18.1.2" }),
        ),
        (
            "show ip route connected",
            json!({ "protocol": "C", "network": "198.18.2.0", "interface": "eth2" }),
        ),
        ("show redundancy summary", json!({ "status": "Node Ready", "nsr": "Ready" })),
        (
            "show configuration commit list",
            json!({ "number": "1", "commit": "by-netmiko", "user": "alice", "client": "CLI" }),
        ),
        (
            "show ipv4 interface brief",
            json!({ "interface": "Loopback7", "ip_address": "192.0.2.7", "status": "Up",
                "proto": "Up", "vrf": "default" }),
        ),
    ]
}

#[test]
fn netmiko_commits_and_ntc_templates_reads_the_answers() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let table = Table::of(&["203.0.113.0/24", "100.0.0.0/8"], "7")?;
    lab.speaker("feed").announce(&table);
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    serve_ssh(&lab, USERS)?;

    let report = python(&lab, "with_netmiko.py", &expected_rows().map(|(command, _)| command))?;
    assert!(report["prompt"].as_str().is_some_and(|it| it.ends_with("/CPU0:edge#")), "{report}");
    assert!(report["failure"].to_string().contains("Failed to commit"), "{report}");
    assert!(report["reasons"].to_string().contains("needs a remote-as"), "{report}");
    assert!(!lab.router().cli(&["show running-config"])?.contains("198.18.9.9"));
    for (command, expected) in expected_rows() {
        let fields = expected.as_object().context("no fields")?;
        let fits = |row: &Value| fields.iter().all(|(name, value)| row[name] == *value);
        let rows = report[command].as_array();
        assert!(rows.is_some_and(|it| it.iter().any(fits)), "{command}: {:#}", report[command]);
    }
    lab.expect_no_session_reset()
}

#[test]
fn scrapli_commits_over_both_of_its_transports() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    serve_ssh(&lab, USERS)?;
    for transport in ["bin", "ssh2"] {
        let report = python(&lab, "with_scrapli.py", &[transport])?;
        let has = |field: &str, text: &str| report[field].to_string().contains(text);
        assert!(report["good_failed"] == false && !has("good", "%"), "{report}");
        assert!(report["mistyped_failed"] == true && has("bad", "% Failed to commit"), "{report}");
        assert!(has("running", &format!("description by {transport}")), "{report}");
        assert!(!has("running", "198.18.9.9"), "{report}");
    }
    lab.expect_no_session_reset()
}
