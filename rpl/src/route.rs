//! What a policy reads and writes.

use std::net::IpAddr;

use bgp_wire::{Asn, Attributes, Label, Validity};

use crate::keywords::keywords;
use crate::{Dampening, PathSelection};

/// A path, without its prefix.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub attributes: Attributes,
    pub next_hop: IpAddr,
    pub weight: u16,
    /// Prefixes can share a route only if this is the same for them.
    pub validity: Validity,
    pub effects: Effects,
}

impl Route {
    pub fn new(attributes: Attributes, next_hop: IpAddr) -> Self {
        Self {
            attributes,
            next_hop,
            weight: 0,
            validity: Validity::default(),
            effects: Effects::default(),
        }
    }
}

/// What a policy asked for that the attributes alone do not show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Effects {
    pub next_hop: Option<NextHopChoice>,
    /// The MED is the policy's own, so it goes to external peers too.
    pub med_set: bool,
    pub rib_metric: Option<u32>,
    pub distance: Option<u8>,
    /// The AIGP metric is the policy's own, so nothing more is to be added to it.
    pub aigp_set: bool,
    /// `suppress-route`: the aggregate withholds this component.
    pub suppress: bool,
    /// `unsuppress-route`: this neighbour hears of the route though an aggregate withholds it.
    pub unsuppress: bool,
    pub dampening: Option<Dampening>,
    pub path_selection: PathSelection,
    /// `set label`: implicit null, or IPv4's explicit null standing for that of either version.
    pub label: Option<Label>,
    pub label_mode: Option<LabelMode>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NextHopChoice {
    /// The policy wrote [`Route::next_hop`].
    Explicit,
    /// `set next-hop self`.
    Own,
    Unchanged,
    /// Traffic is dropped here. The route keeps its next hop for those who hear of it.
    Discard,
}

/// What a policy can know beyond the route itself.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    pub local_as: Asn,
    /// Read in place of an absent local preference.
    pub default_local_pref: u32,
    /// The neighbour of a `neighbor-in` or `neighbor-out` attachment.
    pub peer: Option<Peer>,
    /// The peer that advertised the route.
    pub source: Option<IpAddr>,
    pub learned_externally: bool,
    /// The cost of reaching the next hop; for a route from the RIB, its metric.
    pub igp_metric: u32,
    pub tag: u32,
    /// Who put the route in the RIB.
    pub protocol: Protocol,
    pub route_type: Option<RouteType>,
    /// The RIB's route pushes an MPLS label.
    pub has_label: bool,
    /// Regular expressions see four-byte AS numbers as `X.Y`.
    pub asdot: bool,
    /// Bit N is set while the RIB meets the Nth of
    /// [`Policy::rib_conditions`](crate::Policy::rib_conditions).
    pub rib_conditions: u64,
}

impl Context {
    pub fn new(local_as: Asn) -> Self {
        Self {
            local_as,
            default_local_pref: 100,
            peer: None,
            source: None,
            learned_externally: false,
            igp_metric: 0,
            tag: 0,
            protocol: Protocol::Bgp,
            route_type: None,
            has_label: false,
            asdot: false,
            rib_conditions: 0,
        }
    }

    pub(crate) fn peer_as(&self) -> Option<Asn> {
        self.peer.map(|peer| peer.asn)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    pub asn: Asn,
    pub external: bool,
}

keywords! {
    /// Which of a VRF's routes share a local label.
    #[derive(serde::Serialize, serde::Deserialize)]
    pub enum LabelMode {
        PerCe = "per-ce",
        PerVrf = "per-vrf",
        PerPrefix = "per-prefix",
    }
}

keywords! {
    pub enum Protocol {
        Bgp = "bgp",
        Connected = "connected",
        Static = "static",
        Kernel = "kernel",
        Ospf = "ospf",
        Ospfv3 = "ospfv3",
        Isis = "isis",
        Rip = "rip",
        Eigrp = "eigrp",
    }
}

keywords! {
    pub enum RouteType {
        Local = "local",
        Internal = "internal",
        External = "external",
        Interarea = "interarea",
        Level1 = "level-1",
        Level2 = "level-2",
        Type1 = "type-1",
        Type2 = "type-2",
        OspfIntraArea = "ospf-intra-area",
        OspfInterArea = "ospf-inter-area",
        OspfExternalType1 = "ospf-external-type-1",
        OspfExternalType2 = "ospf-external-type-2",
        OspfNssaType1 = "ospf-nssa-type-1",
        OspfNssaType2 = "ospf-nssa-type-2",
    }
}
