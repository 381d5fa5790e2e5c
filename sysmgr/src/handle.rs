//! A hold on one process (a pidfd), which need not be our child and cannot come to mean another.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};

pub struct Handle {
    pub pid: u32,
    fd: OwnedFd,
}

impl Handle {
    #[allow(unsafe_code)]
    pub fn open(pid: u32) -> io::Result<Self> {
        // SAFETY: the call takes no pointers.
        let fd = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
        // SAFETY: the descriptor is new, so nothing else owns it.
        Ok(Self { pid, fd: unsafe { OwnedFd::from_raw_fd(fd as RawFd) } })
    }

    /// Readable once the process has ended.
    pub fn fd(&self) -> RawFd {
        self.fd.as_raw_fd()
    }

    /// Does nothing to a process that has ended.
    #[allow(unsafe_code)]
    pub fn signal(&self, signal: Signal) {
        let no_info = std::ptr::null::<libc::siginfo_t>();
        // SAFETY: the descriptor is open, and the only pointer may be null.
        unsafe { libc::syscall(libc::SYS_pidfd_send_signal, self.fd(), signal as i32, no_info, 0) };
    }

    pub fn has_ended(&self) -> bool {
        poll(&mut [PollFd::new(self.fd.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
    }

    pub fn ends_by(&self, deadline: Instant) -> bool {
        while !self.has_ended() && ipc::wait_for_any(&[self.fd()], deadline).is_some() {}
        self.has_ended()
    }

    pub fn is_child(&self) -> bool {
        let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        waitid(Id::PIDFd(self.fd.as_fd()), peek).is_ok()
    }

    /// How the process ended. Only its parent can know.
    pub fn reap(&self) -> String {
        match waitid(Id::PIDFd(self.fd.as_fd()), WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG) {
            Ok(WaitStatus::Exited(_, status)) => format!("exit status: {status}"),
            Ok(WaitStatus::Signaled(_, signal, _)) => {
                format!("signal: {} ({signal})", signal as i32)
            }
            _ => "cause unknown".to_owned(),
        }
    }
}
