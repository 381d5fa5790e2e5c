//! One stay in configuration mode.

mod commit;

use config::syntax::{Mismatch, Phrase};
use config::{Context, Document, Edit, Opening, Parsed};
use ipc::sysdb::{CommitId, CommitInfo, Order, Presence, Refusal, SessionId, Store, StoreError};
use serde_json::json;

pub use self::commit::{annotate, failed_to};
use crate::candidate::{Candidate, parse_stored};
use crate::error::{Error, Result};
use crate::help::Vocabulary;
use crate::login::Login;
use crate::router::Router;
use crate::session::{Decision, Operator};
use crate::show::{Output, impact};
use crate::{history, running};

const LEAVING_TRIAL: &str = "You are exiting after a 'commit confirm' with an active rollback \
    session.  If you exit, the configuration will be rolled back to the initial state.\n\
    Do you wish to exit?";
const ROLLED_BACK: &str = "The trial commit has been rolled back, as no 'commit' followed it";

#[derive(Clone, Copy)]
pub enum Step {
    Commit,
    Abort,
    Clear,
    End,
    Exit,
    Load,
    Pwd,
    Root,
    Show(View),
    ShowImpact,
}

#[derive(Clone, Copy)]
pub enum View {
    Changes,
    Merged,
    Failed,
    Diff,
    ReplaceDiff,
}

pub struct Configuring {
    id: SessionId,
    login: Login,
    context: Context,
    pub candidate: Candidate,
    /// The policy, set or banner that is being typed.
    pub opening: Option<Opening>,
    /// The last commit that the operator knows of.
    seen: CommitId,
    /// Our commit that awaits its confirmation.
    trial: Option<CommitId>,
    /// Kept from when sysdb may first hold something for us.
    presence: Option<Presence>,
    pub finished: bool,
}

impl Configuring {
    pub fn begin(
        router: &mut Router,
        login: &Login,
        exclusive: bool,
        operator: &mut dyn Operator,
    ) -> Result<Self> {
        let mut this = Self {
            id: ipc::sysdb::random_id(),
            login: login.clone(),
            context: Context::default(),
            candidate: Candidate::default(),
            opening: None,
            seen: 0,
            trial: None,
            presence: None,
            finished: false,
        };
        if let Some(hold) = router.store.hold()?.value {
            operator.remark(&history::describe(&hold))?;
        }
        if exclusive {
            this.lock(router)?;
        }
        this.seen = router.store.history()?.value.first().map_or(0, |newest| newest.id);
        Ok(this)
    }

    fn lock(&mut self, router: &mut Router) -> Result {
        self.stay_present(router)?;
        match router.store.order(Order::Lock(self.stamp())) {
            Err(StoreError::Refused(Refusal::Locked)) => Err(Error::failed(
                "Can not enter exclusive mode. The configuration is locked by another session.",
            )),
            outcome => Ok(outcome.map(drop)?),
        }
    }

    fn stay_present(&mut self, router: &Router) -> Result {
        if self.presence.is_none() {
            self.presence = Some(Presence::start(&router.site, self.id)?);
        }
        Ok(())
    }

    fn stamp(&self) -> CommitInfo {
        CommitInfo { session: self.id, ..self.login.stamp("CLI") }
    }

    /// Gives up the lock, and rolls back a trial. If sysdb cannot do so now, it will by itself.
    pub fn release(&mut self, store: &mut Store) -> Result {
        self.finished = true;
        if let Some(_presence) = self.presence.take() {
            store.order(Order::Leave { session: self.id, time: ipc::sysdb::unix_time() })?;
        }
        Ok(())
    }

