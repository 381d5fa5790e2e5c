//! The place of one process, such as `bgp` on rp0, in the state folder.
//!
//! A process takes a POSIX lock on its slot's file between fork and exec, and holds it for life.
//! So no slot ever has two processes, and the kernel can always say which one it has.

use std::fs::{self, File};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use ipc::Site;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::signal::SigSet;
use nix::time::ClockId;
use oper::Node;
use oper::process::{Process, ProcessName};
use serde::{Deserialize, Serialize};

use crate::handle::Handle;
use crate::{lifeline, node, upgrade};

const RECORD_VERSION: u16 = 1;

const WHOLE_FILE: libc::flock = libc::flock {
    l_type: libc::F_WRLCK as _,
    l_whence: libc::SEEK_SET as _,
    l_start: 0,
    l_len: 0,
    l_pid: 0,
};

/// A slot's past, for `show processes` and for an upgrade to notice a failure by.
#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    pub starts: u32,
    /// In seconds since the machine booted.
    started_at: u64,
    pub last_exit: Option<String>,
}

impl Record {
    pub fn note_start(&mut self) {
        self.starts = self.starts.saturating_add(1);
        self.started_at = seconds_since_boot();
    }

    pub fn note_exit(&mut self, cause: String) {
        self.last_exit = Some(cause);
    }
}

fn seconds_since_boot() -> u64 {
    ClockId::CLOCK_BOOTTIME.now().map_or(0, |now| now.tv_sec() as u64)
}

#[derive(Clone)]
pub struct Slot {
    pub node: Node,
    pub name: ProcessName,
    lock: PathBuf,
    record: PathBuf,
    pin: PathBuf,
}

impl Slot {
    pub fn new(state_dir: &Path, node: Node, name: ProcessName) -> Self {
        let file = |kind| state_dir.join(Site::SOCKET_DIR).join(format!("{node}-{name}.{kind}"));
        Self { node, name, lock: file("lock"), record: file("record"), pin: file("pin") }
    }

    /// The slots of this host, kind by kind, the sysmgrs first. That of an optional process is
    /// among them from its first start until it is dismissed, but never the SSH server's.
    pub fn all(site: &Site) -> Vec<Self> {
        let of_node = |node| {
            let names =
                [&[ProcessName::Sysmgr], node::foundation(site), node::services(site, node)];
            let names = names.concat();
            let slots = ProcessName::ALL.map(|name| Self::new(site.state_dir(), node, name));
            slots.into_iter().filter(move |slot| {
                names.contains(&slot.name)
                    || (slot.name != ProcessName::Ssh && slot.record.exists())
            })
        };
        let mut slots: Vec<_> = site.local_nodes().flat_map(of_node).collect();
        slots.sort_by_key(|slot| slot.name);
        slots
    }

    /// What the next process is to run: its supervisor's own binary, even if that file has been
    /// replaced, unless an upgrade has pinned another.
    pub fn binary(&self) -> PathBuf {
        fs::read_link(&self.pin).unwrap_or_else(|_| "/proc/self/exe".into())
    }

    pub fn pin(&self, binary: &Path) -> io::Result<()> {
        let draft = self.pin.with_extension("pin-draft");
        std::os::unix::fs::symlink(binary, &draft)?;
        fs::rename(draft, &self.pin)
    }

    pub fn unpin(&self) {
        let _ = fs::remove_file(&self.pin);
    }

    /// Forgets the slot's past, for a process that is no longer wanted.
    pub fn retire(&self) {
        self.unpin();
        let _ = fs::remove_file(&self.record);
    }

    /// The process in the slot. That process must not ask: closing the file would drop its lock.
    pub fn occupant(&self) -> io::Result<Option<Handle>> {
        let file = self.open_lock()?;
        let holder = || {
            let mut lock = WHOLE_FILE;
            fcntl(&file, FcntlArg::F_GETLK(&mut lock))?;
            io::Result::Ok((i32::from(lock.l_type) != libc::F_UNLCK).then_some(lock.l_pid as u32))
        };
        let Some(pid) = holder()? else { return Ok(None) };
        let handle = Handle::open(pid);
        // If it still holds the lock, its number cannot have passed to another meanwhile.
        if holder()? == Some(pid) { handle.map(Some) } else { Ok(None) }
    }

    /// Starts `command` in the slot, in a session of its own, out of reach of the terminal's keys.
    #[allow(unsafe_code)]
    pub fn start(&self, mut command: Command, lifeline: BorrowedFd) -> io::Result<Handle> {
        command.env_remove(upgrade::VARIABLE);
        lifeline::tie(&mut command, lifeline)?;
        let file = self.open_lock()?;
        // SAFETY: between fork and exec this makes only system calls.
        unsafe {
            command.pre_exec(move || {
                fcntl(&file, FcntlArg::F_SETFD(FdFlag::empty()))?;
                fcntl(&file, FcntlArg::F_SETLK(&WHOLE_FILE))?;
                nix::unistd::setsid()?;
                Ok(SigSet::empty().thread_set_mask()?)
            });
        }
        Handle::open(command.spawn()?.id())
    }

    fn open_lock(&self) -> io::Result<File> {
        File::options().create(true).append(true).open(&self.lock)
    }

    pub fn record(&self) -> Record {
        match ipc::decode(&fs::read(&self.record).unwrap_or_default()) {
            Ok((RECORD_VERSION, record)) => record,
            _ => Record::default(),
        }
    }

    /// A full disk must not keep a process from being restarted, so failure is ignored.
    pub fn update_record(&self, change: impl FnOnce(&mut Record)) {
        let mut record = self.record();
        change(&mut record);
        let draft = self.record.with_extension("draft");
        if let Ok(bytes) = ipc::encode(&(RECORD_VERSION, record)) {
            let _ = fs::write(&draft, bytes).and_then(|()| fs::rename(&draft, &self.record));
        }
    }

    pub fn describe(&self, pid: Option<u32>) -> Process {
        let Record { starts, started_at, last_exit } = self.record();
        let is_timed = pid.is_some() && starts > 0;
        let uptime_seconds =
            if is_timed { seconds_since_boot().saturating_sub(started_at) } else { 0 };
        let restarts = starts.saturating_sub(1);
        Process { name: self.name, node: self.node, pid, restarts, uptime_seconds, last_exit }
    }
}

impl std::fmt::Display for Slot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} on {}", self.name, self.node)
    }
}
