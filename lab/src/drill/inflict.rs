//! Making each fault happen.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use super::fault::{Blow, Fault, Place};
use super::healing::Health;
use crate::{Lab, Process};

/// Returns the processes that the router must replace.
pub fn inflict(lab: &Lab, fault: Fault, before: &Health, busy: Duration) -> Result<Vec<Process>> {
    let victims = victims(fault, before);
    match fault {
        Fault::Switchover => drop(lab.router().cli(&["redundancy switchover"])?),
        Fault::Signal(blow, ..) => {
            ensure!(!victims.is_empty(), "the router has no process for {fault}");
            // All are stopped first, so that none can react to the death of another.
            victims.iter().try_for_each(|it| it.signal(Signal::SIGSTOP))?;
            if blow == Blow::Kill {
                victims.iter().try_for_each(|it| it.signal(Signal::SIGKILL))?;
            }
        }
        Fault::Busy => saturate_every_core(busy)?,
    }
    Ok(victims)
}

fn victims(fault: Fault, before: &Health) -> Vec<Process> {
    let (place, name) = match fault {
        Fault::Switchover => (Place::Active, Some("bgp")),
        Fault::Signal(_, place, part) => (place, part.process_name()),
        Fault::Busy => return Vec::new(),
    };
    let role = match place {
        Place::Active => Some("active"),
        Place::Standby => Some("standby"),
        Place::LineCard => None,
    };
    let is_hit = |it: &&Process| it.role.as_deref() == role && name.is_none_or(|n| n == it.name);
    before.processes.iter().filter(is_hit).cloned().collect()
}

fn saturate_every_core(time: Duration) -> Result<()> {
    let (cores, end) = (std::thread::available_parallelism()?.get(), Instant::now() + time);
    std::thread::scope(|scope| {
        for _ in 0..cores {
            scope.spawn(|| while Instant::now() < end {});
        }
    });
    Ok(())
}
