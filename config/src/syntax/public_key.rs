//! A user's SSH public key, as in OpenSSH's `.pub` files.

use std::fmt;

use base64ct::{Base64, Encoding};

use super::Words;

/// The algorithms that the SSH server has, with the lengths that a key's fields may have.
const ALGORITHMS: [(&str, &[std::ops::RangeInclusive<usize>]); 2] =
    [("ssh-ed25519", &[32..=32]), ("ssh-rsa", &[1..=5, 257..=1025])];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PublicKey {
    algorithm: &'static str,
    blob: Vec<u8>,
}

impl PublicKey {
    pub(super) fn read(words: &mut Words<'_>) -> Option<Self> {
        let (algorithm, lengths) = ALGORITHMS.into_iter().find(|it| words.take_keyword(it.0))?;
        let blob = Base64::decode_vec(words.next()?).ok()?;
        let mut rest = &blob[..];
        let valid = take_field(&mut rest)? == algorithm.as_bytes()
            && (lengths.iter())
                .all(|length| take_field(&mut rest).is_some_and(|it| length.contains(&it.len())))
            && rest.is_empty();
        valid.then_some(Self { algorithm, blob })
    }

    /// The key as a client sends it (RFC 4253 6.6).
    pub fn blob(&self) -> &[u8] {
        &self.blob
    }
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (field, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    *bytes = rest;
    Some(field)
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.algorithm, Base64::encode_string(&self.blob))
    }
}
