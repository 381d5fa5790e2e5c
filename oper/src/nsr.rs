//! The state of non-stop routing, as the active speaker sees it.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NsrState {
    /// `nsr disable` is configured.
    Disabled,
    NoStandby,
    /// A standby is loading the snapshot or catching up with the journal.
    Synchronizing,
    /// The standby runs another binary, so it can take over only in a planned handover.
    OtherBuild,
    /// The standby can take every session over.
    Ready,
}

impl fmt::Display for NsrState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Disabled => "Disabled",
            Self::NoStandby => "No standby",
            Self::Synchronizing => "Synchronizing",
            Self::OtherBuild => "Standby runs another build",
            Self::Ready => "NSR Ready",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NsrStatus {
    /// False under `nsr disable`.
    pub configured: bool,
    pub state: NsrState,
    /// The numbers of the last post-it sent to, held by and applied by the standby.
    pub post_it_sent: u64,
    pub post_it_acknowledged: u64,
    pub post_it_applied: u64,
    /// The work that the standby has yet to replay.
    pub lag_us: u64,
    pub connections: u64,
    pub statistics: NsrStatistics,
    pub alarms: Vec<NsrAlarm>,
    /// The latest, oldest first, since the sessions last started from cold.
    pub switchovers: Vec<Switchover>,
}

/// Since this speaker became active.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NsrStatistics {
    pub journal_bytes: u64,
    pub snapshots: u64,
    pub standbys_lost: u64,
    pub audit_failures: u64,
    /// From sealing a post-it to hearing that the standby holds it: what the gate adds to a
    /// segment.
    pub post_it_delay_mean_us: u64,
    pub post_it_delay_max_us: u64,
}

/// It stands until NSR is ready again, or disabled.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NsrAlarm {
    pub raised_unix_ms: u64,
    pub reason: String,
}

/// A speaker becoming active.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Switchover {
    pub unix_ms: u64,
    pub epoch: u64,
    pub to: Node,
    pub cause: SwitchoverCause,
    /// From noticing that the old active was gone to having its connections open again.
    pub duration_ms: u64,
    pub connections: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SwitchoverCause {
    /// No speaker held any sessions.
    ColdStart,
    Requested,
    Upgrade,
    Died,
    Frozen,
    Panicked,
    /// On another host, where a death and a cut cable look the same.
    Unreachable,
}

impl SwitchoverCause {
    /// As in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::ColdStart => "cold-start",
            Self::Requested => "requested",
            Self::Upgrade => "upgrade",
            Self::Died => "died",
            Self::Frozen => "frozen",
            Self::Panicked => "panicked",
            Self::Unreachable => "unreachable",
        }
    }
}

impl fmt::Display for SwitchoverCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::ColdStart => "cold start",
            Self::Requested => "requested",
            Self::Upgrade => "upgrade",
            Self::Died => "the active died",
            Self::Frozen => "the active was frozen",
            Self::Panicked => "the active panicked",
            Self::Unreachable => "the active was unreachable",
        })
    }
}

/// A TCP connection as it is replicated. Positions count bytes from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TcpStream {
    pub id: u64,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub received: u64,
    pub written: u64,
    pub let_out: u64,
    pub acknowledged: u64,
}
