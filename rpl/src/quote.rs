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
            let characters = source.split('\n').nth(line - 1).unwrap_or_default().chars();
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

impl fmt::Display for Quote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{:caret$}^", self.text, "", caret = self.caret)
    }
}
