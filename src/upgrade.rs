//! The commands of an in-service upgrade.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use config::Options;
use sysmgr::upgrade::{self, Compatibility, SUPERVISION_VERSION};

use crate::StateDir;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Move the running router to another binary, with no session reset
    Upgrade {
        /// The new holdfast binary
        binary: PathBuf,
        #[command(flatten)]
        state: StateDir,
    },
    /// Print this binary's formats, and whether it can load FILE; an upgrade asks this
    #[command(hide = true)]
    Compatibility { file: Option<PathBuf> },
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        // The outcome must not depend on whether anybody is still reading.
        let print = |line: &str| _ = writeln!(io::stdout(), "{line}");
        match self {
            Self::Upgrade { binary, state } => {
                upgrade::request(&state.state_dir, &binary, print)?;
                print("Upgrade complete.");
            }
            Self::Compatibility { file } => {
                print(&serde_json::to_string(&compatibility(file.as_deref()))?);
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn compatibility(file: Option<&Path>) -> Compatibility {
    Compatibility {
        holdfast: env!("CARGO_PKG_VERSION").to_owned(),
        protocol: ipc::PROTOCOL_VERSION.into(),
        store: sysdb::FORMAT_VERSION,
        snapshot: rp_active::snapshot::FORMAT_VERSION,
        supervision: SUPERVISION_VERSION,
        configuration_error: file.and_then(|it| load(it).err()).map(|error| format!("{error:#}")),
    }
}

fn load(file: &Path) -> anyhow::Result<()> {
    let bytes = config::read_file(file).context("cannot read it")?;
    config::load(&bytes, Options { skip_unsupported: false })?;
    Ok(())
}
