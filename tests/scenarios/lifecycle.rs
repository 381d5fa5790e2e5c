//! `holdfast run`: refusing to start, stopping cleanly, and starting again.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use anyhow::Result;
use lab::{Host, Table};

use crate::common::*;

/// Runs the router on `host`, under `wrapper`, and expects one line that holds `complaint`.
fn expect_refusal(host: &Host, wrapper: &[&str], state_dir: &Path, complaint: &str) {
    let run = [HOLDFAST, "run", "--state-dir", state_dir.to_str().unwrap()];
    let outcome = host.run("timeout", &[&["60"], wrapper, &run].concat());
    let error = outcome.expect_err("the router ran").to_string();
    assert!(error.contains("exit status: 1)") && error.contains(complaint), "{error}");
    assert_eq!(error.lines().count(), 1, "{error}");
}

#[test]
fn missing_privileges_are_named() -> Result<()> {
    let unprivileged = ["setpriv", "--bounding-set=-all"];
    expect_refusal(&Host::new()?, &unprivileged, tempfile::tempdir()?.path(), "CAP_NET_ADMIN");
    Ok(())
}

#[test]
fn a_busy_port_is_named() -> Result<()> {
    let host = Host::new()?;
    let _other_daemon = host.enter(|| TcpListener::bind("0.0.0.0:179"))?;
    expect_refusal(&host, &[], tempfile::tempdir()?.path(), "port 179");
    Ok(())
}

#[test]
fn a_state_folder_in_use_is_named_and_its_router_is_left_alone() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let processes = lab.router().processes()?;
    for host in [lab.router_host(), &Host::new()?] {
        expect_refusal(host, &[], &lab.router().state_dir(), "in use by another router");
    }
    assert_eq!(lab.router().processes()?, processes);
    lab.router().kill_active_speaker()?;
    lab.expect_no_session_reset()
}

#[test]
fn sigterm_leaves_nothing_behind() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let (host, table) = (lab.router_host(), Table::generate(1_000, 1));
    lab.speaker("feed").announce(&table);
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    lab.router().commit("router static\n address-family ipv4 unicast\n 192.0.2.0/24 Null0")?;
    lab.kernel().expect_route("192.0.2.0/24", Some(lab::Target::Discard))?;
    assert!(!lab.kernel().next_hops()?.is_empty());
    assert_ne!(host.run("nft", &["list", "tables"])?, "");

    assert!(lab.router().stop()?.success());

    assert_eq!(host.processes()?, []);
    assert_eq!(lab.kernel().routes()?, Default::default());
    assert_eq!(lab.kernel().next_hops()?, Default::default());
    assert_eq!(host.run("nft", &["list", "tables"])?, "");
    Ok(())
}

#[test]
fn a_restart_takes_the_stored_configuration() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let (router, table) = (lab.router(), Table::generate(1_000, 1));
    lab.speaker("feed").announce(&table);
    router.commit("hostname renamed")?;
    let committed = router.cli(&["show running-config"])?;
    let restart = || -> Result<()> {
        assert!(router.stop()?.success());
        lab.peer("sink").expect_routes(&Table::default())?;
        router.start()?;
        assert_eq!(router.cli(&["show running-config"])?, committed);
        lab.peer("sink").expect_routes(&relayed(&table))?;
        lab.kernel().expect_routes(&table, lab.peer("feed").link)
    };

    restart()?;
    assert!(router.log()?.contains("differs from the committed configuration"));
    fs::remove_file(router.config_file())?;
    restart()
}
