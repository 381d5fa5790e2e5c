//! `holdfast backup` and `holdfast restore`: the configuration and its history, in one JSON file.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use config::Config;
use ipc::sysdb::{Commit, CommitId, CommitInfo, CommitRecord, Order, SavedCommit};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::error::{Error, Result};
use crate::login::Login;
use crate::router::Router;

const VERSION: u32 = 1;
/// JSON can make text several times longer.
const SIZE_LIMIT: u64 = 4 * Commit::HISTORY_LIMIT as u64;
/// A store never keeps more.
const COMMIT_LIMIT: usize = 101;

/// What every version of the format has.
#[derive(Deserialize)]
struct Header {
    holdfast_backup: u32,
}

#[derive(Serialize, Deserialize)]
struct Backup {
    holdfast_backup: u32,
    /// Oldest first.
    commits: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    id: CommitId,
    user: String,
    line: String,
    client: String,
    label: Option<String>,
    comment: Option<String>,
    unix_time: u64,
    configuration: String,
}

/// Replaces `file` whole or not at all, with one that only its owner can read. Says what it did.
pub fn save(state_dir: &Path, file: &Path) -> Result<String> {
    let read = Router::connect(state_dir)?.store.backup()?;
    let commits: Vec<_> = read.value.into_iter().map(Entry::from).collect();
    let caveat =
        if read.confirmed { "" } else { "; sysdb has no quorum, so the last may be missing" };
    let report = format!("Saved {} commits to {}{caveat}", commits.len(), file.display());
    write(file, &Backup { holdfast_backup: VERSION, commits })
        .map_err(|error| Error::failed(format!("cannot write {}: {error}", file.display())))?;
    Ok(report)
}

fn write(file: &Path, backup: &Backup) -> io::Result<()> {
    let file = std::path::absolute(file)?;
    // The rename would replace a device, or a link such as /dev/stdout.
    if file.symlink_metadata().is_ok_and(|it| !it.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let folder = file.parent().unwrap_or(&file);
    let mut out = BufWriter::new(NamedTempFile::new_in(folder)?);
    serde_json::to_writer_pretty(&mut out, backup)?;
    writeln!(out)?;
    let written = out.into_inner()?;
    written.as_file().sync_all()?;
    written.persist(&file)?;
    File::open(folder)?.sync_all()
}

/// An empty store gets the history too. Any other keeps its own, and gets one more commit.
pub fn restore(state_dir: &Path, file: &Path) -> Result<String> {
    let unusable = |reason| Error::failed(format!("cannot restore {}: {reason}", file.display()));
    let commits = read(file).map_err(|error| unusable(error.to_string()))?;
    let newest = commits.last().ok_or_else(|| unusable("it holds no commit".to_owned()))?;
    Config::from_text(&newest.text).map_err(|error| unusable(error.to_string()))?;
    let (mut store, number) = (Router::connect(state_dir)?.store, newest.record.number());
    let base = store.running()?.value.commit;
    if base == 0 {
        store.order(Order::Restore(commits))?;
        return Ok(format!("Restored the configuration and the history up to commit {number}"));
    }
    let info = Login::default().stamp("Restore");
    store.commit(Commit { base, text: newest.text.clone(), info })?;
    Ok(format!("Committed the configuration that the backup has at commit {number}"))
}

fn read(file: &Path) -> io::Result<Vec<SavedCommit>> {
    let mut bytes = Vec::new();
    File::open(file)?.take(SIZE_LIMIT).read_to_end(&mut bytes)?;
    let damaged = |error: serde_json::Error| {
        io::Error::other(format!("it is not a whole backup (see line {})", error.line()))
    };
    let Header { holdfast_backup: version } = serde_json::from_slice(&bytes).map_err(damaged)?;
    if version != VERSION {
        let message = format!("it has format version {version}, and this binary reads {VERSION}");
        return Err(io::Error::other(message));
    }
    let Backup { commits, .. } = serde_json::from_slice(&bytes).map_err(damaged)?;
    let first = commits.first().map_or(1, |entry| entry.id.clamp(1, u32::MAX.into()));
    if commits.len() > COMMIT_LIMIT || commits.iter().zip(first..).any(|(it, id)| it.id != id) {
        return Err(io::Error::other("its commits are not those of one history"));
    }
    Ok(commits.into_iter().map(SavedCommit::from).collect())
}

impl From<SavedCommit> for Entry {
    fn from(SavedCommit { record: CommitRecord { id, info }, text }: SavedCommit) -> Self {
        let CommitInfo { user, line, client, label, comment, time, .. } = info;
        Self { id, user, line, client, label, comment, unix_time: time, configuration: text }
    }
}

impl From<Entry> for SavedCommit {
    fn from(entry: Entry) -> Self {
        let Entry { id, user, line, client, label, comment, unix_time: time, configuration } =
            entry;
        let info = CommitInfo { user, line, client, label, comment, time, ..Default::default() };
        Self { record: CommitRecord { id, info }, text: configuration }
    }
}
