//! A commit, and what the history remembers of it.

use serde::{Deserialize, Serialize};

use super::{CommitId, SessionId};

/// The [`client`](CommitInfo::client) of a commit that undoes others.
pub const ROLLBACK_CLIENT: &str = "Rollback";

/// Replaces the whole running configuration. The committer has validated the text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    /// The commit that `text` was made from. If another has followed it, this one is refused.
    pub base: CommitId,
    /// As `show running-config` prints it.
    pub text: String,
    pub info: CommitInfo,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CommitInfo {
    pub user: String,
    /// Where the user came from, such as `vty0`.
    pub line: String,
    /// What made the commit, such as `CLI`.
    pub client: String,
    pub label: Option<String>,
    pub comment: Option<String>,
    /// Seconds since 1970, by the committer's clock.
    pub time: u64,
    pub session: SessionId,
    /// `commit confirmed`: it is rolled back unless its session confirms it within this time.
    pub trial_seconds: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CommitRecord {
    pub id: CommitId,
    pub info: CommitInfo,
}

/// A commit with the configuration that it left, as a backup holds it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedCommit {
    pub record: CommitRecord,
    pub text: String,
}

/// Why a commit changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("another commit has changed the running configuration meanwhile")]
    Conflict { running: CommitId },
    #[error("the configuration is larger than {} MiB", Commit::TEXT_LIMIT >> 20)]
    TextTooLong,
    #[error("the user, label and comment are longer than {} bytes", Commit::INFO_LIMIT)]
    InfoTooLong,
    #[error("an earlier commit has that label")]
    LabelInUse,
    #[error("the configuration is locked by another session")]
    Locked,
    #[error("the disk that holds the store is full")]
    DiskFull,
}

impl Commit {
    pub const TEXT_LIMIT: usize = 32 << 20;
    /// The most text that the history keeps. It must fit in one message, with the log.
    pub const HISTORY_LIMIT: usize = 2 * Self::TEXT_LIMIT;
    pub const INFO_LIMIT: usize = 4096;
}

impl CommitInfo {
    /// Stamped with the present time, with no label or comment.
    pub fn now(user: &str, client: &str) -> Self {
        let (user, client) = (user.to_owned(), client.to_owned());
        Self { user, line: "con0".to_owned(), client, time: unix_time(), ..Self::default() }
    }

    pub(super) fn size(&self) -> usize {
        let words = [&self.user, &self.line, &self.client].into_iter();
        words.chain(&self.label).chain(&self.comment).map(String::len).sum()
    }
}

impl CommitRecord {
    /// The commit's ID as operators see it.
    pub fn number(&self) -> u64 {
        1_000_000_000 + self.id
    }
}

/// Seconds since 1970.
pub fn unix_time() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}
