//! The whole router: starts a sysmgr for each node, and stops everything in order.

use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, thread};

use ipc::Site;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
use nix::unistd::Pid;
use oper::Node;
use oper::process::ProcessName::{self, Bgp, FibAgent, Relay, Rib, Sysdb, Sysmgr};

use crate::slot::Slot;
use crate::supervisor::Supervisor;
use crate::{Launcher, Seed, StateFolder, boot};

/// Each stage gets its signal, and SIGKILL after its time. The sysmgrs go first, so that nothing
/// is restarted; then the speakers, while all that they need for their farewells is still there.
/// To a speaker SIGINT means that the router is stopping, and SIGTERM that only it is.
fn stop_order(site: &Site) -> [(&'static [ProcessName], Signal, Duration); 3] {
    let farewell = if site.is_distributed() { Signal::SIGTERM } else { Signal::SIGINT };
    [
        (&[Sysmgr], Signal::SIGTERM, Duration::from_millis(200)),
        (&[Bgp], farewell, Duration::from_secs(3)),
        (&[Rib, FibAgent, Sysdb, Relay], Signal::SIGTERM, Duration::from_secs(1)),
    ]
}

/// How long a killed process may take to leave the kernel.
const KILL_PATIENCE: Duration = Duration::from_secs(10);

/// Runs the router until SIGTERM or SIGINT. When it returns, no process is left.
/// Call it before any thread is started, or that thread would take the signals.
pub fn run(folder: &StateFolder, seed: Option<Seed>, launcher: Launcher) -> anyhow::Result<()> {
    let taken = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGCHLD];
    let taken = SigSet::from_iter(taken);
    taken.thread_block()?;
    let signals = SignalFd::with_flags(&taken, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
    // The processes of a dead sysmgr become our children, whatever this machine's init does.
    nix::sys::prctl::set_child_subreaper(true)?;
    let (lifeline, held_end) = io::pipe()?;

    let mut supervisor = Supervisor::new(launcher, lifeline.as_fd());
    let site = Site::open(folder.path())?;
    site.local_nodes().for_each(|node| supervisor.add(Slot::new(folder.path(), node, Sysmgr)));
    let boot_failure = boot_in_background(site.clone(), seed)?;
    let outcome = supervise(supervisor, &signals);

    tracing::info!("%OS-SYSMGR-5-STOPPING : Stopping the router");
    for (names, signal, grace) in stop_order(&site) {
        stop(folder.path(), names, signal, grace);
    }
    drop(held_end);
    await_last_child(&signals);
    boot_failure.try_recv().map_or(outcome, Err)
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

fn supervise(mut supervisor: Supervisor, signals: &SignalFd) -> anyhow::Result<()> {
    loop {
        while let Some(signal) = signals.read_signal()? {
            match Signal::try_from(signal.ssi_signo as i32)? {
                Signal::SIGCHLD => {}
                Signal::SIGHUP => tracing::info!(
                    "%OS-SYSMGR-6-HANGUP : Ignored SIGHUP: the configuration changes by commit"
                ),
                _ => return Ok(()),
            }
        }
        supervisor.advance();
        reap_children(|pid| !supervisor.supervises(pid));
        supervisor.wait(signals.as_raw_fd(), None);
    }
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

pub(crate) fn stop(state_dir: &Path, names: &[ProcessName], signal: Signal, grace: Duration) {
    let slots = names.iter().flat_map(|&name| Node::ALL.map(|it| Slot::new(state_dir, it, name)));
    // One that cannot be found now is killed by the lifeline.
    let running: Vec<_> = slots.filter_map(|slot| Some((slot.occupant().ok()??, slot))).collect();
    running.iter().for_each(|(handle, _)| handle.signal(signal));
    let deadline = Instant::now() + grace;
    for (handle, slot) in running.iter().filter(|(handle, _)| !handle.ends_by(deadline)) {
        tracing::warn!("%OS-SYSMGR-4-KILLED : {slot} did not stop within {grace:?}; killing it");
        handle.signal(Signal::SIGKILL);
    }
    let deadline = Instant::now() + KILL_PATIENCE;
    for (_, slot) in running.iter().filter(|(handle, _)| !handle.ends_by(deadline)) {
        tracing::error!("%OS-SYSMGR-3-STUCK : {slot} is stuck in the kernel");
    }
}

/// The wait is short, since we may have inherited children that are not the router's.
fn await_last_child(signals: &SignalFd) {
    let deadline = Instant::now() + Duration::from_secs(1);
    while reap_children(|_| true) && ipc::wait_for_any(&[signals.as_raw_fd()], deadline).is_some() {
        while let Ok(Some(_)) = signals.read_signal() {}
    }
}
