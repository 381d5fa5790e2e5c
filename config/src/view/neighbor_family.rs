//! One family of a neighbour.

use std::sync::Arc;

use rpl::Policy;

#[derive(Clone, Debug, PartialEq)]
pub struct DefaultOriginate {
    pub policy: Option<Arc<Policy>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NeighborFamily {
    pub policy_in: Option<Arc<Policy>>,
    pub policy_out: Option<Arc<Policy>>,
    pub default_originate: Option<DefaultOriginate>,
    pub next_hop_self: bool,
    pub route_reflector_client: bool,
    pub send_community_ebgp: bool,
    pub send_extended_community_ebgp: bool,
    /// `soft-reconfiguration inbound always`. Without `always` a copy of what was received is
    /// kept only for a peer that lacks route refresh, as it is with no command at all.
    pub keep_received: bool,
}
