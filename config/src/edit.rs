//! One line of configuration, understood in the mode where it was typed.
//!
//! As on XR, a line that does not fit the current mode is tried in each enclosing one, and a line
//! may run on through several modes ("formal" style): `router bgp 1 neighbor 192.0.2.1 shutdown`.

use rpl::{Definition, DefinitionKind};

use crate::schema::{self, Command, Key, Mode, Opens};
use crate::syntax::{Hint, Mismatch, Phrase, Problem, Value, Walk, Words};
use crate::{Opening, Section, banner};

/// A command of some mode, with its values.
#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub command: &'static Command,
    /// The command's place in its mode.
    pub index: usize,
    pub phrase: Phrase,
}

impl Statement {
    pub fn key(&self) -> Key {
        let mut key = self.command.key(&self.phrase);
        // A policy is known by its name alone, whatever parameters it has.
        if let (Opens::Definition(_), [Some(Value::Text(name))]) =
            (&self.command.opens, &mut key[..])
        {
            name.truncate(name.find('(').unwrap_or(name.len()));
        }
        key
    }
}

/// The blocks that have been entered, outermost first.
#[derive(Clone, Debug, Default)]
pub struct Context(pub(crate) Vec<Statement>);

/// A change that can be applied to any [`Document`](crate::Document).
#[derive(Clone, Debug)]
pub struct Edit {
    pub(crate) context: Context,
    pub(crate) statement: Statement,
    pub(crate) action: Action,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Set,
    Define(Definition),
    /// Removes one instance or, if the statement was cut short, all that start like it.
    Remove {
        complete: bool,
    },
}

#[derive(Debug)]
pub enum Parsed {
    Edit(Edit),
    /// The first line of a policy, set or banner.
    Opening(Opening),
}

/// A line that fits no mode.
#[derive(Debug)]
pub struct Rejection {
    pub mismatch: Mismatch,
    /// How far it got.
    pub(crate) context: Context,
    /// Where, in bytes, the command that failed starts.
    pub(crate) command_offset: usize,
}

/// Where a line has led once it has entered all the modes that it names.
struct Descent<'a> {
    context: Context,
    negated: bool,
    command_offset: usize,
    walk: Walk<'static>,
    words: Words<'a>,
}

