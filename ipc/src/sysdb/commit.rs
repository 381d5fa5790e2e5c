//! A commit, and what the history remembers of it.

use serde::{Deserialize, Serialize};

use super::CommitId;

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
    /// What made the commit, such as `CLI`.
    pub client: String,
    pub label: Option<String>,
    pub comment: Option<String>,
    /// Seconds since 1970, by the committer's clock.
    pub time: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CommitRecord {
    pub id: CommitId,
    pub info: CommitInfo,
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
}

impl Commit {
    pub const TEXT_LIMIT: usize = 32 << 20;
    pub const INFO_LIMIT: usize = 4096;

    pub fn check_size(&self) -> Result<(), Refusal> {
        let CommitInfo { user, client, label, comment, time: _ } = &self.info;
        let words = [user, client].into_iter().chain(label).chain(comment);
        if self.text.len() > Self::TEXT_LIMIT {
            Err(Refusal::TextTooLong)
        } else if words.map(String::len).sum::<usize>() > Self::INFO_LIMIT {
            Err(Refusal::InfoTooLong)
        } else {
            Ok(())
        }
    }
}

impl CommitInfo {
    /// Stamped with the present time, with no label or comment.
    pub fn now(user: &str, client: &str) -> Self {
        let time = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        Self { user: user.to_owned(), client: client.to_owned(), time, ..Self::default() }
    }
}
