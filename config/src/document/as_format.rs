//! `as-format`: how a document prints its AS numbers.

use std::borrow::Cow;

use bgp_wire::AsFormat;

use super::{Block, Body, Document};
use crate::syntax::{Kind, Token, Value};

impl Document {
    pub fn as_format(&self) -> AsFormat {
        self.root.as_format()
    }

    /// With its AS numbers as `as-format` has them. The result is only for printing.
    pub fn spelled(&self) -> Cow<'_, Self> {
        let mut document = Cow::Borrowed(self);
        if self.as_format() == AsFormat::AsDot {
            dot(&mut document.to_mut().root);
        }
        document
    }
}

impl Block {
    /// Of the outermost block.
    pub fn as_format(&self) -> AsFormat {
        if self.has_with("as-format", "asdot") { AsFormat::AsDot } else { AsFormat::AsPlain }
    }
}

fn dot(block: &mut Block) {
    for ((index, _), entry) in &mut block.entries {
        let forms = &block.mode.commands[*index].pattern.forms;
        for (name, value) in &mut entry.phrase.0 {
            let as_number = Token::Value { name, kind: Kind::Asn };
            if let Some(value) = value
                && forms.iter().any(|form| form.contains(&as_number))
            {
                *value = Value::Text(AsFormat::AsDot.spell(&*value));
            }
        }
        if let Body::Block(inner) = &mut entry.body {
            dot(inner);
        }
    }
}
