//! Why a command failed, in XR's words.

use std::{fmt, io};

use config::syntax::{Mismatch, Problem};
use ipc::LinkError;
use ipc::sysdb::StoreError;

use crate::interrupt::Stopped;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Syntax(SyntaxError),
    #[error("% {0}")]
    Failed(String),
    #[error("% {0}")]
    Store(#[from] StoreError),
    #[error("% {0}")]
    Link(#[from] LinkError),
    #[error("% {0}")]
    Io(#[from] io::Error),
}

pub type Result<T = ()> = std::result::Result<T, Error>;

impl Error {
    pub fn failed(reason: impl Into<String>) -> Self {
        Self::Failed(reason.into())
    }

    pub fn syntax(line: &str, mismatch: Mismatch) -> Self {
        let column = line[..mismatch.offset].chars().count();
        let line = (!mismatch.secret).then(|| line.replace(char::is_control, " "));
        Self::Syntax(SyntaxError { line, column, problem: mismatch.problem })
    }

    pub fn is_stop(&self) -> bool {
        matches!(self, Self::Io(error) if error.get_ref().is_some_and(|it| it.is::<Stopped>()))
    }

    pub fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Io(error) if error.kind() == io::ErrorKind::BrokenPipe)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Io(error.into())
    }
}

#[derive(Debug)]
pub struct SyntaxError {
    /// `None` if it may hold a secret.
    line: Option<String>,
    column: usize,
    problem: Problem,
}

impl SyntaxError {
    /// The message for a line that stands just above it, after a prompt of this width.
    pub fn below_prompt(&self, width: usize) -> String {
        match &self.problem {
            Problem::Incomplete => "% Incomplete command.".to_owned(),
            Problem::Ambiguous(_) => {
                format!("% Ambiguous command:  \"{}\"", self.line.as_deref().unwrap_or("").trim())
            }
            Problem::Invalid(_) => {
                let column = width + self.column;
                format!("{}^\n% Invalid input detected at '^' marker.", " ".repeat(column))
            }
        }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.as_deref().unwrap_or("(a line with a password)");
        write!(f, "{line}\n{}", self.below_prompt(0))
    }
}
