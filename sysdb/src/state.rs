//! What raft replicates, and the commands that change it. Both are stored on disk.

use std::collections::VecDeque;
use std::sync::Arc;

use ipc::roles::{Proposal, Roles};
use ipc::sysdb::{Answer, Commit, CommitId, CommitRecord, Query, Refusal, RunningConfig, Ticket};
use serde::{Deserialize, Serialize};

/// The most commits that the history keeps, as on XR.
const HISTORY_COMMITS: usize = 100;
/// The most text that the history keeps. It must fit in one message, with the log.
const HISTORY_BYTES: usize = 2 * Commit::TEXT_LIMIT;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Commit(Ticket, Commit),
    ChangeRoles(Proposal),
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeptCommit {
    pub record: CommitRecord,
    ticket: Ticket,
    text: String,
}

/// Cheap to clone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct State {
    /// The index and term of the last log entry applied.
    pub index: u64,
    pub term: u64,
    pub roles: Roles,
    /// Oldest first. The last is the running configuration.
    pub history: VecDeque<Arc<KeptCommit>>,
}

impl State {
    pub fn last_commit(&self) -> CommitId {
        self.history.back().map_or(0, |kept| kept.record.id)
    }

    pub fn running(&self) -> RunningConfig {
        let text = self.history.back().map(|kept| kept.text.clone());
        RunningConfig { commit: self.last_commit(), text: text.unwrap_or_default() }
    }

    /// A ticket that has been committed before gets its first outcome again.
    pub fn commit(&mut self, ticket: Ticket, commit: Commit) -> Result<CommitId, Refusal> {
        if let Some(kept) = self.history.iter().find(|kept| kept.ticket == ticket) {
            return Ok(kept.record.id);
        }
        let running = self.last_commit();
        if commit.base != running {
            return Err(Refusal::Conflict { running });
        }
        let record = CommitRecord { id: running + 1, info: commit.info };
        self.history.push_back(Arc::new(KeptCommit { record, ticket, text: commit.text }));
        while self.history.len() > HISTORY_COMMITS || self.history_bytes() > HISTORY_BYTES {
            self.history.pop_front();
        }
        Ok(running + 1)
    }

    fn history_bytes(&self) -> usize {
        self.history.iter().map(|kept| kept.text.len()).sum()
    }

    pub fn answer(&self, query: Query) -> Answer {
        let mut newest_first = self.history.iter().rev();
        match query {
            Query::Running => Answer::Running(self.running()),
            Query::Roles => Answer::Roles(self.roles),
            Query::History => Answer::History(newest_first.map(|it| it.record.clone()).collect()),
            Query::TextAt(0) => Answer::Text(Some(String::new())),
            Query::TextAt(id) => {
                Answer::Text(newest_first.find(|it| it.record.id == id).map(|it| it.text.clone()))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commit(base: CommitId, text: &str) -> Commit {
        Commit { base, text: text.to_owned(), info: Default::default() }
    }

    #[test]
    fn a_repeat_gets_its_first_outcome_and_a_rival_is_refused() {
        let mut state = State::default();
        assert_eq!(state.commit(7, commit(0, "a")), Ok(1));
        assert_eq!(state.commit(8, commit(0, "b")), Err(Refusal::Conflict { running: 1 }));
        assert_eq!(state.commit(9, commit(1, "c")), Ok(2));
        assert_eq!(state.commit(7, commit(0, "a")), Ok(1));
        assert_eq!(state.running(), RunningConfig { commit: 2, text: "c".into() });
    }

    #[test]
    fn the_history_is_bounded_in_commits_and_in_bytes() {
        let mut state = State::default();
        for base in 0..150 {
            state.commit(base, commit(base, "small")).unwrap();
        }
        assert_eq!(state.answer(Query::TextAt(50)), Answer::Text(None));
        assert_eq!(state.answer(Query::TextAt(51)), Answer::Text(Some("small".into())));
        for base in 150..153 {
            state.commit(base, commit(base, &"x".repeat(Commit::TEXT_LIMIT))).unwrap();
        }
        assert_eq!((state.history.len(), state.last_commit()), (2, 153));
    }
}
