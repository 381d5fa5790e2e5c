//! Waiting until the router could survive the next fault.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::shell::Shell;
use crate::transit::CUSTOMER;
use crate::{Cluster, Lab, Process};

const PATIENCE: Duration = Duration::from_secs(60);
/// Each question starts a process, which must not take much from the router that is being timed.
const POLL_INTERVAL: Duration = Duration::from_millis(40);
/// That many UPDATEs show that changes are arriving.
const UPDATES_IN_A_STREAM: u64 = 20;

/// `show redundancy`, while NSR is ready.
#[derive(Deserialize)]
pub struct Redundancy {
    pub active: String,
    pub epoch: u64,
    nsr: Nsr,
}

#[derive(Deserialize)]
struct Nsr {
    statistics: Statistics,
}

#[derive(Deserialize)]
struct Statistics {
    snapshots: u64,
}

#[derive(Deserialize)]
struct Processes {
    processes: Vec<Process>,
    unreachable: Vec<String>,
}

#[derive(Deserialize)]
struct RibSummary {
    table_version: u64,
    installed_version: u64,
}

/// A router with every process running and NSR ready.
pub struct Health {
    pub redundancy: Redundancy,
    pub processes: Vec<Process>,
}

impl Redundancy {
    pub fn if_ready(shell: &Shell) -> Result<Self> {
        let answer: serde_json::Value = shell.show("show redundancy")?;
        let state = answer["nsr"]["state"].as_str().unwrap_or("unknown");
        ensure!(answer["nsr_ready"] == true, "NSR is not ready (its state is '{state}')");
        Ok(serde_json::from_value(answer)?)
    }

    /// Waits until NSR is ready with another standby than it was `self`.
    pub fn wait_for_new_standby(&self, shell: &Shell) -> Result<Self> {
        poll(|| {
            let now = Self::if_ready(shell)?;
            let standby = |it: &Self| (it.epoch, it.nsr.statistics.snapshots);
            ensure!(standby(&now) != standby(self), "there is no new standby");
            Ok(now)
        })
    }
}

impl Health {
    /// Waits until each of `victims` has been replaced.
    pub fn wait(shell: &Shell, victims: &[Process]) -> Result<Self> {
        poll(|| {
            let Processes { processes, unreachable } = shell.show("show processes")?;
            ensure!(unreachable.is_empty(), "{} does not answer", unreachable.join(" and "));
            for Process { name, node, pid, .. } in &processes {
                let replaced = pid.is_some() && victims.iter().all(|victim| victim.pid != *pid);
                ensure!(replaced, "{name} on {node} has not been restarted");
            }
            let redundancy = Redundancy::if_ready(shell)?;
            let mut active = processes.iter().filter(|it| it.role.as_deref() == Some("active"));
            ensure!(active.all(|it| it.node == redundancy.active), "the roles are changing");
            Ok(Self { redundancy, processes })
        })
    }
}

/// Costs the router nothing, unlike a question.
pub fn wait_for_the_end_of(victims: &[Process]) -> Result<()> {
    victims.iter().try_for_each(|Process { name, node, pid, .. }| {
        let folder = format!("/proc/{}", pid.unwrap_or_default());
        poll(|| {
            ensure!(!Path::new(&folder).exists(), "{name} on {node} has not been ended");
            Ok(())
        })
    })
}

/// Waits until the kernel has been given changes made after this call.
pub fn wait_for_download(shell: &Shell) -> Result<()> {
    let summary = || shell.show::<RibSummary>("show route summary");
    let start = poll(summary)?.table_version;
    poll(|| {
        ensure!(summary()?.installed_version > start, "the kernel is not being programmed");
        Ok(())
    })
}

/// Waits until both hosts name the same active RP, and only that one has the router's addresses.
pub fn wait_for_one_active(cluster: &Cluster) -> Result<()> {
    poll(|| {
        let holders = cluster.address_holders()?;
        for rp in cluster.rps() {
            let active = rp.router.ensure_nsr_ready()?;
            ensure!(
                holders == [&active],
                "{} says {active} is active, but the addresses are on {holders:?}",
                rp.name
            );
        }
        Ok(())
    })
}

/// Waits until changes arrive on each of the customer's sessions.
pub fn hear_updates(lab: &Lab) -> Result<()> {
    let customer = lab.speaker(CUSTOMER);
    let before = customer.updates_by_session();
    poll(|| {
        let mut counts = customer.updates_by_session().into_iter().zip(&before);
        let flowing = counts.all(|(now, before)| now >= before + UPDATES_IN_A_STREAM);
        ensure!(flowing, "the peer hears no updates");
        Ok(())
    })
}

/// Like [`eventually`](crate::eventually), but at a steady pace, since the wait is timed.
pub fn poll<T>(mut check: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        match check() {
            Err(_) if start.elapsed() < PATIENCE => std::thread::sleep(POLL_INTERVAL),
            outcome => return outcome,
        }
    }
}
