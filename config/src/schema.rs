//! The schema: every configuration command, declared once.
//!
//! Parsing, `?`, completion, `no`, printing, JSON, diff and the manual's reference all follow from
//! these declarations. Commands print in the order declared, which is XR's. To add one, declare it
//! under `schema/` and read it, by its name, in `check/`.

mod bgp;
mod commands;
mod flowspec;
mod hooks;
mod key_chain;
mod management;
mod monitoring;
#[cfg(test)]
mod properties;
mod reference;

use std::ops::Deref;
use std::sync::LazyLock;

use rpl::DefinitionKind;

pub use self::reference::reference;
use crate::syntax::{Grammar, Pattern, Phrase, Value};

pub(crate) fn root() -> &'static Mode {
    static ROOT: LazyLock<Mode> = LazyLock::new(commands::root);
    ROOT.deref()
}

/// The commands that can stand in one kind of block.
#[derive(Debug)]
pub(crate) struct Mode {
    /// As the prompt shows it.
    pub name: &'static str,
    pub commands: Vec<Command>,
    pub grammar: Grammar,
    /// The first words of commands that filter or authenticate. No form of them may be skipped.
    pub protective: &'static [&'static str],
    /// The first words of commands that we lack, without which the block would mean another thing.
    pub defining: &'static [&'static str],
    /// A line that ends the block, in full and alone. It is printed, and may be left out.
    pub closer: Option<&'static str>,
    /// What the reference says instead of listing another mode's commands again.
    like: Option<&'static str>,
}

#[derive(Debug)]
pub(crate) struct Command {
    /// The keywords that every form has, such as `route-policy in`.
    pub name: String,
    pub pattern: Pattern,
    pub help: &'static str,
    /// The values that tell one instance from another. With none, a new line replaces the old.
    pub keys: &'static [&'static str],
    pub opens: Opens,
}

#[derive(Debug)]
pub(crate) enum Opens {
    Nothing,
    Mode(Mode),
    Definition(DefinitionKind),
    Banner,
}

/// The values of a command's [`keys`](Command::keys), in that order.
pub(crate) type Key = Vec<Option<Value>>;

impl Mode {
    fn new(name: &'static str, commands: impl IntoIterator<Item = Command>) -> Self {
        let commands: Vec<_> = commands.into_iter().collect();
        let grammar = Self::grammar_of(&commands);
        Self { name, commands, grammar, protective: &[], defining: &[], closer: None, like: None }
    }

    fn grammar_of(commands: &[Command]) -> Grammar {
        Grammar::new(commands.iter().map(|it| (&it.pattern, it.help)))
    }

    fn like(self, summary: &'static str) -> Self {
        Self { like: Some(summary), ..self }
    }

    fn protective(self, protective: &'static [&'static str]) -> Self {
        Self { protective, ..self }
    }

    fn defining(self, defining: &'static [&'static str]) -> Self {
        Self { defining, ..self }
    }

    fn closed_by(self, closer: &'static str) -> Self {
        Self { closer: Some(closer), ..self }
    }

    /// # Panics
    /// If there is no such command, which is a mistake in the code that asks.
    pub fn index_of(&self, name: &str) -> usize {
        let index = self.commands.iter().position(|command| command.name == name);
        index.unwrap_or_else(|| panic!("'{name}' is not declared in {}", self.name))
    }
}

impl Command {
    fn new(pattern: &'static str, help: &'static str) -> Self {
        let pattern = Pattern::new(pattern);
        Self { name: pattern.keywords.join(" "), pattern, help, keys: &[], opens: Opens::Nothing }
    }

    /// For a command that has no keyword.
    fn named(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    fn keyed(self, keys: &'static [&'static str]) -> Self {
        Self { keys, ..self }
    }

    fn opens(self, mode: Mode) -> Self {
        Self { opens: Opens::Mode(mode), ..self }
    }

    fn defines(self, kind: DefinitionKind) -> Self {
        Self { opens: Opens::Definition(kind), ..self }
    }

    fn banner(self) -> Self {
        Self { opens: Opens::Banner, ..self }
    }

    pub fn mode(&self) -> Option<&Mode> {
        match &self.opens {
            Opens::Mode(mode) => Some(mode),
            _ => None,
        }
    }

    pub fn key(&self, phrase: &Phrase) -> Key {
        self.keys.iter().map(|name| phrase.value(name).cloned()).collect()
    }
}
