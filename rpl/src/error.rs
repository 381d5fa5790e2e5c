//! What is wrong with a policy, and where.

use std::fmt;

use crate::quote::Quote;

/// A place in the configuration's text, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ErrorKind {
    /// The text is not in the language.
    Syntax,
    /// A value, a count of arguments or a cycle of `apply` is wrong.
    Invalid,
    /// A policy, set or variable does not exist.
    Undefined,
    /// The attach point does not allow the operation.
    Illegal,
    /// The operation is legal, but the router lacks the feature behind it.
    Unsupported,
    /// A limit on size or nesting is exceeded.
    TooLarge,
    /// Only a warning: the text is valid, but can hardly do what was meant.
    Suspect,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Error {
    pub kind: ErrorKind,
    /// The reason alone, as it follows `!!% ` in a failed commit.
    pub message: String,
    /// `None` if the fault lies in the call that attaches the policy.
    pub position: Option<Position>,
    /// Further sentences: the chain of `apply` calls, or where the operation is legal.
    pub notes: Vec<String>,
    /// The text at `position`.
    pub quote: Option<Box<Quote>>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), position: None, notes: Vec::new(), quote: None }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// Gives the error a position, unless it has a more exact one already.
    pub(crate) fn at(mut self, position: Position) -> Self {
        self.position.get_or_insert(position);
        self
    }

    pub(crate) fn note(mut self, note: String) -> Self {
        self.notes.push(note);
        self
    }

    /// The error, and below it the line at fault with its caret.
    pub fn with_quote(&self) -> String {
        self.quote.as_ref().map_or(self.to_string(), |quote| format!("{self}\n{quote}"))
    }

    /// For an error that leaves `source`, a definition that starts at `first_line` of its file.
    /// Until then, positions count from the definition's own first line.
    pub(crate) fn within(mut self, source: &str, first_line: usize) -> Self {
        if let (Some(position), None) = (&mut self.position, &self.quote) {
            self.quote = Some(Box::new(Quote::new(source, *position)));
            position.line = first_line.saturating_add(position.line - 1);
        }
        self
    }

    pub fn line(&self) -> Option<usize> {
        self.position.map(|position| position.line)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let Some(Position { line, column }) = self.position {
            write!(f, " (line {line}, column {column})")?;
        }
        self.notes.iter().try_for_each(|note| write!(f, " {note}"))
    }
}

impl std::error::Error for Error {}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
