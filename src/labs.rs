//! The commands that build a lab of their own.

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Kill the active speaker in a private lab, and show what the peers saw
    Demo(lab::demo::Demo),
    /// Time Holdfast, BIRD and FRR on the same table, in a private lab
    Bench(lab::bench::Bench),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let binary = std::env::current_exe()?;
        let passed = match self {
            Self::Demo(demo) => demo.run(&binary)?,
            Self::Bench(bench) => bench.run(&binary).map(|()| true)?,
        };
        Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
