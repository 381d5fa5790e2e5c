//! How BGP is spoken: by the whole speaker, in one family, and with one neighbour.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use bgp_wire::{Asn, AttributeFilter, Role, Ways};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq)]
pub struct SpeakerConduct {
    pub confederation: Option<Confederation>,
    /// Those that single neighbours name.
    pub cluster_ids: BTreeSet<Ipv4Addr>,
    /// Changes when a neighbour joins or leaves one of those.
    pub clusters: u64,
    /// `ibgp policy out enforce-modifications`.
    pub modifies_reflected: bool,
    pub graceful_reset: bool,
    /// As configured, or else the default if any neighbour has graceful restart.
    pub update_delay: Option<UpdateDelay>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Confederation {
    pub identifier: Asn,
    /// Without our own.
    pub members: BTreeSet<Asn>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UpdateDelay {
    pub limit: Duration,
    /// It lasts even when all tables are in.
    pub always: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FamilyConduct {
    /// For iBGP neighbours that say nothing themselves.
    pub add_path: Ways,
    pub best_external: bool,
    /// The clusters whose clients are meshed among themselves. `None` stands for all clients.
    pub meshed_clusters: BTreeSet<Option<Ipv4Addr>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Conduct {
    pub local_as: Option<LocalAs>,
    pub role: Option<LocalRole>,
    pub cluster_id: Option<Ipv4Addr>,
    pub restart: Restart,
    pub add_path: WaysGiven,
    pub extended_messages: bool,
    pub extended_parameters: bool,
    pub extended_next_hop: bool,
    pub link_bandwidth: LinkBandwidth,
    pub rejects_as_sets: bool,
    /// Set only while it is active.
    pub maintenance: Option<Maintenance>,
    pub attribute_filter: AttributeFilter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalAs {
    pub asn: Asn,
    /// It is not put on the paths that come in.
    pub no_prepend: bool,
    /// Our real AS is not put on the paths that go out.
    pub replace_as: bool,
    /// The neighbour may expect either AS.
    pub dual_as: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalRole {
    pub role: Role,
    pub strict: bool,
}

/// Graceful restart, with its times in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Restart {
    pub enabled: bool,
    /// We name no family of our own.
    pub helper_only: bool,
    pub restart_time: u16,
    pub stale_time: u16,
}

/// What is said, if anything, about each way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WaysGiven {
    pub send: Option<bool>,
    pub receive: Option<bool>,
}

impl WaysGiven {
    pub fn or(self, default: Ways) -> Ways {
        Ways {
            send: self.send.unwrap_or(default.send),
            receive: self.receive.unwrap_or(default.receive),
        }
    }
}

/// What becomes of the link bandwidth community on an eBGP session.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkBandwidth {
    pub from_interface: bool,
    pub receive: bool,
    pub send: bool,
    pub cumulative: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Maintenance {
    pub local_pref: u32,
    pub prepends: u8,
}
