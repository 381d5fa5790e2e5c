//! An outbound route filter of prefixes (RFC 5292): a peer's that we run, or ours that it runs.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Family, FilterChange, FilterEntry};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

const MAX_ENTRIES: usize = 1 << 18;
/// Each of them is looked at for every route within the prefix.
const MAX_ENTRIES_FOR_PREFIX: usize = 256;

/// Without entries it passes everything; with some, only what they permit.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PrefixFilter {
    entries: BTreeMap<IpNet, BTreeSet<FilterEntry>>,
    /// The lengths that entries' prefixes have, or have had.
    lengths: BTreeSet<u8>,
    len: usize,
    /// It has outgrown the limits, and stays empty until it is started over.
    has_overflowed: bool,
}

/// What a `neighbor-orf` policy asks of a family, as changes that replace any earlier filter.
pub(crate) fn changes_for(policy: Option<&rpl::Policy>, family: Family) -> Vec<FilterChange> {
    let entries = policy.into_iter().flat_map(|policy| policy.orf_entries());
    let entries = entries.filter(|entry| Family::of(entry.prefix) == family);
    let additions =
        entries.zip(1..).map(|(&rpl::OrfEntry { permit, prefix, ge, le }, sequence)| {
            // A bound must be longer than the prefix, or else be left out (RFC 5292 3).
            let [min_len, max_len] =
                [ge, le].map(|len| if len > prefix.prefix_len() { len } else { 0 });
            FilterChange::Add(FilterEntry { prefix, sequence, permit, min_len, max_len })
        });
    [FilterChange::RemoveAll].into_iter().chain(additions).collect()
}

impl PrefixFilter {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns `false` at the change that makes it too large.
    pub fn change(&mut self, change: FilterChange) -> bool {
        match change {
            FilterChange::RemoveAll => *self = Self::default(),
            _ if self.has_overflowed => {}
            FilterChange::Add(entry) => {
                let alike = self.entries.entry(entry.prefix).or_default();
                self.len += usize::from(alike.insert(entry));
                self.lengths.insert(entry.prefix.prefix_len());
                if alike.len() > MAX_ENTRIES_FOR_PREFIX || self.len > MAX_ENTRIES {
                    *self = Self { has_overflowed: true, ..Self::default() };
                    return false;
                }
            }
            FilterChange::Remove(entry) => {
                let alike = self.entries.entry(entry.prefix).or_default();
                self.len -= usize::from(alike.remove(&entry));
                if alike.is_empty() {
                    self.entries.remove(&entry.prefix);
                }
            }
        }
        true
    }

    #[inline]
    pub fn permits(&self, prefix: IpNet) -> bool {
        self.len == 0 || self.first_match(prefix).is_some_and(|entry| entry.permit)
    }

    fn first_match(&self, prefix: IpNet) -> Option<&FilterEntry> {
        let lengths = self.lengths.range(..=prefix.prefix_len());
        let covering = lengths
            .filter_map(|&len| self.entries.get(&IpNet::new(prefix.addr(), len).ok()?.trunc()));
        let matching = covering.flatten().filter(|entry| entry.admits_length(prefix.prefix_len()));
        matching.min_by_key(|entry| entry.sequence)
    }
}
