//! What raft replicates, and the commands that change it. Both are stored on disk.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use ipc::roles::{Proposal, Roles};
use ipc::sysdb::{
    Answer, Commit, CommitId, CommitInfo, CommitRecord, Hold, Order, Query, ROLLBACK_CLIENT,
    Refusal, RunningConfig, SavedCommit, SessionId, Ticket, Trial,
};
use serde::{Deserialize, Serialize};

/// The most commits that can be rolled back, as on XR. The one before them is kept for its text.
const HISTORY_COMMITS: usize = 100;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Order(Ticket, Order),
    ChangeRoles(Proposal),
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeptCommit {
    pub record: CommitRecord,
    ticket: Ticket,
    text: Arc<str>,
}

/// Cheap to clone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct State {
    /// The index and term of the last log entry applied.
    pub index: u64,
    pub term: u64,
    pub roles: Roles,
    pub hold: Option<Hold>,
    /// During a trial, the configuration to go back to. The history may have lost it.
    pub fallback: Option<Arc<str>>,
    /// Oldest first. The last is the running configuration.
    pub history: VecDeque<Arc<KeptCommit>>,
}

impl State {
    pub fn last_commit(&self) -> CommitId {
        self.history.back().map_or(0, |kept| kept.record.id)
    }

    pub fn running(&self) -> RunningConfig {
        RunningConfig { commit: self.last_commit(), text: self.running_text().to_string() }
    }

    fn running_text(&self) -> Arc<str> {
        self.history.back().map(|kept| kept.text.clone()).unwrap_or_default()
    }

    pub fn has_obeyed(&self, ticket: Ticket) -> bool {
        self.history.iter().any(|kept| kept.ticket == ticket)
    }

    /// A ticket that has made a commit before gets its first outcome again.
    pub fn obey(&mut self, ticket: Ticket, order: Order) -> Result<CommitId, Refusal> {
        if let Some(kept) = self.history.iter().rfind(|kept| kept.ticket == ticket) {
            return Ok(kept.record.id);
        }
        match order {
            Order::Commit(commit) => self.commit(ticket, commit)?,
            Order::Confirm(trial) => {
                self.check_base(trial)?;
                self.end_trial();
            }
            Order::RollBack { trial, time } if trial == self.last_commit() => {
                self.roll_back(ticket, time);
            }
            Order::Lock(by) => {
                self.check_hold(by.session)?;
                self.hold.get_or_insert(Hold { by, exclusive: true, trial: None }).exclusive = true;
            }
            Order::Leave { session, time } if self.check_hold(session).is_ok() => {
                self.roll_back(ticket, time);
                self.hold = None;
            }
            Order::RollBack { .. } | Order::Leave { .. } => {}
            Order::Restore(commits) => {
                self.check_hold(SessionId::default())?;
                self.check_base(0)?;
                for SavedCommit { record, text } in commits {
                    self.keep(KeptCommit { record, ticket, text: text.into() });
                }
            }
        }
        Ok(self.last_commit())
    }

    fn check_base(&self, base: CommitId) -> Result<(), Refusal> {
        let running = self.last_commit();
        if base == running { Ok(()) } else { Err(Refusal::Conflict { running }) }
    }

    fn check_hold(&self, session: SessionId) -> Result<(), Refusal> {
        match &self.hold {
            Some(hold) if hold.by.session != session => Err(Refusal::Locked),
            _ => Ok(()),
        }
    }

    fn commit(&mut self, ticket: Ticket, commit: Commit) -> Result<(), Refusal> {
        let Commit { base, text, info } = commit;
        self.check_hold(info.session)?;
        self.check_base(base)?;
        if info.label.is_some() && self.history.iter().any(|it| it.record.info.label == info.label)
        {
            return Err(Refusal::LabelInUse);
        }
        match info.trial_seconds {
            Some(seconds) => self.begin_trial(&info, seconds),
            None => self.end_trial(),
        }
        self.append(ticket, info, text.into());
        Ok(())
    }

    /// Of the next commit.
    fn begin_trial(&mut self, info: &CommitInfo, seconds: u32) {
        // The time was rounded down.
        let ends = info.time.saturating_add(u64::from(seconds) + 1);
        let trial = Some(Trial { commit: self.last_commit() + 1, seconds, ends });
        self.fallback = Some(self.fallback.take().unwrap_or_else(|| self.running_text()));
        self.hold.get_or_insert(Hold { by: info.clone(), exclusive: false, trial }).trial = trial;
    }

    fn end_trial(&mut self) {
        self.fallback = None;
        let lock = self.hold.take().filter(|hold| hold.exclusive);
        self.hold = lock.map(|hold| Hold { trial: None, ..hold });
    }

    fn roll_back(&mut self, ticket: Ticket, time: u64) {
        let (Some(text), Some(Hold { by, .. })) = (self.fallback.take(), &self.hold) else {
            return;
        };
        let (client, comment) = (ROLLBACK_CLIENT.to_owned(), Some("Not confirmed".to_owned()));
        let info =
            CommitInfo { client, comment, time, label: None, trial_seconds: None, ..by.clone() };
        self.end_trial();
        self.append(ticket, info, text);
    }

    fn append(&mut self, ticket: Ticket, info: CommitInfo, text: Arc<str>) {
        let record = CommitRecord { id: self.last_commit() + 1, info };
        self.keep(KeptCommit { record, ticket, text });
    }

    fn keep(&mut self, commit: KeptCommit) {
        self.history.push_back(Arc::new(commit));
        while self.history.len() > HISTORY_COMMITS + 1
            || self.history_bytes() > Commit::HISTORY_LIMIT
        {
            self.history.pop_front();
        }
    }

    fn history_bytes(&self) -> usize {
        self.history.iter().map(|kept| kept.text.len()).sum()
    }

    pub fn answer(&self, query: Query) -> Answer {
        let mut kept = self.history.iter();
        match query {
            Query::Running => Answer::Running(self.running()),
            Query::Roles => Answer::Roles(self.roles),
            Query::Hold => Answer::Hold(self.hold.clone()),
            Query::History => {
                // What the oldest changed is known only if it was the very first.
                let lost = self.history.front().is_some_and(|oldest| oldest.record.id > 1);
                let listed = kept.skip(lost.into()).rev().take(HISTORY_COMMITS);
                Answer::History(listed.map(|it| it.record.clone()).collect())
            }
            Query::TextAt(0) => Answer::Text(Some(String::new())),
            Query::TextAt(id) => {
                Answer::Text(kept.find(|it| it.record.id == id).map(|it| it.text.to_string()))
            }
            Query::Backup => Answer::Backup(
                kept.map(|it| SavedCommit { record: it.record.clone(), text: it.text.to_string() })
                    .collect(),
            ),
        }
    }
}
