//! Making glibc's allocator suit a router.

use std::process::Command;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::{SigSet, SigmaskHow};

const TUNABLES: &str = "GLIBC_TUNABLES";
const FOR_TABLES: &str = "glibc.malloc.hugetlb=1:glibc.malloc.mmap_threshold=2097152:glibc.malloc.trim_threshold=33554432";
const TRIM_INTERVAL: Duration = Duration::from_millis(500);
/// After so many looks that find it at rest, it is looked at less often.
const LOOKS_BEFORE_DOZING: u32 = 4;
const DOZE_INTERVAL: Duration = Duration::from_secs(5);
/// A process that has touched fewer new pages in an interval is at rest.
const QUIET_FAULTS: i64 = 16;
/// And one that has touched fewer since the last trim has little to give back.
const FAULTS_WORTH_A_TRIM: i64 = 128;

/// Tables are a few large vectors that are read at random. In mappings of their own they grow
/// without being copied, get huge pages, and go back to the kernel when they are freed.
pub fn tune_for_tables(command: &mut Command) {
    if std::env::var_os(TUNABLES).is_none() {
        command.env(TUNABLES, FOR_TABLES);
    }
}

/// Gives back what a burst of work has freed, which the allocator would keep for good.
pub fn trim_after_bursts() -> anyhow::Result<()> {
    // The thread inherits this mask, and so takes no signal that is meant for another.
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
    let spawned = std::thread::Builder::new().name("trim".into()).spawn(|| {
        let (mut at_last_look, mut at_last_trim, mut quiet_looks) = (0, 0, 0u32);
        while let Ok(usage) = getrusage(UsageWho::RUSAGE_SELF) {
            let faults = usage.minor_page_faults();
            let is_quiet = faults - at_last_look < QUIET_FAULTS;
            if is_quiet && faults - at_last_trim >= FAULTS_WORTH_A_TRIM {
                trim();
                at_last_trim = faults;
            }
            at_last_look = faults;
            quiet_looks = if is_quiet { quiet_looks.saturating_add(1) } else { 0 };
            let is_dozing = quiet_looks >= LOOKS_BEFORE_DOZING;
            std::thread::sleep(if is_dozing { DOZE_INTERVAL } else { TRIM_INTERVAL });
        }
    });
    mask.thread_set_mask()?;
    Ok(spawned.map(drop)?)
}

#[allow(unsafe_code)]
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes the allocator's own locks, and touches only memory that is free.
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
