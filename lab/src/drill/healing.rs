//! Waiting until the router could survive the next fault.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::Process;
use crate::shell::Shell;

const PATIENCE: Duration = Duration::from_secs(60);
/// Each question starts a process, which must not take much from the router that is being timed.
const POLL_INTERVAL: Duration = Duration::from_millis(40);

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
