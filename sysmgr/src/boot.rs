//! A router's start: seed the store, release the nodes' services, and say when it is up.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use ipc::Site;
use ipc::sysdb::{Commit, CommitInfo, Refusal, Store, StoreError};
use nix::unistd::{Uid, User};

use crate::node;
use crate::speakers::Speakers;

/// How often a router that is starting looks for an active speaker.
const LOOK_INTERVAL: Duration = Duration::from_millis(10);

/// The configuration for an empty store.
pub struct Seed {
    pub file: PathBuf,
    /// As `show running-config` would print it, or why the file is of no use.
    pub text: Result<String, String>,
}

/// Blocks for as long as the store has no quorum.
pub fn configure(site: &Site, seed: Option<&Seed>) -> anyhow::Result<()> {
    let mut store = Store::connect(site)?;
    let mut has_warned = false;
    let is_configured = loop {
        match try_to_configure(&mut store, seed) {
            Ok(is_configured) => break is_configured,
            // Another host has seeded the store first.
            Err(StoreError::Refused(Refusal::Conflict { .. })) => {}
            Err(StoreError::Refused(refusal)) => return Err(refusal.into()),
            _ if std::mem::replace(&mut has_warned, true) => {}
            _ => tracing::warn!("%OS-SYSMGR-4-WAITING : Waiting for sysdb to find a quorum"),
        }
    };
    if let Some(Seed { text: Err(fault), .. }) = seed {
        anyhow::ensure!(is_configured, "{fault}");
        tracing::warn!(
            "%MGBL-CONFIG-4-FILE_IGNORED : {fault}; the committed configuration is in force"
        );
    }
    Ok(site.local_nodes().try_for_each(|node| node::release(site.state_dir(), node))?)
}

/// Whether the store has a commit afterwards.
fn try_to_configure(store: &mut Store, seed: Option<&Seed>) -> Result<bool, StoreError> {
    let read = store.running()?;
    let running = read.confirmed.then_some(read.value).ok_or(StoreError::NoQuorum)?;
    let Some(Seed { file, text: Ok(text) }) = seed else { return Ok(running.commit > 0) };
    if running.commit == 0 {
        let info = CommitInfo::now(&user_name(), "Startup");
        store.commit(Commit { base: 0, text: text.clone(), info })?;
        tracing::info!("%MGBL-CONFIG-6-SEEDED : Committed {} to the empty store", file.display());
    } else if running.text != *text {
        tracing::warn!(
            "%MGBL-CONFIG-4-FILE_IGNORED : {} differs from the committed configuration, which \
             stays in force; the file only seeds an empty store",
            file.display()
        );
    }
    Ok(true)
}

fn user_name() -> String {
    let uid = Uid::current();
    User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name)
}

/// Blocks until an active speaker answers.
pub fn announce(site: &Site) -> anyhow::Result<()> {
    let mut speakers = Speakers::connect(site)?;
    let node = loop {
        match speakers.status() {
            Some(status) => break status.active,
            None => thread::sleep(LOOK_INTERVAL),
        }
    };
    let folder = site.state_dir().display();
    tracing::info!(
        "%OS-SYSMGR-5-UP : The router is up, with {node} active and its state in {folder}"
    );
    crate::systemd::notify("READY=1");
    Ok(())
}
