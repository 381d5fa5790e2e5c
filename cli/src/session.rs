//! One operator's session: its mode, and what each line does there.

#[cfg(test)]
mod tests;

use std::io::Write;

use config::syntax::{Mismatch, Phrase, Words};
use oper::Node;

use crate::candidate::parse_stored;
use crate::commands::{Action, CONFIG, Commands, EXEC};
use crate::configure::Configuring;
use crate::error::{Error, Result};
use crate::help::Vocabulary;
use crate::login::Login;
use crate::pipe::Pipeline;
use crate::router::Router;
use crate::show::Output;
use crate::{history, running};

/// Whoever is at the other end: a person, or a script.
pub trait Operator {
    fn out(&mut self) -> &mut dyn Write;
    /// A line that is for people only.
    fn remark(&mut self, line: &str) -> Result;
    /// What a script should hear too, though it is no part of an answer.
    fn warn(&mut self, text: &str) -> Result {
        self.remark(text)
    }
    /// Enter means yes. A script always says yes.
    fn confirm(&mut self, question: &str) -> Result<bool>;
    /// Enter means no. A script always says yes.
    fn agree(&mut self, question: &str) -> Result<bool> {
        self.confirm(question)
    }
    fn decide_on_uncommitted(&mut self) -> Result<Decision>;
    /// Heads an answer with the time, for people.
    fn stamp(&mut self) -> Result {
        Ok(())
    }
    /// Follows a `terminal` command, which means nothing to a script.
    fn set_terminal(&mut self, _: &Phrase) {}
}

pub enum Decision {
    Commit,
    Discard,
    Stay,
}

pub struct Session {
    router: Router,
    login: Login,
    configuring: Option<Configuring>,
    /// The prompt up to its mode; `None` when it may have changed.
    identity: Option<String>,
    pub finished: bool,
}

impl Session {
    pub fn new(mut router: Router, login: Login) -> Self {
        router.hides_secrets = login.read_only;
        Self { router, login, configuring: None, identity: None, finished: false }
    }

    pub fn vocabulary(&self) -> Vocabulary {
        self.configuring.as_ref().map_or(Vocabulary::Exec, Configuring::vocabulary)
    }

    pub fn banners(&mut self) -> Result<Vec<String>> {
        let running = self.router.store.running()?.value.text;
        // Reading a large configuration takes a moment.
        let running = if running.contains("banner ") { &running } else { "" };
        Ok(parse_stored(running)?.banners().map(str::to_owned).collect())
    }

    pub fn prompt(&mut self) -> Result<String> {
        if self.identity.is_none() {
            self.identity = Some(self.read_identity()?);
        }
        Ok(self.prompt_after(self.identity.as_deref().unwrap_or_default()))
    }

    /// The prompt for this mode, with the identity that an earlier prompt had.
    pub fn prompt_after(&self, earlier: &str) -> String {
        let identity = earlier.split(['(', '#']).next().unwrap_or_default();
        match &self.configuring {
            Some(configuring) => format!("{identity}({})#", configuring.mode_name()),
            None => format!("{identity}#"),
        }
    }

    fn read_identity(&mut self) -> Result<String> {
        let node = self.router.roles()?.active_node().unwrap_or(Node::Rp0);
        let running = self.router.store.running()?.value.text;
        let mut commands = running.lines().take_while(|line| !line.starts_with("banner "));
        let hostname = commands.find_map(|line| line.strip_prefix("hostname "));
        Ok(format!("RP/{}:{}", node.location(), hostname.unwrap_or("holdfast")))
    }

    pub fn execute(&mut self, line: &str, operator: &mut dyn Operator) -> Result {
        let line = if self.configuring.is_some() { config::without_prompt(line) } else { line };
        let opening = self.configuring.as_mut().and_then(|mode| mode.opening.take());
        let outcome = match self.configuring.as_mut().zip(opening) {
            Some((mode, opening)) => mode.define(opening, line),
            None => self.interpret(line, operator),
        };
        self.configuring.take_if(|mode| mode.finished);
        let flushed = operator.out().flush();
        outcome.and(flushed.map_err(Error::from))
    }

