//! One operator's session: its mode, and what each line does there.

#[cfg(test)]
mod tests;

use std::io::Write;

use config::syntax::{Phrase, Words};
use config::{Context, Opening, Parsed};
use oper::Node;
use serde_json::json;

use crate::candidate::Candidate;
use crate::commands::{Action, CONFIG, EXEC};
use crate::error::{Error, Result};
use crate::help::Vocabulary;
use crate::login::Login;
use crate::pipe::Pipeline;
use crate::router::Router;
use crate::show::{self, Output};

/// Whoever is at the other end: a person, or a script.
pub trait Operator {
    fn out(&mut self) -> &mut dyn Write;
    /// A line that is for people only.
    fn remark(&mut self, line: &str) -> Result;
    /// A script always says yes.
    fn confirm(&mut self, question: &str) -> Result<bool>;
    fn decide_on_uncommitted(&mut self) -> Result<Decision>;
}

pub enum Decision {
    Commit,
    Discard,
    Stay,
}

pub struct Session {
    router: Router,
    login: Login,
    configuring: bool,
    context: Context,
    candidate: Candidate,
    /// The policy or set that is being typed.
    definition: Option<Opening>,
    /// The prompt up to its mode; `None` when it may have changed.
    identity: Option<String>,
    pub finished: bool,
}

impl Session {
    pub fn new(router: Router, login: Login) -> Self {
        Self {
            router,
            login,
            configuring: false,
            context: Context::default(),
            candidate: Candidate::default(),
            definition: None,
            identity: None,
            finished: false,
        }
    }

    pub fn vocabulary(&self) -> Vocabulary {
        match self.definition {
            Some(_) => Vocabulary::Definition,
            None if self.configuring => Vocabulary::Config(self.context.clone()),
            None => Vocabulary::Exec,
        }
    }

    pub fn prompt(&mut self) -> Result<String> {
        let identity = match self.identity.take() {
            Some(identity) => identity,
            None => self.read_identity()?,
        };
        let identity = self.identity.insert(identity);
        Ok(match &self.definition {
            Some(opening) => format!("{identity}({})#", opening.mode_name()),
            None if self.configuring => format!("{identity}({})#", self.context.mode_name()),
            None => format!("{identity}#"),
        })
    }

    fn read_identity(&mut self) -> Result<String> {
        let node = self.router.roles()?.active_node().unwrap_or(Node::Rp0);
        let running = self.router.store.running()?.value.text;
        let hostname = running.lines().find_map(|line| line.strip_prefix("hostname "));
        Ok(format!("RP/{}:{}", node.location(), hostname.unwrap_or("holdfast")))
    }

    pub fn execute(&mut self, line: &str, operator: &mut dyn Operator) -> Result {
        let outcome = match self.definition.take() {
            Some(opening) => self.define(opening, line),
            None => self.interpret(line, operator),
        };
        let flushed = operator.out().flush();
        outcome.and(flushed.map_err(Error::from))
    }

    /// The input has ended: leaves configuration mode, or else the shell.
    pub fn leave(&mut self, operator: &mut dyn Operator) -> Result {
        if let Some(opening) = self.definition.take() {
            let terminator = opening.terminator();
            return Err(Error::failed(format!("'{terminator}' is missing: nothing was defined")));
        }
        self.finished = !self.configuring;
        self.end(operator)
    }

    fn define(&mut self, mut opening: Opening, line: &str) -> Result {
        if line.trim().eq_ignore_ascii_case("abort") {
            return Ok(());
        }
        if opening.size() > config::MAX_SIZE {
            return Err(Error::failed("the definition is too large, and has been dropped"));
        }
        if opening.push(line) {
            let edit = opening.finish(1).map_err(|error| {
                Error::failed(format!("The definition has been dropped: {error}"))
            })?;
            self.candidate.push(edit);
        } else {
            self.definition = Some(opening);
        }
        Ok(())
    }

