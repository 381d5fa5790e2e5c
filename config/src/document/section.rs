//! A part of a configuration, as `show running-config SECTION` names it.

use super::{Block, Body, Document, Entry, place};
use crate::edit::{Context, Statement};
use crate::syntax::Phrase;

/// The commands of one block that start in one way. The default is the whole configuration.
#[derive(Debug, Default)]
pub struct Section {
    pub(crate) context: Context,
    pub(crate) start: Phrase,
}

impl Document {
    /// The section inside the blocks that lead to it; `None` if there is nothing in it.
    pub fn section(&self, Section { context, start }: &Section) -> Option<Self> {
        Some(Self { root: select(&self.root, &context.0, start)? })
    }
}

fn select(block: &Block, path: &[Statement], start: &Phrase) -> Option<Block> {
    let mut selected = Block::new(block.mode);
    if let Some((head, rest)) = path.split_first() {
        let entry = block.entries.get(&place(head))?;
        let body = Body::Block(select(entry.block()?, rest, start)?);
        let phrase = entry.phrase.clone();
        selected.entries.insert(place(head), Entry { phrase, line: entry.line, body, via: None });
    } else {
        let wanted = block.entries.iter().filter(|(_, it)| it.phrase.0.starts_with(&start.0));
        selected.entries.extend(wanted.map(|(place, entry)| (place.clone(), entry.clone())));
    }
    (!selected.entries.is_empty()).then_some(selected)
}
