//! `commit`, in all its forms.
//!
//! Automation knows a failure by the words "Failed to", and XR's two questions by their text.

use config::Document;
use config::syntax::Phrase;
use ipc::sysdb::{
    Commit, CommitId, CommitInfo, Order, ROLLBACK_CLIENT, Refusal, Store, StoreError,
};

use super::{Configuring, ROLLED_BACK};
use crate::candidate::{Candidate, parse_stored};
use crate::error::{Error, Result};
use crate::router::Router;
use crate::session::Operator;

/// How often a commit starts again because another came first.
const ATTEMPTS: usize = 100;
const DEFAULT_TRIAL_SECONDS: u32 = 600;

const OTHER_COMMITS: &str = "One or more commits have occurred from other\n\
    configuration sessions since this session started\n\
    or since the last commit was made from this session.\n\
    You can use the 'show configuration commit changes'\n\
    command to browse the changes.";
const REPLACING: &str = "This commit will replace or remove the entire running configuration. \
    This\noperation can be service affecting.\nDo you wish to proceed?";

impl Configuring {
    /// After a failure, or the answer "no", the changes are still there.
    pub(super) fn commit(
        &mut self,
        router: &mut Router,
        phrase: &Phrase,
        operator: &mut dyn Operator,
    ) -> Result {
        for _ in 0..ATTEMPTS {
            match self.try_to_commit(router, phrase, operator) {
                Err(Error::Store(StoreError::Refused(Refusal::Conflict { .. }))) => {}
                outcome => return outcome.map_err(|error| failed_to("commit", error)),
            }
        }
        Err(Error::failed("Failed to commit: other commits keep coming first"))
    }

    fn try_to_commit(
        &mut self,
        router: &mut Router,
        phrase: &Phrase,
        operator: &mut dyn Operator,
    ) -> Result {
        let info = with_trial(annotate(self.stamp(), phrase)?, phrase)?;
        let read = router.store.running()?;
        let (base, running) = (read.value.commit, read.value.text);
        if !read.confirmed {
            return Err(StoreError::NoQuorum.into());
        }
        if self.trial != Some(base) && self.settle_trial(&mut router.store)? {
            return Err(Error::failed(format!("Failed to commit: {ROLLED_BACK} in time")));
        }
        let replaces = phrase.has("replace");
        let text = match replaces {
            true => self.candidate.applied_to(Document::default()).to_string(),
            false if self.candidate.is_empty() => running.clone(),
            false => self.candidate.applied_to(parse_stored(&running)?).to_string(),
        };
        match self.trial {
            None if text == running => operator.remark("No configuration changes to commit.")?,
            Some(trial) if text == running && info.trial_seconds.is_none() => {
                router.store.order(Order::Confirm(trial))?;
                self.trial = None;
            }
            _ => {
                self.candidate.validate(&text)?;
                if !self.has_consent(base, replaces, operator)? {
                    return Ok(());
                }
                let time = ipc::sysdb::unix_time();
                self.send(router, Commit { base, text, info: CommitInfo { time, ..info } })?;
            }
        }
        self.candidate = Candidate::default();
        Ok(())
    }

    /// Forgets a trial that is over, and tells whether sysdb rolled it back. It did not if a commit
    /// whose outcome we never learnt has confirmed it, or has failed to start it.
    pub(super) fn settle_trial(&mut self, store: &mut Store) -> Result<bool> {
        let Some(trial) = self.trial else { return Ok(false) };
        let history = store.history()?.value;
        self.trial = None;
        let next = history.iter().find(|it| it.id == trial + 1 && it.info.session == self.id);
        self.seen = next.map_or(self.seen, |next| next.id);
        let is_forgotten = history.last().is_some_and(|oldest| oldest.id > trial + 1);
        Ok(is_forgotten || next.is_some_and(|next| next.info.client == ROLLBACK_CLIENT))
    }

    fn has_consent(
        &mut self,
        running: CommitId,
        replaces: bool,
        operator: &mut dyn Operator,
    ) -> Result<bool> {
        if running != self.seen {
            operator.warn(OTHER_COMMITS)?;
            if !operator.agree("Do you wish to proceed with this commit anyway?")? {
                return Ok(false);
            }
        }
        Ok(!replaces || operator.agree(REPLACING)?)
    }

    fn send(&mut self, router: &mut Router, commit: Commit) -> Result {
        let trial = commit.info.trial_seconds.map(|_| commit.base + 1);
        if trial.is_some() {
            self.stay_present(router)?;
        }
        let outcome = router.store.commit(commit);
        match outcome {
            Ok(id) => (self.seen, self.trial) = (id, trial),
            // It may be on trial, and must then not pass for confirmed.
            Err(StoreError::Unconfirmed) => self.trial = trial.or(self.trial),
            Err(_) => {}
        }
        Ok(outcome.map(drop)?)
    }
}

/// Adds the command's label and comment.
pub fn annotate(info: CommitInfo, phrase: &Phrase) -> Result<CommitInfo> {
    let [label, comment] = ["label", "comment"].map(|it| phrase.text(it).map(str::to_owned));
    if label.as_ref().is_some_and(|label| !label.starts_with(char::is_alphabetic)) {
        return Err(Error::failed("Failed to commit: a label must start with a letter"));
    }
    Ok(CommitInfo { label, comment, ..info })
}

/// A comment runs to the end of the line, but must not swallow a safety net that follows it.
fn with_trial(mut info: CommitInfo, phrase: &Phrase) -> Result<CommitInfo> {
    let minutes = phrase.number("minutes").map(|minutes: u32| minutes * 60);
    let seconds = phrase.number("seconds").or(minutes).unwrap_or(DEFAULT_TRIAL_SECONDS);
    info.trial_seconds = phrase.has("confirmed").then_some(seconds);
    if let Some((comment, seconds)) =
        phrase.text("comment").and_then(|it| it.rsplit_once(" confirmed "))
        && let Ok(seconds @ 1..) = seconds.trim().parse::<u16>()
    {
        (info.comment, info.trial_seconds) = (Some(comment.to_owned()), Some(seconds.into()));
    }
    let words: Vec<_> = info.comment.iter().flat_map(|it| it.split_whitespace()).collect();
    if info.trial_seconds.is_none()
        && matches!(words[..], [.., "confirmed"] | [.., "confirmed", "minutes", _])
    {
        return Err(Error::failed(
            "Failed to commit: put 'confirmed' before 'comment', or reword the comment",
        ));
    }
    Ok(info)
}

pub fn failed_to(action: &str, error: Error) -> Error {
    match error {
        Error::Store(error @ StoreError::Unconfirmed) => {
            Error::failed(format!("Failed to learn the outcome: {error}"))
        }
        Error::Store(error) => Error::failed(format!("Failed to {action}: {error}")),
        other => other,
    }
}
