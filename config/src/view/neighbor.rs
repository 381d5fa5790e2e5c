//! A neighbour's session.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bgp_wire::{Asn, PerFamily, is_link_local};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Bgp, NeighborFamily, NeighborId};

/// Precedence 6, or CS6.
pub const DEFAULT_DSCP: u8 = 48;

impl Bgp {
    /// The configuration that applies to a neighbour.
    pub fn neighbor(&self, id: NeighborId) -> Option<&Neighbor> {
        self.neighbors.get(&id).or_else(|| Some(self.range_of(id)?.1))
    }

    /// The narrowest range that holds an address with no configuration of its own.
    pub fn range_of(&self, id: NeighborId) -> Option<(IpNet, &Neighbor)> {
        let address =
            id.address().filter(|&it| !is_link_local(it) && !self.neighbors.contains_key(&id))?;
        covering_range(&self.neighbors, address.into())
    }
}

/// The ranges are in order of address and then of length, so the last one up to `net` either
/// covers it, or shows how much wider the one that does must be.
pub(crate) fn covering_range(
    neighbors: &BTreeMap<NeighborId, Neighbor>,
    mut net: IpNet,
) -> Option<(IpNet, &Neighbor)> {
    loop {
        let (&NeighborId::Range(range), config) =
            neighbors.range(..=NeighborId::Range(net)).next_back()?
        else {
            return None;
        };
        if range.contains(&net) {
            return Some((range, config));
        }
        net = std::iter::successors(Some(net), IpNet::supernet).find(|it| it.contains(&range))?;
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Neighbor {
    /// With `remote-as-list` it is only the first of them, and a session has the one in its OPEN.
    pub remote_as: Asn,
    pub remote_as_list: Option<Arc<BTreeSet<Asn>>>,
    pub description: Option<String>,
    pub shutdown: bool,
    pub shutdown_message: Option<String>,
    /// The neighbour's `timers`, else `timers bgp`, else 60, 180 and 3.
    pub timers: Timers,
    /// By default 30 s for eBGP and 0 for iBGP.
    pub advertisement_interval: Duration,
    /// An interface's configured name.
    pub update_source: Option<String>,
    /// The TTL of `ebgp-multihop`, which is 255 if none is given, or `ttl-security hops`.
    pub ebgp_multihop: Option<u8>,
    pub ttl_security: bool,
    pub ignore_connected_check: bool,
    pub key: Option<Key>,
    pub tcp_mss: Option<u16>,
    /// From `dscp` or `precedence`.
    pub dscp: u8,
    pub range_limits: RangeLimits,
    pub open_mode: OpenMode,
    /// `bmp-activate server`.
    pub bmp_servers: Vec<u8>,
    /// Cleared by `capability suppress 4-byte-as`.
    pub four_byte_as: bool,
    /// Cleared by `enforce-first-as disable` or `bgp enforce-first-as disable`.
    pub enforce_first_as: bool,
    pub internal_vpn_client: bool,
    pub bfd: Option<super::NeighborBfd>,
    pub conduct: super::Conduct,
    pub families: PerFamily<Option<NeighborFamily>>,
}

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timers {
    pub keepalive: u16,
    pub hold: u16,
    pub min_hold: u16,
}

/// `session-open-mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    Both,
    ActiveOnly,
    PassiveOnly,
}

impl Neighbor {
    pub fn may_be_in(&self, asn: Asn) -> bool {
        self.remote_as_list.as_ref().map_or(self.remote_as == asn, |list| list.contains(&asn))
    }
}

/// `maximum-peers` and `idle-watch-time`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RangeLimits {
    pub maximum_peers: u32,
    pub idle_watch_time: Duration,
}

/// Where the TCP-MD5 key comes from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Key {
    Password(Secret),
    Chain(String),
}

impl Key {
    pub fn chain(&self) -> Option<&str> {
        match self {
            Self::Password(_) => None,
            Self::Chain(name) => Some(name),
        }
    }

    /// At a time in Unix seconds.
    pub fn secret<'a>(&'a self, bgp: &'a Bgp, now: u64) -> Option<&'a Secret> {
        match self {
            Self::Password(secret) => Some(secret),
            Self::Chain(name) => Some(&bgp.key_chains.get(name)?.key_at(now)?.secret),
        }
    }
}

/// A key in the clear, which never prints.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Secret(pub Vec<u8>);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
