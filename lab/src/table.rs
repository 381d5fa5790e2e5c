//! Routes to announce, or to expect.

mod generate;
mod mrt;
mod source;

use std::collections::HashMap;

use anyhow::Result;
use bgp_wire::{AsWidth, Asn, Attributes, Community, Family};
use ipnet::IpNet;

pub use self::mrt::{Announced, Mrt, Recorded};
pub(crate) use self::source::Source;
use crate::link::LAB_NETWORKS;

/// Leaves room in an UPDATE for a few more AS numbers, a next hop and a prefix.
const MAX_ATTRIBUTES_LEN: usize = 3900;

/// Routes grouped as a speaker would send them. No prefix occurs twice.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub groups: Vec<Group>,
}

/// Prefixes that share their attributes.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub attributes: Attributes,
    pub prefixes: Vec<IpNet>,
}

impl Table {
    /// Routes to `prefixes` with one AS path, written as in `64496 7 {8,9}`.
    pub fn of(prefixes: &[&str], as_path: &str) -> Result<Self> {
        let attributes = Attributes { as_path: as_path.parse()?, ..Attributes::default() };
        let prefixes = prefixes.iter().map(|prefix| prefix.parse()).collect::<Result<_, _>>()?;
        Ok(Self { groups: vec![Group { attributes, prefixes }] })
    }

    pub fn len(&self) -> usize {
        self.groups.iter().map(|group| group.prefixes.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn routes(&self) -> impl Iterator<Item = (IpNet, &Attributes)> {
        self.groups
            .iter()
            .flat_map(|group| group.prefixes.iter().map(|&it| (it, &group.attributes)))
    }

    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.routes().map(|(prefix, _)| prefix)
    }

    pub fn has_family(&self, family: Family) -> bool {
        self.prefixes().any(|prefix| Family::of(prefix) == family)
    }

    /// Both tables together; they must have no prefix in common.
    pub fn and(mut self, other: &Self) -> Self {
        self.groups.extend_from_slice(&other.groups);
        self
    }

    /// A copy with every route's attributes changed.
    pub fn with(&self, change: impl Fn(&mut Attributes)) -> Self {
        let mut table = self.clone();
        table.groups.iter_mut().for_each(|group| change(&mut group.attributes));
        table
    }

    /// The table as it looks from beyond these ASes, the nearest first.
    pub fn via(&self, asns: &[u32]) -> Self {
        self.with(|attributes| {
            asns.iter().rev().for_each(|&it| attributes.as_path.prepend(Asn(it)))
        })
    }

    pub fn filter(mut self, keep: impl Fn(IpNet, &Attributes) -> bool) -> Self {
        self.groups.retain_mut(|Group { attributes, prefixes }| {
            prefixes.retain(|&prefix| keep(prefix, attributes));
            !prefixes.is_empty()
        });
        self
    }

    /// The table in `parts` pieces of about equal size.
    pub fn split(&self, parts: usize) -> Vec<Self> {
        let mut tables = vec![Self::default(); parts];
        for (group, part) in self.groups.iter().zip(self.deal(parts)) {
            tables[part].groups.push(group.clone());
        }
        tables
    }

    /// For each group, which of `hands` gets it, so that all get about as many routes.
    pub(crate) fn deal(&self, hands: usize) -> Vec<usize> {
        let mut sizes = vec![0; hands];
        let give = |group: &Group| {
            let poorest = (0..hands).min_by_key(|&hand| sizes[hand]).unwrap_or_default();
            sizes[poorest] += group.prefixes.len();
            poorest
        };
        self.groups.iter().map(give).collect()
    }

    /// The routes that any router carries from one AS to the next in a lab that uses `asns`:
    /// no martians, loops or routes marked to stay, and nothing inside the lab's own networks.
    pub fn transitable(mut self, asns: &[u32]) -> Self {
        let networks =
            |list: &[&str]| list.iter().flat_map(|it| it.parse()).collect::<Vec<IpNet>>();
        let usable = networks(&["0.0.0.0/0", "2000::/3", "fc00::/7"]);
        let mut unusable = networks(&["0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"]);
        unusable.extend(networks(&LAB_NETWORKS));
        for group in &mut self.groups {
            // Some routers discard an aggregator in AS 0 (RFC 7607), and some pass it on.
            group.attributes.aggregator.take_if(|aggregator| aggregator.asn.0 == 0);
        }
        self.groups.retain(|group| crosses_borders(&group.attributes, asns));
        self.filter(|prefix, _| {
            let starts_in = |network: &IpNet| network.contains(&prefix.addr());
            prefix.prefix_len() == 0
                || usable.iter().any(starts_in) && !unusable.iter().any(starts_in)
        })
    }
}

fn crosses_borders(attributes: &Attributes, asns: &[u32]) -> bool {
    let stays = [Community::NO_EXPORT, Community::NO_ADVERTISE, Community::LOCAL_AS];
    let mut encoded = Vec::new();
    attributes.encode(AsWidth::FourBytes, &mut encoded);
    encoded.len() <= MAX_ATTRIBUTES_LEN
        && !attributes.as_path.has_confederation_segments()
        && !attributes.as_path.asns().any(|asn| asn.0 == 0 || asns.contains(&asn.0))
        && !attributes.communities.iter().any(|community| stays.contains(community))
}

impl<'a> FromIterator<(IpNet, &'a Attributes)> for Table {
    /// Groups stand in the order of their first routes.
    fn from_iter<I: IntoIterator<Item = (IpNet, &'a Attributes)>>(routes: I) -> Self {
        let mut groups = Vec::new();
        let mut places = HashMap::with_hasher(rapidhash::fast::RandomState::new());
        for (prefix, attributes) in routes {
            let place = *places.entry(attributes).or_insert_with(|| {
                groups.push(Group { attributes: attributes.clone(), prefixes: Vec::new() });
                groups.len() - 1
            });
            groups[place].prefixes.push(prefix);
        }
        Self { groups }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_routes_that_every_router_carries_are_transitable() -> Result<()> {
        let good = Table::of(&["0.0.0.0/0", "10.0.0.0/8", "::/0", "2a00::/12"], "7 {8,9}")?;
        let martians = ["0.0.0.0/32", "127.1.0.0/16", "240.0.0.0/4", "fe80::/64", "ff00::/8"];
        let table = (good.clone())
            .and(&Table::of(&martians, "7")?)
            .and(&Table::of(&["198.18.1.0/25", "2001:db8:1::/48"], "7")?)
            .and(&Table::of(&["1.0.0.0/8"], "7 0")?)
            .and(&Table::of(&["2.0.0.0/8"], "7 {64500}")?)
            .and(
                &Table::of(&["3.0.0.0/8"], "7")?
                    .with(|it| it.communities.push(Community::NO_EXPORT)),
            );
        assert_eq!(table.transitable(&[64500]), good);
        Ok(())
    }

    #[test]
    fn a_split_is_even_and_loses_nothing() {
        let sizes: Vec<_> = Table::generate(100_000, 1).split(10).iter().map(Table::len).collect();
        assert_eq!(sizes.iter().sum::<usize>(), 100_000);
        assert!(sizes.iter().all(|size| (8_000..12_000).contains(size)), "{sizes:?}");
    }
}
