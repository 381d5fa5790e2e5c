//! A set of commands as a tree of tokens, and the walk of a line down that tree.
//!
//! The walk never backs up. At each word an exact keyword wins, then a unique abbreviation, then
//! the first kind of value that fits. `nei` counts as unique beside `neighbor-group`, which only
//! goes on from `neighbor` or `neighbors`.

use super::words::abbreviates;
use super::{Kind, Pattern, Phrase, Token, Value, Words};

#[derive(Debug, Default)]
pub struct Grammar {
    root: Node,
    help: Vec<&'static str>,
}

#[derive(Debug, Default)]
struct Node {
    edges: Vec<(Token, Node)>,
    /// The command that is complete here.
    complete: Option<usize>,
    /// All the commands that pass through here.
    commands: Vec<usize>,
    /// All of them carry a secret.
    secret: bool,
}

/// Why a line is not a command, and where it goes wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mismatch {
    /// In bytes.
    pub offset: usize,
    pub problem: Problem,
    /// The line may hold a key, and must not be echoed.
    pub secret: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Problem {
    Incomplete,
    Ambiguous(Vec<&'static str>),
    /// With the kinds of value that could have stood there.
    Invalid(Vec<Kind>),
}

/// One line of the answer to `?`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hint {
    pub word: String,
    pub help: String,
    /// `word` can be typed as it is: it is no placeholder.
    pub is_keyword: bool,
}

/// How far the start of a line has led.
pub struct Walk<'g> {
    grammar: &'g Grammar,
    node: &'g Node,
    pub phrase: Phrase,
}

impl Grammar {
    /// Commands are numbered in the order given. Each comes with its help.
    pub fn new<'p>(commands: impl IntoIterator<Item = (&'p Pattern, &'static str)>) -> Self {
        let mut grammar = Self::default();
        for (command, (pattern, help)) in commands.into_iter().enumerate() {
            let mut tokens = pattern.forms.iter().flatten();
            let secret =
                tokens.any(|it| matches!(it, Token::Value { kind, .. } if kind.is_secret()));
            pattern.forms.iter().for_each(|form| grammar.root.insert(form, command, secret));
            grammar.help.push(help);
        }
        grammar
    }

    /// Takes as many words as fit.
    pub fn walk(&self, words: &mut Words<'_>) -> Walk<'_> {
        let mut walk = Walk { grammar: self, node: &self.root, phrase: Phrase::default() };
        while let Some(next) = walk.node.step(words, &mut walk.phrase) {
            walk.node = next;
        }
        walk
    }

    /// Matches a whole line.
    pub fn parse(&self, mut words: Words<'_>) -> Result<(usize, Phrase), Mismatch> {
        let walk = self.walk(&mut words);
        match walk.complete() {
            Some(command) if words.is_finished() => Ok((command, walk.phrase)),
            _ => Err(walk.mismatch(&words)),
        }
    }
}

impl Node {
    fn insert(&mut self, form: &[Token], command: usize, secret: bool) {
        let Some((token, rest)) = form.split_first() else {
            assert!(self.complete.replace(command).is_none(), "two commands share a form");
            return;
        };
        let known = self.edges.iter().position(|(edge, _)| edge == token);
        let index = known.unwrap_or_else(|| {
            self.edges.push((*token, Self { secret: true, ..Self::default() }));
            self.edges.len() - 1
        });
        let next = &mut self.edges[index].1;
        next.secret &= secret;
        if next.commands.last() != Some(&command) {
            next.commands.push(command);
        }
        next.insert(rest, command, secret);
    }

    /// The keywords that `word` could stand for: as typed, as stored, and where each leads.
    fn keywords(&self, word: &str) -> impl Iterator<Item = (&'static str, &'static str, &Self)> {
        self.edges.iter().filter_map(move |(token, next)| match *token {
            Token::Keyword { typed, stored } if abbreviates(word, typed) => {
                Some((typed, stored, next))
            }
            _ => None,
        })
    }

    fn values(&self) -> impl Iterator<Item = (&'static str, Kind, &Self)> {
        self.edges.iter().filter_map(|(token, next)| match *token {
            Token::Value { name, kind } => Some((name, kind, next)),
            Token::Keyword { .. } => None,
        })
    }

    fn step(&self, words: &mut Words<'_>, phrase: &mut Phrase) -> Option<&Self> {
        let word = words.peek()?;
        let shortest = self.keywords(word).min_by_key(|(typed, ..)| typed.len());
        let is_meant = |(stem, ..): &(&str, &str, &Self)| {
            let singular = stem.trim_end_matches('s');
            let goes_on = |typed: &str| {
                typed == *stem || typed.strip_prefix(singular).is_some_and(|it| it.starts_with('-'))
            };
            stem.len() == word.len() || self.keywords(word).all(|(typed, ..)| goes_on(typed))
        };
        if let Some((_, stored, next)) = shortest.filter(is_meant) {
            words.next();
            phrase.0.push((stored, None));
            return Some(next);
        }
        self.values().find_map(|(name, kind, next)| {
            let mut attempt = *words;
            phrase.0.push((name, Some(kind.read(&mut attempt)?)));
            *words = attempt;
            Some(next)
        })
    }
}

impl Walk<'_> {
    /// The command that the words so far spell in full.
    pub fn complete(&self) -> Option<usize> {
        self.node.complete
    }

    /// The commands that the words so far spell or begin.
    pub fn candidates(&self) -> &[usize] {
        &self.node.commands
    }

    /// Why the walk stopped at `words`.
    pub fn mismatch(&self, words: &Words<'_>) -> Mismatch {
        let word = words.peek().unwrap_or_default();
        let keywords: Vec<_> = self.node.keywords(word).map(|(typed, ..)| typed).collect();
        let problem = if words.is_finished() {
            Problem::Incomplete
        } else if keywords.len() > 1 {
            Problem::Ambiguous(keywords)
        } else {
            Problem::Invalid(self.node.values().map(|(_, kind, _)| kind).collect())
        };
        let secret = self.node.secret
            || self.phrase.0.iter().any(|(_, it)| it.as_ref().is_some_and(Value::is_secret));
        Mismatch { offset: words.offset(), problem, secret }
    }

    /// What may follow, among the words that start with `partial`.
    pub fn hints(&self, partial: &str) -> Vec<Hint> {
        let mut hints: Vec<_> = (self.node.keywords(partial))
            .map(|(typed, _, next)| Hint {
                word: typed.to_owned(),
                help: self.help_for(next),
                is_keyword: true,
            })
            .collect();
        if partial.is_empty() || hints.is_empty() {
            hints.extend(self.node.values().map(|(name, kind, _)| Hint {
                word: kind.placeholder(),
                help: format!("{name}: {}", kind.description()),
                is_keyword: false,
            }));
        }
        hints.sort();
        if partial.is_empty() && self.complete().is_some() {
            hints.push(Hint { word: "<cr>".to_owned(), help: String::new(), is_keyword: false });
        }
        hints
    }

    /// A keyword that several commands share is explained by what follows it.
    fn help_for(&self, node: &Node) -> String {
        match (&node.commands[..], node.complete) {
            (&[command], _) | (_, Some(command)) => self.grammar.help[command].to_owned(),
            _ if node.edges.len() == 1 => self.help_for(&node.edges[0].1),
            _ => {
                let words: Vec<_> = node.keywords("").map(|(typed, ..)| typed).collect();
                format!("One of: {}", words.join(", "))
            }
        }
    }
}
