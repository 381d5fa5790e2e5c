//! The key chains that neighbours use. Others may be meant for protocols that we lack.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Checker, secret};
use crate::document::{Block, Entry};
use crate::syntax::Value;
use crate::{ChainKey, KeyChain};

impl Checker {
    pub(super) fn key_chains(
        &mut self,
        root: &Block,
        is_used: impl Fn(&str) -> bool,
    ) -> BTreeMap<String, KeyChain> {
        let chains = root.all("key chain").filter_map(|entry| {
            let (name, block) = (entry.text("name").filter(|it| is_used(it))?, entry.block()?);
            if !block.has("key") {
                self.error(entry, format!("{} has no key, and a neighbor uses it", **entry));
            }
            let keys = block.all("key").filter_map(|key| self.chain_key(key)).collect();
            Some((name.to_owned(), KeyChain { keys }))
        });
        chains.collect()
    }

    fn chain_key(&mut self, entry: &Entry) -> Option<ChainKey> {
        let block = entry.block()?;
        for command in ["key-string", "cryptographic-algorithm MD5"] {
            if !block.has(command) {
                self.error(entry, format!("{} needs '{command}' for BGP to use it", **entry));
            }
        }
        let [send, accept] = ["send-lifetime", "accept-lifetime"]
            .map(|name| block.get(name).and_then(lifetime).unwrap_or(0..u64::MAX));
        let lifetime = send.start.max(accept.start)..send.end.min(accept.end);
        if lifetime.is_empty() {
            self.error(entry, format!("at no time is {} both sent and accepted", **entry));
        }
        Some(ChainKey { id: entry.number("id")?, secret: secret(block, "key-string")?, lifetime })
    }
}

fn lifetime(entry: &Entry) -> Option<Range<u64>> {
    let moment = |name| match entry.value(name)? {
        Value::Moment(moment) => Some(moment.unix_seconds()),
        _ => None,
    };
    let start = moment("start")?;
    let end = moment("end").or(entry.number("seconds").map(|seconds: u64| start + seconds));
    Some(start..end.unwrap_or(u64::MAX))
}
