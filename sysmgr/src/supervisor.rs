//! Keeps a process in each of some slots.
//!
//! Call [`Supervisor::advance`] and [`Supervisor::wait`] in turn. Dropping a supervisor leaves
//! its processes running, and the next one adopts them.

mod backoff;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use oper::process::Process;

use self::backoff::Backoff;
use crate::Launcher;
use crate::handle::Handle;
use crate::slot::{Record, Slot};

/// The longest sleep when nothing is due.
const IDLE: Duration = Duration::from_secs(3600);

enum Life {
    Running { handle: Handle, since: Instant },
    Due(Instant),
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

    /// Notes the processes that have ended, and fills the slots that are due.
    pub fn advance(&mut self) {
        for ward in &mut self.wards {
            ward.notice_end();
            if matches!(ward.life, Life::Due(time) if time <= Instant::now())
                && let Err(error) = ward.fill(self.launcher, self.lifeline)
            {
                tracing::error!("%OS-SYSMGR-3-START : Cannot start {}: {error}", ward.slot);
                ward.life = Life::Due(Instant::now() + ward.backoff.delay_after(Duration::ZERO));
            }
        }
    }

    /// Sleeps until there is work, `other` is readable, or `limit` has passed.
    pub fn wait(&self, other: RawFd, limit: Option<Duration>) {
        let mut fds = vec![other];
        let mut deadline = Instant::now() + limit.unwrap_or(IDLE);
        for ward in &self.wards {
            match &ward.life {
                Life::Running { handle, .. } => fds.push(handle.fd()),
                Life::Due(time) => deadline = deadline.min(*time),
            }
        }
        ipc::wait_for_any(&fds, deadline);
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
            Life::Running { handle, .. } => Some(handle.pid),
            Life::Due(_) => None,
        }
    }

    fn notice_end(&mut self) {
        let Life::Running { handle, since } = &self.life else { return };
        if !handle.has_ended() {
            return;
        }
        let (cause, delay) = (handle.reap(), self.backoff.delay_after(since.elapsed()));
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
            let handle = slot.start(launcher(slot.node, slot.name), lifeline)?;
            tracing::debug!("%OS-SYSMGR-7-STARTED : Started {slot} (pid {})", handle.pid);
            slot.update_record(Record::note_start);
            handle
        };
        self.life = Life::Running { handle, since: Instant::now() };
        Ok(())
    }
}