    /// The input has ended: leaves configuration mode, or else the shell.
    pub fn leave(&mut self, operator: &mut dyn Operator) -> Result {
        self.finished = self.configuring.is_none();
        self.identity = None;
        let Some(mode) = &mut self.configuring else { return Ok(()) };
        if let Some(opening) = mode.opening.take() {
            let terminator = opening.terminator();
            return Err(Error::failed(format!("'{terminator}' is missing: nothing was defined")));
        }
        let outcome = mode.end(&mut self.router, operator);
        self.configuring.take_if(|mode| mode.finished);
        outcome
    }

    /// Leaves without a question. If sysdb does not hear of it, it soon notices.
    pub fn close(mut self) {
        if let Some(mode) = &mut self.configuring {
            let _ = mode.release(&mut self.router.store);
        }
    }

    fn interpret(&mut self, line: &str, operator: &mut dyn Operator) -> Result {
        if Words::new(line).is_finished() {
            // People press Enter to see whether the active RP has changed.
            self.identity.take_if(|_| self.configuring.is_none());
            return Ok(());
        }
        let mut words = Words::new(line);
        let command = match &mut self.configuring {
            // `sh` is more often the start of `show` than all of `shutdown`.
            Some(_) if line.trim().eq_ignore_ascii_case("sh") => parse(&CONFIG, line, 0),
            Some(mode) if !words.take_keyword("do") => match mode.enter(line) {
                Ok(()) => return Ok(()),
                Err(_) if config::is_clutter(line) => return Ok(()),
                Err(other) => parse(&CONFIG, line, 0)
                    .map_err(|own| if own.offset > other.offset { own } else { other }),
            },
            _ => parse(&EXEC, line, words.offset()),
        };
        let outcome = match command {
            Ok((action, phrase)) => self.act(action, &phrase, line, operator),
            Err(mismatch) => Err(Error::syntax(line, mismatch)),
        };
        match (outcome, line.trim_end().strip_suffix('?')) {
            (Err(Error::Syntax(_)), Some(asked)) => {
                Ok(self.vocabulary().write_help(asked, operator.out())?)
            }
            (outcome, _) => outcome,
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
        let Self { router, login, configuring, .. } = self;
        match (action, configuring) {
            (Action::Show(show), _) => {
                router.asks_standby = phrase.has("standby");
                present(line, operator, |out| show(router, phrase, out))
            }
            (Action::ShowBgp(scoped), _) => {
                router.asks_standby = phrase.has("standby");
                present(line, operator, |out| scoped.show(router, phrase, out))
            }
            (Action::ShowRunning, _) => {
                let request = running::Request::parse(phrase, line)?;
                present(line, operator, |out| request.show(router, out))
            }
            (Action::Run(run), _) => run(router, phrase, operator),
            (Action::Dump, _) => crate::dump::table(router, login, phrase, operator.out()),
            (Action::Terminal, _) => {
                operator.set_terminal(phrase);
                Ok(())
            }
            (Action::Quit, _) => self.leave(operator),
            (Action::Rollback, None) => {
                history::roll_back(&mut router.store, login, phrase, operator.out())
            }
            (Action::Configure, mode @ None) => {
                *mode = Some(Configuring::begin(router, login, phrase.has("exclusive"), operator)?);
                Ok(())
            }
            (Action::Edit(step), Some(mode)) => mode.step(step, phrase, line, router, operator),
            (Action::Rollback | Action::Configure | Action::Edit(_), _) => {
                Err(Error::failed("This command is not available in this mode"))
            }
        }
    }
}

/// Reads `line` from `start`. A `|` ends a `show`; in any other command it is text.
fn parse(
    commands: &Commands<Action>,
    line: &str,
    start: usize,
) -> std::result::Result<(Action, Phrase), Mismatch> {
    let whole = &line[start..];
    let head = crate::pipe::split(whole).map_or(whole, |(command, _)| command);
    let parsed = match commands.parse(Words::new(head)) {
        Ok((action, _)) if !action.takes_pipe() => commands.parse(Words::new(whole)),
        other => other,
    };
    parsed.map_err(|it| Mismatch { offset: start + it.offset, ..it })
}

pub fn present(
    line: &str,
    operator: &mut dyn Operator,
    show: impl FnOnce(Output<'_>) -> Result,
) -> Result {
    let pipeline = Pipeline::parse(line)?;
    let json = pipeline.json;
    if !json {
        operator.stamp()?;
    }
    pipeline.run(operator.out(), |sink| show(Output { json, sink }))
}
