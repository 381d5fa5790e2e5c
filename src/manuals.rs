//! The commands that describe the others to a shell, and to `man`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::CommandFactory;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Write a man page for each command into a folder
    ManPages {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let mut commands = crate::Command::command();
        match self {
            Self::Completions { shell } => {
                // The generator would panic at a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut commands, "holdfast", &mut script);
                io::stdout().write_all(&script)?;
            }
            Self::ManPages { folder } => clap_mangen::generate_to(commands, &folder)
                .with_context(|| format!("cannot write into {}", folder.display()))?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
