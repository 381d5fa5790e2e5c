//! What `clear bgp` asks for.

use bgp_wire::{Asn, Family};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::debug::Flow;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Clear {
    PerformanceStatistics,
    /// The session with one RPKI cache, or with each.
    RpkiServer(Option<std::net::IpAddr>),
    /// With a family, only the neighbours that have it, and a soft reset only in it.
    Neighbors {
        which: Which,
        family: Option<Family>,
        reset: Reset,
    },
    /// What dampening remembers, in every family and of every prefix unless one is named.
    Flaps {
        what: Forget,
        family: Option<Family>,
        prefix: Option<IpNet>,
        /// Only the paths that it passes.
        policy: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Which {
    All,
    /// By its address or its interface.
    Named(String),
    InAs(Asn),
    External,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reset {
    /// Ends the session, and whatever keeps the neighbour idle for what it has sent.
    Hard,
    /// The same, but both ends keep their routes where graceful restart is agreed (RFC 8538).
    Graceful,
    /// Passes the routes through policy again in these directions, with the session up.
    Soft(Vec<Flow>),
    /// Sends our prefix filter again (RFC 5292), and asks for the routes.
    PrefixFilter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Forget {
    Everything,
    /// A suppressed path keeps its penalty.
    Statistics,
}
