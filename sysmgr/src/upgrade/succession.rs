//! `holdfast run` becomes the new binary, and keeps its pid, its arguments and its children.
//!
//! What it must not let go of stays open through the exec; a variable lists the descriptors.

use std::convert::Infallible;
use std::ffi::{CString, OsStr, OsString};
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStringExt;
use std::{env, fs};

use anyhow::{Context, anyhow, ensure};
use ipc::Site;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::signal::Signal;
use oper::process::ProcessName::Ssh;

use super::binary::{self, Binary};
use super::conversation::Caller;
use super::{Desk, Rolled};
use crate::StateFolder;
use crate::router::Holdings;
use crate::slot::Slot;

pub const VARIABLE: &str = "HOLDFAST_SUCCESSION";
const REHEARSAL: &str = "rehearsal";

/// If the successor failed, the router would end with it. So it first shows, as another process,
/// that it takes our arguments and gets as far as its inheritance.
pub fn rehearse(binary: &Binary, lifeline: BorrowedFd) -> anyhow::Result<()> {
    let mut command = binary.command();
    command.args(env::args_os().skip(1)).env(VARIABLE, REHEARSAL);
    ensure!(binary::output_of(command, lifeline)? == REHEARSAL.as_bytes(), "it does not answer");
    Ok(())
}

/// Whether this `holdfast run` was only a rehearsal, and is to end now.
pub fn answer_rehearsal() -> bool {
    let is_rehearsal = env::var_os(VARIABLE).is_some_and(|value| value == REHEARSAL);
    if is_rehearsal {
        let _ = io::stdout().write_all(REHEARSAL.as_bytes());
    }
    is_rehearsal
}

/// Returns only if the exec has failed.
pub fn hand_down(folder: &StateFolder, holdings: &Holdings, rolled: Rolled) {
    rolled.caller.tell("Restarting 'holdfast run' in place".to_owned());
    let private = [
        holdings.lifeline.as_fd(),
        holdings.held_end.as_fd(),
        holdings.desk.listener.as_fd(),
        rolled.caller.fd(),
        rolled.binary.fd(),
    ];
    let numbers = [folder.lock()].into_iter().chain(private).map(|fd| fd.as_raw_fd().to_string());
    let numbers = numbers.collect::<Vec<_>>().join(",");
    let mark = |flags| private.iter().for_each(|fd| _ = fcntl(fd, FcntlArg::F_SETFD(flags)));
    mark(FdFlag::empty());
    let Err(error) = exec(&rolled.binary, numbers);
    mark(FdFlag::FD_CLOEXEC);
    rolled.fail(error);
}

/// Unlike `Command`, this leaves the signals as they are, also when it fails.
fn exec(binary: &Binary, descriptors: String) -> anyhow::Result<Infallible> {
    let c_string = |text: OsString| CString::new(text.into_vec());
    let variables = env::vars_os().filter(|(name, _)| name != VARIABLE);
    let variables = variables.chain([(VARIABLE.into(), descriptors.into())]);
    let variables = variables.map(|(name, value)| c_string([name, value].join(OsStr::new("="))));
    let variables = variables.collect::<Result<Vec<_>, _>>()?;
    let arguments = env::args_os().map(c_string).collect::<Result<Vec<_>, _>>()?;
    Ok(nix::unistd::execve(&c_string(binary.path.clone().into())?, &arguments, &variables)?)
}

/// What the `holdfast run` before an upgrade has left to this one.
pub struct Inheritance {
    holdings: Holdings,
    caller: Caller,
    /// The slots are pinned to it.
    _binary: OwnedFd,
}

impl Inheritance {
    /// `None` in a router that is starting. Call it once, before any file is opened.
    pub fn take() -> anyhow::Result<Option<(StateFolder, Self)>> {
        let Ok(list) = env::var(VARIABLE) else { return Ok(None) };
        let invalid = || anyhow!("{VARIABLE} is for Holdfast's own use");
        let fds = list.split(',').map(|number| adopt(number.parse().ok()?));
        let fds: Vec<_> = fds.collect::<Option<_>>().ok_or_else(invalid)?;
        let [lock, lifeline, held_end, listener, caller, _binary] =
            fds.try_into().map_err(|_| invalid())?;
        // The kernel has named this process after the descriptor that it was run from.
        let _ = nix::sys::prctl::set_name(c"holdfast");

        let path = fs::read_link(format!("/proc/self/fd/{}", lock.as_raw_fd()));
        let folder = path.and_then(|path| StateFolder::inherit(path, lock.into()));
        let folder = folder.context("cannot take the state folder over")?;
        let holdings = Holdings { lifeline, held_end, desk: Desk::at(listener) };
        Ok(Some((folder, Self { holdings, caller: Caller::new(caller.into()), _binary })))
    }

    /// Ends the upgrade: every supervisor is the new binary now, so no slot needs its pin.
    pub(crate) fn settle(self, site: &Site) -> Holdings {
        Slot::all(site).iter().for_each(Slot::unpin);
        // The SSH server takes this as its cue to end, once it has no login to lose.
        let servers = site.local_nodes().map(|node| Slot::new(site.state_dir(), node, Ssh));
        servers.filter_map(|it| it.occupant().ok()?).for_each(|it| it.signal(Signal::SIGUSR1));
        self.caller.finish(Ok(()));
        self.holdings
    }
}

#[allow(unsafe_code)]
fn adopt(fd: RawFd) -> Option<OwnedFd> {
    // SAFETY: the call takes no pointers, and fails for a descriptor that is not open.
    Errno::result(unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) }).ok()?;
    // SAFETY: it is open, and has come through an exec, so nothing in this program owns it.
    Some(unsafe { OwnedFd::from_raw_fd(fd) })
}
