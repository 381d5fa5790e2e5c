//! A flat table from IP prefixes to small values, for the RIB and the FIB agent.
//!
//! Prefixes and values lie in arrays in order of arrival, under a hash index of `u32`s. There is
//! no allocation for each entry, an IPv4 entry does not pay for IPv6's width, and a pass over a
//! million entries takes milliseconds.

mod column;

use std::ops::{Index, IndexMut};

use bgp_wire::Family;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::column::Column;

/// Where an entry lies. Once the entry is removed, another may get its slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

impl Slot {
    fn new(family: Family, row: u32) -> Self {
        Self(row << 1 | u32::from(family == Family::Ipv6Unicast))
    }

    pub fn family(self) -> Family {
        if self.0 & 1 == 0 { Family::Ipv4Unicast } else { Family::Ipv6Unicast }
    }

    fn row(self) -> usize {
        (self.0 >> 1) as usize
    }
}

/// Prefixes must have no bits set beyond their length. Indexing an empty slot panics.
pub struct PrefixTable<V> {
    ipv4: Column<Ipv4Net, V>,
    ipv6: Column<Ipv6Net, V>,
}

/// Runs the same code on the column of either family.
macro_rules! in_column {
    ($table:ident, $family:expr, $($use:tt)+) => {
        match $family {
            Family::Ipv4Unicast => $table.ipv4.$($use)+,
            _ => $table.ipv6.$($use)+,
        }
    };
}

impl<V> Default for PrefixTable<V> {
    fn default() -> Self {
        Self { ipv4: Column::default(), ipv6: Column::default() }
    }
}

impl<V: Default> PrefixTable<V> {
    /// The slot of `prefix`, which gets the default value if it is new.
    pub fn find_or_insert(&mut self, prefix: IpNet) -> Slot {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.find_or_insert(prefix),
            IpNet::V6(prefix) => self.ipv6.find_or_insert(prefix),
        }
    }
}

impl<V> PrefixTable<V> {
    pub fn find(&self, prefix: IpNet) -> Option<Slot> {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.find(prefix),
            IpNet::V6(prefix) => self.ipv6.find(prefix),
        }
    }

    pub fn get(&self, slot: Slot) -> Option<&V> {
        in_column!(self, slot.family(), values.get(slot.row())?.as_ref())
    }

    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut V> {
        in_column!(self, slot.family(), values.get_mut(slot.row())?.as_mut())
    }

    pub fn prefix(&self, slot: Slot) -> IpNet {
        in_column!(self, slot.family(), prefixes[slot.row()].into())
    }

    pub fn remove(&mut self, slot: Slot) {
        in_column!(self, slot.family(), remove(slot))
    }

    /// Each family in order of arrival, but for slots that were used again.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Slot, &mut V)> {
        self.ipv4.iter_mut().chain(self.ipv6.iter_mut())
    }

    /// In order, the first `limit` prefixes beyond `after` whose values are `wanted`. This is one
    /// pass over the family, so that no order has to be kept up for the sake of a rare `show`.
    pub fn first_after(
        &self,
        family: Family,
        after: Option<IpNet>,
        limit: usize,
        wanted: impl Fn(&V) -> bool,
    ) -> Vec<IpNet> {
        in_column!(self, family, first_after(after, limit, wanted))
    }
}

impl<V> Index<Slot> for PrefixTable<V> {
    type Output = V;

    fn index(&self, slot: Slot) -> &V {
        self.get(slot).expect("the slot is in use")
    }
}

impl<V> IndexMut<Slot> for PrefixTable<V> {
    fn index_mut(&mut self, slot: Slot) -> &mut V {
        self.get_mut(slot).expect("the slot is in use")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::net::IpAddr;

    use super::*;

    #[test]
    fn behaves_like_an_ordered_map() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut table = PrefixTable::<u8>::default();
        let mut model = BTreeMap::new();
        for _ in 0..5000 {
            let byte = random.u8(..);
            let address: IpAddr = if random.bool() { [byte; 4].into() } else { [byte; 16].into() };
            let prefix = IpNet::new_assert(address, random.u8(..12)).trunc();
            assert_eq!(table.find(prefix).map(|slot| &table[slot]), model.get(&prefix));
            let slot = table.find_or_insert(prefix);
            assert_eq!(table.prefix(slot), prefix);
            if random.u8(..3) == 0 {
                table.remove(slot);
                model.remove(&prefix);
            } else {
                table[slot] = random.u8(..);
                model.insert(prefix, table[slot]);
            }

            let family = Family::of(prefix);
            let expected = model.range(prefix..).filter(|&(&other, value)| {
                other != prefix && Family::of(other) == family && value % 2 == 0
            });
            let expected: Vec<_> = expected.map(|(&prefix, _)| prefix).take(7).collect();
            assert_eq!(table.first_after(family, Some(prefix), 7, |it| it % 2 == 0), expected);
        }
        assert_eq!(table.iter_mut().count(), model.len());
    }
}
