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
mod vrf;

use std::ops::Deref;
use std::sync::LazyLock;

use rpl::DefinitionKind;

pub use self::reference::reference;
use crate::syntax::{Grammar, Pattern, Phrase, Value, Words};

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
    withheld: Option<Box<Withheld>>,
}

/// Commands that similar blocks have, and this one does not. To the checks they are never given.
#[derive(Debug)]
struct Withheld {
    mode: Mode,
    /// Completes "this command ...".
    why: &'static str,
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
    Mode(Box<Mode>),
    /// Built on first use: the modes of every family would take megabytes of each process.
    LazyMode(Box<LazyLock<Mode, Declaration>>),
    Definition(DefinitionKind),
    Banner,
}

type Declaration = Box<dyn FnOnce() -> Mode + Send>;

/// The values of a command's [`keys`](Command::keys), in that order.
pub(crate) type Key = Vec<Option<Value>>;

impl Mode {
    fn new(name: &'static str, commands: impl IntoIterator<Item = Command>) -> Self {
        let commands: Vec<_> = commands.into_iter().collect();
        let grammar = Self::grammar_of(&commands);
        Self {
            name,
            commands,
            grammar,
            protective: &[],
            defining: &[],
            closer: None,
            like: None,
            withheld: None,
        }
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

    fn without(mut self, why: &'static str, is_withheld: impl Fn(&str) -> bool) -> Self {
        let withheld = self.commands.extract_if(.., |it| is_withheld(&it.name));
        let mode = Self::new(self.name, withheld);
        let grammar = Self::grammar_of(&self.commands);
        Self { grammar, withheld: Some(Box::new(Withheld { mode, why })), ..self }
    }

    /// If `line` starts with a command that is withheld here: that command, and why.
    pub fn withholds(&self, line: &str) -> Option<(&Command, &'static str)> {
        let Withheld { mode, why } = self.withheld.as_deref()?;
        Some((&mode.commands[mode.grammar.walk(&mut Words::new(line)).complete()?], why))
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.commands.iter().position(|command| command.name == name)
    }

    /// `None` for a command that is withheld.
    ///
    /// # Panics
    /// If there is no such command, which is a mistake in the code that asks.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        let index = self.find(name);
        let is_withheld = || self.withheld.as_ref().is_some_and(|it| it.mode.find(name).is_some());
        assert!(index.is_some() || is_withheld(), "'{name}' is not declared in {}", self.name);
        index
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
        Self { opens: Opens::Mode(mode.into()), ..self }
    }

    fn opens_lazily(self, mode: impl FnOnce() -> Mode + Send + 'static) -> Self {
        Self { opens: Opens::LazyMode(Box::new(LazyLock::new(Box::new(mode)))), ..self }
    }

    fn defines(self, kind: DefinitionKind) -> Self {
        Self { opens: Opens::Definition(kind), ..self }
    }

    fn banner(self) -> Self {
        Self { opens: Opens::Banner, ..self }
    }

    fn like(self, summary: &'static str) -> Self {
        match self.opens {
            Opens::Mode(mode) => Self { opens: Opens::Mode(mode.like(summary).into()), ..self },
            _ => panic!("'{}' opens no mode that has been built", self.name),
        }
    }

    pub fn mode(&self) -> Option<&Mode> {
        match &self.opens {
            Opens::Mode(mode) => Some(mode),
            Opens::LazyMode(mode) => Some(mode),
            _ => None,
        }
    }

    pub fn key(&self, phrase: &Phrase) -> Key {
        self.keys.iter().map(|name| phrase.value(name).cloned()).collect()
    }
}
