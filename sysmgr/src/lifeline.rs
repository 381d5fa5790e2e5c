//! Ends every process when `holdfast run` ends, however it does.
//!
//! It holds the only writing end of a pipe. Each process has a reading end as its standard input,
//! set up so that the kernel sends it SIGKILL when the writer goes. That needs no help from the
//! process or its sysmgr, either of which may be frozen or dead.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;

/// From the kernel's fcntl.h; libc lacks it.
const F_SETSIG: libc::c_int = 10;

/// Ties the process that `command` starts to the pipe that `lifeline` reads.
#[allow(unsafe_code)]
pub fn tie(command: &mut Command, lifeline: BorrowedFd) -> io::Result<()> {
    // An open file signals one owner, so each process needs the pipe opened anew.
    let path = format!("/proc/self/fd/{}", lifeline.as_raw_fd());
    command.stdin(File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?);
    // SAFETY: between fork and exec this makes only system calls, and `byte` outlives the read.
    unsafe {
        command.pre_exec(|| {
            let (input, mut byte) = (libc::STDIN_FILENO, 0u8);
            Errno::result(libc::fcntl(input, libc::F_SETOWN, libc::getpid()))?;
            Errno::result(libc::fcntl(input, F_SETSIG, libc::SIGKILL))?;
            Errno::result(libc::fcntl(input, libc::F_SETFL, libc::O_ASYNC | libc::O_NONBLOCK))?;
            let is_cut_already = libc::read(input, (&raw mut byte).cast(), 1) == 0;
            if is_cut_already { Err(Errno::EPIPE.into()) } else { Ok(()) }
        });
    }
    Ok(())
}
