//! A child process that sees our memory as it was when it began.
//!
//! Copying a large table would stop the sessions for as long as a hold time. The kernel copies only
//! page tables, and then each page that we change.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork};

/// It is killed when this is dropped. If we die first, its next write fails.
pub(super) struct Child {
    /// None once it has been waited for.
    pid: Option<Pid>,
    pub output: UnixStream,
}

impl Child {
    /// `work` runs without our other threads, so it must wait for nothing that they may hold. It
    /// has no descriptor but the one that it is given, and returns whether it has succeeded.
    #[allow(unsafe_code)]
    pub fn start(work: impl FnOnce(&UnixStream) -> bool) -> io::Result<Self> {
        let (output, theirs) = UnixStream::pair()?;
        // SAFETY: the C library keeps its allocator usable across a fork, and `work` takes no
        // other lock. The child never returns, so nothing uses a descriptor that it has closed.
        unsafe {
            if let ForkResult::Parent { child } = fork()? {
                return Ok(Self { pid: Some(child), output });
            }
            // Our sockets and the gate's queue must die with us.
            let kept = theirs.as_raw_fd() as u32;
            let close =
                |first: u32, last: u32| libc::syscall(libc::SYS_close_range, first, last, 0) == 0;
            let is_done = (kept == 0 || close(0, kept - 1))
                && close(kept + 1, u32::MAX)
                && catch_unwind(AssertUnwindSafe(|| work(&theirs))).unwrap_or(false);
            libc::_exit(if is_done { libc::EXIT_SUCCESS } else { libc::EXIT_FAILURE })
        }
    }

    /// Waits for its end, and returns whether it has succeeded.
    pub fn wait(&mut self) -> bool {
        let Some(pid) = self.pid.take() else { return false };
        loop {
            match waitpid(pid, None) {
                Err(Errno::EINTR) => {}
                status => return status == Ok(WaitStatus::Exited(pid, libc::EXIT_SUCCESS)),
            }
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.pid.is_some_and(|pid| kill(pid, Signal::SIGKILL).is_ok()) {
            self.wait();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    #[test]
    fn a_child_sees_the_past_and_holds_none_of_our_sockets() -> io::Result<()> {
        let (socket, mut far_end) = UnixStream::pair()?;
        let mut state = *b"before";
        let mut child = Child::start(|mut link| {
            link.read_exact(&mut [0]).and_then(|()| link.write_all(&state)).is_ok()
        })?;
        state.fill(0);
        drop(socket);
        assert_eq!(far_end.read(&mut [0])?, 0);
        child.output.write_all(&[1])?;
        child.output.read_exact(&mut state)?;
        assert_eq!(&state, b"before");
        assert!(child.wait());
        assert!(!Child::start(|_| false)?.wait());
        Ok(())
    }
}
