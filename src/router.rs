//! The commands that run a router and its processes.

use std::ffi::CString;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};

use anyhow::Context;
use config::Options;
use ipc::Site;
use oper::Node;
use oper::process::ProcessName;
use relay::Member;
use sysmgr::router::Start;
use sysmgr::upgrade::{self, Inheritance};
use sysmgr::{Seed, StateFolder, preflight, privileges};

use crate::{StateDir, logging};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the whole router, or one node of it, in the foreground, in this network namespace
    Run(Run),
    /// Run one process of a router; a sysmgr does this
    #[command(hide = true)]
    Process(Process),
}

#[derive(clap::Args)]
pub struct Run {
    /// The configuration for an empty store; afterwards the committed configuration rules
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    state: StateDir,
    /// Warn of the lines in FILE that Holdfast does not support, and load the rest
    #[arg(long, requires = "config")]
    skip_unsupported: bool,
    /// Run one node of the router that this cluster file describes
    #[arg(long, value_name = "FILE", requires = "node")]
    cluster: Option<PathBuf>,
    /// The node to run: rp0, rp1 or witness
    #[arg(long, requires = "cluster", value_parser = relay::parse_node)]
    node: Option<Node>,
    #[command(flatten)]
    watching: Watching,
}

/// The options of `holdfast run` that its processes need too.
#[derive(clap::Args)]
struct Watching {
    /// Serve /metrics for Prometheus, and /ready, over HTTP
    #[arg(long, value_name = "ADDRESS:PORT")]
    metrics_listen: Option<SocketAddr>,
    /// The folder of the programs that 'event manager hook' may name
    #[arg(long, value_name = "DIR", default_value = "/etc/holdfast/hooks")]
    hooks_dir: PathBuf,
}

#[derive(clap::Args)]
pub struct Process {
    name: ProcessName,
    node: Node,
    #[command(flatten)]
    state: StateDir,
    #[command(flatten)]
    watching: Watching,
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Run(run) => run.run().map(|()| ExitCode::SUCCESS),
            Self::Process(process) => process.run(),
        }
    }
}

impl Run {
    fn run(self) -> anyhow::Result<()> {
        logging::start(self.node.unwrap_or(Node::Rp0), "holdfast")?;
        if upgrade::answer_rehearsal() {
            return Ok(());
        }
        let (folder, start) = match Inheritance::take()? {
            Some((folder, inheritance)) => (folder, Start::Upgraded(inheritance)),
            None => self.prepare()?,
        };
        drop_privileges(ProcessName::Sysmgr, folder.path())?;
        logging::keep_in(folder.path())?;
        let outcome = sysmgr::router::run(&folder, start, &launcher(folder.path(), &self.watching));
        let clean_up = if self.is_witness() { Ok(()) } else { clean_up(folder.path(), self.node) };
        tracing::info!("%OS-SYSMGR-5-STOPPED : The router has stopped");
        outcome.and(clean_up)
    }

    /// Checks all that can be checked before a process is started.
    fn prepare(&self) -> anyhow::Result<(StateFolder, Start)> {
        let seed = self.config.clone().map(|file| self.seed_from(file)).transpose()?;
        let member =
            self.cluster.as_ref().zip(self.node).map(|(file, node)| Member::load(file, node));
        let member = member.transpose()?;
        if !self.is_witness() {
            preflight::check_privileges()?;
        }
        let folder = StateFolder::claim(&self.state.state_dir)?;
        Node::ALL.into_iter().try_for_each(|node| sysdb::check_format(folder.path(), node))?;
        if !self.is_witness() {
            preflight::check_bgp_port()?;
        }
        if let Some(address) = self.watching.metrics_listen {
            telemetry::listen(address)
                .with_context(|| format!("cannot serve metrics on {address}"))?;
        }
        member.iter().try_for_each(|member| member.install(folder.path()))?;
        preflight::raise_descriptor_limit()?;
        Ok((folder, Start::Cold(seed)))
    }

    /// A file that has been lost or spoilt since it seeded the store must not keep a router down.
    fn seed_from(&self, file: PathBuf) -> anyhow::Result<Seed> {
        let has_store = Node::ALL.into_iter().any(|it| sysdb::exists(&self.state.state_dir, it));
        match read_seed(&file, Options { skip_unsupported: self.skip_unsupported }) {
            Err(error) if !has_store => Err(error),
            text => Ok(Seed { file, text: text.map_err(|error| format!("{error:#}")) }),
        }
    }

