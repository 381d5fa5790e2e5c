//! The `show bgp` commands that list paths.
//!
//! The table is kept in no order. So the shell first has it searched, a slice at a time, for the
//! prefixes with a wanted path. It sorts those itself, and then fetches their paths in that order.

use std::net::IpAddr;

use bgp_wire::{AspaState, Destination, Family, Origin, OriginState, RouteDistinguisher};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    pub family: Family,
    pub wanted: Wanted,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Wanted {
    All,
    /// This prefix and longer ones.
    Within(IpNet),
    /// This prefix and shorter ones.
    Covering(IpNet),
    Policy(String),
    Regexp(String),
    /// Paths with all of these, separated by spaces, and if `exact` no others.
    Communities {
        values: String,
        exact: bool,
    },
    LargeCommunities {
        values: String,
        exact: bool,
    },
    /// A neighbour's address or interface, and which of its routes.
    Neighbor(String, Stage),
    Dampened,
    /// Those that dampening remembers, withdrawn ones too.
    Flapping,
    /// The paths in this state, or all.
    OriginState(Option<OriginState>),
    AspaState(Option<AspaState>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    /// Before inbound policy.
    Received,
    Accepted,
    /// After outbound policy.
    Advertised,
}

/// The outcome of searching one slice of the table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Found {
    pub prefixes: Vec<Destination>,
    /// Where the next slice starts, if there is one. The first starts at 0.
    pub next: Option<u32>,
}

/// The wanted paths to the first few of the prefixes that were asked for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fetched<T> {
    pub items: Vec<T>,
    /// How many prefixes that covers. Some may have gone since they were found.
    pub covered: usize,
}

/// A route as it has come from a neighbour, or as it goes to one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Announcement {
    pub rd: Option<RouteDistinguisher>,
    /// Without the RD.
    pub prefix: Destination,
    /// 0 without add-path.
    pub path_id: u32,
    /// The neighbour whose path it is; `None` for one of our own.
    pub from: Option<IpAddr>,
    /// What has become of a received route.
    pub fate: Option<Fate>,
    pub next_hop: IpAddr,
    pub as_path: String,
    pub origin: Origin,
    pub med: Option<u32>,
    pub local_pref: Option<u32>,
    pub communities: Vec<String>,
    pub extended_communities: Vec<String>,
    pub large_communities: Vec<String>,
    /// Of a received route.
    pub origin_validity: Option<OriginState>,
    pub aspa_validity: Option<AspaState>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    Denied,
    Accepted,
    Best,
}
