//! `holdfast cli`, for a router in the lab or outside it.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use crate::host::output_of;

pub(crate) struct Shell {
    pub binary: PathBuf,
    pub state_dir: PathBuf,
}

impl Shell {
    pub fn run(&self, commands: &[&str]) -> Result<String> {
        let mut cli = Command::new(&self.binary);
        cli.arg("cli").arg("--state-dir").arg(&self.state_dir);
        output_of(cli.args(commands.iter().flat_map(|command| ["-c", command])))
    }

    pub fn show<T: DeserializeOwned>(&self, command: &str) -> Result<T> {
        let text = self.run(&[&format!("{command} | json")])?;
        serde_json::from_str(&text).with_context(|| format!("'{command}' answered: {text}"))
    }
}
