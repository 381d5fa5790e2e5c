//! Keeps a process in each of some slots.
//!
//! Call [`Supervisor::advance`] and [`Supervisor::wait`] in turn, and have SIGCHLD end the wait.
//! Dropping a supervisor leaves its processes running, and the next one adopts them.

mod backoff;
mod freeze;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use oper::process::Process;

use self::backoff::Backoff;
use self::freeze::FreezeWatch;
use crate::Launcher;
use crate::handle::Handle;
use crate::slot::{Record, Slot};

/// The longest sleep when nothing is due.
const IDLE: Duration = Duration::from_secs(3600);
/// How long a process that is asked to end may take before it is killed.
pub const GRACE: Duration = Duration::from_secs(10);

enum Life {
    Running(Run),
    Due(Instant),
}

struct Run {
    handle: Handle,
    since: Instant,
    freeze: FreezeWatch,
    /// Set once it has been asked to end.
    kill_at: Option<Instant>,
    /// Why we have ended it.
    cause: Option<&'static str>,
}

struct Ward {
    slot: Slot,
    life: Life,
    backoff: Backoff,
}

pub struct Supervisor<'a> {
    launcher: Launcher<'a>,
    lifeline: BorrowedFd<'a>,
    wards: Vec<Ward>,
}

impl<'a> Supervisor<'a> {
    pub fn new(launcher: Launcher<'a>, lifeline: BorrowedFd<'a>) -> Self {
        Self { launcher, lifeline, wards: Vec::new() }
    }

    pub fn add(&mut self, slot: Slot) {
        let life = Life::Due(Instant::now());
        self.wards.push(Ward { slot, life, backoff: Backoff::default() });
    }

    /// Kills the process in `slot`, whether or not it is supervised yet, and starts no other.
    pub fn dismiss(&mut self, slot: &Slot) {
        let ward = self.wards.extract_if(.., |ward| ward.slot.name == slot.name).next();
        let handle = match ward.map(|ward| ward.life) {
            Some(Life::Running(run)) => Some(run.handle),
            _ => slot.occupant().ok().flatten(),
        };
        slot.retire();
        let Some(handle) = handle else { return };
        handle.signal(Signal::SIGKILL);
        if handle.ends_by(Instant::now() + Duration::from_secs(1)) {
            handle.reap();
        }
    }

    /// Notes the processes that have ended, and fills the slots that are due.
    pub fn advance(&mut self) {
        for ward in &mut self.wards {
            ward.notice_end();
            ward.kill_if_stuck();
            if matches!(ward.life, Life::Due(time) if time <= Instant::now())
                && let Err(error) = ward.fill(self.launcher, self.lifeline)
            {
                tracing::error!("%OS-SYSMGR-3-START : Cannot start {}: {error}", ward.slot);
                ward.life = Life::Due(Instant::now() + ward.backoff.delay_after(Duration::ZERO));
            }
        }
    }

    /// Sleeps until there is work, one of `others` is readable, or `limit` has passed.
    pub fn wait(&self, others: &[RawFd], limit: Option<Duration>) {
        let mut fds = others.to_vec();
        let now = Instant::now();
        let mut deadline = now + limit.unwrap_or(IDLE);
        for ward in &self.wards {
            match &ward.life {
                Life::Running(run) => {
                    fds.push(run.handle.fd());
                    let due = run.freeze.next_look(now).into_iter().chain(run.kill_at);
                    deadline = due.fold(deadline, Instant::min);
                }
                Life::Due(time) => deadline = deadline.min(*time),
            }
        }
        ipc::wait_for_any(&fds, deadline);
    }

    /// Sends `signal` to the process, if it is one of ours, and kills it if it does not end.
    pub fn end(&mut self, pid: u32, signal: Signal, cause: &'static str) {
        let ward = self.wards.iter_mut().find(|ward| ward.pid() == Some(pid));
        if let Some(Ward { life: Life::Running(run), .. }) = ward {
            run.handle.signal(signal);
            run.kill_at.get_or_insert(Instant::now() + GRACE);
            run.cause = Some(cause);
        }
    }

    pub fn supervises(&self, pid: u32) -> bool {
        self.wards.iter().any(|ward| ward.pid() == Some(pid))
    }

    pub fn processes(&self) -> impl Iterator<Item = Process> {
        self.wards.iter().map(|ward| ward.slot.describe(ward.pid()))
    }
}

impl Ward {
    fn pid(&self) -> Option<u32> {
        match &self.life {
            Life::Running(run) => Some(run.handle.pid),
            Life::Due(_) => None,
        }
    }

    fn kill_if_stuck(&mut self) {
        let (Life::Running(run), now) = (&mut self.life, Instant::now()) else { return };
        let (slot, pid) = (&self.slot, run.handle.pid);
        if run.freeze.is_frozen(now) {
            tracing::warn!("%OS-SYSMGR-4-FROZEN : {slot} (pid {pid}) is frozen; killing it");
            run.cause = Some("frozen");
            run.handle.signal(Signal::SIGKILL);
        } else if run.kill_at.take_if(|time| *time <= now).is_some() {
            tracing::warn!(
                "%OS-SYSMGR-4-KILLED : {slot} did not stop within {GRACE:?}; killing it"
            );
            run.handle.signal(Signal::SIGKILL);
        }
    }

    fn notice_end(&mut self) {
        let Life::Running(Run { handle, since, cause, .. }) = &self.life else { return };
        if !handle.has_ended() {
            return;
        }
        let status = handle.reap();
        let cause = cause.map_or(status, str::to_owned);
        let delay = self.backoff.delay_after(since.elapsed());
        let when = if delay.is_zero() { "now".to_owned() } else { format!("in {delay:?}") };
        tracing::warn!(
            "%OS-SYSMGR-4-ENDED : {} (pid {}) has ended ({cause}); restarting it {when}",
            self.slot,
            handle.pid
        );
        self.slot.update_record(|record| record.note_exit(cause));
        self.life = Life::Due(Instant::now() + delay);
    }

    fn fill(&mut self, launcher: Launcher, lifeline: BorrowedFd) -> io::Result<()> {
        let slot = &self.slot;
        let handle = if let Some(handle) = slot.occupant()? {
            tracing::info!("%OS-SYSMGR-6-ADOPTED : Adopted {slot} (pid {})", handle.pid);
            handle
        } else {
            let handle = slot.start(launcher(&slot.binary(), slot.node, slot.name), lifeline)?;
            tracing::debug!("%OS-SYSMGR-7-STARTED : Started {slot} (pid {})", handle.pid);
            slot.update_record(Record::note_start);
            handle
        };
        let since = Instant::now();
        let freeze = FreezeWatch::new(handle.pid, handle.is_child(), since);
        self.life = Life::Running(Run { handle, since, freeze, kill_at: None, cause: None });
        Ok(())
    }
}
