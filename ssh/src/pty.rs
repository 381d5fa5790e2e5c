//! The pseudo-terminal of one session.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, Winsize, posix_openpt, ptsname_r, unlockpt};
use tokio::net::unix::pipe::{Receiver, Sender};
use tokio::process::Command;

const MAX_NAME_LEN: usize = 64;

pub struct Pty {
    master: PtyMaster,
    /// The client's `TERM`.
    name: String,
}

impl Pty {
    pub fn open(name: &str, columns: u32, rows: u32) -> io::Result<Self> {
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK;
        let name = name.chars().filter(char::is_ascii_graphic).take(MAX_NAME_LEN).collect();
        let pty = Self { master: posix_openpt(flags)?, name };
        unlockpt(&pty.master)?;
        pty.resize(columns, rows)?;
        Ok(pty)
    }

    /// The kernel tells the shell.
    #[allow(unsafe_code)]
    pub fn resize(&self, columns: u32, rows: u32) -> io::Result<()> {
        let [ws_col, ws_row] = [columns, rows].map(|it| it.try_into().unwrap_or(u16::MAX));
        let size = Winsize { ws_col, ws_row, ws_xpixel: 0, ws_ypixel: 0 };
        // SAFETY: this request reads one `Winsize`, which outlives the call.
        let result = unsafe { libc::ioctl(self.master.as_raw_fd(), libc::TIOCSWINSZ, &size) };
        Ok(Errno::result(result).map(drop)?)
    }

    /// Makes this the controlling terminal of `command`, and all its standard streams.
    #[allow(unsafe_code)]
    pub fn attach(&self, command: &mut Command) -> io::Result<()> {
        let path = ptsname_r(&self.master)?;
        let slave =
            File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(path)?;
        command.env("TERM", &self.name).stdin(slave.try_clone()?).stdout(slave.try_clone()?);
        command.stderr(slave);
        // SAFETY: between fork and exec this makes only system calls, which take no pointers.
        unsafe {
            command.pre_exec(|| {
                nix::unistd::setsid()?;
                Errno::result(libc::ioctl(libc::STDOUT_FILENO, libc::TIOCSCTTY, 0))?;
                Ok(())
            });
        }
        Ok(())
    }

    pub fn keyboard(&self) -> io::Result<Sender> {
        Sender::from_owned_fd_unchecked(self.master.as_fd().try_clone_to_owned()?)
    }

    /// Reading fails once the shell has gone and all that it wrote has been read.
    pub fn screen(&self) -> io::Result<Receiver> {
        Receiver::from_owned_fd_unchecked(self.master.as_fd().try_clone_to_owned()?)
    }
}
