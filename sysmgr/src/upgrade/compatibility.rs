//! Asks a binary whether it could take this router over.

use std::fs;
use std::os::fd::BorrowedFd;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use ipc::Site;
use ipc::sysdb::Store;
use serde::{Deserialize, Serialize};

use super::binary::{self, Binary};

/// What `holdfast compatibility FILE` prints, as JSON. Fields may be added, never changed.
#[derive(Serialize, Deserialize)]
pub struct Compatibility {
    /// The release.
    pub holdfast: String,
    pub protocol: u32,
    pub store: u32,
    pub snapshot: u32,
    pub supervision: u32,
    /// Why it cannot load the configuration in `FILE`.
    pub configuration_error: Option<String>,
}

/// Returns the release of `new`.
pub fn check(
    site: &Site,
    old: &Binary,
    new: &Binary,
    lifeline: BorrowedFd,
) -> anyhow::Result<String> {
    let file = site.state_dir().join(Site::SOCKET_DIR).join("upgrade.cfg");
    let text = Store::connect(site)?.running()?.value.text;
    fs::write(&file, text).with_context(|| format!("cannot write {}", file.display()))?;
    let [ours, theirs] = [old, new].map(|binary| ask(binary, &file, lifeline));
    fs::remove_file(&file)?;
    let theirs = theirs.context("it is not a working Holdfast binary")?;
    theirs.ensure_can_follow(&ours.context("the running binary does not answer")?)?;
    Ok(theirs.holdfast.escape_debug().to_string())
}

fn ask(binary: &Binary, file: &Path, lifeline: BorrowedFd) -> anyhow::Result<Compatibility> {
    let mut command = binary.command();
    command.arg("compatibility").arg(file);
    let answer = binary::output_of(command, lifeline)?;
    serde_json::from_slice(&answer).ok().context("it does not say which formats it uses")
}

impl Compatibility {
    fn ensure_can_follow(&self, running: &Self) -> anyhow::Result<()> {
        for (what, theirs, ours) in [
            ("protocol", self.protocol, running.protocol),
            ("store format", self.store, running.store),
            ("snapshot format", self.snapshot, running.snapshot),
            ("supervision", self.supervision, running.supervision),
        ] {
            ensure!(
                theirs == ours,
                "it is incompatible: its {what} has version {theirs}, and the router's {ours}"
            );
        }
        if let Some(error) = &self.configuration_error {
            bail!("it rejects the running configuration: {}", error.replace(char::is_control, " "));
        }
        Ok(())
    }
}
