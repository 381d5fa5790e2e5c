//! Tables made from a seed, in the shape of the Internet's.

use std::net::{Ipv4Addr, Ipv6Addr};

use bgp_wire::{AsPath, Asn, Attributes, Community, Family, LargeCommunity, Origin};
use fastrand::Rng;
use ipnet::IpNet;
use rapidhash::RapidHashSet;

use super::{Group, Table};

/// Values, each with its share in thousandths.
type Shares = [(u8, u32)];

#[rustfmt::skip]
const IPV4_LENGTHS: &Shares = &[
    (12, 1), (13, 1), (14, 2), (15, 3), (16, 18), (17, 11), (18, 19), (19, 36), (20, 56), (21, 62),
    (22, 115), (23, 96), (24, 580),
];
const IPV6_LENGTHS: &Shares =
    &[(29, 30), (32, 150), (36, 50), (40, 100), (44, 120), (46, 30), (47, 20), (48, 500)];
const PATH_LENGTHS: &Shares =
    &[(1, 80), (2, 300), (3, 330), (4, 160), (5, 70), (6, 30), (7, 15), (9, 10), (14, 5)];
const COMMUNITY_COUNTS: &Shares = &[(0, 250), (1, 250), (2, 200), (4, 170), (7, 100), (14, 30)];

/// These hold private, loopback, link-local, documentation or benchmarking ranges.
const SPECIAL_FIRST_OCTETS: [u8; 8] = [10, 100, 127, 169, 172, 192, 198, 203];

/// A Pareto law of this shape, cut at this size, gives about six prefixes for each group.
const GROUP_SIZE_SHAPE: f64 = 1.1;
const MAX_GROUP_SIZE: usize = 2000;

impl Table {
    /// Beyond this the IPv4 space gets too crowded to draw from.
    pub const MAX_GENERATED: usize = 10_000_000;

    /// `routes` routes, a fifth of them IPv6. One seed always gives the same table.
    pub fn generate(routes: usize, seed: u64) -> Self {
        let ipv6 = Self::generate_family(Family::Ipv6Unicast, routes / 5, seed);
        Self::generate_family(Family::Ipv4Unicast, routes - routes / 5, seed).and(&ipv6)
    }

    pub fn generate_family(family: Family, routes: usize, seed: u64) -> Self {
        assert!(routes <= Self::MAX_GENERATED, "too many routes to generate");
        let mut rng = Rng::with_seed(seed.wrapping_mul(2) + family as u64);
        let mut taken = RapidHashSet::default();
        taken.reserve(routes);
        let mut groups = Vec::new();
        while taken.len() < routes {
            let size = (1.0 - rng.f64()).powf(-1.0 / GROUP_SIZE_SHAPE) as usize;
            let size = size.min(MAX_GROUP_SIZE).min(routes - taken.len());
            let mut prefixes = Vec::with_capacity(size);
            while prefixes.len() < size {
                // A network tends to announce neighbouring prefixes.
                let neighbour = prefixes.last().filter(|_| rng.bool()).and_then(sibling);
                let prefix = neighbour.unwrap_or_else(|| random_prefix(&mut rng, family));
                prefixes.extend(taken.insert(prefix).then_some(prefix));
            }
            groups.push(Group { attributes: random_attributes(&mut rng), prefixes });
        }
        Self { groups }
    }
}

fn sibling(prefix: &IpNet) -> Option<IpNet> {
    prefix.supernet()?.subnets(prefix.prefix_len()).ok()?.find(|other| other != prefix)
}

fn random_prefix(rng: &mut Rng, family: Family) -> IpNet {
    let (address, lengths) = match family {
        Family::Ipv4Unicast => loop {
            let address = Ipv4Addr::from(rng.u32(1 << 24..224 << 24));
            if !SPECIAL_FIRST_OCTETS.contains(&address.octets()[0]) {
                break (address.into(), IPV4_LENGTHS);
            }
        },
        _ => {
            let registry = [0x2400, 0x2600, 0x2800, 0x2a00, 0x2c00][rng.usize(..5)] + rng.u16(..16);
            (Ipv6Addr::new(registry, rng.u16(..), rng.u16(..), 0, 0, 0, 0, 0).into(), IPV6_LENGTHS)
        }
    };
    IpNet::new_assert(address, draw(rng, lengths)).trunc()
}

fn random_attributes(rng: &mut Rng) -> Attributes {
    // The nearer an AS is, the fewer it is drawn from. All stay below AS_TRANS.
    let transits: Vec<_> = (1..draw(rng, PATH_LENGTHS))
        .map(|hop| rng.u16(1..[50, 2_000, 23_000][usize::from(hop - 1).min(2)]))
        .collect();
    let origin_as =
        if rng.u8(..3) == 0 { rng.u32(131_072..400_000) } else { rng.u32(24_000..64_000) };
    let tagger = transits.first().copied().unwrap_or(1);
    let communities = (0..draw(rng, COMMUNITY_COUNTS))
        .map(|kind| Community::new(tagger, u16::from(kind) * 1000 + rng.u16(..40)));
    Attributes {
        communities: communities.collect(),
        as_path: AsPath::sequence(transits.iter().map(|&it| it.into()).chain([origin_as]).map(Asn)),
        origin: if rng.u8(..10) == 0 { Origin::Incomplete } else { Origin::Igp },
        med: (rng.u8(..4) == 0).then(|| rng.u32(..1000)),
        large_communities: Vec::from_iter(
            (rng.u8(..20) == 0).then(|| LargeCommunity([origin_as, 1, rng.u32(..100)])),
        ),
        ..Attributes::default()
    }
}

fn draw(rng: &mut Rng, shares: &Shares) -> u8 {
    let mut ticket = rng.u32(..1000);
    for &(value, share) in shares {
        match ticket.checked_sub(share) {
            Some(rest) => ticket = rest,
            None => return value,
        }
    }
    unreachable!("the shares add up to a thousand")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_generated_table_is_repeatable_unique_and_shaped_like_a_real_one() {
        let table = Table::generate(200_000, 7);
        assert!(table == Table::generate(200_000, 7));
        assert!(table != Table::generate(200_000, 8));
        assert_eq!(table.prefixes().collect::<RapidHashSet<_>>().len(), 200_000);
        assert_eq!(table.prefixes().filter(|it| it.addr().is_ipv6()).count(), 40_000);
        assert!((5..8).contains(&(table.len() / table.groups.len())));
        let slash_24s = table.prefixes().filter(|it| it.prefix_len() == 24).count();
        assert!((85_000..105_000).contains(&slash_24s), "{slash_24s}");
        assert_eq!(table.transitable(&[64496, 64500]).len(), 200_000);
    }
}
