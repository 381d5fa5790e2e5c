//! Holdfast, driven as a user drives it: `holdfast run`, `holdfast cli` and signals.

mod config;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::Deserialize;
use serde_json::Value;

use crate::host::{Program, output_of};
use crate::shell::Shell;
use crate::speaker::lock;
use crate::{Host, Plan, eventually};

pub struct Holdfast {
    binary: PathBuf,
    host: Host,
    folder: PathBuf,
    nsr: bool,
    arguments: Vec<OsString>,
    running: Mutex<Option<Program>>,
}

/// A line of `show processes`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Process {
    pub name: String,
    pub node: String,
    pub role: Option<String>,
    pub pid: Option<i32>,
}

impl Process {
    pub fn signal(&self, signal: Signal) -> Result<()> {
        let pid =
            self.pid.filter(|&pid| pid > 0).with_context(|| format!("{self:?} is not running"))?;
        Ok(kill(Pid::from_raw(pid), signal)?)
    }
}

impl Holdfast {
    pub(crate) fn new(binary: &Path, host: &Host, folder: &Path, plan: &Plan) -> Result<Self> {
        let router = Self {
            binary: binary.to_owned(),
            host: host.clone(),
            folder: folder.to_owned(),
            nsr: plan.nsr,
            arguments: plan.run_arguments.clone(),
            running: Mutex::default(),
        };
        fs::write(router.config_file(), config::configuration(plan))?;
        Ok(router)
    }

    /// Runs only one node of the router that `cluster_file` describes.
    pub(crate) fn into_node(mut self, node: &str, cluster_file: &Path) -> Self {
        let arguments = ["--cluster".into(), cluster_file.into(), "--node".into(), node.into()];
        self.arguments.extend(arguments);
        self
    }

    pub fn state_dir(&self) -> PathBuf {
        self.folder.join("state")
    }

    /// The file that `holdfast run` is given, if it exists.
    pub fn config_file(&self) -> PathBuf {
        self.folder.join("router.cfg")
    }

    /// All that `holdfast run` has printed.
    pub fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.folder.join("log"))?)
    }

    /// Starts the router, and waits until it answers and, with NSR, until its standby is ready.
    pub fn start(&self) -> Result<()> {
        self.launch()?;
        self.wait(|| self.show("show bgp summary"))?;
        if self.nsr {
            self.wait_for_nsr()?;
        }
        Ok(())
    }

    /// Starts `holdfast run`, and waits for nothing.
    pub fn launch(&self) -> Result<()> {
        let mut run = Command::new(&self.binary);
        run.arg("run").arg("--state-dir").arg(self.state_dir()).args(&self.arguments);
        if self.config_file().exists() {
            run.arg("--config").arg(self.config_file());
        }
        *lock(&self.running) = Some(self.host.spawn(&mut run, &self.folder.join("log"))?);
        Ok(())
    }

    /// Sends SIGTERM and waits for the end.
    pub fn stop(&self) -> Result<ExitStatus> {
        let mut program = lock(&self.running).take().context("the router is not running")?;
        kill(Pid::from_raw(program.child.id() as i32), Signal::SIGTERM)?;
        eventually(|| program.child.try_wait()?.context("the router ignores SIGTERM"))
    }

    /// Runs commands in one CLI session. If one fails, the error holds all that was printed.
    pub fn cli(&self, commands: &[&str]) -> Result<String> {
        self.shell().run(commands)
    }

    /// The answer to `command | json`.
    pub fn show(&self, command: &str) -> Result<Value> {
        self.shell().show(command)
    }

    pub(crate) fn shell(&self) -> Shell {
        Shell { binary: self.binary.clone(), state_dir: self.state_dir() }
    }

    /// Enters the lines of `text` in a configuration session, and commits.
    pub fn commit(&self, text: &str) -> Result<()> {
        let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let commands: Vec<_> = ["configure"].into_iter().chain(lines).chain(["commit"]).collect();
        self.cli(&commands).map(drop)
    }

    pub fn processes(&self) -> Result<Vec<Process>> {
        Ok(serde_json::from_value(self.show("show processes")?["processes"].take())?)
    }

    pub fn active_speaker(&self) -> Result<Process> {
        let active = |it: &Process| it.name == "bgp" && it.role.as_deref() == Some("active");
        self.wait(|| self.processes()?.into_iter().find(active).context("no speaker is active"))
    }

    /// The active RP, or an error if the standby could not take over right now.
    pub fn ensure_nsr_ready(&self) -> Result<String> {
        let redundancy = self.show("show redundancy")?;
        ensure!(redundancy["nsr_ready"] == true, "NSR is not ready: {redundancy}");
        Ok(redundancy["active"].as_str().context("no RP is active")?.to_owned())
    }

    pub fn wait_for_nsr(&self) -> Result<String> {
        self.wait(|| self.ensure_nsr_ready())
    }

    /// Waits until the other RP has taken over from `speaker` and has a standby of its own.
    pub fn expect_takeover_from(&self, speaker: &Process) -> Result<String> {
        self.wait(|| {
            let active = self.ensure_nsr_ready()?;
            ensure!(active != speaker.node, "{active} is still the active RP");
            Ok(active)
        })
    }

    /// SIGKILLs the active speaker, and waits until the router could survive that again.
    pub fn kill_active_speaker(&self) -> Result<()> {
        self.wait_for_nsr()?;
        let speaker = self.active_speaker()?;
        speaker.signal(Signal::SIGKILL)?;
        self.expect_takeover_from(&speaker).map(drop)
    }

    /// Runs `holdfast upgrade`.
    pub fn upgrade(&self, binary: &Path) -> Result<()> {
        let mut upgrade = Command::new(&self.binary);
        upgrade.arg("upgrade").arg(binary).arg("--state-dir").arg(self.state_dir());
        output_of(&mut upgrade).map(drop)
    }

    /// Gives up at once if the router has ended.
    fn wait<T>(&self, mut check: impl FnMut() -> Result<T>) -> Result<T> {
        eventually(|| {
            lock(&self.running).as_mut().map(Program::ensure_running).transpose()?;
            check()
        })
    }
}
