//! Making sure that the old active is gone. A frozen one still owns its sockets and the gate.

use std::time::{Duration, Instant};

use anyhow::ensure;
use ipc::roles::SpeakerId;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// The kernel frees a process's memory before it closes its sockets.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_micros(200);

pub(crate) fn strike(speaker: SpeakerId) {
    if speaker.process.is_running() {
        // It may have ended by itself meanwhile.
        let _ = kill(Pid::from_raw(speaker.process.pid as i32), Signal::SIGKILL);
    }
}

pub(crate) fn await_end(speaker: SpeakerId) -> anyhow::Result<()> {
    let deadline = Instant::now() + PATIENCE;
    while speaker.process.is_running() {
        ensure!(
            Instant::now() < deadline,
            "the old active, process {}, does not end",
            speaker.process.pid
        );
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}
