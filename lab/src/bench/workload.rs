//! What can be measured, on which routers, and at what size.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{ValueEnum, value_parser};
use serde::{Deserialize, Serialize};

use super::row::Outcome;
use super::trial::Trial;
use super::{growth, latency, load, repair, route_server, sessions, steady, vpn};
use crate::crowd::Crowd;
use crate::daemon::{Bird, Frr};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Contender {
    /// Holdfast with its standby ready throughout
    Holdfast,
    /// Holdfast with `nsr disable`
    HoldfastNoNsr,
    Bird,
    Frr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Workload {
    /// One feed to one peer
    OneFeed,
    /// Ten feeds of the whole table, each winning a tenth, to one peer
    TenFeeds,
    /// Those ten feeds all close at once
    FeedsDrop,
    /// One feed to 50 peers
    FiftyPeers,
    /// One feed into the kernel
    Kernel,
    /// One feed through an inbound filter to one peer, beside one-feed; not for FRR
    Policy,
    /// Single updates through an idle router, and through one that is loading a table
    Latency,
    /// The gap in traffic when the next hop of the whole table fails; for Holdfast
    Repair,
    /// Thousands of sessions through a switchover; for Holdfast with NSR
    Sessions,
    /// Millions of generated paths, and a new standby; for Holdfast
    Growth,
    /// An exchange whose clients each have their own policies; not for FRR
    RouteServer,
    /// An idle router with the table; with --minutes, also a busy one over time
    Steady,
    /// The table as VPN routes, reflected to 20 clients; not for BIRD
    VpnReflector,
    /// The table as VPN routes, each imported by one of many VRFs; for Holdfast
    VpnImport,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Sizes")]
pub(super) struct Sizes {
    /// For latency: the least number of updates to time
    #[arg(long, value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = value_parser!(u32).range(1..=latency::MAX_PROBES as i64))]
    pub probes: u32,
    /// For sessions: how many, with 100 routes each
    #[arg(long, value_name = "N", default_value_t = 5000)]
    #[arg(value_parser = value_parser!(u32).range(1..i64::from(Crowd::MAX_MEMBERS)))]
    pub sessions: u32,
    /// For growth: the numbers of paths, ten to each prefix
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "2000000,20000000")]
    #[arg(value_parser = value_parser!(u32).range(100..=100_000_000))]
    pub paths: Vec<u32>,
    /// For route-server: its clients
    #[arg(long, value_name = "N", default_value_t = 200)]
    #[arg(value_parser = value_parser!(u32).range(3..=1000))]
    pub clients: u32,
    /// For route-server: the prefixes of all clients together
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub client_prefixes: u32,
    /// For vpn-import: the numbers of VRFs
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "10,100,1000")]
    #[arg(value_parser = value_parser!(u32).range(1..=10_000))]
    pub vrfs: Vec<u32>,
    /// For steady: how long to watch the idle router
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u32).range(1..))]
    pub idle_seconds: u32,
    /// For steady: then churn, flap and switch over for this long
    #[arg(long, value_name = "N", value_parser = minutes)]
    pub minutes: Option<Duration>,
}

fn minutes(text: &str) -> Result<Duration> {
    let minutes: f64 = text.parse()?;
    ensure!(minutes > 0.0 && minutes <= 100_000.0, "it must be above 0 and at most 100000");
    Ok(Duration::from_secs_f64(60.0 * minutes))
}

impl Contender {
    pub fn is_holdfast(self) -> bool {
        matches!(self, Self::Holdfast | Self::HoldfastNoNsr)
    }

    /// Fails if it is not installed.
    pub fn version(self) -> Result<String> {
        match self {
            Self::Holdfast | Self::HoldfastNoNsr => Ok(env!("CARGO_PKG_VERSION").to_owned()),
            Self::Bird => Bird::version(),
            Self::Frr => Frr::version(),
        }
    }
}

impl Workload {
    pub fn suits(self, router: Contender) -> bool {
        match self {
            Self::Policy | Self::RouteServer => router != Contender::Frr,
            Self::VpnReflector => router != Contender::Bird,
            Self::Repair | Self::Growth | Self::VpnImport => router.is_holdfast(),
            Self::Sessions => router == Contender::Holdfast,
            _ => true,
        }
    }

    pub fn run(self, trial: &Trial<'_>) -> Result<Vec<Outcome>> {
        match self {
            Self::OneFeed | Self::Policy => load::run(trial, self, 1, 1),
            Self::TenFeeds | Self::FeedsDrop => load::run(trial, self, 10, 1),
            Self::FiftyPeers => load::run(trial, self, 1, 50),
            Self::Kernel => load::run(trial, self, 1, 0),
            Self::Latency => latency::run(trial),
            Self::Repair => repair::run(trial),
            Self::Sessions => sessions::run(trial),
            Self::Growth => growth::run(trial),
            Self::RouteServer => route_server::run(trial),
            Self::Steady => steady::run(trial),
            Self::VpnReflector => vpn::reflect(trial),
            Self::VpnImport => vpn::import(trial),
        }
    }
}