    pub fn mode_name(&self) -> &'static str {
        self.opening.as_ref().map_or(self.context.mode_name(), Opening::mode_name)
    }

    pub fn vocabulary(&self) -> Vocabulary {
        match self.opening {
            Some(_) => Vocabulary::Definition,
            None => Vocabulary::Config(self.context.clone()),
        }
    }

    /// Takes `line` if it is configuration.
    pub fn enter(&mut self, line: &str) -> std::result::Result<(), Mismatch> {
        if self.context.close(line) {
            return Ok(());
        }
        match self.context.enter(line).map_err(|rejection| rejection.mismatch)? {
            Parsed::Edit(edit) => self.candidate.extend([edit]),
            Parsed::Opening(opening) => self.opening = Some(opening),
        }
        Ok(())
    }

    pub fn define(&mut self, mut opening: Opening, line: &str) -> Result {
        if line.trim().eq_ignore_ascii_case("abort") {
            return Ok(());
        }
        // Under a neighbour, `route-policy P` without a direction starts P afresh.
        if line.trim().eq_ignore_ascii_case("exit") && opening.is_empty_definition() {
            return Err(Error::failed(format!(
                "Nothing was defined: an empty definition needs '{}', and attaching a policy 'in' or 'out'",
                opening.terminator()
            )));
        }
        if opening.size() > config::MAX_SIZE {
            return Err(Error::failed("the definition is too large, and has been dropped"));
        }
        if opening.push(line) {
            let edit = opening.finish(1).map_err(|error| {
                Error::failed(format!("The definition has been dropped: {}", error.with_quote()))
            })?;
            self.candidate.extend([edit]);
        } else {
            self.opening = Some(opening);
        }
        Ok(())
    }

    pub fn step(
        &mut self,
        step: Step,
        phrase: &Phrase,
        line: &str,
        router: &mut Router,
        operator: &mut dyn Operator,
    ) -> Result {
        match step {
            Step::Commit => self.commit(router, phrase, operator)?,
            Step::Abort => {
                self.release(&mut router.store)?;
                self.trial.map(|_| operator.warn(ROLLED_BACK)).transpose()?;
            }
            Step::Clear => self.candidate = Candidate::default(),
            Step::Exit if self.context.exit() => {}
            Step::Exit | Step::End => self.end(router, operator)?,
            Step::Load => self.load(phrase.text("file").unwrap_or_default(), operator)?,
            Step::Pwd => {
                for (depth, block) in self.context.path().enumerate() {
                    writeln!(operator.out(), "{:depth$}{block}", "")?;
                }
            }
            Step::Root => self.context = Context::default(),
            Step::ShowImpact => {
                let running = parse_stored(&router.store.running()?.value.text)?;
                let configs = self.candidate.before_and_after(running)?;
                router.asks_standby = phrase.has("standby");
                crate::session::present(line, operator, |out| {
                    impact::impact(router, configs, out)
                })?;
            }
            Step::Show(view) => {
                crate::session::present(line, operator, |out| {
                    self.show(view, &mut router.store, out)
                })?;
            }
        }
        Ok(())
    }

    /// All of the file, or none of it.
    fn load(&mut self, name: &str, operator: &mut dyn Operator) -> Result {
        let failed = |reason| Error::failed(format!("Failed to load {name}: {reason}"));
        let bytes = self.login.read_file(name).map_err(|error| failed(error.to_string()))?;
        self.candidate.extend(Edit::all_in(&bytes).map_err(|invalid| {
            let lines = invalid.diagnostics.iter().map(|it| format!("\n{it}"));
            failed(format!("nothing has been loaded{}", lines.collect::<String>()))
        })?);
        operator.remark(&format!("Loading.\n{} bytes parsed", bytes.len()))
    }

    fn show(&self, view: View, store: &mut Store, mut out: Output<'_>) -> Result {
        let Self { candidate, .. } = self;
        if let View::Failed = view {
            let answer = json!({ "failures": candidate.failures });
            return out
                .answer(&answer, |_, out| out.write_all(candidate.failure_text().as_bytes()));
        }
        let running = parse_stored(&store.running()?.value.text)?;
        let target = candidate.applied_to(match view {
            View::ReplaceDiff => Document::default(),
            _ => running.clone(),
        });
        match view {
            View::Merged => running::document(&target, false, out),
            _ => running::difference(&running, &target, !matches!(view, View::Changes), out),
        }
    }

    pub fn end(&mut self, router: &mut Router, operator: &mut dyn Operator) -> Result {
        // If the router cannot tell, the edits count as changes.
        if self.has_changes(&mut router.store).unwrap_or(true) {
            match operator.decide_on_uncommitted()? {
                Decision::Commit => self.commit(router, &Phrase::default(), operator)?,
                Decision::Discard => self.candidate = Candidate::default(),
                Decision::Stay => {}
            }
            if !self.candidate.is_empty() {
                return Ok(());
            }
        }
        let Some(trial) = self.trial else { return self.release(&mut router.store) };
        let is_over = router.store.running().is_ok_and(|running| running.value.commit != trial);
        if !is_over && !operator.agree(LEAVING_TRIAL)? {
            return Ok(());
        }
        self.release(&mut router.store)?;
        if self.settle_trial(&mut router.store)? { Err(Error::failed(ROLLED_BACK)) } else { Ok(()) }
    }

    fn has_changes(&self, store: &mut Store) -> Result<bool> {
        if self.candidate.is_empty() {
            return Ok(false);
        }
        let running = parse_stored(&store.running()?.value.text)?;
        Ok(self.candidate.applied_to(running.clone()) != running)
    }
}