    fn interpret(&mut self, line: &str, operator: &mut dyn Operator) -> Result {
        if Words::new(line).is_finished() {
            return Ok(());
        }
        let mut words = Words::new(line.split('|').next().unwrap_or_default());
        let command = if !self.configuring || words.take_keyword("do") {
            EXEC.parse(words)
        } else {
            match self.context.enter(line) {
                Ok(parsed) => {
                    self.take(parsed);
                    return Ok(());
                }
                Err(rejection) => CONFIG.parse(words).map_err(|own| {
                    if own.offset > rejection.mismatch.offset { own } else { rejection.mismatch }
                }),
            }
        };
        match (command, line.trim_end().strip_suffix('?')) {
            (Ok((action, phrase)), _) => self.act(action, &phrase, line, operator),
            (Err(_), Some(asked)) => Ok(self.vocabulary().write_help(asked, operator.out())?),
            (Err(mismatch), None) => Err(Error::syntax(line, mismatch)),
        }
    }

    fn take(&mut self, parsed: Parsed) {
        match parsed {
            Parsed::Edit(edit) => self.candidate.push(edit),
            Parsed::Opening(opening) => self.definition = Some(opening),
        }
    }

    fn act(
        &mut self,
        action: Action,
        phrase: &Phrase,
        line: &str,
        operator: &mut dyn Operator,
    ) -> Result {
        if self.login.read_only && !action.is_harmless() {
            return Err(Error::failed("This command is not authorized"));
        }
        self.router.forget_active();
        self.identity = None;
        let Self { router, candidate, .. } = self;
        match action {
            Action::Show(show) => {
                router.asks_standby = phrase.has("standby");
                return present(line, operator, |out| show(router, phrase, out));
            }
            Action::ShowChanges => {
                let changes = candidate.changes(&mut router.store)?;
                return present(line, operator, |out| show::changes(&changes, out));
            }
            Action::ShowFailed => {
                return present(line, operator, |mut out| {
                    let answer = json!({ "failures": candidate.failures });
                    out.answer(&answer, |_, out| out.write_all(candidate.failure_text().as_bytes()))
                });
            }
            _ if line.contains('|') => return Err(Error::failed("only 'show' takes a pipe")),
            Action::Configure => self.configuring = true,
            Action::Run(run) => run(router, phrase, operator)?,
            Action::Commit => self.commit(operator)?,
            Action::Abort => self.discard(),
            Action::Root => self.context = Context::default(),
            Action::Exit if self.context.exit() => {}
            Action::Exit | Action::End => self.end(operator)?,
            Action::Quit => self.leave(operator)?,
        }
        Ok(())
    }

    fn commit(&mut self, operator: &mut dyn Operator) -> Result {
        if !self.candidate.commit(&mut self.router.store, &self.login.user())? {
            operator.remark("No configuration changes to commit.")?;
        }
        Ok(())
    }

    fn end(&mut self, operator: &mut dyn Operator) -> Result {
        // If the router cannot tell, the edits count as changes.
        if !self.candidate.changes(&mut self.router.store).is_ok_and(|it| it.is_empty()) {
            match operator.decide_on_uncommitted()? {
                Decision::Commit => self.commit(operator)?,
                Decision::Discard => {}
                Decision::Stay => return Ok(()),
            }
        }
        self.discard();
        Ok(())
    }

    fn discard(&mut self) {
        self.configuring = false;
        self.context = Context::default();
        self.candidate = Candidate::default();
        self.identity = None;
    }
}

fn present(
    line: &str,
    operator: &mut dyn Operator,
    show: impl FnOnce(Output<'_>) -> Result,
) -> Result {
    let pipeline = Pipeline::parse(line)?;
    let json = pipeline.json;
    if !json {
        operator.remark(&show::time::now())?;
    }
    pipeline.run(operator.out(), |sink| show(Output { json, sink }))
}
