//! Moves the whole program into namespaces of its own.
//!
//! The process that was started stays outside and waits. Its child is the init of a new PID
//! namespace and dies with it, at which the kernel kills every process of the lab, and so frees its
//! networks and its files, which live in memory. That holds for SIGKILL too. The program goes on
//! in the child of that init.

use std::fs;
use std::os::fd::AsFd;
use std::process::exit;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use nix::mount::{MsFlags, mount};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitStatus, wait};
use nix::unistd::{ForkResult, Pid, getegid, geteuid, pipe};
use tempfile::TempDir;

/// Covered by a private file system, so what is written here never reaches the machine.
const SCRATCH: &str = "/dev/shm";

const NO_NAMESPACES: &str = "the lab cannot make its namespaces: run as root, or allow \
    unprivileged user namespaces (sysctl user.max_user_namespaces, \
    kernel.unprivileged_userns_clone or kernel.apparmor_restrict_unprivileged_userns)";

static ISOLATED: AtomicBool = AtomicBool::new(false);

/// Returns inside the sandbox, as its root. Call it before the program starts a thread.
pub fn isolate() -> Result<()> {
    let threads = fs::read_dir("/proc/self/task").context("cannot read /proc")?.count();
    ensure!(threads == 1, "the lab must be isolated before any thread starts");
    unshare_all().context(NO_NAMESPACES)?;
    become_init()?;
    mount_private_file_systems().context(NO_NAMESPACES)?;
    if let Some(program) = fork()? {
        exit_with(program);
    }
    ISOLATED.store(true, Ordering::Relaxed);
    Ok(())
}

/// Isolates a test binary as it is loaded, since its harness starts threads before any test.
#[macro_export]
macro_rules! isolate_tests {
    () => {
        #[used]
        #[allow(unsafe_code)]
        #[unsafe(link_section = ".init_array")]
        static ISOLATE: extern "C" fn() = {
            extern "C" fn isolate() {
                if let Err(error) = $crate::isolate() {
                    eprintln!("{error:#}");
                    std::process::exit(1);
                }
            }
            isolate
        };
    };
}

pub(crate) fn ensure_isolated() -> Result<()> {
    ensure!(ISOLATED.load(Ordering::Relaxed), "call lab::isolate before building a lab");
    Ok(())
}

pub(crate) fn scratch_folder() -> Result<TempDir> {
    ensure_isolated()?;
    Ok(TempDir::with_prefix_in("lab-", SCRATCH)?)
}

fn unshare_all() -> Result<()> {
    let namespaces = CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWPID;
    if unshare(namespaces).is_ok() {
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    unshare(namespaces | CloneFlags::CLONE_NEWUSER)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
    Ok(())
}

fn become_init() -> Result<()> {
    let (lifeline, held_by_parent) = pipe()?;
    if let Some(init) = fork()? {
        exit_with(init);
    }
    drop(held_by_parent);
    set_pdeathsig(Signal::SIGKILL)?;
    // A parent that died before that call sent no signal, but its end of the pipe has closed.
    let orphaned =
        poll(&mut [PollFd::new(lifeline.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)?;
    ensure!(orphaned == 0, "the lab was ended as it started");
    Ok(())
}

fn mount_private_file_systems() -> Result<()> {
    let none = None::<&str>;
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none).context("mount /")?;
    let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV;
    mount(Some("proc"), "/proc", Some("proc"), flags, none).context("mount /proc")?;
    mount(Some("tmpfs"), SCRATCH, Some("tmpfs"), flags, none).context("mount tmpfs")
}

/// The child's id in the parent, and `None` in the child.
#[allow(unsafe_code)]
fn fork() -> Result<Option<Pid>> {
    // SAFETY: `isolate` has checked that there is one thread, so the child inherits no held lock.
    match unsafe { nix::unistd::fork() }? {
        ForkResult::Parent { child } => Ok(Some(child)),
        ForkResult::Child => Ok(None),
    }
}

/// Reaps children until `child` ends, and passes its status on as a shell would.
fn exit_with(child: Pid) -> ! {
    loop {
        match wait() {
            Ok(WaitStatus::Exited(pid, code)) if pid == child => exit(code),
            Ok(WaitStatus::Signaled(pid, signal, _)) if pid == child => exit(128 + signal as i32),
            Ok(_) | Err(Errno::EINTR) => {}
            Err(_) => exit(1),
        }
    }
}
