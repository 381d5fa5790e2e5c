//! How a next hop's traffic is spread over its paths.

use ipc::fib::{Forwarding, Leg, Path, Role, VrfDevice};

use crate::netlink::next_hop::{FULL_WEIGHT, Kind, Member, ObjectId, STANDBY_WEIGHT};

/// No object can go that way, and so no member of a group.
pub const INTO_DEFAULT_VRF: Path = Path::new(VrfDevice::DEFAULT.link, None);

/// One path of one gateway.
#[derive(Clone, PartialEq)]
pub struct Branch {
    /// The same in every next hop that has the gateway, so that they all share one object.
    pub name: String,
    pub path: Path,
    /// Its part of the gateway's weight.
    share: f32,
}

#[derive(Default)]
pub struct Spread {
    pub primaries: Vec<Branch>,
    /// Those on links that no primary uses come first.
    pub backups: Vec<Branch>,
    /// Sorted: the paths that carry traffic.
    pub active: Vec<Path>,
    /// A gateway has failed, so the routes are about to want another next hop.
    pub is_impaired: bool,
}

impl Spread {
    pub fn of(name: &str, forwarding: &Forwarding) -> Self {
        let mut spread = Self::default();
        match forwarding {
            Forwarding::Unreachable | Forwarding::Discard => {}
            Forwarding::Paths(paths) => spread.primaries.extend(branches(name, paths, 1)),
            Forwarding::Legs(legs) => legs.iter().for_each(|leg| spread.add(leg)),
        }
        if spread.primaries.is_empty() {
            spread.primaries = std::mem::take(&mut spread.backups);
        }
        let Self { primaries, backups, active, .. } = &mut spread;
        active.extend(primaries.iter().map(|branch| branch.path));
        active.sort_unstable();
        backups.retain(|backup| backup.path != INTO_DEFAULT_VRF);
        backups.sort_by_key(|it| active.iter().any(|path| path.interface == it.path.interface));
        spread
    }

    fn add(&mut self, Leg { name, role, paths }: &Leg) {
        self.is_impaired |= paths.is_empty();
        match *role {
            Role::Primary { weight } => self.primaries.extend(branches(name, paths, weight)),
            Role::Backup => self.backups.extend(branches(name, paths, 1)),
        }
    }

    pub fn branches(&self) -> impl Iterator<Item = &Branch> {
        self.primaries.iter().chain(&self.backups)
    }

    /// The simplest object that will do.
    pub fn kind(&self) -> Kind {
        match (self.primaries.len(), self.backups.len()) {
            (0 | 1, 0) => Kind::Single,
            (_, 0) => Kind::Hashed,
            _ => Kind::Resilient,
        }
    }

    /// A group's members, given `install`, which returns a branch's object if the kernel takes it.
    pub fn members(&self, mut install: impl FnMut(&Branch) -> Option<ObjectId>) -> Vec<Member> {
        let mut accept = |branch: &Branch| Some((install(branch)?, branch.share));
        let primaries: Vec<_> = self.primaries.iter().filter_map(&mut accept).collect();
        let mut backups = self.backups.iter().filter_map(accept);
        if primaries.is_empty() {
            return weigh(&backups.collect::<Vec<_>>(), None);
        }
        // Two of them might get a bucket between them.
        weigh(&primaries, backups.next().map(|(id, _)| id))
    }
}

fn branches(gateway: &str, paths: &[Path], weight: u8) -> impl Iterator<Item = Branch> {
    let share = f32::from(weight) / paths.len() as f32;
    paths.iter().map(move |&path| Branch { name: format!("{path} in {gateway}"), path, share })
}

fn weigh(shares: &[(ObjectId, f32)], standby: Option<ObjectId>) -> Vec<Member> {
    let most = shares.iter().map(|&(_, share)| share).fold(0.0, f32::max);
    let is_plain = standby.is_none() && shares.iter().all(|&(_, share)| share == most);
    let scaled = |share: f32| (share / most * f32::from(FULL_WEIGHT)).round() as u8;
    let weight = |share| if is_plain { 1 } else { scaled(share).max(STANDBY_WEIGHT + 1) };
    let carriers = shares.iter().map(|&(id, share)| Member { id, weight: weight(share) });
    carriers.chain(standby.map(|id| Member { id, weight: STANDBY_WEIGHT })).collect()
}

/// Whether a member of one of our groups only stands by.
pub fn stands_by(weight: u16, mut all: impl Iterator<Item = u16>) -> bool {
    weight == u16::from(STANDBY_WEIGHT) && all.any(|other| other > weight)
}
