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
    /// For a fault in a policy: its line with a caret, and further sentences.
    details: Vec<String>,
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

    /// The running configuration, and what a commit would make of it.
    pub fn before_and_after(&self, running: Document) -> Result<[Config; 2]> {
        let before = running.to_config().map_err(|invalid| Error::failed(invalid.to_string()))?;
        let text = self.applied_to(running).to_string();
        let after = before.followed_by(&text).map_err(|invalid| {
            let lines: Vec<_> = text.lines().collect();
            let failures =
                invalid.diagnostics.into_iter().map(|it| Failure::new(&lines, it).text());
            Error::failed(format!(
                "The commit would fail.\n{}",
                failures.collect::<String>().trim_end()
            ))
        })?;
        Ok([before, after])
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
        self.failures.iter().map(Failure::text).collect()
    }
}

impl Failure {
    fn new(text: &[&str], Diagnostic { line, message, cause, .. }: Diagnostic) -> Self {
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
        let Some(cause) = cause else {
            return Self { lines, reason: message, details: Vec::new() };
        };
        let quote = cause.quote.map(|it| format!("In line {} of '{}':\n{it}", it.line, it.heading));
        let details = quote.iter().flat_map(|it| it.lines()).map(str::to_owned).chain(cause.notes);
        Self { lines, reason: cause.message, details: details.collect() }
    }

    fn text(&self) -> String {
        let details: String = self.details.iter().map(|line| format!("!!  {line}\n")).collect();
        format!("{}\n!!% {}\n{details}", self.lines.join("\n"), self.reason)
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
