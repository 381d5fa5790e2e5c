//! What the limits on prefixes and on memory have to say.

use std::fmt;

use bgp_wire::Family;
use config::NeighborId;

use super::{Notice, Severity};

#[derive(Debug, PartialEq)]
pub enum LimitNotice {
    Prefixes { neighbor: NeighborId, family: Family, count: u64, maximum: u32, level: Level },
    Flows(Family),
    ReadingStopped { used: u64, limit: u64 },
    ReadingResumed { used: u64, limit: u64 },
    Shed { neighbor: NeighborId, bytes: u64, limit: u64 },
}

/// How near a neighbour has come to its `maximum-prefix`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Threshold,
    Exceeded,
    Discarding,
}

impl LimitNotice {
    pub(super) fn severity(&self) -> Severity {
        match self {
            Self::Shed { .. } => Severity::Error,
            Self::Prefixes { level: Level::Threshold, .. } | Self::ReadingResumed { .. } => {
                Severity::Info
            }
            Self::Prefixes { .. } | Self::Flows(_) | Self::ReadingStopped { .. } => {
                Severity::Warning
            }
        }
    }
}

impl From<LimitNotice> for Notice {
    fn from(notice: LimitNotice) -> Self {
        Self::Limit(notice)
    }
}

impl fmt::Display for LimitNotice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mib = |bytes: u64| format!("{} MiB", bytes >> 20);
        match *self {
            Self::Prefixes { neighbor, family, count, maximum, level } => {
                let what = format!("No. of {family} prefixes received from {neighbor}");
                match level {
                    Level::Threshold => {
                        write!(f, "5-MAXPFX : {what} has reached {count}, max {maximum}")
                    }
                    Level::Exceeded => {
                        write!(f, "4-MAXPFXEXCEED : {what}: {count} exceed limit {maximum}")
                    }
                    Level::Discarding => write!(
                        f,
                        "4-MAXPFXDISCARD : {what} has reached limit {maximum}; extra paths are discarded"
                    ),
                }
            }
            Self::Flows(family) => write!(
                f,
                "4-FLOWSPEC_LIMIT : Only the first {} rules of {family} are enforced",
                oper::flowspec::MAX_INSTALLED
            ),
            Self::ReadingStopped { used, limit } => write!(
                f,
                "4-MEMORY_LOW : {} of the limit of {} are in use; nothing more is read from neighbors",
                mib(used),
                mib(limit)
            ),
            Self::ReadingResumed { used, limit } => write!(
                f,
                "5-MEMORY_NORMAL : {} of the limit of {} are in use; reading goes on",
                mib(used),
                mib(limit)
            ),
            Self::Shed { neighbor, bytes, limit } => write!(
                f,
                "2-MEMORY_SHED : Neighbor {neighbor} holds the most memory, about {} of the limit of {}, \
                 and is kept down until 'clear bgp {neighbor}' or a higher 'bgp maximum memory'",
                mib(bytes),
                mib(limit)
            ),
        }
    }
}
