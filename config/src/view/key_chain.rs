//! `key chain`: TCP-MD5 keys that take turns by the wall clock.

use std::cmp::Reverse;
use std::ops::Range;

use super::Secret;

#[derive(Clone, Debug, PartialEq)]
pub struct KeyChain {
    pub keys: Vec<ChainKey>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ChainKey {
    pub id: u32,
    pub secret: Secret,
    /// In Unix seconds. Linux signs and checks with one key, so this is where its send and accept
    /// lifetimes overlap.
    pub lifetime: Range<u64>,
}

impl KeyChain {
    /// The youngest key that is alive. Rather than go unsigned for want of one, a session uses the
    /// key that expired last, or else the one that starts first.
    pub fn key_at(&self, now: u64) -> Option<&ChainKey> {
        let keys = || self.keys.iter();
        let alive = keys().filter(|key| key.lifetime.contains(&now));
        let expired = keys().filter(|key| key.lifetime.end <= now);
        (alive.max_by_key(|key| (key.lifetime.start, Reverse(key.id))))
            .or_else(|| {
                expired.max_by_key(|key| (key.lifetime.end, key.lifetime.start, Reverse(key.id)))
            })
            .or_else(|| keys().min_by_key(|key| key.lifetime.start))
    }

    /// The next time at which a lifetime starts or ends.
    pub fn next_change(&self, now: u64) -> Option<u64> {
        let edges = self.keys.iter().flat_map(|key| [key.lifetime.start, key.lifetime.end]);
        edges.filter(|&edge| now < edge && edge < u64::MAX).min()
    }
}
