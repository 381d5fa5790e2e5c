//! A session on a terminal: prompts, questions, history, `?` and Tab.
//!
//! The line editor is our own because programs type here too. They need the prompt and the echo
//! bare, as on XR, with no escape sequence around them, and lose nothing that is typed ahead.

pub mod keyboard;
mod line;
pub mod screen;

use std::collections::VecDeque;
use std::io::{self, Write};

use config::syntax::Phrase;

use self::keyboard::Key;
use self::line::Line;
use self::screen::Screen;
use crate::error::{Error, Result};
use crate::help::Vocabulary;
use crate::session::{Decision, Operator, Session};
use crate::{interrupt, show};

const HISTORY_LINES: usize = 256;

struct Terminal {
    screen: Screen,
    /// Newest first.
    history: VecDeque<String>,
    stamps: bool,
}

enum Typed {
    Line(String),
    /// Ctrl-C.
    Nothing,
    /// Ctrl-D, or Ctrl-Z in configuration mode.
    Leave,
}

pub fn run(session: &mut Session) -> Result {
    let mut prompt = session.prompt()?;
    let mut terminal = Terminal { screen: Screen::open()?, history: VecDeque::new(), stamps: true };
    session.banners()?.iter().try_for_each(|banner| terminal.remark(banner))?;
    while !session.finished {
        let outcome = match terminal.read(&prompt, Some(&session.vocabulary()))? {
            Typed::Line(line) if line.len() >= Line::LIMIT => {
                Err(Error::failed("The line is too long"))
            }
            Typed::Line(line) => {
                terminal.remember(&line);
                session.execute(&line, &mut terminal)
            }
            Typed::Nothing => Ok(()),
            Typed::Leave => session.leave(&mut terminal),
        };
        terminal.report(outcome, &prompt)?;
        if !session.finished {
            // The shell outlives a router that restarts.
            prompt = session.prompt().unwrap_or_else(|_| session.prompt_after(&prompt));
        }
    }
    Ok(())
}

impl Terminal {
    /// An answer to a question has no vocabulary.
    fn read(&mut self, prompt: &str, vocabulary: Option<&Vocabulary>) -> io::Result<Typed> {
        let mut line = Line::new(prompt, self.screen.width());
        let commands = vocabulary.filter(|it| !matches!(it, Vocabulary::Definition));
        let mut recalled = 0;
        let typed = loop {
            self.screen.echo(&line.take_echo())?;
            match (self.screen.keyboard.next()?, commands) {
                (Key::Enter, _) => break Typed::Line(line.text()),
                (Key::Interrupt, _) => break Typed::Nothing,
                (Key::EndOfInput, _) if line.text().is_empty() => break Typed::Leave,
                (Key::End, Some(Vocabulary::Config(_))) => break Typed::Leave,
                (Key::Help, Some(vocabulary)) => self.help(&mut line, "?", vocabulary)?,
                (Key::Tab, Some(vocabulary)) => self.complete(&mut line, vocabulary)?,
                (Key::Up, _) if recalled < self.history.len() => {
                    line.replace(&self.history[recalled]);
                    recalled += 1;
                }
                (Key::Down, _) if recalled > 0 => {
                    recalled -= 1;
                    line.replace(recalled.checked_sub(1).map_or("", |at| &self.history[at]));
                }
                (key, _) => line.edit(key),
            }
        };
        line.finish("");
        self.screen.echo(&line.take_echo())?;
        self.screen.start_page();
        Ok(typed)
    }

    fn remember(&mut self, line: &str) {
        if !line.trim().is_empty() && self.history.front().is_none_or(|last| last != line) {
            self.history.truncate(HISTORY_LINES - 1);
            self.history.push_front(line.to_owned());
        }
    }

    fn help(&mut self, line: &mut Line, mark: &str, vocabulary: &Vocabulary) -> io::Result<()> {
        line.finish(mark);
        self.screen.echo(&line.take_echo())?;
        self.screen.start_page();
        // Leaving the pager is no failure, and a broken terminal shows at the next echo.
        let _ = vocabulary.write_help(&line.before_cursor(), &mut self.screen);
        interrupt::take();
        line.start_again();
        Ok(())
    }

    fn complete(&mut self, line: &mut Line, vocabulary: &Vocabulary) -> io::Result<()> {
        let typed = line.before_cursor();
        let (start, hints) = vocabulary.hints(&typed);
        let words: Vec<_> = hints.iter().filter(|it| it.is_keyword).map(|it| &it.word).collect();
        let (known, is_pasted) = (typed.len() - start, self.screen.keyboard.has_more());
        match words[..] {
            [word] if known > 0 || !is_pasted => line.insert(&format!("{} ", &word[known..])),
            _ if is_pasted || typed.trim().is_empty() => line.insert(" "),
            [first, ..]
                if let Some(common) =
                    common_start(first, &words).get(known..).filter(|it| !it.is_empty()) =>
            {
                line.insert(common)
            }
            _ => self.help(line, "", vocabulary)?,
        }
        Ok(())
    }

    fn report(&mut self, outcome: Result, prompt: &str) -> Result {
        interrupt::take();
        match outcome {
            Ok(()) => Ok(()),
            Err(error) if error.is_stop() => self.remark(""),
            Err(Error::Syntax(error)) => self.remark(&error.below_prompt(prompt.len())),
            // A failed load can name many lines.
            Err(error) => match writeln!(self.screen, "{error}").map_err(Error::from) {
                Err(error) if !error.is_stop() => Err(error),
                _ => Ok(self.screen.flush()?),
            },
        }
    }

    /// In lower case; `None` for Ctrl-C.
    fn ask(&mut self, question: &str) -> Result<Option<String>> {
        let (above, last) = question.rsplit_once('\n').unzip();
        above.map(|lines| self.remark(lines)).transpose()?;
        Ok(match self.read(last.unwrap_or(question), None)? {
            Typed::Line(answer) => Some(answer.trim().to_ascii_lowercase()),
            Typed::Nothing | Typed::Leave => None,
        })
    }
}

fn common_start<'a>(first: &'a str, words: &[&String]) -> &'a str {
    let shared =
        |word: &&String| first.bytes().zip(word.bytes()).take_while(|(a, b)| a == b).count();
    &first[..words.iter().map(shared).min().unwrap_or(0)]
}

impl Operator for Terminal {
    fn out(&mut self) -> &mut dyn Write {
        &mut self.screen
    }

    fn remark(&mut self, line: &str) -> Result {
        Ok(self.screen.say(line)?)
    }

    fn confirm(&mut self, question: &str) -> Result<bool> {
        let answer = self.ask(&format!("{question} [confirm]"))?;
        Ok(answer.is_some_and(|answer| "yes".starts_with(&answer)))
    }

    fn agree(&mut self, question: &str) -> Result<bool> {
        Ok(matches!(self.ask(&format!("{question} [no]: "))?.as_deref(), Some("y" | "yes")))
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

    fn stamp(&mut self) -> Result {
        if self.stamps { self.remark(&show::time::now()) } else { Ok(()) }
    }

    fn set_terminal(&mut self, phrase: &Phrase) {
        let Screen { length, width, .. } = &mut self.screen;
        (*length, *width) =
            (phrase.number("length").or(*length), phrase.number("width").or(*width));
        if phrase.has("prompt") {
            self.stamps = phrase.has("timestamp");
        }
    }
}
