//! What bears on the RIB and the kernel.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bgp_wire::{Family, PerFamily, VrfName};
use rpl::Policy;
use serde::{Deserialize, Serialize};

use super::{Interface, StaticRoute};

/// The part of a configuration that the RIB and the FIB agent read. It holds no other policy or
/// set, since those may be large.
#[derive(Debug)]
pub struct ForwardingConfig {
    pub interfaces: BTreeMap<String, Interface>,
    pub static_routes: Vec<StaticRoute>,
    pub vrfs: BTreeSet<VrfName>,
    /// BGP has a family with labels.
    pub uses_labels: bool,
    /// Those under `mpls activate`.
    pub mpls_interfaces: BTreeSet<String>,
    /// Those with `redistribute kernel`.
    pub kernel_families: Vec<Family>,
    /// `nexthop route-policy`.
    pub next_hop_policies: PerFamily<Option<Arc<Policy>>>,
}

/// `distance bgp`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Distances {
    pub external: u8,
    pub internal: u8,
    /// That of an aggregate's discard route.
    pub local: u8,
}

impl Default for Distances {
    fn default() -> Self {
        Self { external: 20, internal: 200, local: 200 }
    }
}

/// `nexthop trigger-delay`: how long BGP waits before it acts on a change of a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TriggerDelays {
    pub critical: Duration,
    /// For a change of the metric alone.
    pub non_critical: Duration,
}

impl Default for TriggerDelays {
    fn default() -> Self {
        Self { critical: Duration::ZERO, non_critical: Duration::from_secs(3) }
    }
}
