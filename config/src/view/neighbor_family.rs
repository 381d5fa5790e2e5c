//! One family of a neighbour.

use std::sync::Arc;
use std::time::Duration;

use bgp_wire::{ExtendedCommunity, Ways};
use rpl::Policy;
use serde::{Deserialize, Serialize};

use super::WaysGiven;

#[derive(Clone, Debug, PartialEq)]
pub struct DefaultOriginate {
    pub policy: Option<Arc<Policy>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NeighborFamily {
    pub policy_in: Option<Arc<Policy>>,
    pub policy_out: Option<Arc<Policy>>,
    /// `maximum-prefix`.
    pub prefix_limit: Option<crate::PrefixLimit>,
    pub default_originate: Option<DefaultOriginate>,
    pub next_hop_self: bool,
    pub route_reflector_client: bool,
    pub send_community_ebgp: bool,
    pub send_extended_community_ebgp: bool,
    /// `soft-reconfiguration inbound always`, or pre-policy BMP. Without `always` a copy of what
    /// was received is kept only for a peer that lacks route refresh, as with no command at all.
    pub keep_received: bool,
    /// Cleared by `origin-as validation disable`.
    pub validates: bool,
    pub send_graceful_shutdown_ebgp: bool,
    pub next_hop_unchanged: bool,
    pub route_server_client: bool,
    pub weight: u16,
    /// How often our AS may be in a path.
    pub allowas_in: u8,
    pub as_override: bool,
    pub remove_private_as: Option<RemovePrivateAs>,
    pub remove_private_as_in: Option<RemovePrivateAs>,
    pub site_of_origin: Option<ExtendedCommunity>,
    pub prefix_limit_out: Option<u32>,
    pub add_path: WaysGiven,
    pub best_external: Option<bool>,
    pub aigp: Option<bool>,
    pub aigp_as_med: bool,
    pub prefix_orf: Ways,
    pub orf_policy: Option<Arc<Policy>>,
    /// `long-lived-graceful-restart capable`.
    pub takes_stale_routes: bool,
    pub long_lived: Option<StaleTimes>,
    pub retention: Option<Retention>,
    pub accept_own: bool,
    /// Cleared by `validation disable`.
    pub validates_flows: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RemovePrivateAs {
    /// Only from a path that holds no other.
    pub entire_path: bool,
    pub replace: bool,
}

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StaleTimes {
    pub send: u32,
    pub accept: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Retention {
    pub policy: Arc<Policy>,
    pub time: Duration,
}
