//! A 128-bit digest with no random key, so that every process of a router computes the same one.

use std::hash::{Hash, Hasher};

use rapidhash::v3::{RapidSecrets, rapidhash_v3_seeded};

pub fn fingerprint(value: &impl Hash) -> u128 {
    let mut transcript = Transcript(Vec::new());
    value.hash(&mut transcript);
    u128::from(transcript.digest(1)) << 64 | u128::from(transcript.finish())
}

struct Transcript(Vec<u8>);

impl Transcript {
    /// A longer transcript is replaced by its digest, so that a large set is never copied.
    const MAX_LEN: usize = 1 << 16;

    fn digest(&self, seed: u64) -> u64 {
        rapidhash_v3_seeded(&self.0, &RapidSecrets::seed(seed))
    }
}

impl Hasher for Transcript {
    fn write(&mut self, bytes: &[u8]) {
        if self.0.len() > Self::MAX_LEN {
            self.0 = [self.digest(1), self.digest(0)].map(u64::to_le_bytes).concat();
        }
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        self.digest(0)
    }
}

/// A compiled form that hashes as the digest of its source, however large it is.
pub struct Digested<T> {
    digest: u128,
    compiled: T,
}

impl<T> Digested<T> {
    pub fn new(source: &impl Hash, compiled: T) -> Self {
        Self { digest: fingerprint(source), compiled }
    }

    pub fn digest(&self) -> u128 {
        self.digest
    }
}

impl<T> Hash for Digested<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digest.hash(state);
    }
}

impl<T> std::ops::Deref for Digested<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.compiled
    }
}
