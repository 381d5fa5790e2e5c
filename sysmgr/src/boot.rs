//! A router's start: seed the store, release the nodes' services, and say when it is up.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use ipc::Site;
use ipc::sysdb::{Change, Commit, CommitInfo, Store, StoreError, Watch};
use nix::unistd::{Uid, User};
use oper::Node;

use crate::node;

/// The configuration for an empty store.
pub struct Seed {
    pub file: PathBuf,
    /// As `show running-config` would print it.
    pub text: String,
}

/// Blocks for as long as the store has no quorum.
pub fn configure(site: &Site, seed: Option<&Seed>) -> anyhow::Result<()> {
    let mut store = Store::connect(site)?;
    let mut has_warned = false;
    while let Err(error) = try_to_configure(&mut store, seed) {
        if let StoreError::Refused(refusal) = error
            && !matches!(refusal, ipc::sysdb::Refusal::Conflict { .. })
        {
            return Err(refusal.into());
        }
        if !std::mem::replace(&mut has_warned, true) {
            tracing::warn!("%OS-SYSMGR-4-WAITING : Waiting for sysdb to find a quorum");
        }
    }
    Ok(Node::ALL.into_iter().try_for_each(|node| node::release(site.state_dir(), node))?)
}

fn try_to_configure(store: &mut Store, seed: Option<&Seed>) -> Result<(), StoreError> {
    let read = store.running()?;
    let running = read.confirmed.then_some(read.value).ok_or(StoreError::NoQuorum)?;
    let Some(Seed { file, text }) = seed else { return Ok(()) };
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
    Ok(())
}

fn user_name() -> String {
    let uid = Uid::current();
    User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name)
}

/// Blocks until a speaker of this run is active.
pub fn announce(site: &Site) -> anyhow::Result<()> {
    let mut watch = Watch::connect(site)?;
    loop {
        while let Some(change) = watch.try_recv() {
            if let Change::Roles(roles) = change
                && let Some(active) = roles.active.filter(|active| active.process.is_running())
            {
                let (node, folder) = (active.node, site.state_dir().display());
                tracing::info!(
                    "%OS-SYSMGR-5-UP : The router is up, with {node} active and its state in {folder}"
                );
                return Ok(());
            }
        }
        ipc::wait_for_any(&watch.fds(), Instant::now() + Duration::from_secs(60));
    }
}
