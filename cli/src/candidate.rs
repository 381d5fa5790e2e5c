//! The changes of one configuration session.
//!
//! They are kept as edits and not as a copy of the configuration, so that a commit lands on
//! whatever is running by then and leaves other sessions' work alone.

use config::{Config, Diagnostic, Document, Edit};
use serde::Serialize;

use crate::error::{Error, Result};

#[derive(Default)]
pub struct Candidate {
    edits: Vec<Edit>,
    /// Why the last commit failed.
    pub failures: Vec<Failure>,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Failure {
    /// The line at fault, after those of the blocks that it is in.
    lines: Vec<String>,
    reason: String,
}

impl Candidate {
    pub fn extend(&mut self, edits: impl IntoIterator<Item = Edit>) {
        self.edits.extend(edits);
    }

    pub fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    pub fn applied_to(&self, mut document: Document) -> Document {
        self.edits.iter().for_each(|edit| document.apply(edit, 0));
        document
    }

    /// Checks the very text that the processes will read.
    pub fn validate(&mut self, text: &str) -> Result {
        self.failures.clear();
        let Err(invalid) = Config::from_text(text) else { return Ok(()) };
        let lines: Vec<_> = text.lines().collect();
        self.failures =
            invalid.diagnostics.into_iter().map(|it| Failure::new(&lines, it)).collect();
        Err(Error::failed(format!(
            "Failed to commit one or more configuration items. Nothing has changed.\n{}",
            self.failure_text().trim_end()
        )))
    }

    pub fn failure_text(&self) -> String {
        let text = |it: &Failure| format!("{}\n!!% {}\n", it.lines.join("\n"), it.reason);
        self.failures.iter().map(text).collect()
    }
}

impl Failure {
    fn new(text: &[&str], Diagnostic { line, message, .. }: Diagnostic) -> Self {
        let mut lines = Vec::new();
        let mut depth = usize::MAX;
        for line in text[..line.min(text.len())].iter().rev() {
            let indent = line.len() - line.trim_start().len();
            if indent < depth {
                lines.insert(0, (*line).to_owned());
                depth = indent;
            }
            if depth == 0 {
                break;
            }
        }
        Self { lines, reason: message }
    }
}

pub fn parse_stored(text: &str) -> Result<Document> {
    Document::from_text(text).map_err(|error| {
        Error::failed(format!("this shell cannot read the stored configuration: {error}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_shows_its_line_inside_its_blocks() {
        let text = "hostname r1\nrouter bgp 1\n nsr\n neighbor 192.0.2.1\n  shutdown\n !\n!\nend\n";
        let mut candidate = Candidate::default();
        assert!(candidate.validate(text).is_err());
        assert_eq!(
            candidate.failure_text(),
            "router bgp 1\n neighbor 192.0.2.1\n!!% neighbor 192.0.2.1 needs a remote-as\n"
        );
    }
}
