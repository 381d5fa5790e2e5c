//! The answers to `show bgp rpki`.

use std::net::IpAddr;

use bgp_wire::{Asn, Vrp};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub servers: Vec<Server>,
    /// `rpki route`.
    pub static_roas: u64,
    /// What routes are judged by. A record that several sources have counts once.
    pub in_use: Counts,
    /// Every update that has come whole is in use, and no route waits to be looked at.
    pub settled: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub ipv4_prefixes: u64,
    pub ipv4_roas: u64,
    pub ipv6_prefixes: u64,
    pub ipv6_roas: u64,
    pub aspas: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Server {
    pub address: IpAddr,
    pub port: u16,
    pub preference: u8,
    /// Routes are judged by its records.
    pub in_use: bool,
    pub state: ServerState,
    /// Since the connection was made or lost.
    pub state_seconds: u64,
    /// That of the last whole update, while the next may build on it.
    pub session: Option<Session>,
    pub records: Counts,
    /// Until its records are dropped, unless it answers.
    pub expires_in_seconds: Option<u64>,
    pub refresh_seconds: Option<u64>,
    pub response_seconds: Option<u64>,
    pub purge_seconds: Option<u64>,
    pub counters: Counters,
    pub last_error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ServerState {
    Shutdown,
    Idle,
    Connecting,
    /// Connected, and yet to finish an answer.
    Loading,
    Established,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    pub version: u8,
    pub id: u16,
    pub serial: u32,
}

/// Since the server was configured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub connection_attempts: u64,
    pub reset_queries: u64,
    pub serial_queries: u64,
    pub bytes_read: u64,
}

/// One fact of the RPKI. Sorted, the VRPs come first, and a prefix before those within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Record {
    Origin(Vrp),
    /// One provider of an ASPA. AS 0 says that the customer has none.
    Provider {
        customer: Asn,
        provider: Asn,
    },
}

/// Some of the records in use, in order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecordPage {
    /// Each with the servers that have it. `None` stands for `rpki route`.
    pub records: Vec<(Record, Vec<Option<IpAddr>>)>,
    /// Where the next page starts, if there is one.
    pub next: Option<Record>,
}
