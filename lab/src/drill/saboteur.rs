//! Making each fault happen.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use super::fault::{Blow, Fault, Place, Severance};
use super::healing::{self, Health, hear_updates};
use crate::{Lab, Process};

pub struct Saboteur<'a> {
    lab: &'a Lab,
    busy_time: Duration,
    /// The one that runs, and the one to upgrade to.
    builds: [PathBuf; 2],
}

impl<'a> Saboteur<'a> {
    pub fn new(lab: &'a Lab, binary: &Path, faults: &[Fault], busy_time: Duration) -> Result<Self> {
        let other = lab.router().config_file().with_file_name("other-build");
        if faults.contains(&Fault::Upgrade) {
            // A router tells builds apart by their bytes.
            fs::copy(binary, &other)?;
            File::options().append(true).open(&other)?.write_all(b"another build")?;
        }
        Ok(Self { lab, busy_time, builds: [binary.to_owned(), other] })
    }

    /// Returns the processes that the router must replace.
    pub fn inflict(&mut self, fault: Fault, before: &Health) -> Result<Vec<Process>> {
        let victims = victims(fault, before);
        match fault {
            Fault::Switchover => drop(self.lab.router().cli(&["redundancy switchover"])?),
            Fault::Signal(blow, ..) => {
                ensure!(!victims.is_empty(), "the router has no process for {fault}");
                // All are stopped first, so that none can react to the death of another.
                if blow == Blow::Freeze || victims.len() > 1 {
                    victims.iter().try_for_each(|it| it.signal(Signal::SIGSTOP))?;
                }
                if blow == Blow::Kill {
                    victims.iter().try_for_each(|it| it.signal(Signal::SIGKILL))?;
                }
            }
            Fault::Sever(severance, place) => self.sever(severance, place, before)?,
            Fault::Upgrade => {
                self.builds.swap(0, 1);
                self.lab.router().upgrade(&self.builds[0])?;
            }
            Fault::Busy => saturate_every_core(self.busy_time)?,
        }
        Ok(victims)
    }

    /// The host stays away until the other RP carries the sessions alone.
    fn sever(&self, severance: Severance, place: Place, before: &Health) -> Result<()> {
        let mut rps = self.lab.cluster().rps();
        rps.sort_by_key(|rp| (rp.name == before.redundancy.active) != (place == Place::Active));
        let [lost, survivor] = rps;
        match severance {
            Severance::EveryLink => lost.cut_off()?,
            Severance::ControlNetwork => lost.partition()?,
        }
        let coped = healing::poll(|| {
            let redundancy = survivor.router.show("show redundancy")?;
            ensure!(
                redundancy["active"] == survivor.name && redundancy["nsr"]["state"] == "no-standby"
            );
            Ok(())
        })
        .with_context(|| format!("{} does not go on alone", survivor.name))
        .and_then(|()| hear_updates(self.lab));
        lost.heal().and(coped)
    }
}

fn victims(fault: Fault, before: &Health) -> Vec<Process> {
    let (place, name) = match fault {
        Fault::Switchover | Fault::Upgrade => (Place::Active, Some("bgp")),
        Fault::Signal(_, place, part) => (place, part.process_name()),
        Fault::Sever(..) | Fault::Busy => return Vec::new(),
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
