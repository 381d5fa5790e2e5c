//! What selection reads of a path's attributes.

use std::hash::{Hash, Hasher};
use std::net::Ipv4Addr;

use bgp_wire::{AsPath, Asn, Attributes, Community, Cost, Origin, Validity};
use serde::{Deserialize, Serialize};

use crate::table::gateways::GatewayId;

/// What selection needs of an attribute set, worked out once when the set is interned.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub gateway: GatewayId,
    /// `set next-hop discard`: the gateway is advertised, but not used.
    pub discard: bool,
    pub weight: u16,
    pub validity: Validity,
    pub med: Option<u32>,
    pub(super) local_pref: Option<u32>,
    pub as_path_length: u16,
    pub(super) origin: Origin,
    pub(super) med_group: MedGroup,
    pub originator_id: Option<Ipv4Addr>,
    pub(super) cluster_list_length: u16,
    pub(super) long_lived_stale: bool,
    /// Whether there are [`Metrics`] to read.
    pub(super) has_metrics: bool,
}

const _: () = assert!(size_of::<Summary>() <= 44);

/// Validity has few values, and the rest follow from the attributes, which are hashed beside it.
impl Hash for Summary {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.gateway, self.discard, self.weight).hash(state);
    }
}

/// Paths in one group compare their MEDs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) enum MedGroup {
    Neighbor(Asn),
    /// An empty path, or one that starts with a set.
    Internal,
    /// Confederation segments and no sequence: no group at all, unless `med confed`.
    Confederation,
}

impl MedGroup {
    fn of(path: &AsPath) -> Self {
        match path.first_as() {
            Some(asn) => Self::Neighbor(asn),
            None if path.has_confederation_segments() => Self::Confederation,
            None => Self::Internal,
        }
    }
}

impl Summary {
    pub fn of(route: &rpl::Route, gateway: GatewayId) -> Self {
        let attributes = &route.attributes;
        Self {
            gateway,
            discard: route.effects.next_hop == Some(rpl::NextHopChoice::Discard),
            weight: route.weight,
            validity: route.validity,
            med: attributes.med,
            local_pref: attributes.local_pref,
            as_path_length: attributes.as_path.length().try_into().unwrap_or(u16::MAX),
            origin: attributes.origin,
            med_group: MedGroup::of(&attributes.as_path),
            originator_id: attributes.originator_id,
            cluster_list_length: attributes.cluster_list.len() as u16,
            long_lived_stale: attributes.communities.contains(&Community::LLGR_STALE),
            has_metrics: attributes.aigp.is_some()
                || attributes.extended_communities.iter().any(|it| it.cost().is_some()),
        }
    }

    pub fn neighbor_as(&self) -> Option<Asn> {
        if let MedGroup::Neighbor(asn) = self.med_group { Some(asn) } else { None }
    }
}

/// Cost communities and AIGP. Few paths have them, so they are read from the wire form at need
/// and take no room in a [`Summary`].
pub(super) struct Metrics {
    pub pre_bestpath_cost: Costs,
    pub igp_cost: Costs,
    pub aigp: Option<u64>,
}

impl Metrics {
    pub const NONE: Self =
        Self { pre_bestpath_cost: Costs::NONE, igp_cost: Costs::NONE, aigp: None };

    #[cold]
    pub fn read(encoded: &[u8]) -> Self {
        let attributes = Attributes::from_encoded(encoded);
        Self {
            pre_bestpath_cost: Costs::at(Cost::PRE_BESTPATH, &attributes),
            igp_cost: Costs::at(Cost::IGP, &attributes),
            aigp: attributes.aigp,
        }
    }
}

/// The cost and id of the three communities with the lowest ids at one point of selection, packed
/// so that less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Costs(u128);

impl Costs {
    const ABSENT: (u8, u32) = (u8::MAX, i32::MAX as u32);
    pub const NONE: Self = Self(0).then(Self::ABSENT).then(Self::ABSENT).then(Self::ABSENT);

    const fn then(self, (id, cost): (u8, u32)) -> Self {
        Self(self.0 << 40 | (cost as u128) << 8 | id as u128)
    }

    fn at(point: u8, attributes: &Attributes) -> Self {
        let costs = attributes.extended_communities.iter().filter_map(|it| it.cost());
        let mut costs: Vec<_> =
            costs.filter(|it| it.point == point).map(|it| (it.id, it.cost)).collect();
        costs.sort_unstable();
        costs.into_iter().chain([Self::ABSENT; 3]).take(3).fold(Self(0), Self::then)
    }
}
