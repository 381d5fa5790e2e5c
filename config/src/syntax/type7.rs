//! `password encrypted`: the reversible "type 7" form, which hides a key from a glance only.

use std::fmt;

/// RFC 2385 keys are at most this long on Linux and on XR.
pub(super) const MAX_KEY_LEN: usize = 80;
const PAD: &[u8] = b"dsfd;kfoA,.iyewrkldJKDHSUBsgvca69834ncxv9873254k;fg87";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Type7 {
    /// Where in the pad the key starts.
    offset: usize,
    key: Vec<u8>,
}

impl Type7 {
    /// The offset is fixed, so that the same input always gives the same configuration.
    pub(super) fn from_clear(key: &[u8]) -> Option<Self> {
        Self::new(2, key.to_vec())
    }

    pub(super) fn from_encrypted(text: &str) -> Option<Self> {
        let (offset, hex) = text.split_at_checked(2)?;
        let offset = offset.parse().ok().filter(|&offset| offset < PAD.len())?;
        let digit = |byte: &u8| char::from(*byte).to_digit(16);
        let key = hex.as_bytes().chunks(2).zip(pad_from(offset)).map(|(pair, pad)| {
            Some((digit(pair.first()?)? << 4 | digit(pair.get(1)?)?) as u8 ^ pad)
        });
        Self::new(offset, key.collect::<Option<_>>()?)
    }

    fn new(offset: usize, key: Vec<u8>) -> Option<Self> {
        (1..=MAX_KEY_LEN).contains(&key.len()).then_some(Self { offset, key })
    }

    pub(crate) fn reveal(&self) -> &[u8] {
        &self.key
    }
}

fn pad_from(offset: usize) -> impl Iterator<Item = u8> {
    PAD.iter().copied().cycle().skip(offset)
}

impl fmt::Display for Type7 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}", self.offset)?;
        let mut hidden = self.key.iter().zip(pad_from(self.offset)).map(|(byte, pad)| byte ^ pad);
        hidden.try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for Type7 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
