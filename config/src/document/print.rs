//! The canonical text: XR's order, indentation and `!` lines.

use std::fmt::{self, Write};

use super::{Body, Document, Entry};

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.spelled().root.entries.values().try_for_each(|entry| entry.print(0, f))?;
        f.write_str("end\n")
    }
}

impl Document {
    /// Each command on one line, after the blocks that it is in. Policies and sets are as ever.
    pub fn formal(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            self.spelled().root.entries.values().try_for_each(|entry| entry.print_formal("", f))?;
            f.write_str("end\n")
        })
    }
}

impl Entry {
    fn print_formal(&self, path: &str, out: &mut impl Write) -> fmt::Result {
        let Body::Block(block) = &self.body else {
            out.write_str(path)?;
            return self.print(0, out);
        };
        writeln!(out, "{path}{}", self.phrase)?;
        let path = format!("{path}{} ", self.phrase);
        block.entries.values().try_for_each(|entry| entry.print_formal(&path, out))
    }

    pub(super) fn print(&self, depth: usize, out: &mut impl Write) -> fmt::Result {
        match &self.body {
            Body::None => print_line(depth, &self.phrase, out),
            Body::Block(block) => {
                print_line(depth, &self.phrase, out)?;
                block.entries.values().try_for_each(|entry| entry.print(depth + 1, out))?;
                block.mode.closer.iter().try_for_each(|line| print_line(depth + 1, line, out))?;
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
