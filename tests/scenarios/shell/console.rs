//! A `holdfast cli` on a terminal of 24 rows, and someone who types at it.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::process::{Child, Command};

use anyhow::{Result, ensure};
use lab::Holdfast;
use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::{Winsize, openpty};

use crate::common::HOLDFAST;

const PATIENCE_MS: u16 = 60_000;

/// Dropping it SIGKILLs the shell.
pub struct Console {
    shell: Child,
    terminal: File,
    unread: String,
}

impl Console {
    /// Also returns all that it printed up to the first prompt.
    pub fn open(router: &Holdfast, flags: &[&str]) -> Result<(Self, String)> {
        let pty = openpty(&Winsize { ws_row: 24, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 }, None)?;
        let shell = Command::new("setsid")
            .args(["--ctty", HOLDFAST, "cli", "--state-dir"])
            .arg(router.state_dir())
            .args(flags)
            .stdin(pty.slave.try_clone()?)
            .stdout(pty.slave.try_clone()?)
            .stderr(pty.slave)
            .spawn()?;
        let mut console = Self { shell, terminal: pty.master.into(), unread: String::new() };
        let greeting = console.press("", "#")?;
        Ok((console, greeting))
    }

    /// Enters each line, and returns what the last one printed, with its echo and the next prompt.
    pub fn enter(&mut self, lines: &str) -> Result<String> {
        lines.lines().try_fold(String::new(), |_, line| self.press(&format!("{line}\r"), "#"))
    }

    /// What the screen shows after `keys`, up to and with `awaited`.
    pub fn press(&mut self, keys: &str, awaited: &str) -> Result<String> {
        self.terminal.write_all(keys.as_bytes())?;
        loop {
            if let Some(at) = self.unread.find(awaited) {
                return Ok(self.unread.drain(..at + awaited.len()).collect());
            }
            let mut fds = [PollFd::new(self.terminal.as_fd(), PollFlags::POLLIN)];
            ensure!(poll(&mut fds, PATIENCE_MS)? > 0, "no {awaited:?} in {:?}", self.unread);
            let mut bytes = [0; 4096];
            let length = self.terminal.read(&mut bytes)?;
            self.unread += &String::from_utf8_lossy(&bytes[..length]).replace('\r', "");
        }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}
