//! What a peer holds, and how that differs from what it should.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use bgp_wire::{AsPath, Asn, Attributes, SegmentKind};
use ipnet::IpNet;
use rapidhash::{RapidHashMap, RapidHashSet};

use crate::Table;
use crate::text::grouped;

const MAX_EXAMPLES: usize = 5;

#[derive(Debug, PartialEq)]
pub struct Path {
    pub attributes: Attributes,
    pub next_hop: IpAddr,
}

pub type Routes = RapidHashMap<IpNet, Arc<Path>>;

#[derive(Debug, Default)]
pub struct Difference {
    pub missing: usize,
    pub unexpected: usize,
    pub altered: usize,
    examples: Vec<String>,
}

impl Difference {
    /// Compares prefixes, AS paths, origins, communities and large communities.
    pub(crate) fn in_attributes<V>(
        held: &RapidHashMap<IpNet, V>,
        attributes_of: impl Fn(&V) -> &Attributes,
        expected: &Table,
    ) -> Self {
        Self::between(
            held,
            || expected.routes(),
            |held, wanted| {
                let held = attributes_of(held);
                (!equivalent(held, wanted))
                    .then(|| format!("{} instead of {}", describe(held), describe(wanted)))
            },
        )
    }

    /// `mismatch` says what is wrong with a route that is both held and expected, if anything is.
    pub(crate) fn between<V, W, I: Iterator<Item = (IpNet, W)>>(
        held: &RapidHashMap<IpNet, V>,
        expected: impl Fn() -> I,
        mismatch: impl Fn(&V, &W) -> Option<String>,
    ) -> Self {
        let mut difference = Self { unexpected: held.len(), ..Self::default() };
        for (prefix, wanted) in expected() {
            let Some(route) = held.get(&prefix) else {
                difference.missing += 1;
                difference.note(prefix, "is missing");
                continue;
            };
            difference.unexpected -= 1;
            if let Some(fault) = mismatch(route, &wanted) {
                difference.altered += 1;
                difference.note(prefix, format_args!("has {fault}"));
            }
        }
        if difference.unexpected > 0 {
            let wanted: RapidHashSet<_> = expected().map(|(prefix, _)| prefix).collect();
            for &prefix in held.keys().filter(|it| !wanted.contains(it)).take(MAX_EXAMPLES) {
                difference.note(prefix, "is unexpected");
            }
        }
        difference
    }

    pub fn wrong_routes(&self) -> usize {
        self.missing + self.unexpected + self.altered
    }

    pub fn is_none(&self) -> bool {
        self.wrong_routes() == 0
    }

    fn note(&mut self, prefix: IpNet, fault: impl fmt::Display) {
        if self.examples.len() < MAX_EXAMPLES {
            self.examples.push(format!("{prefix} {fault}"));
        }
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [missing, unexpected, altered] =
            [self.missing, self.unexpected, self.altered].map(grouped);
        write!(f, "{missing} missing, {unexpected} unexpected, {altered} altered")?;
        self.examples.iter().try_for_each(|example| write!(f, "; {example}"))
    }
}

/// A speaker may reorder communities and AS sets, and cut a sequence into other segments.
fn equivalent(one: &Attributes, other: &Attributes) -> bool {
    one.origin == other.origin
        && (one.as_path == other.as_path || hops(&one.as_path) == hops(&other.as_path))
        && same_members(&one.communities, &other.communities)
        && same_members(&one.large_communities, &other.large_communities)
}

fn same_members<T: Ord>(one: &[T], other: &[T]) -> bool {
    one == other || BTreeSet::from_iter(one) == BTreeSet::from_iter(other)
}

fn hops(path: &AsPath) -> Vec<(SegmentKind, BTreeSet<Asn>)> {
    let mut hops = Vec::new();
    for segment in path.segments() {
        match segment.kind {
            SegmentKind::Set | SegmentKind::ConfedSet => {
                hops.push((segment.kind, segment.asns().collect()));
            }
            kind => hops.extend(segment.asns().map(|asn| (kind, [asn].into()))),
        }
    }
    hops
}

fn describe(attributes: &Attributes) -> String {
    let plain = attributes.communities.iter().map(ToString::to_string);
    let large = attributes.large_communities.iter().map(ToString::to_string);
    let communities = plain.chain(large).collect::<Vec<_>>().join(" ");
    format!("[{}] {:?} [{communities}]", attributes.as_path, attributes.origin)
}

#[cfg(test)]
mod tests {
    use anyhow::Result;
    use bgp_wire::{Community, Origin};

    use super::*;

    fn compare(held: &Table, expected: &Table) -> [usize; 3] {
        let difference = Difference::in_attributes(&held.routes().collect(), |it| it, expected);
        [difference.missing, difference.unexpected, difference.altered]
    }

    #[test]
    fn every_kind_of_wrong_route_is_counted() -> Result<()> {
        let table = Table::of(&["1.0.0.0/8", "2.0.0.0/8"], "7 8")?;
        assert_eq!(compare(&table, &table), [0, 0, 0]);
        assert_eq!(compare(&Table::of(&["1.0.0.0/8", "2.0.0.0/9"], "7 8")?, &table), [1, 1, 0]);
        for altered in [
            Table::of(&["1.0.0.0/8", "2.0.0.0/8"], "8 7")?,
            Table::of(&["1.0.0.0/8", "2.0.0.0/8"], "7 {8}")?,
            table.with(|it| it.origin = Origin::Egp),
            table.with(|it| it.communities.push(Community(1))),
        ] {
            assert_eq!(compare(&altered, &table), [0, 0, 2]);
        }
        Ok(())
    }

    #[test]
    fn order_within_sets_does_not_count() -> Result<()> {
        let table = |path, communities: [u32; 2]| -> Result<_> {
            let table = Table::of(&["1.0.0.0/8"], path)?;
            Ok(table.with(|it| it.communities.extend(communities.map(Community))))
        };
        assert_eq!(compare(&table("7 {8,9}", [1, 2])?, &table("7 {9,8}", [2, 1])?), [0, 0, 0]);
        Ok(())
    }
}
