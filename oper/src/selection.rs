//! Why a BGP path is not in use.

use serde::{Deserialize, Serialize};

/// A step of best-path selection, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
    LongLivedStale,
    OriginValidity,
    PreBestpathCost,
    Weight,
    LocalPreference,
    Local,
    Aigp,
    AsPath,
    Origin,
    Med,
    /// Against a path from its own neighbouring AS, which is not the best path's.
    MedWithinAs,
    External,
    IgpMetric,
    IgpCost,
    /// The best path was there first (RFC 5004).
    Age,
    RouterId,
    ClusterList,
    NeighborAddress,
    /// `network` over `redistribute`.
    Network,
    PathId,
}

/// What dampening remembers of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flaps {
    pub penalty: u32,
    pub count: u32,
    /// Since the first flap.
    pub duration_seconds: u64,
    /// `None` unless the path is suppressed.
    pub reuse_in_seconds: Option<u64>,
    pub half_life_minutes: u8,
    pub reuse: u16,
    pub suppress: u16,
    pub max_suppress_minutes: u8,
}
