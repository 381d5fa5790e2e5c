//! The commands for operators: the shell, backups and the offline checks.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use config::{Diagnostic, Options};

use crate::StateDir;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Open the shell of a running router
    Cli {
        #[command(flatten)]
        state: StateDir,
        /// Run this command and not a shell; several make one session
        #[arg(short, long = "command", value_name = "COMMAND")]
        commands: Vec<String>,
        #[command(flatten)]
        login: Login,
    },
    /// Watch a running router: its RPs, sessions, update rates and events
    Top {
        #[command(flatten)]
        state: StateDir,
        /// Print one frame, with every neighbour
        #[arg(long)]
        once: bool,
    },
    /// Save a running router's configuration and its history to a file
    Backup {
        file: PathBuf,
        #[command(flatten)]
        state: StateDir,
    },
    /// Give a running router the configuration of a backup
    Restore {
        file: PathBuf,
        #[command(flatten)]
        state: StateDir,
    },
    /// Validate a configuration file, without a router
    Check {
        file: PathBuf,
        /// Only warn of commands that Holdfast lacks
        #[arg(long)]
        skip_unsupported: bool,
        /// Print the diagnostics as one JSON object
        #[arg(long)]
        json: bool,
    },
}

/// What the SSH server tells the shell of a login.
#[derive(clap::Args)]
pub struct Login {
    #[arg(long, hide = true)]
    user: Option<String>,
    #[arg(long, hide = true)]
    line: Option<String>,
    #[arg(long, hide = true)]
    read_only: bool,
    #[arg(long, hide = true)]
    files_in: Option<PathBuf>,
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Cli { state, commands, login: Login { user, line, read_only, files_in } } => {
                let login = cli::Login { user, line, read_only, files_in };
                Ok(cli::run(&state.state_dir, &commands, login))
            }
            Self::Top { state, once } => match cli::top::run(&state.state_dir, once) {
                Err(error) if !error.is_closed_pipe() => conclude(Err(error)),
                _ => Ok(ExitCode::SUCCESS),
            },
            Self::Backup { file, state } => conclude(cli::backup::save(&state.state_dir, &file)),
            Self::Restore { file, state } => {
                conclude(cli::backup::restore(&state.state_dir, &file))
            }
            Self::Check { file, skip_unsupported, json } => {
                check(&file, Options { skip_unsupported }, json)
            }
        }
    }
}

fn conclude(outcome: Result<String, cli::Error>) -> anyhow::Result<ExitCode> {
    let in_plain_words = |error: cli::Error| error.to_string().replacen("% ", "", 1);
    writeln!(io::stdout(), "{}", outcome.map_err(in_plain_words).map_err(anyhow::Error::msg)?)?;
    Ok(ExitCode::SUCCESS)
}

fn check(file: &Path, options: Options, json: bool) -> anyhow::Result<ExitCode> {
    let bytes =
        config::read_file(file).with_context(|| format!("cannot read {}", file.display()))?;
    let (diagnostics, status) = match config::load(&bytes, options) {
        Ok(loaded) => {
            let mut warnings = [loaded.warnings, loaded.config.policy_warnings()].concat();
            warnings.sort();
            (warnings, ExitCode::SUCCESS)
        }
        Err(invalid) => (invalid.diagnostics, ExitCode::FAILURE),
    };
    match report(file, &diagnostics, json) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(status),
    }
}

fn report(file: &Path, diagnostics: &[Diagnostic], json: bool) -> io::Result<()> {
    let (mut out, file) = (io::stdout().lock(), file.display());
    if json {
        return writeln!(out, "{}", serde_json::json!({ "diagnostics": diagnostics }));
    }
    for diagnostic in diagnostics {
        writeln!(out, "{file}: {diagnostic}")?;
        for line in diagnostic.quote().map(ToString::to_string).unwrap_or_default().lines() {
            writeln!(out, "  | {line}")?;
        }
    }
    let errors = diagnostics.iter().filter(|it| it.is_error()).count();
    let verdict = if errors == 0 { "valid" } else { "not valid" };
    writeln!(out, "{file}: {verdict} (errors: {errors}, warnings: {})", diagnostics.len() - errors)
}
