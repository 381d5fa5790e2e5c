//! A neighbour's session.

use std::fmt;
use std::time::Duration;

use bgp_wire::{Asn, PerFamily};
use serde::{Deserialize, Serialize};

use super::{Bgp, NeighborFamily, NeighborId};

impl Bgp {
    /// The configuration that applies to a neighbour.
    pub fn neighbor(&self, id: NeighborId) -> Option<&Neighbor> {
        self.neighbors.get(&id)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Neighbor {
    pub remote_as: Asn,
    pub description: Option<String>,
    pub shutdown: bool,
    /// The neighbour's `timers`, else `timers bgp`, else 60, 180 and 3.
    pub timers: Timers,
    /// By default 30 s for eBGP and 0 for iBGP.
    pub advertisement_interval: Duration,
    /// An interface's configured name.
    pub update_source: Option<String>,
    /// The TTL of `ebgp-multihop`, which is 255 if none is given.
    pub ebgp_multihop: Option<u8>,
    pub ttl_security: bool,
    pub password: Option<Secret>,
    pub open_mode: OpenMode,
    /// Cleared by `capability suppress 4-byte-as`.
    pub four_byte_as: bool,
    /// Cleared by `enforce-first-as disable` or `bgp enforce-first-as disable`.
    pub enforce_first_as: bool,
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

/// A key in the clear, which never prints.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Secret(pub Vec<u8>);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