impl Context {
    pub(crate) fn mode(&self) -> &'static Mode {
        self.0.last().and_then(|block| block.command.mode()).unwrap_or(schema::root())
    }

    /// Such as `config-bgp-nbr`.
    pub fn mode_name(&self) -> &'static str {
        self.mode().name
    }

    /// The first line of each block, outermost first.
    pub fn path(&self) -> impl Iterator<Item = &Phrase> {
        self.0.iter().map(|block| &block.phrase)
    }

    /// Leaves the innermost block; `false` at the top.
    pub fn exit(&mut self) -> bool {
        self.0.pop().is_some()
    }

    /// Leaves the block that a line such as `end-class-map` ends; `false` for any other line.
    pub fn close(&mut self, line: &str) -> bool {
        self.closed_by(line).map(|depth| self.0.truncate(depth)).is_some()
    }

    pub(crate) fn closed_by(&self, line: &str) -> Option<usize> {
        let is_line = |closer: &str| closer.eq_ignore_ascii_case(line.trim());
        self.0.iter().position(|it| it.command.mode().and_then(|it| it.closer).is_some_and(is_line))
    }

    /// Understands `line` and moves to the mode that it leads to.
    pub fn enter(&mut self, line: &str) -> Result<Parsed, Rejection> {
        let (depth, parsed) = self.parse(line)?;
        self.follow(depth, &parsed);
        Ok(parsed)
    }

    pub(crate) fn follow(&mut self, depth: usize, parsed: &Parsed) {
        self.0.truncate(depth);
        if let Parsed::Edit(Edit { context, statement, action: Action::Set }) = parsed
            && statement.command.mode().is_some()
        {
            self.0.extend(context.0[depth..].iter().chain([statement]).cloned());
        }
    }

    /// Why `line` does not fit the innermost block, if it does not.
    pub(crate) fn misfit(&self, line: &str) -> Option<Rejection> {
        self.descend(self.0.len(), line).finish().err()
    }

    /// Also tells how many of the blocks the line stays inside.
    pub(crate) fn parse(&self, line: &str) -> Result<(usize, Parsed), Rejection> {
        let mut furthest = match self.descend(self.0.len(), line).finish() {
            Ok(parsed) => return Ok((self.0.len(), parsed)),
            Err(rejection) => rejection,
        };
        for depth in (0..self.0.len()).rev() {
            match self.descend(depth, line).finish() {
                Ok(parsed) if self.is_slip(&parsed) => {
                    let (offset, problem) = (line.len(), Problem::Incomplete);
                    let mismatch = Mismatch { offset, problem, secret: false };
                    return Err(Rejection { mismatch, ..furthest });
                }
                Ok(parsed) => return Ok((depth, parsed)),
                Err(it) if it.mismatch.offset > furthest.mismatch.offset => furthest = it,
                Err(_) => {}
            }
        }
        Err(furthest)
    }

    /// Under a neighbour, `no route-policy NAME` lacks its direction and must not delete the
    /// policy.
    fn is_slip(&self, parsed: &Parsed) -> bool {
        let Parsed::Edit(Edit { statement, action: Action::Remove { .. }, .. }) = parsed else {
            return false;
        };
        matches!(statement.command.opens, Opens::Definition(DefinitionKind::RoutePolicy))
            && self.mode().protective.contains(&"route-policy")
    }

    /// What may follow the whole words of `line`, among the words that start with `partial`.
    pub fn hints(&self, line: &str, partial: &str) -> Vec<Hint> {
        let hints_at = |depth| {
            let Descent { walk, words, context, .. } = self.descend(depth, line);
            let inner = walk.complete().and_then(|index| context.mode().commands[index].mode());
            let mut hints = inner.map(|it| it.grammar.walk(&mut Words::new("")).hints(partial));
            hints.get_or_insert_default().extend(walk.hints(partial));
            hints.filter(|hints| words.is_finished() && !hints.is_empty())
        };
        (0..=self.0.len()).rev().find_map(hints_at).unwrap_or_default()
    }

    fn descend<'a>(&self, depth: usize, line: &'a str) -> Descent<'a> {
        let mut context = Self(self.0[..depth].to_vec());
        let (mut words, mut negated) = (Words::new(line), false);
        loop {
            negated = negated || words.take_keyword("no");
            let (mode, command_offset) = (context.mode(), words.offset());
            let walk = mode.grammar.walk(&mut words);
            match walk.complete() {
                Some(index) if mode.commands[index].mode().is_some() && !words.is_finished() => {
                    let command = &mode.commands[index];
                    context.0.push(Statement { command, index, phrase: walk.phrase });
                }
                _ => return Descent { context, negated, command_offset, walk, words },
            }
        }
    }
}

impl Section {
    /// Takes the start of a command, in formal style: `router bgp`, or `router bgp 1 neighbor ::2`.
    pub fn parse(line: &str) -> Result<Self, Mismatch> {
        let Descent { context, negated, walk, words, .. } = Context::default().descend(0, line);
        if negated {
            return Err(Mismatch {
                offset: 0,
                problem: Problem::Invalid(Vec::new()),
                secret: false,
            });
        }
        if !words.is_finished() {
            return Err(walk.mismatch(&words));
        }
        Ok(Self { context, start: walk.phrase })
    }
}

impl Descent<'_> {
    fn finish(self) -> Result<Parsed, Rejection> {
        let complete = self.walk.complete();
        let index = complete.or_else(|| self.named_by_no()).filter(|_| self.words.is_finished());
        let Self { context, negated, command_offset, walk, words } = self;
        let Some(index) = index else {
            return Err(Rejection { mismatch: walk.mismatch(&words), context, command_offset });
        };
        let command = &context.mode().commands[index];
        let statement = Statement { command, index, phrase: walk.phrase };
        let action = match command.opens {
            _ if negated => Action::Remove { complete: complete.is_some() },
            Opens::Definition(kind) => return Ok(Parsed::Opening(Opening::new(kind, statement))),
            Opens::Banner
                if let Some(delimiter) =
                    statement.phrase.text("text").and_then(banner::awaited_delimiter) =>
            {
                return Ok(Parsed::Opening(Opening::banner(delimiter, statement)));
            }
            _ => Action::Set,
        };
        Ok(Parsed::Edit(Edit { context, statement, action }))
    }

    /// After `no`, a command's keywords and its first key are enough.
    fn named_by_no(&self) -> Option<usize> {
        let phrase = &self.walk.phrase;
        self.walk.candidates().iter().copied().filter(|_| self.negated).find(|&index| {
            let command = &self.context.mode().commands[index];
            command.pattern.keywords.iter().all(|keyword| phrase.has(keyword))
                && command.keys.first().is_none_or(|key| phrase.value(key).is_some())
        })
    }
}
