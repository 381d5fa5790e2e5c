//! The commands that build a lab of their own.

use std::process::ExitCode;

use crate::StateDir;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Kill the active speaker in a private lab, and show what the peers saw
    Demo(lab::demo::Demo),
    /// Inflict faults on a router in a private lab, and report what its peers saw
    Drill(Drill),
    /// Time Holdfast, BIRD and FRR on the same table, in a private lab
    Bench(lab::bench::Bench),
}

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Drill {
    #[command(subcommand)]
    live: Option<Live>,
    #[command(flatten)]
    in_lab: lab::drill::LabDrill,
}

#[derive(clap::Subcommand)]
enum Live {
    /// Make a planned switchover on a running router, and report what the router saw
    Live {
        #[command(flatten)]
        state: StateDir,
        #[command(flatten)]
        options: lab::drill::LiveDrill,
    },
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let binary = std::env::current_exe()?;
        let passed = match self {
            Self::Demo(demo) => demo.run(&binary)?,
            Self::Drill(Drill { live: None, in_lab }) => in_lab.run(&binary)?,
            Self::Drill(Drill { live: Some(Live::Live { state, options }), .. }) => {
                options.run(&binary, &state.state_dir)?
            }
            Self::Bench(bench) => bench.run(&binary).map(|()| true)?,
        };
        Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
