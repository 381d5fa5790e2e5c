//! Stops processes in order: those of the whole router, or those of one node.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use oper::process::ProcessName;

use crate::slot::Slot;

/// How long a killed process may take to leave the kernel.
const KILL_PATIENCE: Duration = Duration::from_secs(10);

/// The sysmgrs go first, so that nothing is restarted; then the speakers, while all that they need
/// for their farewells is still there. To a speaker a `farewell` of SIGINT means that the router
/// is stopping, and SIGTERM that only it is.
pub fn in_order(mut slots: Vec<Slot>, farewell: Signal) {
    let mut take = |name| slots.extract_if(.., |slot| slot.name == name).collect::<Vec<_>>();
    stop(&take(ProcessName::Sysmgr), Signal::SIGTERM, Duration::from_millis(200));
    stop(&take(ProcessName::Bgp), farewell, Duration::from_secs(3));
    stop(&slots, Signal::SIGTERM, Duration::from_secs(1));
}

/// Sends `signal`, and SIGKILL after `grace`.
pub fn stop(slots: &[Slot], signal: Signal, grace: Duration) {
    // One that cannot be found now is killed by the lifeline.
    let running: Vec<_> =
        slots.iter().filter_map(|slot| Some((slot.occupant().ok()??, slot))).collect();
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
