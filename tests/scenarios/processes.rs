//! Any process may be frozen, killed or restarted by command, and no peer finds out.

use anyhow::{Context, Result, ensure};
use lab::{Holdfast, Process, Table, eventually};
use nix::sys::signal::Signal;

use crate::common::*;
use crate::nsr::goes_unnoticed;

fn matching(router: &Holdfast, wanted: impl Fn(&Process) -> bool) -> Result<Vec<Process>> {
    Ok(router.processes()?.into_iter().filter(wanted).collect())
}

/// Waits until others run in the places of `victims`, and NSR is ready.
fn expect_replaced(router: &Holdfast, victims: &[Process]) -> Result<()> {
    ensure!(!victims.is_empty(), "there is no such process");
    eventually(|| {
        let processes = router.processes()?;
        for victim in victims {
            let heir =
                processes.iter().find(|it| (&it.name, &it.node) == (&victim.name, &victim.node));
            let pid = heir.and_then(|it| it.pid);
            ensure!(pid.is_some() && pid != victim.pid, "{victim:?} is not back");
        }
        router.ensure_nsr_ready().map(drop)
    })
}

pub fn strike(router: &Holdfast, signal: Signal, wanted: impl Fn(&Process) -> bool) -> Result<()> {
    let victims = matching(router, wanted)?;
    victims.iter().try_for_each(|victim| victim.signal(signal))?;
    expect_replaced(router, &victims)
}

#[test]
fn frozen_processes_are_replaced() -> Result<()> {
    goes_unnoticed(|lab| {
        let router = lab.router();
        strike(router, Signal::SIGSTOP, |it| it.name == "sysmgr")?;
        // These have been adopted.
        strike(router, Signal::SIGSTOP, |it| it.name == "rib" || it.name == "fib-agent")?;
        strike(router, Signal::SIGSTOP, |it| it.name == "sysdb" && it.node == "lc0")?;
        let shown = router.cli(&["show processes"])?;
        ensure!(shown.matches("frozen").count() == 7, "{shown}");
        Ok(())
    })
}

#[test]
fn a_whole_rp_may_be_frozen_or_killed() -> Result<()> {
    goes_unnoticed(|lab| {
        let router = lab.router();
        for signal in [Signal::SIGSTOP, Signal::SIGKILL] {
            for role in ["active", "standby"] {
                strike(router, signal, |it| it.role.as_deref() == Some(role))?;
            }
        }
        strike(router, Signal::SIGKILL, |it| it.node == "lc0")
    })
}

#[test]
fn commands_end_the_processes_that_they_name() -> Result<()> {
    goes_unnoticed(|lab| {
        let router = lab.router();
        for (command, name, node) in [
            ("process restart bgp", Some("bgp"), None),
            ("process crash bgp", Some("bgp"), None),
            ("process crash rib", Some("rib"), None),
            ("process restart fib-agent", Some("fib-agent"), Some("lc0")),
            ("process crash sysdb location 0/RP1/CPU0", Some("sysdb"), Some("rp1")),
            ("process restart sysmgr location rp0", Some("sysmgr"), Some("rp0")),
            ("reload location 0/RP0/CPU0", None, Some("rp0")),
            ("reload location rp1", None, Some("rp1")),
        ] {
            let active = router.wait_for_nsr()?;
            let is_named = |it: &Process| {
                it.node == node.unwrap_or(&active) && name.is_none_or(|name| it.name == name)
            };
            let (victims, others): (Vec<_>, Vec<_>) =
                router.processes()?.into_iter().partition(is_named);
            router.cli(&[command])?;
            expect_replaced(router, &victims)?;
            let now = router.processes()?;
            let is_left = |other: &Process| now.iter().any(|it| it.pid == other.pid);
            ensure!(others.iter().all(is_left), "'{command}' has ended another process");
        }
        for (command, complaint) in [
            ("process restart bgp location lc0", "0/0/CPU0 has no bgp"),
            ("reload location 0/7/CPU0", "is not a node"),
        ] {
            let error = router.cli(&[command]).err().context("it was accepted")?;
            ensure!(format!("{error:#}").contains(complaint), "{error:#}");
        }
        Ok(())
    })
}

#[test]
fn a_relay_may_be_frozen_or_killed() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).several_hosts().start()?;
    let table = Table::generate(1000, 1);
    lab.speaker("feed").announce(&table);
    let churn = lab.speaker("feed").churn(table, 1);
    for signal in [Signal::SIGKILL, Signal::SIGSTOP] {
        for role in ["active", "standby"] {
            lab.cluster().wait_for_nsr()?;
            let is_victim = |it: &Process| it.name == "relay" && it.role.as_deref() == Some(role);
            strike(&lab.cluster().witness().router, signal, is_victim)?;
        }
    }
    lab.peer("sink").expect_routes(&relayed(&churn.stop()))?;
    lab.expect_no_session_reset()
}
