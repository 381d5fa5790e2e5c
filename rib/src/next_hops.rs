//! Next hops, shared among routes so that a change to one is a single message to the FIB agent.

use std::fmt;
use std::ops::Index;

use bgp_wire::{Family, VrfName};
use ipc::fib::{Forwarding, NextHopId};
use oper::route::{Gateway, GatewaySet};
use rapidhash::{RapidHashMap, RapidHashSet};
use slab::Slab;

/// What the routes that share a next hop have in common, besides their family.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Via {
    /// BGP routes: wherever these gateways are.
    Gateways(GatewaySet),
    /// Static routes, each of which is resolved for itself.
    Fixed(Forwarding),
}

/// The kernel's objects are found by this text, so a new wording would rewrite every route once.
impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gateways(GatewaySet { shares, backup }) => {
                f.write_str("bgp")?;
                for share in shares {
                    write_gateway(f, " ", share.gateway)?;
                    if share.weight != 1 {
                        write!(f, "*{}", share.weight)?;
                    }
                }
                backup.map_or(Ok(()), |backup| write_gateway(f, " or else ", backup))
            }
            Self::Fixed(Forwarding::Paths(paths)) => {
                f.write_str("static")?;
                paths.iter().try_for_each(|path| write!(f, " via {path}"))
            }
            Self::Fixed(_) => f.write_str("static Null0"),
        }
    }
}

fn write_gateway(f: &mut fmt::Formatter<'_>, lead: &str, gateway: Gateway) -> fmt::Result {
    write!(f, "{lead}{}", gateway.address)?;
    gateway.scope.map_or(Ok(()), |interface| write!(f, "%{interface}"))?;
    gateway.vrf.map_or(Ok(()), |vrf| write!(f, " in {vrf}"))?;
    gateway.label.map_or(Ok(()), |label| write!(f, " label {label}"))
}

impl Via {
    pub fn name(&self, family: Family, vrf: VrfName) -> String {
        match vrf.is_default() {
            true => format!("{self} for {family}"),
            false => format!("{self} for {family} in {vrf}"),
        }
    }
}

pub struct NextHop {
    pub family: Family,
    pub via: Via,
    pub forwarding: Forwarding,
    pub routes: u64,
    /// Those of its gateways whose paths BGP has lost, though they may still be reachable.
    pub abandoned: Vec<Gateway>,
    /// The FIB agent has heard of it in this download.
    introduced: bool,
    /// It has changed since the FIB agent heard of it.
    outdated: bool,
}

impl NextHop {
    pub fn is_reachable(&self) -> bool {
        self.forwarding != Forwarding::Unreachable
    }

    pub fn gateways(&self) -> Option<&GatewaySet> {
        match &self.via {
            Via::Gateways(gateways) => Some(gateways),
            Via::Fixed(_) => None,
        }
    }
}

#[derive(Default)]
pub struct NextHops {
    all: Slab<NextHop>,
    ids: RapidHashMap<(Family, Via), NextHopId>,
    outdated: Vec<NextHopId>,
}

impl NextHops {
    /// Counts one more route. A new gateway is unreachable until [`update`](Self::update)d.
    pub fn acquire(&mut self, family: Family, via: Via) -> NextHopId {
        let id = *self.ids.entry((family, via)).or_insert_with_key(|(_, via)| {
            let forwarding = match via {
                Via::Gateways(_) => Forwarding::Unreachable,
                Via::Fixed(forwarding) => forwarding.clone(),
            };
            let via = via.clone();
            let new = NextHop {
                family,
                via,
                forwarding,
                routes: 0,
                abandoned: Vec::new(),
                introduced: false,
                outdated: false,
            };
            self.all.insert(new) as NextHopId
        });
        self.all[id as usize].routes += 1;
        id
    }

    /// Counts one more route.
    pub fn retain(&mut self, id: NextHopId) {
        self.all[id as usize].routes += 1;
    }

    /// Returns the next hops that have one of the gateways, and another beside it.
    pub fn abandon(&mut self, family: Family, gateways: &[Gateway]) -> Vec<NextHopId> {
        let gateways: RapidHashSet<_> = gateways.iter().collect();
        let of_family = self.all.iter_mut().filter(|(_, next_hop)| next_hop.family == family);
        let affected = of_family.filter_map(|(id, next_hop)| {
            let set = next_hop.gateways().filter(|set| set.only().is_none())?;
            let is_new = |it: &Gateway| gateways.contains(it) && !next_hop.abandoned.contains(it);
            let lost: Vec<_> = set.gateways().filter(is_new).collect();
            next_hop.abandoned.extend(&lost);
            (!lost.is_empty()).then_some(id as NextHopId)
        });
        affected.collect()
    }

    /// Returns whether any of its gateways had been abandoned.
    pub fn reinstate(&mut self, id: NextHopId) -> bool {
        !std::mem::take(&mut self.all[id as usize].abandoned).is_empty()
    }

    pub fn release(&mut self, id: NextHopId) {
        self.all[id as usize].routes -= 1;
        if self[id].routes == 0 {
            let NextHop { family, via, .. } = self.all.remove(id as usize);
            self.ids.remove(&(family, via));
        }
    }

    pub fn contains(&self, id: NextHopId) -> bool {
        self.all.contains(id as usize)
    }

    pub fn iter(&self) -> impl Iterator<Item = (NextHopId, &NextHop)> {
        self.all.iter().map(|(id, next_hop)| (id as NextHopId, next_hop))
    }

    /// Returns whether anything changed.
    pub fn update(&mut self, id: NextHopId, forwarding: Forwarding) -> bool {
        let next_hop = &mut self.all[id as usize];
        if next_hop.forwarding == forwarding {
            return false;
        }
        next_hop.forwarding = forwarding;
        if next_hop.introduced && !std::mem::replace(&mut next_hop.outdated, true) {
            self.outdated.push(id);
        }
        true
    }

    /// The FIB agent knows none of them any more.
    pub fn forget_introductions(&mut self) {
        self.outdated.clear();
        for (_, next_hop) in &mut self.all {
            (next_hop.introduced, next_hop.outdated) = (false, false);
        }
    }

    /// Returns whether the FIB agent must hear of `id` before a route that uses it.
    pub fn introduce(&mut self, id: NextHopId) -> bool {
        !std::mem::replace(&mut self.all[id as usize].introduced, true)
    }

    /// One that has changed since the FIB agent heard of it.
    pub fn take_update(&mut self) -> Option<NextHopId> {
        // An id may have been freed since, or given to another.
        std::iter::from_fn(|| self.outdated.pop()).find(|&id| {
            self.all.get_mut(id as usize).is_some_and(|it| std::mem::take(&mut it.outdated))
        })
    }
}

impl Index<NextHopId> for NextHops {
    type Output = NextHop;

    fn index(&self, id: NextHopId) -> &NextHop {
        &self.all[id as usize]
    }
}
