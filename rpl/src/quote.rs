//! A line of a definition, with a caret under the fault.

use std::fmt;

use crate::error::Position;

/// Of a longer line, so many characters are shown on either side of the caret.
const REACH: usize = 80;

/// Prints as two lines, with no newline after the caret.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quote {
    /// The definition's first line.
    pub heading: String,
    /// Counted from that line, as 1.
    pub line: usize,
    text: String,
    caret: usize,
}

impl Quote {
    pub(crate) fn new(source: &str, Position { line, column }: Position) -> Self {
        let piece = |line: usize, skipped, len| -> String {
            let characters =
                without_secret(source.split('\n').nth(line - 1).unwrap_or_default()).chars();
            characters
                .skip(skipped)
                .take(len)
                .map(|it| if it.is_control() { ' ' } else { it })
                .collect()
        };
        let skipped = (column - 1).saturating_sub(REACH);
        Self {
            heading: piece(1, 0, REACH).trim().to_owned(),
            line,
            text: piece(line, skipped, 2 * REACH).trim_end().to_owned(),
            caret: column - 1 - skipped,
        }
    }
}

/// A definition that lacks its end swallows the lines after it, which may hold a password.
fn without_secret(line: &str) -> &str {
    let lowered = line.to_ascii_lowercase();
    let ends = ["password", "secret"]
        .into_iter()
        .flat_map(|word| lowered.match_indices(word).map(|(at, word)| at + word.len()));
    &line[..ends
        .filter(|&end| line[end..].starts_with(char::is_whitespace))
        .min()
        .unwrap_or(line.len())]
}

impl fmt::Display for Quote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{:caret$}^", self.text, "", caret = self.caret)
    }
}
