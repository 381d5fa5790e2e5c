//! Routes and next hops, as BGP and the RIB tell them to each other, and `show route`.

mod batch;
mod label;

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Label, VrfName};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

pub use self::batch::{BgpRoute, Fence, GatewaySet, RouteBatch, RouteChange, SetIndex, Share};
pub use self::label::{LabelAction, LabelEntry, LabelPath, LabelRoute};
use crate::{InterfaceIndex, Obstacle};

/// A next hop. BGP tracks only those with neither a VRF nor a label, each in its own VRF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Gateway {
    /// That of a labelled IPv6 route may be an IPv4 address (RFC 4798, RFC 4659).
    pub address: IpAddr,
    /// Only for a link-local address: the interface on which it means something.
    pub scope: Option<InterfaceIndex>,
    /// Where the address is resolved, if that is not the route's own VRF.
    pub vrf: Option<VrfName>,
    /// Pushed, beneath any that lead to the address. Never the implicit null.
    pub label: Option<Label>,
}

impl Gateway {
    /// Null0, for `set next-hop discard`.
    pub const DISCARD: Self = Self::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), None);

    pub const fn new(address: IpAddr, scope: Option<InterfaceIndex>) -> Self {
        Self { address, scope, vrf: None, label: None }
    }

    /// Hands each packet to another VRF, which routes it by its destination.
    pub const fn look_up_in(vrf: VrfName) -> Self {
        Self { vrf: Some(vrf), ..Self::DISCARD }
    }
}

/// What the RIB knows about the way to a [`Gateway`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reachability {
    Unreachable,
    Reachable {
        metric: u32,
    },
    /// Reachable by way of BGP's own routes.
    Recursive {
        metric: u32,
        through: Footing,
    },
}

/// The prefixes of the BGP routes on which a gateway rests. A path to one of them cannot use the
/// gateway, since it would replace the very route that makes it valid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footing([Option<IpNet>; 9]);

impl Footing {
    pub fn contains(&self, prefix: IpNet) -> bool {
        self.0.contains(&Some(prefix))
    }

    /// There is room for the longest chain of routes. Only a tree of them can overflow it.
    pub fn extend(&mut self, prefixes: impl IntoIterator<Item = IpNet>) {
        for prefix in prefixes {
            if let Some(place) = self.0.iter_mut().find(|it| it.is_none_or(|it| it == prefix)) {
                *place = Some(prefix);
            }
        }
    }

    pub fn prefixes(self) -> impl Iterator<Item = IpNet> {
        self.0.into_iter().flatten()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// One of the router's own addresses.
    Local,
    Connected,
    /// Put in the kernel by another program.
    Kernel,
    Static,
    Bgp,
}

/// A route that won in the RIB and is not BGP's: what `network` and `redistribute` draw on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalRoute {
    pub prefix: IpNet,
    pub protocol: Protocol,
    /// `None` for a route straight to an interface, Null0 included.
    pub next_hop: Option<IpAddr>,
    pub metric: u32,
    pub tag: u32,
    /// Another program has given it MPLS labels to push.
    pub has_label: bool,
}

/// A part of a table in prefix order. Ask again, after its last prefix, while `more` is set.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub more: bool,
}

/// Which entry of a table a `show` command means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Lookup {
    Exact(IpNet),
    LongestMatch(IpAddr),
}

/// The winning route to one prefix: a line of `show route`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RibEntry {
    pub prefix: IpNet,
    pub protocol: Protocol,
    pub distance: u8,
    pub metric: u32,
    pub age_seconds: u64,
    pub paths: Vec<RibPath>,
    pub not_programmed: Option<Obstacle>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RibPath {
    pub next_hop: Option<IpAddr>,
    /// `Null0` for a discard route; `None` where the route names only a next hop.
    pub interface: Option<String>,
    /// That of the next hop, if it is not the route's. With nothing else, it routes the packets.
    pub vrf: Option<VrfName>,
    pub label: Option<Label>,
    /// Its part of the traffic, where the paths do not share equally.
    pub weight: Option<u8>,
    /// It carries traffic only when all the others have failed.
    #[serde(default)]
    pub backup: bool,
}

/// `show route summary`, for one family.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RibSummary {
    pub sources: Vec<SourceCount>,
    /// The RIB's table version, and the one that the kernel is known to hold.
    pub table_version: u64,
    pub installed_version: u64,
    pub not_programmed: Option<Obstacle>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SourceCount {
    pub protocol: Protocol,
    pub routes: u64,
    /// Routes that lost to another source.
    pub backup: u64,
}
