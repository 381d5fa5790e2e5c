//! What can be done to the stored configuration, and the hold that one session may have on it.

use serde::{Deserialize, Serialize};

use super::{Commit, CommitId, CommitInfo, Refusal, SavedCommit};

/// A random number for one stay in configuration mode; 0 for a commit that is made outside it.
pub type SessionId = u64;

/// Each may be repeated, with the same ticket, without doing more.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    /// Also confirms the session's trial or, if it is a trial itself, prolongs that.
    Commit(Commit),
    /// Ends the trial of this commit, and keeps it.
    Confirm(CommitId),
    /// Ends the trial of this commit, and rolls it back.
    RollBack { trial: CommitId, time: u64 },
    /// Keeps the other sessions from committing.
    Lock(CommitInfo),
    /// Ends the session's hold, and rolls back what it has on trial.
    Leave { session: SessionId, time: u64 },
    /// Gives an empty store this history, oldest first.
    Restore(Vec<SavedCommit>),
}

/// While a session has the lock or a commit on trial, no other can commit. The hold ends with the
/// session's [`Presence`](super::Presence).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    /// Who took it, and when.
    pub by: CommitInfo,
    pub exclusive: bool,
    pub trial: Option<Trial>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trial {
    pub commit: CommitId,
    pub seconds: u32,
    /// In seconds since 1970.
    pub ends: u64,
}

impl Order {
    /// The bytes of configuration that it brings.
    pub fn text_size(&self) -> Option<usize> {
        match self {
            Self::Commit(commit) => Some(commit.text.len()),
            Self::Restore(commits) => Some(commits.iter().map(|it| it.text.len()).sum()),
            _ => None,
        }
    }

    pub fn check_size(&self) -> Result<(), Refusal> {
        let check = |text: &str, info: &CommitInfo| match (text.len(), info.size()) {
            (size, _) if size > Commit::TEXT_LIMIT => Err(Refusal::TextTooLong),
            (_, size) if size > Commit::INFO_LIMIT => Err(Refusal::InfoTooLong),
            _ => Ok(()),
        };
        match self {
            _ if self.text_size() > Some(Commit::HISTORY_LIMIT) => Err(Refusal::TextTooLong),
            Self::Commit(commit) => check(&commit.text, &commit.info),
            Self::Lock(info) => check("", info),
            Self::Restore(all) => all.iter().try_for_each(|it| check(&it.text, &it.record.info)),
            Self::Confirm(_) | Self::RollBack { .. } | Self::Leave { .. } => Ok(()),
        }
    }

    /// The session to which it would give a hold.
    pub fn holder(&self) -> Option<SessionId> {
        match self {
            Self::Commit(Commit { info, .. }) => info.trial_seconds.map(|_| info.session),
            Self::Lock(info) => Some(info.session),
            _ => None,
        }
    }
}
