//! An executable that `holdfast run` holds open, so that it cannot be removed or swapped.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::handle::Handle;
use crate::lifeline;

const ANSWER_PATIENCE: Duration = Duration::from_secs(10);
const ANSWER_LIMIT: u64 = 64 << 10;

pub struct Binary {
    file: File,
    /// The way to the file for any of the router's processes.
    pub path: PathBuf,
}

impl Binary {
    /// That of `holdfast run`.
    pub fn running() -> io::Result<Self> {
        let path = PathBuf::from(format!("/proc/{}/exe", process::id()));
        Ok(Self { file: File::open(&path)?, path })
    }

    pub fn open(path: &Path) -> anyhow::Result<Self> {
        // Opening a FIFO would block.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        ensure!(file.metadata()?.is_file(), "it is not a file");
        let path = format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()).into();
        Ok(Self { file, path })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    pub fn is_run_by(&self, pid: u32) -> bool {
        let identity = |it: io::Result<fs::Metadata>| it.ok().map(|it| (it.dev(), it.ino()));
        identity(fs::metadata(format!("/proc/{pid}/exe"))) == identity(self.file.metadata())
    }

    pub fn is_same_build(&self, other: &Self) -> io::Result<bool> {
        Ok(self.file.metadata()?.len() == other.file.metadata()?.len()
            && fs::read(&self.path)? == fs::read(&other.path)?)
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.path);
        command.arg0("holdfast");
        command
    }
}

/// What `command` prints, if it succeeds in time. Nothing that it has started is left.
pub fn output_of(mut command: Command, lifeline: BorrowedFd) -> anyhow::Result<Vec<u8>> {
    let (output, far_end) = UnixStream::pair()?;
    lifeline::tie(&mut command, lifeline)?;
    command.stdout(OwnedFd::from(far_end)).stderr(Stdio::null()).process_group(0);
    let mut child = command.spawn().context("it cannot be run")?;
    let has_ended = Handle::open(child.id()).map(|it| it.ends_by(Instant::now() + ANSWER_PATIENCE));
    let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
    let status = child.wait()?;
    ensure!(has_ended?, "it gave no answer within {ANSWER_PATIENCE:?}");
    ensure!(status.success(), "it ended with {status}");

    let mut answer = Vec::new();
    output.set_nonblocking(true)?;
    match output.take(ANSWER_LIMIT).read_to_end(&mut answer) {
        Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error.into()),
        _ => Ok(answer),
    }
}
