//! The lines of the log.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Node;

/// It prints in XR's form:
///
/// `RP/0/RP0/CPU0:Dec 20 02:11:06.123 UTC: bgp[123]: %ROUTING-BGP-5-ADJCHANGE : ...`
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Since 1970, by the clock of the node's host.
    pub time_microseconds: i64,
    pub node: Node,
    pub process: String,
    pub pid: u32,
    /// From 0, the worst, to 7 (RFC 5424 6.2.1).
    pub severity: u8,
    /// With no control characters.
    pub message: String,
}

impl Entry {
    pub fn time(&self) -> Timestamp {
        Timestamp::from_microsecond(self.time_microseconds).unwrap_or_default()
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, process, pid, message, .. } = self;
        let card = if *node == Node::Lc0 { "LC" } else { "RP" };
        let (location, time) = (node.location(), self.time().strftime("%b %e %H:%M:%S%.3f"));
        write!(f, "{card}/{location}:{time} UTC: {process}[{pid}]: {message}")
    }
}
