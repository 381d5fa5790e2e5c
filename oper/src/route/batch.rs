//! BGP's routes on their way to the RIB.
//!
//! A table has many prefixes and few ways to forward them, so a batch names each set of gateways
//! once, and each route once for the run of prefixes that share it.

use bgp_wire::Family;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Gateway;

/// A gateway that carries traffic, in proportion to its weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Share {
    pub gateway: Gateway,
    pub weight: u8,
}

/// Where a BGP route sends its packets.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct GatewaySet {
    /// Sorted, so that it does not matter which of them is the best path's.
    pub shares: Vec<Share>,
    /// Takes over when all of those have failed.
    pub backup: Option<Gateway>,
}

impl GatewaySet {
    /// The gateway, if there is no other.
    pub fn only(&self) -> Option<Gateway> {
        match (&self.shares[..], self.backup) {
            ([share], None) => Some(share.gateway),
            _ => None,
        }
    }

    /// The backup comes last.
    pub fn gateways(&self) -> impl Iterator<Item = Gateway> {
        self.shares.iter().map(|share| share.gateway).chain(self.backup)
    }
}

impl From<Gateway> for GatewaySet {
    fn from(gateway: Gateway) -> Self {
        Self { shares: vec![Share { gateway, weight: 1 }], backup: None }
    }
}

/// A place in [`RouteBatch::sets`].
pub type SetIndex = u32;

/// BGP's route to a prefix, as the RIB needs it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BgpRoute<Set = GatewaySet> {
    pub gateways: Set,
    pub distance: u8,
    pub metric: u32,
}

impl<Set> BgpRoute<Set> {
    pub fn with<Other>(&self, gateways: Other) -> BgpRoute<Other> {
        BgpRoute { gateways, distance: self.distance, metric: self.metric }
    }
}

/// A prefix's new BGP route; `None` withdraws it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteChange {
    pub prefix: IpNet,
    pub route: Option<BgpRoute>,
}

/// The route of so many prefixes in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Run {
    route: Option<BgpRoute<SetIndex>>,
    length: u32,
}

/// [`RouteChange`]s, packed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RouteBatch {
    pub sets: Vec<GatewaySet>,
    runs: Vec<Run>,
    prefixes: Vec<IpNet>,
}

impl RouteBatch {
    pub fn is_empty(&self) -> bool {
        self.prefixes.is_empty()
    }

    pub fn add_set(&mut self, set: GatewaySet) -> SetIndex {
        self.sets.push(set);
        self.sets.len() as SetIndex - 1
    }

    #[inline]
    pub fn push(&mut self, prefix: IpNet, route: Option<BgpRoute<SetIndex>>) {
        match self.runs.last_mut() {
            Some(run) if run.route == route => run.length += 1,
            _ => self.runs.push(Run { route, length: 1 }),
        }
        self.prefixes.push(prefix);
    }

    pub fn runs(&self) -> impl Iterator<Item = (Option<BgpRoute<SetIndex>>, &[IpNet])> {
        let mut rest = &self.prefixes[..];
        self.runs
            .iter()
            .map_while(move |run| Some((run.route, rest.split_off(..run.length as usize)?)))
    }

    /// Unpacked, which is slow.
    pub fn changes(&self) -> impl Iterator<Item = RouteChange> {
        self.runs().flat_map(|(route, prefixes)| {
            let route = route.map(|it| it.with(self.sets[it.gateways as usize].clone()));
            prefixes.iter().map(move |&prefix| RouteChange { prefix, route: route.clone() })
        })
    }
}

impl FromIterator<RouteChange> for RouteBatch {
    fn from_iter<T: IntoIterator<Item = RouteChange>>(changes: T) -> Self {
        let mut batch = Self::default();
        for RouteChange { prefix, route } in changes {
            let route = route.map(|route| {
                if batch.sets.last() != Some(&route.gateways) {
                    batch.add_set(route.gateways.clone());
                }
                route.with(batch.sets.len() as SetIndex - 1)
            });
            batch.push(prefix, route);
        }
        batch
    }
}

/// A place in the stream of a family's routes. The RIB sends it back once the kernel has been given
/// all that came before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fence {
    pub family: Family,
    pub number: u64,
}
