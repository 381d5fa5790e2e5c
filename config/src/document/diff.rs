//! The commands that turn one configuration into another.

use std::fmt;

use super::print::print_line;
use super::{Block, Document};

impl Document {
    /// Configuration text that, typed on top of `self`, gives `target`. Empty if they are equal.
    pub fn diff(&self, target: &Self) -> String {
        fmt::from_fn(|f| diff(&self.root, &target.root, 0, f)).to_string()
    }
}

fn diff(from: &Block, to: &Block, depth: usize, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    for (_, gone) in from.entries.iter().filter(|(place, _)| !to.entries.contains_key(place)) {
        print_line(depth, format_args!("no {}", gone.phrase), out)?;
    }
    for (place, new) in &to.entries {
        let old = from.entries.get(place);
        if old == Some(new) {
            continue;
        }
        match old.and_then(|old| old.block()).zip(new.block()) {
            Some((from, to)) => {
                print_line(depth, &new.phrase, out)?;
                diff(from, to, depth + 1, out)?;
                print_line(depth, "!", out)?;
            }
            None => new.print(depth, out)?,
        }
    }
    Ok(())
}
