//! The difference between two configurations: as commands, or as lines marked `+` and `-`.

use std::collections::BTreeSet;
use std::fmt;

use super::print::print_line;
use super::{Block, Document, Entry};

impl Document {
    /// Configuration text that, typed on top of `self`, gives `target`. Empty if they are equal.
    pub fn diff(&self, target: &Self) -> String {
        fmt::from_fn(|f| diff(&self.root, &target.root, 0, f)).to_string()
    }

    /// The lines that `target` adds and drops, inside their blocks. Empty if they are equal.
    pub fn marked_diff(&self, target: &Self) -> String {
        fmt::from_fn(|f| mark_block(&self.root, &target.root, 0, f)).to_string()
    }
}

fn diff(from: &Block, to: &Block, depth: usize, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    for (_, gone) in from.entries.iter().filter(|(place, _)| !to.entries.contains_key(place)) {
        // A banner has more lines than `no` takes.
        let command = gone.phrase.to_string();
        print_line(depth, format_args!("no {}", command.lines().next().unwrap_or_default()), out)?;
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

fn mark_block(from: &Block, to: &Block, depth: usize, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    let text = |entry: Option<&Entry>| {
        fmt::from_fn(|f| entry.map_or(Ok(()), |entry| entry.print(depth, f))).to_string()
    };
    for place in from.entries.keys().chain(to.entries.keys()).collect::<BTreeSet<_>>() {
        let (old, new) = (from.entries.get(place), to.entries.get(place));
        match (old.and_then(Entry::block), new.and_then(Entry::block), new) {
            _ if old == new => {}
            (Some(from), Some(to), Some(head)) => {
                print_line(UNMARKED.len() + depth, &head.phrase, out)?;
                mark_block(from, to, depth + 1, out)?;
                print_line(UNMARKED.len() + depth, "!", out)?;
            }
            _ => mark_lines(&text(old), &text(new), out)?,
        }
    }
    Ok(())
}

const UNMARKED: &str = "   ";

/// All that lies between the common start and the common end counts as changed.
fn mark_lines(old: &str, new: &str, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    let [old, new] = [old, new].map(|text| text.lines().collect::<Vec<_>>());
    let same = |(old, new): &(&&str, &&str)| old == new;
    let start = old.iter().zip(&new).take_while(same).count();
    let end = old[start..].iter().rev().zip(new[start..].iter().rev()).take_while(same).count();
    let parts = [
        (UNMARKED, &new[..start]),
        ("-  ", &old[start..old.len() - end]),
        ("+  ", &new[start..new.len() - end]),
        (UNMARKED, &new[new.len() - end..]),
    ];
    for (mark, lines) in parts {
        lines.iter().try_for_each(|line| writeln!(out, "{mark}{line}"))?;
    }
    Ok(())
}