    fn is_witness(&self) -> bool {
        self.node == Some(Node::Lc0)
    }
}

/// While an address is here and its sessions live on another host, only the gate keeps this
/// kernel from resetting them.
fn clean_up(state_dir: &Path, only_node: Option<Node>) -> anyhow::Result<()> {
    match fib_agent::clean_up(state_dir) {
        Err(error) if only_node.is_some() => Err(error.context("the gate is left in place")),
        outcome => outcome.and(rp_active::remove_gate()),
    }
}

fn read_seed(file: &Path, options: Options) -> anyhow::Result<String> {
    let name = file.display();
    let bytes = config::read_file(file).with_context(|| format!("cannot read {name}"))?;
    let loaded = config::load(&bytes, options);
    let diagnostics = loaded.as_ref().map_or_else(|it| &it.diagnostics, |it| &it.warnings);
    // A lone error needs only the line that ends the run.
    if loaded.is_ok() || diagnostics.len() > 1 {
        let _ = diagnostics.iter().try_for_each(|it| writeln!(io::stderr(), "{name}: {it}"));
    }
    let text = loaded.with_context(|| format!("{name} is not valid"))?.document.to_string();
    crate::allocator::trim();
    Ok(text)
}

fn drop_privileges(name: ProcessName, state_dir: &Path) -> anyhow::Result<()> {
    privileges::keep_those_of(name, state_dir).context("cannot drop privileges")
}

fn launcher(
    state_dir: &Path,
    watching: &Watching,
) -> impl Fn(&Path, Node, ProcessName) -> process::Command {
    move |binary, node, name| {
        let mut command = process::Command::new(binary);
        command.arg0("holdfast").args(["process", name.as_str(), node.name(), "--state-dir"]);
        command.arg(state_dir);
        if matches!(name, ProcessName::Bgp | ProcessName::FibAgent) {
            crate::allocator::tune_for_tables(&mut command);
        }
        if matches!(name, ProcessName::Sysmgr | ProcessName::Metrics | ProcessName::Hooks) {
            command.arg("--hooks-dir").arg(&watching.hooks_dir);
            command.args(watching.metrics_listen.map(|it| format!("--metrics-listen={it}")));
        }
        command
    }
}

fn shell(state_dir: &Path) -> process::Command {
    let mut command = process::Command::new("/proc/self/exe");
    command.arg0("holdfast").args(["cli", "--state-dir"]).arg(state_dir);
    command
}

impl Process {
    fn run(self) -> anyhow::Result<ExitCode> {
        logging::start(self.node, self.name.as_str())?;
        let Err(error) = self.serve() else { return Ok(ExitCode::SUCCESS) };
        tracing::error!("%OS-PROCESS-3-FAILED : {error:#}");
        Ok(ExitCode::FAILURE)
    }

    fn serve(self) -> anyhow::Result<()> {
        let Self { name, node, state: StateDir { state_dir }, watching } = self;
        drop_privileges(name, &state_dir)?;
        nix::sys::prctl::set_name(&CString::new(format!("{name}-{node}"))?)?;
        let site = Site::open(&state_dir)
            .with_context(|| format!("cannot open the state folder {}", state_dir.display()))?;
        logging::keep_in(&state_dir)?;
        crate::allocator::trim_after_bursts()?;
        match name {
            ProcessName::Sysmgr => {
                let serves_metrics = watching.metrics_listen.is_some();
                sysmgr::node::run(&site, node, serves_metrics, &launcher(&state_dir, &watching))
            }
            ProcessName::Metrics => {
                telemetry::run(&site, watching.metrics_listen.context("it has no address")?)
            }
            ProcessName::Hooks => hooks::run(&site, &std::path::absolute(watching.hooks_dir)?),
            ProcessName::Sysdb => sysdb::run(site, node),
            ProcessName::FibAgent => fib_agent::run(site, node),
            ProcessName::Rib => rib::run(site, node),
            ProcessName::Bfd => bfd::run(site, node),
            ProcessName::Ssh => ssh::run(site, Box::new(move || shell(&state_dir))),
            ProcessName::Relay => relay::run(site, node),
            ProcessName::Bgp => rp_standby::run(site, node),
        }
    }
}
