//! What is wrong with a configuration, line by line.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Diagnostic {
    /// Counted from 1.
    pub line: usize,
    pub severity: Severity,
    pub message: String,
    /// If the fault lies in a policy or set: the parts of `message`, and the text with a caret.
    #[serde(skip)]
    pub cause: Option<Box<rpl::Error>>,
}

impl Diagnostic {
    pub(crate) fn new(line: usize, severity: Severity, message: String) -> Self {
        Self { line, severity, message, cause: None }
    }

    pub(crate) fn error(line: usize, message: impl Into<String>) -> Self {
        Self::new(line, Severity::Error, message.into())
    }

    pub(crate) fn from_rpl(error: &rpl::Error, first_line: usize) -> Self {
        let reason = rpl::Error { position: None, ..error.clone() };
        Self::error(error.line().unwrap_or(first_line), reason.to_string()).caused_by(error.clone())
    }

    pub(crate) fn caused_by(self, cause: rpl::Error) -> Self {
        Self { cause: Some(Box::new(cause)), ..self }
    }

    pub fn quote(&self) -> Option<&rpl::Quote> {
        self.cause.as_ref()?.quote.as_deref()
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}: {}", self.line, self.severity, self.message)
    }
}

/// A configuration with at least one error. It prints as one line, about the first.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Invalid {
    /// Errors and warnings, in line order.
    pub diagnostics: Vec<Diagnostic>,
}

impl Invalid {
    pub(crate) fn new(mut diagnostics: Vec<Diagnostic>) -> Self {
        diagnostics.sort();
        diagnostics.dedup();
        Self { diagnostics }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut errors = self.diagnostics.iter().filter(|it| it.is_error());
        if let Some(first) = errors.next() {
            write!(f, "line {}: {}", first.line, first.message)?;
        }
        match errors.count() {
            0 => Ok(()),
            more => write!(f, " (and {more} more)"),
        }
    }
}
