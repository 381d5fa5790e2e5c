//! A `neighbor-orf` policy as the ordered prefix list that a peer can run (RFC 5292).
//!
//! A set can come next in the list if, for a prefix in none of the sets before it, being in this
//! one settles the verdict. A policy that needs a prefix to be in two sets at once has no list.

use std::collections::HashSet;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::error::{Error, Result};
use crate::policy::{Program, Question, Step};
use crate::sets::{PrefixSet, Shared};

/// The most steps that the search for an order may look at.
const MAX_EFFORT: usize = 1_000_000;

/// Matches the prefixes within `prefix` whose length is from `ge` to `le`. Both are always given,
/// and neither is below the length of `prefix`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OrfEntry {
    pub permit: bool,
    pub prefix: IpNet,
    pub ge: u8,
    pub le: u8,
}

pub fn prefix_list(program: &Program) -> Result<Vec<OrfEntry>> {
    let mut search = Search { program, listed: HashSet::new(), effort: 0 };
    let mut entries = Vec::new();
    let permit = loop {
        if let Some(permit) = search.verdict(None)? {
            break permit;
        }
        let (set, permit) = search.next_set()?;
        search.listed.insert(set.digest());
        let ranges = set.ranges().ok_or_else(|| {
            Error::invalid("An ORF cannot hold a prefix element that skips address bits.")
        })?;
        entries.extend(ranges.into_iter().map(|(prefix, ge, le)| OrfEntry {
            permit,
            prefix,
            ge,
            le,
        }));
    };
    let defaults = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
    entries.extend(defaults.map(|address| {
        let prefix = IpNet::new_assert(address, 0);
        OrfEntry { permit, prefix, ge: 0, le: prefix.max_prefix_len() }
    }));
    Ok(entries)
}

struct Search<'a> {
    program: &'a Program,
    /// The digests of the sets that are in the list already.
    listed: HashSet<u128>,
    effort: usize,
}

impl<'a> Search<'a> {
    fn next_set(&mut self) -> Result<(&'a Shared<PrefixSet>, bool)> {
        // Steps are stored last first.
        for step in self.program.steps.iter().rev() {
            if let Step::Branch { on: Question::PrefixIn(set, _), .. } = step
                && !self.listed.contains(&set.digest())
                && let Some(permit) = self.verdict(Some(set.digest()))?
            {
                return Ok((set, permit));
            }
        }
        Err(Error::invalid(
            "An ORF is a list in which the first match decides, so it cannot ask for a prefix to be in two sets.",
        ))
    }

    /// The verdict on every prefix that is in the set `within` and in no listed one, if all have
    /// the same.
    fn verdict(&mut self, within: Option<u128>) -> Result<Option<bool>> {
        let (mut pending, mut seen) = (vec![(self.program.entry, 0)], HashSet::new());
        let (mut accepts, mut drops) = (false, false);
        while let Some((label, raised)) = pending.pop().filter(|_| !(accepts && drops)) {
            self.effort += 1;
            if self.effort > MAX_EFFORT {
                return Err(Error::invalid("The policy has too many conditions for an ORF."));
            }
            match self.program.steps[label] {
                _ if !seen.insert((label, raised)) => {}
                Step::Accept => accepts = true,
                Step::Drop => drops = true,
                Step::Raise { flags, next } => pending.push((next, raised | flags)),
                Step::Lower { flags, next } => pending.push((next, raised & !flags)),
                Step::Act { next, .. } | Step::Report { next, .. } => pending.push((next, raised)),
                Step::Branch { ref on, yes, no } => {
                    let answer = match on {
                        Question::Raised(flags) => Some(raised & flags != 0),
                        Question::PrefixIn(set, _) if Some(set.digest()) == within => Some(true),
                        Question::PrefixIn(set, _) if self.listed.contains(&set.digest()) => {
                            Some(false)
                        }
                        _ => None,
                    };
                    pending.extend((answer != Some(false)).then_some((yes, raised)));
                    pending.extend((answer != Some(true)).then_some((no, raised)));
                }
            }
        }
        Ok((accepts != drops).then_some(accepts))
    }
}
