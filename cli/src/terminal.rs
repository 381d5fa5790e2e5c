//! A session on a terminal: prompts, line editing, history, `?` and Tab.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{
    Cmd, CompletionType, ConditionalEventHandler, Editor, Event, EventContext, EventHandler,
    KeyEvent, RepeatCount,
};

use crate::error::{Error, Result};
use crate::help::Vocabulary;
use crate::session::{Decision, Operator, Session};

struct Terminal {
    editor: Editor<Vocabulary, DefaultHistory>,
    out: BufWriter<StdoutLock<'static>>,
    help_key: HelpKey,
}

/// `?` ends the line at once; after the help, the line comes back.
#[derive(Clone, Default)]
struct HelpKey {
    pressed: Arc<AtomicBool>,
}

pub fn run(mut session: Session) -> Result {
    let mut terminal = Terminal::open()?;
    let mut prompt = session.prompt()?;
    while !session.finished {
        match terminal.read_command(&prompt, session.vocabulary()) {
            // A paste can bring several lines.
            Ok(text) => {
                for line in text.split('\n') {
                    let outcome = session.execute(line, &mut terminal);
                    terminal.report(outcome, (line == text).then_some(&prompt))?;
                }
            }
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Eof) => {
                let outcome = session.leave(&mut terminal);
                terminal.report(outcome, None)?;
            }
            Err(error) => return Err(error.into()),
        }
        if !session.finished {
            // The shell outlives a router that restarts.
            prompt = session.prompt().unwrap_or(prompt);
        }
    }
    Ok(())
}

impl Terminal {
    fn open() -> Result<Self> {
        let config = rustyline::Config::builder().completion_type(CompletionType::List).build();
        let editor = Editor::with_config(config)?;
        Ok(Self { editor, out: BufWriter::new(io::stdout().lock()), help_key: HelpKey::default() })
    }

    fn read_command(&mut self, prompt: &str, vocabulary: Vocabulary) -> rustyline::Result<String> {
        let handler = match vocabulary {
            Vocabulary::Definition => Cmd::SelfInsert(1, '?').into(),
            _ => EventHandler::Conditional(Box::new(self.help_key.clone())),
        };
        self.editor.bind_sequence(KeyEvent::from('?'), handler);
        self.editor.set_helper(Some(vocabulary.clone()));
        let mut line = self.editor.readline(prompt)?;
        while self.help_key.pressed.swap(false, Ordering::Relaxed) {
            vocabulary.write_help(&line, &mut self.out)?;
            line = self.editor.readline_with_initial(prompt, (&line, ""))?;
        }
        self.editor.add_history_entry(&line)?;
        Ok(line)
    }

    /// `prompt` is given if the line at fault stands just above.
    fn report(&mut self, outcome: Result, prompt: Option<&str>) -> Result {
        match (outcome, prompt) {
            (Ok(()), _) => Ok(()),
            (Err(error @ Error::Io(_)), _) => Err(error),
            (Err(Error::Syntax(error)), Some(prompt)) => {
                self.remark(&error.below_prompt(prompt.len()))
            }
            (Err(error), _) => self.remark(&error.to_string()),
        }
    }

    /// In lower case; `None` for Ctrl-C.
    fn ask(&mut self, question: &str) -> Result<Option<String>> {
        self.editor.set_helper(None);
        self.editor.unbind_sequence(KeyEvent::from('?'));
        match self.editor.readline(question) {
            Ok(answer) => Ok(Some(answer.trim().to_ascii_lowercase())),
            Err(ReadlineError::Interrupted) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

impl Operator for Terminal {
    fn out(&mut self) -> &mut dyn Write {
        &mut self.out
    }

    fn remark(&mut self, line: &str) -> Result {
        writeln!(self.out, "{line}")?;
        Ok(self.out.flush()?)
    }

    fn confirm(&mut self, question: &str) -> Result<bool> {
        let answer = self.ask(&format!("{question} [confirm]"))?;
        Ok(answer.is_some_and(|answer| "yes".starts_with(&answer)))
    }

    fn decide_on_uncommitted(&mut self) -> Result<Decision> {
        let question =
            "Uncommitted changes found, commit them before exiting(yes/no/cancel)? [cancel]:";
        Ok(match self.ask(question)?.as_deref() {
            Some("y" | "yes") => Decision::Commit,
            Some("n" | "no") => Decision::Discard,
            _ => Decision::Stay,
        })
    }
}

impl From<ReadlineError> for Error {
    fn from(error: ReadlineError) -> Self {
        Self::Io(io::Error::other(format!("cannot read the terminal: {error}")))
    }
}

impl ConditionalEventHandler for HelpKey {
    fn handle(&self, _: &Event, _: RepeatCount, _: bool, _: &EventContext<'_>) -> Option<Cmd> {
        self.pressed.store(true, Ordering::Relaxed);
        Some(Cmd::AcceptLine)
    }
}

impl Completer for Vocabulary {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (start, hints) = self.hints(&line[..cursor]);
        let keywords = hints.into_iter().filter(|hint| hint.is_keyword);
        let pairs =
            keywords.map(|it| Pair { replacement: format!("{} ", it.word), display: it.word });
        Ok((start, pairs.collect()))
    }
}

impl rustyline::hint::Hinter for Vocabulary {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Vocabulary {}
impl rustyline::validate::Validator for Vocabulary {}
impl rustyline::Helper for Vocabulary {}
