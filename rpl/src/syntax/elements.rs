//! The body of a named set. One may have a million elements, so they share one string.

use super::{Entry, Located, Text};
use crate::error::Position;

/// Equal wherever it was written.
#[derive(Default)]
pub struct Elements {
    /// A line for each element or remark. Only remarks start with `#`.
    lines: String,
    /// The line and column of each element.
    positions: Vec<[u32; 2]>,
}

impl Elements {
    pub fn entries(&self) -> impl Iterator<Item = Entry<&str>> {
        self.lines.lines().map(|line| {
            if line.starts_with('#') { Entry::Remark(line.into()) } else { Entry::Item(line) }
        })
    }

    /// Without the remarks.
    pub fn iter(&self) -> impl Iterator<Item = Located<&str>> {
        let texts = self.lines.lines().filter(|line| !line.starts_with('#'));
        texts.zip(&self.positions).map(|(value, &[line, column])| Located {
            value,
            at: Position { line: line as usize, column: column as usize },
        })
    }
}

impl Extend<Entry<Text>> for Elements {
    fn extend<I: IntoIterator<Item = Entry<Text>>>(&mut self, entries: I) {
        for entry in entries {
            let line = match &entry {
                Entry::Remark(remark) => remark,
                Entry::Item(Text { value, at }) => {
                    self.positions
                        .push([at.line, at.column].map(|it| it.try_into().unwrap_or(u32::MAX)));
                    value
                }
            };
            self.lines.extend([line, "\n"]);
        }
    }
}

impl PartialEq for Elements {
    fn eq(&self, other: &Self) -> bool {
        self.lines == other.lines
    }
}
