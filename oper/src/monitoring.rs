//! BMP servers and MRT dumps.

use std::net::IpAddr;

use bgp_wire::{Family, mrt};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Monitoring {
    pub servers: Vec<BmpServer>,
    pub dumps: Vec<Dump>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BmpServer {
    pub id: u8,
    pub host: Option<IpAddr>,
    pub port: Option<u16>,
    pub description: Option<String>,
    pub update_source: Option<String>,
    pub state: BmpState,
    /// Since it last came up or went down.
    pub seconds_in_state: u64,
    pub modes: Vec<String>,
    /// The neighbours, ranges and links that have `bmp-activate` for it.
    pub activated_neighbors: usize,
    /// By this speaker, since it became active.
    pub connections: u64,
    pub last_error: Option<String>,
    /// On this connection, as is all that follows.
    pub bytes_sent: u64,
    pub bytes_pending: usize,
    pub progress: BmpProgress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BmpState {
    Shutdown,
    Idle,
    Connecting,
    Established,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BmpProgress {
    pub messages: BmpMessages,
    /// Every table has been sent, up to its End-of-RIB.
    pub synchronized: bool,
    pub routes_pending: usize,
    /// Those that the server has been told are up.
    pub neighbors: Vec<BmpNeighbor>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct BmpMessages {
    pub initiation: u64,
    pub peer_up: u64,
    pub peer_down: u64,
    pub route_monitoring: u64,
    pub statistics: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BmpNeighbor {
    pub name: String,
    /// Over all modes and families.
    pub routes_reported: usize,
    pub routes_pending: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dump {
    /// `table` or `updates`.
    pub kind: String,
    pub file: String,
    pub interval_seconds: u64,
    pub keep: Option<usize>,
    pub bytes_pending: usize,
    pub record: DumpRecord,
}

/// What has become of one kind of dump since this speaker became active.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DumpRecord {
    pub files_written: u64,
    pub last_file: Option<String>,
    pub bytes_lost: u64,
    pub last_error: Option<String>,
}

/// Where a table dump goes on. It holds for either speaker, so a dump outlasts a switchover.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DumpCursor {
    /// Tells these tables from those after a restart.
    pub origin: u64,
    pub unix_time: u32,
    /// The file's index, in order.
    pub peers: Vec<mrt::Peer>,
    pub family: Family,
    pub start: u32,
    pub sequence: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DumpSlice {
    /// Whole records.
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
    pub paths: u64,
    pub next: Option<DumpCursor>,
}
