//! The configuration for those who may not see its secrets.

use super::{Block, Body, Document};
use crate::syntax::Value;

impl Document {
    /// Puts `<removed>` in the place of every key and password. The result is only for showing.
    pub fn hide_secrets(&mut self) {
        hide(&mut self.root);
    }
}

fn hide(block: &mut Block) {
    for entry in block.entries.values_mut() {
        let values = entry.phrase.0.iter_mut().filter_map(|(_, value)| value.as_mut());
        values.filter(|it| it.is_secret()).for_each(|it| *it = Value::Text("<removed>".into()));
        if let Body::Block(inner) = &mut entry.body {
            hide(inner);
        }
    }
}
