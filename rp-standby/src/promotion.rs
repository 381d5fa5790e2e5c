//! From winning the role to running the sessions.

use std::time::{Duration, Instant};

use anyhow::ensure;
use bgp_speaker::Input;
use ipc::roles::SpeakerId;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use oper::nsr::SwitchoverCause;
use rp_active::journal::Entry;
use rp_active::{Active, Host};

use crate::follower::Follower;

/// The kernel frees a process's memory before it closes its sockets.
const FENCE_PATIENCE: Duration = Duration::from_secs(30);
const FENCE_POLL_INTERVAL: Duration = Duration::from_micros(200);

/// A claim to the sessions of another speaker.
#[derive(Clone, Copy)]
pub(crate) struct Succession {
    pub from: SpeakerId,
    /// Known only if it has handed them over.
    pub cause: Option<SwitchoverCause>,
    pub noticed: Instant,
}

pub(crate) fn take_over(
    host: Host,
    follower: Follower,
    succession: Succession,
) -> anyhow::Result<Active> {
    let Succession { from, cause, noticed } = succession;
    // On this host, it may still own its sockets and the queue. On another, its gate is shut.
    let must_fence = cause.is_none() && !host.is_distributed();
    let cause = cause.unwrap_or(match must_fence {
        _ if follower.active_has_panicked() => SwitchoverCause::Panicked,
        true if from.process.is_stopped() => SwitchoverCause::Frozen,
        true => SwitchoverCause::Died,
        false => SwitchoverCause::Unreachable,
    });
    if must_fence && from.process.is_running() {
        // It may have ended by itself meanwhile.
        let _ = kill(Pid::from_raw(from.process.pid as i32), Signal::SIGKILL);
    }

    let (replica, clock) = follower.finish()?;
    let poison =
        (cause == SwitchoverCause::Panicked).then(|| replica.engine.find_poison()).flatten();
    let deadline = Instant::now() + FENCE_PATIENCE;
    while must_fence && from.process.is_running() {
        ensure!(
            Instant::now() < deadline,
            "the old active, process {}, does not end",
            from.process.pid
        );
        std::thread::sleep(FENCE_POLL_INTERVAL);
    }
    let mut active = Active::take_over(host, replica, clock, (cause, noticed))?;
    poison.into_iter().for_each(|poison| active.record(Entry::Engine(Input::Expel(poison))));
    Ok(active)
}
