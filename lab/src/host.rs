//! A host: a network namespace without a name, and the programs that run in it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, SysconfVar, sysconf};

use crate::netlink::Netlink;
use crate::wait::Hopeless;
use crate::{sandbox, text};

const THIS_NAMESPACE: &str = "/proc/thread-self/ns/net";

/// A new namespace inherits some of these from the machine.
const SETTINGS: [(&str, &str); 6] = [
    ("ipv4/ip_forward", "0"),
    ("ipv4/conf/all/rp_filter", "0"),
    ("ipv4/conf/default/rp_filter", "0"),
    ("ipv6/conf/all/accept_dad", "0"),
    ("ipv6/conf/default/accept_dad", "0"),
    ("ipv6/conf/default/disable_ipv6", "0"),
];

/// Lasts as long as a clone, a socket or a process refers to it.
#[derive(Clone)]
pub struct Host {
    namespace: Arc<File>,
}

/// What all the processes of a host have used.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub cpu: Duration,
    /// Proportional set size: a page that several processes share counts once.
    pub memory_bytes: u64,
}

impl Host {
    pub fn new() -> Result<Self> {
        sandbox::ensure_isolated()?;
        let home = File::open(THIS_NAMESPACE)?;
        unshare(CloneFlags::CLONE_NEWNET).context("cannot make a network namespace")?;
        let namespace = File::open(THIS_NAMESPACE);
        setns(home, CloneFlags::CLONE_NEWNET)?;
        let host = Self { namespace: Arc::new(namespace?) };
        for (setting, value) in SETTINGS {
            host.set(setting, value)?;
        }
        Netlink::open(&host)?.set_up(Netlink::LOOPBACK, true)?;
        Ok(host)
    }

    /// Runs `action` on this host. Sockets and processes that it makes stay there.
    pub fn enter<T>(&self, action: impl FnOnce() -> std::io::Result<T>) -> Result<T> {
        let home = File::open(THIS_NAMESPACE)?;
        setns(&self.namespace, CloneFlags::CLONE_NEWNET)?;
        let outcome = action();
        setns(home, CloneFlags::CLONE_NEWNET)?;
        Ok(outcome?)
    }

    /// Writes a setting under `/proc/sys/net`.
    pub(crate) fn set(&self, setting: &str, value: &str) -> Result<()> {
        self.enter(|| fs::write(format!("/proc/sys/net/{setting}"), value))
            .with_context(|| format!("cannot set net/{setting}"))
    }

    /// Joins an interface of this host to one of `other`, and brings both up.
    pub fn wire(&self, name: &str, other: &Self, other_name: &str) -> Result<()> {
        let namespace = format!("/proc/{}/fd/{}", Pid::this(), other.descriptor());
        let far_end = ["peer", "name", other_name, "netns", &namespace];
        self.run("ip", &[&["link", "add", name, "up", "type", "veth"], &far_end[..]].concat())?;
        other.run("ip", &["link", "set", other_name, "up"]).map(drop)
    }

    /// Runs a program on this host to its end, and returns what it printed.
    pub fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        self.enter(|| Ok(output_of(command(program).args(arguments))))?
    }

    /// Starts a program on this host, and appends all that it prints to `log`.
    pub(crate) fn spawn(&self, command: &mut Command, log: &Path) -> Result<Program> {
        let name = command.get_program().display().to_string();
        let file = File::options().create(true).append(true).open(log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let child = self.enter(|| command.spawn()).with_context(|| format!("cannot run {name}"))?;
        Ok(Program { name, child, log: log.to_owned() })
    }

    /// Every live process on this host, whoever started it.
    pub fn processes(&self) -> Result<Vec<Pid>> {
        let namespace = self.namespace.metadata()?.ino();
        let ids =
            fs::read_dir("/proc")?.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok());
        let lives_here = |pid: &Pid| {
            fs::metadata(format!("/proc/{pid}/ns/net")).is_ok_and(|it| it.ino() == namespace)
        };
        // The lab's own threads only visit.
        Ok(ids.map(Pid::from_raw).filter(|&pid| pid != Pid::this()).filter(lives_here).collect())
    }

    pub fn usage(&self) -> Result<Usage> {
        let tick = Duration::from_secs(1) / sysconf(SysconfVar::CLK_TCK)?.unwrap_or(100) as u32;
        let mut usage = Usage::default();
        for pid in self.processes()? {
            let unreadable = || format!("cannot read what process {pid} has used");
            usage.cpu += tick * cpu_ticks(pid).with_context(unreadable)?;
            usage.memory_bytes += 1024 * pss_kibibytes(pid).with_context(unreadable)?;
        }
        Ok(usage)
    }

    pub(crate) fn kill_processes(&self) {
        for pid in self.processes().unwrap_or_default() {
            // It may have ended since it was listed.
            let _ = kill(pid, Signal::SIGKILL);
        }
    }

    pub(crate) fn descriptor(&self) -> RawFd {
        self.namespace.as_raw_fd()
    }
}

/// User and system time: fields 14 and 15 of proc_pid_stat(5).
fn cpu_ticks(pid: Pid) -> Option<u32> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let after_name = stat.rsplit_once(')')?.1.split_whitespace();
    after_name.skip(11).take(2).map(|ticks| ticks.parse::<u32>().ok()).sum()
}

fn pss_kibibytes(pid: Pid) -> Option<u64> {
    let rollup = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
    rollup.split_once("\nPss:")?.1.split_whitespace().next()?.parse().ok()
}

/// A running program, which is killed when this is dropped.
pub(crate) struct Program {
    name: String,
    pub child: Child,
    log: PathBuf,
}

impl Program {
    pub fn ensure_running(&mut self) -> Result<()> {
        if let Some(status) = self.child.try_wait()? {
            bail!(Hopeless(format!(
                "{} ended ({status}): {}",
                self.name,
                text::tail(&self.log, 3)
            )));
        }
        Ok(())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A command that also finds the daemons, which are not on an ordinary user's path.
pub(crate) fn command(program: impl AsRef<OsStr>) -> Command {
    let mut path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    let mut command = Command::new(program);
    command.env("PATH", path);
    command
}

/// The standard output of a command that succeeds; otherwise an error with all that it printed.
pub(crate) fn output_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot run {name}"))?;
    let [out, error] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    ensure!(output.status.success(), "{name} failed ({}): {}", output.status, (out + error).trim());
    Ok(out.into_owned())
}
