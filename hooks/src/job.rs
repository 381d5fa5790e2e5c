//! One run of a hook: without privileges, without a shell, and for a limited time.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::Context;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{SigSet, Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::{self, Gid, Pid, Uid};

const NOBODY: u32 = 65534;
const PATH: &str = "/usr/local/bin:/usr/bin:/bin";
/// The bytes of its standard error that are logged if it fails, and those read in one turn.
const COMPLAINT_LIMIT: usize = 500;
const READ_LIMIT: u64 = 64 << 10;

pub struct Job {
    title: String,
    child: Child,
    deadline: Instant,
    errors: ChildStderr,
    complaint: Vec<u8>,
}

impl Job {
    pub fn start(
        title: &str,
        program: &Path,
        arguments: &[String],
        maxrun: Duration,
    ) -> anyhow::Result<Self> {
        let mut command = Command::new(program);
        command.args(arguments).env_clear().env("PATH", PATH).current_dir("/").process_group(0);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        confine(&mut command);
        let mut child =
            command.spawn().with_context(|| format!("cannot run {}", program.display()))?;
        let errors = child.stderr.take().context("it has no standard error")?;
        fcntl(&errors, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let deadline = Instant::now() + maxrun;
        Ok(Self { title: title.to_owned(), child, deadline, errors, complaint: Vec::new() })
    }

    /// Call it often. At the end it kills whatever the hook has left in its process group.
    pub fn is_running(&mut self) -> bool {
        // It is reaped last, so that the number of its group cannot pass to another before then.
        let pid = Pid::from_raw(self.child.id() as i32);
        let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        let is_alive = waitid(Id::Pid(pid), peek) == Ok(WaitStatus::StillAlive);
        let _ = (&mut self.errors).take(READ_LIMIT).read_to_end(&mut self.complaint);
        self.complaint.truncate(COMPLAINT_LIMIT);
        if is_alive && Instant::now() < self.deadline {
            return true;
        }
        let _ = killpg(pid, Signal::SIGKILL);
        let _ = self.child.kill();
        let (title, complaint) = (&self.title, String::from_utf8_lossy(&self.complaint));
        match self.child.wait() {
            _ if is_alive => tracing::warn!("%HA-HOOKS-4-KILLED : {title} ran past its maxrun"),
            Ok(status) if !status.success() => {
                tracing::warn!(
                    "%HA-HOOKS-4-FAILED : {title} ended with {status}: {}",
                    complaint.trim()
                )
            }
            _ => tracing::debug!("%HA-HOOKS-7-DONE : {title} has ended"),
        }
        false
    }
}

#[allow(unsafe_code)]
fn confine(command: &mut Command) {
    let is_root = Uid::effective().is_root();
    // SAFETY: between fork and exec this makes only system calls.
    unsafe {
        command.pre_exec(move || {
            if is_root {
                become_nobody()?;
            }
            sysmgr::privileges::renounce_all()?;
            // The router's locks are meant to pass through an exec, but not through this one.
            let flags = libc::CLOSE_RANGE_CLOEXEC;
            Errno::result(libc::syscall(libc::SYS_close_range, 3, libc::c_uint::MAX, flags))?;
            nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
            Ok(SigSet::empty().thread_set_mask()?)
        });
    }
}

/// The root of a user namespace that has no other user stays as it is.
fn become_nobody() -> io::Result<()> {
    match unistd::setgid(Gid::from_raw(NOBODY)) {
        Err(Errno::EINVAL) => return Ok(()),
        outcome => outcome?,
    }
    unistd::setgroups(&[])?;
    Ok(unistd::setuid(Uid::from_raw(NOBODY))?)
}
