//! `holdfast run`: keeps a sysmgr on each node of this host, and stops everything in order.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, thread};

use ipc::Site;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
use nix::unistd::Pid;
use oper::process::ProcessName::Sysmgr;

use crate::slot::Slot;
use crate::supervisor::Supervisor;
use crate::upgrade::{self, Desk, Inheritance};
use crate::watchdog::Watchdog;
use crate::{Launcher, Seed, StateFolder, boot, stop, systemd};

/// How often an upgrade that is under way is looked at.
const UPGRADE_INTERVAL: Duration = Duration::from_millis(20);

pub enum Start {
    Cold(Option<Seed>),
    /// The processes are running already.
    Upgraded(Inheritance),
}

/// What the router holds open from its start to its end, through any upgrade.
pub(crate) struct Holdings {
    pub lifeline: OwnedFd,
    pub held_end: OwnedFd,
    pub desk: Desk,
}

/// Runs the router until SIGTERM or SIGINT. When it returns, no process is left.
/// Call it before any thread is started, or that thread would take the signals.
pub fn run(folder: &StateFolder, start: Start, launcher: Launcher) -> anyhow::Result<()> {
    let taken = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGCHLD];
    let taken = SigSet::from_iter(taken);
    taken.thread_block()?;
    let signals = SignalFd::with_flags(&taken, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
    // The processes of a dead sysmgr become our children, whatever this machine's init does.
    nix::sys::prctl::set_child_subreaper(true)?;
    let site = Site::open(folder.path())?;
    let (mut holdings, boot_failure) = match start {
        Start::Cold(seed) => {
            let ((lifeline, held_end), desk) = (io::pipe()?, Desk::open(&site)?);
            let holdings = Holdings { lifeline: lifeline.into(), held_end: held_end.into(), desk };
            (holdings, Some(boot_in_background(site.clone(), seed)?))
        }
        Start::Upgraded(inheritance) => (inheritance.settle(&site), None),
    };
    let outcome = supervise(folder, &site, &mut holdings, launcher, &signals);

    tracing::info!("%OS-SYSMGR-5-STOPPING : Stopping the router");
    systemd::notify("STOPPING=1");
    let farewell = if site.is_distributed() { Signal::SIGTERM } else { Signal::SIGINT };
    stop::in_order(Slot::all(&site), farewell);
    drop(holdings);
    await_last_child(&signals);
    boot_failure.and_then(|it| it.try_recv().ok()).map_or(outcome, Err)
}

/// A failure stops the router, and is then found in the channel.
fn boot_in_background(site: Site, seed: Option<Seed>) -> io::Result<mpsc::Receiver<anyhow::Error>> {
    let (report, failure) = mpsc::channel();
    thread::Builder::new().name("boot".into()).spawn(move || {
        let outcome = boot::configure(&site, seed.as_ref()).and_then(|()| boot::announce(&site));
        if let Err(error) = outcome {
            let _ = report.send(error.context("cannot start the router"));
            let _ = kill(Pid::this(), Signal::SIGTERM);
        }
    })?;
    Ok(failure)
}

fn supervise(
    folder: &StateFolder,
    site: &Site,
    holdings: &mut Holdings,
    launcher: Launcher,
    signals: &SignalFd,
) -> anyhow::Result<()> {
    let mut supervisor = Supervisor::new(launcher, holdings.lifeline.as_fd());
    site.local_nodes().for_each(|node| supervisor.add(Slot::new(folder.path(), node, Sysmgr)));
    let mut watchdog = Watchdog::new(site)?;
    while !is_asked_to_stop(signals)? {
        supervisor.advance();
        if let Some(rolled) = holdings.desk.advance(site, holdings.lifeline.as_fd()) {
            upgrade::hand_down(folder, holdings, rolled);
        }
        let is_upgrading = holdings.desk.is_busy();
        reap_children(|pid| !is_upgrading && !supervisor.supervises(pid));
        let fds = [signals.as_raw_fd(), holdings.desk.fd()];
        let next_round = watchdog.advance();
        supervisor.wait(&fds, Some(if is_upgrading { UPGRADE_INTERVAL } else { next_round }));
    }
    Ok(())
}

fn is_asked_to_stop(signals: &SignalFd) -> nix::Result<bool> {
    while let Some(signal) = signals.read_signal()? {
        match Signal::try_from(signal.ssi_signo as i32)? {
            Signal::SIGCHLD => {}
            Signal::SIGHUP => tracing::info!(
                "%OS-SYSMGR-6-HANGUP : Ignored SIGHUP: the configuration changes by commit"
            ),
            _ => return Ok(true),
        }
    }
    Ok(false)
}

/// Reaps ended children until it meets one that it may not. Returns whether any child is left.
fn reap_children(may_reap: impl Fn(u32) -> bool) -> bool {
    let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    while let Ok(status) = waitid(Id::All, peek) {
        match status.pid().filter(|pid| may_reap(pid.as_raw() as u32)) {
            Some(pid) => _ = waitpid(pid, None),
            None => return true,
        }
    }
    false
}

/// The wait is short, since we may have inherited children that are not the router's.
fn await_last_child(signals: &SignalFd) {
    let deadline = Instant::now() + Duration::from_secs(1);
    while reap_children(|_| true) && ipc::wait_for_any(&[signals.as_raw_fd()], deadline).is_some() {
        while let Ok(Some(_)) = signals.read_signal() {}
    }
}
