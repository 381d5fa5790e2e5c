//! `vrf NAME`.

use std::collections::BTreeSet;
use std::sync::Arc;

use bgp_wire::{ExtendedCommunity, PerFamily, RouteDistinguisher};
use rpl::Policy;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vrf {
    pub description: Option<String>,
    pub vpn_id: Option<String>,
    /// From this block, or from the VRF's block under `router bgp`.
    pub rd: Option<RdChoice>,
    /// Only the unicast ones.
    pub families: PerFamily<Option<VrfFamily>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RdChoice {
    /// The router id, and a number that BGP picks.
    Auto,
    Given(RouteDistinguisher),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct VrfFamily {
    pub import_targets: BTreeSet<ExtendedCommunity>,
    pub export_targets: BTreeSet<ExtendedCommunity>,
    pub import_policy: Option<Arc<Policy>>,
    pub export_policy: Option<Arc<Policy>>,
    /// The policy of `import from default-vrf`.
    pub from_default: Option<Arc<Policy>>,
    /// What comes from there is exported to the VPN too.
    pub advertise_as_vpn: bool,
    /// The policy of `export to default-vrf`.
    pub to_default: Option<Arc<Policy>>,
}
