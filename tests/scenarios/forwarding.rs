//! From BGP down to the kernel: multipath, backup paths, other programs' routes and wait-install.

use anyhow::{Context, Result, ensure};
use lab::{Lab, PeerPlan, Plan, ROUTER_AS, Table, eventually};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::*;

const SPARE_AS: u32 = 64510;
const PIC: &str = "route-policy PIC\n set path-selection backup 1 install\nend-policy\n";

/// These lines in both families.
fn in_families(lines: &str) -> String {
    let family = |name| format!(" address-family {name} unicast\n  {lines}\n");
    format!("router bgp {ROUTER_AS}\n{}{}", family("ipv4"), family("ipv6"))
}

fn with_spare(configuration: &str) -> Result<Lab> {
    let spare = PeerPlan::speaker("spare", SPARE_AS).dual_stack().feed_only();
    let plan = Plan::new(holdfast()).printing_logs().peer(feed()).peer(spare).peer(sink());
    plan.configure(configuration).start()
}

fn expect_shown(lab: &Lab, command: &str, pointer: &str, expected: Value) -> Result<()> {
    eventually(|| {
        let shown = lab.router().show(command)?;
        ensure!(shown.pointer(pointer) == Some(&expected), "{command}: {shown}");
        Ok(())
    })
}

/// The FIB agent's operations on routes and on next hops, once it has nothing left to do.
fn operations(lab: &Lab) -> Result<[u64; 2]> {
    eventually(|| {
        let summary = lab.router().show("show route summary")?;
        ensure!(summary["installed_version"] == summary["table_version"], "{summary}");
        Ok(())
    })?;
    let summary = lab.router().show("show cef summary")?;
    let count = |name: &str| summary[name].as_u64().context("no count");
    Ok([count("route_operations")?, count("next_hop_operations")?])
}

/// Has "feed" and, with longer paths, "spare" announce the table, and waits for every backup.
fn load_protected(lab: &Lab, table: &Table) -> Result<()> {
    lab.speaker("feed").announce(table);
    lab.speaker("spare").announce(&table.via(&[SPARE_AS]));
    eventually(|| {
        let count = |version| -> Result<usize> {
            let routes =
                lab.router_host().run("ip", &[version, "-o", "route", "show", "proto", "211"])?;
            let is_protected =
                |line: &&str| line.contains("eth1 weight 255") && line.contains("eth2 weight 1");
            Ok(routes.lines().filter(is_protected).count())
        };
        let protected = count("-4")? + count("-6")?;
        ensure!(protected == table.len(), "{protected} routes have a backup");
        Ok(())
    })
}

/// Returns the operations on next hops, having checked that there was none on a route.
fn cost_of(lab: &Lab, table: &Table, fail: impl FnOnce() -> Result<()>) -> Result<u64> {
    load_protected(lab, table)?;
    lab.router().kill_active_speaker()?;
    let before = operations(lab)?;
    fail()?;
    lab.peer("sink").expect_routes(&table.via(&[ROUTER_AS, SPARE_AS, SPARE_AS]))?;
    let after = operations(lab)?;
    lab.kernel().expect_routes(table, lab.peer("spare").link)?;
    ensure!(after[0] == before[0], "{} routes were written", after[0] - before[0]);
    Ok(after[1] - before[1])
}

/// `BACKUP_ROUTES=1000000` runs it with a full table.
#[test]
fn a_failure_with_a_backup_costs_the_same_at_any_size() -> Result<()> {
    let _turn = share_machine();
    let lab = with_spare(&format!(
        "{PIC}{}",
        in_families("additional-paths selection route-policy PIC")
    ))?;
    let routes = std::env::var("BACKUP_ROUTES").map_or(Ok(6000), |it| it.parse())?;
    let large = Table::generate(routes, 1).transitable(&[FEED_AS, SPARE_AS, SINK_AS]);
    let small = large.split(20).swap_remove(0);
    let (feed, host) = (lab.speaker("feed"), &lab.peer("feed").host);

    let mut costs = Vec::new();
    for table in [&small, &large] {
        feed.set_connected(true);
        costs.push(cost_of(&lab, table, || {
            feed.set_connected(false);
            Ok(())
        })?);
    }
    feed.set_connected(true);
    costs.push(cost_of(&lab, &large, || {
        host.run("ip", &["link", "set", "eth1", "down"]).map(drop)
    })?);
    ensure!(costs.iter().all(|&cost| cost <= 12), "{costs:?}");
    Ok(())
}

#[test]
fn multipaths_kernel_routes_and_wait_install_survive_a_switchover() -> Result<()> {
    let _turn = share_machine();
    let lines = "maximum-paths ebgp 2\n  distance bgp 30 40 50\n  redistribute kernel\n  update wait-install";
    let lab = with_spare(&(in_families(lines) + " bgp bestpath as-path multipath-relax\n"))?;
    let shared = Table::of(&["192.0.2.0/24", "2a00::/32"], "7")?;
    ["feed", "spare"].into_iter().for_each(|peer| lab.speaker(peer).announce(&shared));
    for route in ["203.0.113.0/24 via 198.18.2.2", "2a01::/32 via 2001:db8:0:2::2"] {
        let arguments: Vec<_> = ["route", "add"].into_iter().chain(route.split(' ')).collect();
        lab.router_host().run("ip", &arguments)?;
    }
    let check = |heard: usize| {
        expect_shown(&lab, "show cef 192.0.2.0/24", "/route/paths/1/interface", json!("eth2"))?;
        expect_shown(&lab, "show cef ipv6 2a00::/32", "/route/paths/1/interface", json!("eth2"))?;
        expect_shown(&lab, "show route 192.0.2.0/24", "/route/distance", json!(30))?;
        expect_shown(&lab, "show route kernel", "/routes/0/prefix", json!("203.0.113.0/24"))?;
        eventually(|| {
            ensure!(lab.peer("sink").route_count()? == heard, "the sink lacks routes");
            Ok(())
        })
    };
    check(4)?;
    let updates = lab.speaker("sink").updates_received();
    lab.router().kill_active_speaker()?;
    check(4)?;
    assert_eq!(lab.speaker("sink").updates_received(), updates);

    // A withdrawal that follows a new route overtakes it while the kernel cannot be programmed.
    let agent = lab.router().processes()?.into_iter().find(|it| it.name == "fib-agent");
    let agent = agent.context("no FIB agent")?;
    agent.signal(Signal::SIGSTOP)?;
    lab.speaker("feed").announce(&Table::of(&["198.51.100.0/24"], "7")?);
    ["feed", "spare"].into_iter().for_each(|peer| lab.speaker(peer).withdraw(&shared));
    eventually(|| {
        ensure!(lab.peer("sink").route_count()? == 2, "the sink has other routes");
        Ok(())
    })?;
    agent.signal(Signal::SIGKILL)?;
    ["feed", "spare"].into_iter().for_each(|peer| lab.speaker(peer).announce(&shared));
    check(5)?;
    lab.expect_no_session_reset()
}
