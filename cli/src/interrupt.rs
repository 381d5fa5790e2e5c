//! Ctrl-C: it ends the command, and not the shell.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

static REQUESTED: AtomicBool = AtomicBool::new(false);

/// The operator has seen enough.
#[derive(Debug, thiserror::Error)]
#[error("stopped")]
pub struct Stopped;

pub fn catch() -> io::Result<()> {
    catch_signal(Signal::SIGINT)
}

/// Takes `signal` for Ctrl-C.
#[allow(unsafe_code)]
pub fn catch_signal(signal: Signal) -> io::Result<()> {
    extern "C" fn note(_: i32) {
        REQUESTED.store(true, Ordering::Relaxed);
    }
    let action = SigAction::new(SigHandler::Handler(note), SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: the handler only stores to an atomic.
    unsafe { sigaction(signal, &action) }?;
    Ok(())
}

/// Fails from Ctrl-C until [`take`].
pub fn check() -> io::Result<()> {
    if REQUESTED.load(Ordering::Relaxed) { Err(io::Error::other(Stopped)) } else { Ok(()) }
}

/// Whether Ctrl-C has been pressed since the last call.
pub fn take() -> bool {
    REQUESTED.swap(false, Ordering::Relaxed)
}
