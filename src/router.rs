//! The commands that run a router and its processes.

use std::ffi::CString;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};

use anyhow::Context;
use config::Options;
use ipc::Site;
use oper::Node;
use oper::process::ProcessName;
use sysmgr::{Seed, StateFolder, preflight};

use crate::{StateDir, logging};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the whole router in the foreground, in this network namespace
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
}

#[derive(clap::Args)]
pub struct Process {
    name: ProcessName,
    node: Node,
    #[command(flatten)]
    state: StateDir,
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
        logging::start(Node::Rp0, "holdfast")?;
        let options = Options { skip_unsupported: self.skip_unsupported };
        let seed = self.config.map(|file| read_seed(file, options)).transpose()?;
        preflight::check_privileges()?;
        let folder = StateFolder::claim(&self.state.state_dir)?;
        Node::ALL.into_iter().try_for_each(|node| sysdb::check_format(folder.path(), node))?;
        preflight::check_bgp_port()?;
        preflight::raise_descriptor_limit()?;

        let outcome = sysmgr::router::run(&folder, seed, &launcher(folder.path()));
        let steps = [outcome, fib_agent::clean_up(folder.path()), rp_active::remove_gate()];
        tracing::info!("%OS-SYSMGR-5-STOPPED : The router has stopped");
        steps.into_iter().collect()
    }
}

fn read_seed(file: PathBuf, options: Options) -> anyhow::Result<Seed> {
    let name = file.display();
    let bytes = config::read_file(&file).with_context(|| format!("cannot read {name}"))?;
    let loaded = config::load(&bytes, options);
    let diagnostics = loaded.as_ref().map_or_else(|it| &it.diagnostics, |it| &it.warnings);
    // A lone error needs only the line that ends the run.
    if loaded.is_ok() || diagnostics.len() > 1 {
        let _ = diagnostics.iter().try_for_each(|it| writeln!(io::stderr(), "{name}: {it}"));
    }
    let text = loaded.with_context(|| format!("{name} is not valid"))?.document.to_string();
    Ok(Seed { file, text })
}

/// Runs this very binary, even if its file has since been replaced.
fn launcher(state_dir: &Path) -> impl Fn(Node, ProcessName) -> process::Command {
    move |node, name| {
        let mut command = process::Command::new("/proc/self/exe");
        command.arg0("holdfast").args(["process", name.as_str(), node.name(), "--state-dir"]);
        command.arg(state_dir);
        command
    }
}

impl Process {
    fn run(self) -> anyhow::Result<ExitCode> {
        logging::start(self.node, self.name.as_str())?;
        let Err(error) = self.serve() else { return Ok(ExitCode::SUCCESS) };
        tracing::error!("%OS-PROCESS-3-FAILED : {error:#}");
        Ok(ExitCode::FAILURE)
    }

    fn serve(self) -> anyhow::Result<()> {
        let Self { name, node, state: StateDir { state_dir } } = self;
        nix::sys::prctl::set_name(&CString::new(format!("{name}-{node}"))?)?;
        let site = Site::open(&state_dir)
            .with_context(|| format!("cannot open the state folder {}", state_dir.display()))?;
        match name {
            ProcessName::Sysmgr => sysmgr::node::run(&site, node, &launcher(&state_dir)),
            ProcessName::Sysdb => sysdb::run(site, node),
            ProcessName::FibAgent => fib_agent::run(site, node),
            ProcessName::Rib => rib::run(site, node),
            ProcessName::Bgp => rp_standby::run(site, node),
        }
    }
}
