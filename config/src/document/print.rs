//! The canonical text: XR's order, indentation and `!` lines.

use std::fmt::{self, Write};

use super::{Body, Document, Entry};

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root.entries.values().try_for_each(|entry| entry.print(0, f))?;
        f.write_str("end\n")
    }
}

impl Entry {
    pub(super) fn print(&self, depth: usize, out: &mut impl Write) -> fmt::Result {
        match &self.body {
            Body::None => print_line(depth, &self.phrase, out),
            Body::Block(block) => {
                print_line(depth, &self.phrase, out)?;
                block.entries.values().try_for_each(|entry| entry.print(depth + 1, out))?;
                print_line(depth, "!", out)
            }
            Body::Definition(definition) => writeln!(out, "{definition}\n!"),
        }
    }
}

pub(super) fn print_line(
    depth: usize,
    line: impl fmt::Display,
    out: &mut impl Write,
) -> fmt::Result {
    writeln!(out, "{:depth$}{line}", "")
}
