//! The two ways to write AS numbers (RFC 5396).

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AsFormat {
    #[default]
    AsPlain,
    /// A number beyond two bytes is `HIGH.LOW`.
    AsDot,
}

impl AsFormat {
    /// Writes an AS number or a path, in which every number is one.
    pub fn spell(self, plain: impl ToString) -> String {
        let is_punctuation = |character: char| !character.is_ascii_digit();
        let dot = |piece: &str| {
            let (digits, rest) = piece.split_at(piece.find(is_punctuation).unwrap_or(piece.len()));
            match digits.parse::<u32>() {
                Ok(asn @ 0x1_0000..) => format!("{}.{}{rest}", asn >> 16, asn & 0xffff),
                _ => piece.to_owned(),
            }
        };
        match self {
            Self::AsPlain => plain.to_string(),
            Self::AsDot => plain.to_string().split_inclusive(is_punctuation).map(dot).collect(),
        }
    }
}
