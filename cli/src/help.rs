//! `?` and Tab.

use std::io::{self, Write};

use config::Context;
use config::syntax::{Hint, Words};

use crate::commands::{Action, CONFIG, EXEC};
use crate::pipe::PIPES;
use crate::running;

/// What can be typed at one prompt.
#[derive(Clone)]
pub enum Vocabulary {
    Exec,
    Config(Context),
    /// Inside a policy, set or banner, where `?` is an ordinary character.
    Definition,
}

impl Vocabulary {
    /// Where the last, unfinished word of `line` starts, and what it could become.
    pub fn hints(&self, line: &str) -> (usize, Vec<Hint>) {
        let whole = line.trim_end_matches(|it: char| !it.is_whitespace() && it != '|');
        let (partial, mut words) = (&line[whole.len()..], Words::new(whole));
        let hints = match (self, whole.rsplit_once('|')) {
            (Self::Definition, _) => Vec::new(),
            (_, Some((_, pipe))) => PIPES.hints(Words::new(pipe), partial),
            (Self::Exec, None) => exec_hints(words, partial),
            (Self::Config(_), None) if words.take_keyword("do") => exec_hints(words, partial),
            (Self::Config(_), None) if let Ok((Action::ShowRunning, _)) = CONFIG.parse(words) => {
                exec_hints(words, partial)
            }
            (Self::Config(context), None) => {
                let mut hints = context.hints(whole, partial);
                hints.extend(CONFIG.hints(words, partial));
                hints.extend(prefixes(partial).filter(|_| words.is_finished()));
                hints.sort_by_key(|hint| (hint.word == "<cr>", hint.word.clone()));
                hints
            }
        };
        (whole.len(), hints)
    }

    pub fn write_help(&self, line: &str, out: &mut dyn Write) -> io::Result<()> {
        let (_, hints) = self.hints(line);
        let width = hints.iter().map(|hint| hint.word.len()).max().unwrap_or(0);
        for Hint { word, help, .. } in &hints {
            writeln!(out, "{}", format!("  {word:width$}  {help}").trim_end())?;
        }
        if hints.is_empty() {
            writeln!(out, "% Unrecognized command")?;
        }
        out.flush()
    }
}

fn exec_hints(words: Words<'_>, partial: &str) -> Vec<Hint> {
    let parsed = EXEC.parse(words);
    let mut hints = match &parsed {
        Ok((Action::ShowRunning, phrase)) => running::hints(phrase, partial),
        _ => EXEC.hints(words, partial),
    };
    if partial.is_empty() && parsed.is_ok_and(|(action, _)| action.takes_pipe()) {
        let pipe =
            Hint { word: "|".to_owned(), help: "Filter the output".to_owned(), is_keyword: false };
        hints.insert(hints.len().saturating_sub(1), pipe);
    }
    hints
}

/// The words that go before another command.
fn prefixes(partial: &str) -> impl Iterator<Item = Hint> {
    [("do", "Run an exec command"), ("no", "Remove a command")]
        .into_iter()
        .filter(move |(word, _)| word.starts_with(partial))
        .map(|(word, help)| Hint { word: word.to_owned(), help: help.to_owned(), is_keyword: true })
}
