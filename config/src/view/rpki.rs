//! The RPKI: where its records come from, and what is done with them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::{PerFamily, Vrp};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq)]
pub struct Rpki {
    pub servers: BTreeMap<IpAddr, RpkiServer>,
    /// `rpki route`.
    pub routes: BTreeSet<Vrp>,
    pub families: PerFamily<Validation>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RpkiServer {
    pub port: u16,
    /// The interface of `bind-source`.
    pub source: Option<String>,
    /// Less is better.
    pub preference: u8,
    pub refresh: RefreshTime,
    pub response_time: Option<Duration>,
    pub purge_time: Option<Duration>,
    pub shutdown: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum RefreshTime {
    AsTheCacheSays,
    Every(Duration),
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Validation {
    /// `None` leaves it to each inbound policy: routes are checked if it asks.
    pub enabled: Option<bool>,
    pub signal_ibgp: bool,
    pub use_validity: bool,
    pub allow_invalid: bool,
}
