//! A network in a box, for the demo, the benchmark and the scenarios.
//!
//! A [`Lab`] is one router with peers around it, each on a host of its own. The lab judges the
//! router only by what others see: the peers' records and tables, the wire, the kernel's table
//! and traffic. [`isolate`] comes first; it keeps all of that away from the machine.

pub mod bench;
pub mod demo;
pub mod drill;

mod cable;
mod cluster;
mod crowd;
mod daemon;
mod holdfast;
mod host;
mod kernel;
mod link;
mod netlink;
mod peer;
mod ping;
mod plan;
mod progress;
mod routes;
mod sandbox;
mod shell;
mod sockopt;
mod speaker;
mod stayrtr;
mod switch;
mod table;
mod text;
mod topology;
mod transit;
mod wait;
mod wire;

pub use cable::{Cable, Fate, Segment};
pub use cluster::{Cluster, Member};
pub use daemon::{Daemon, Heard, Offer, RouteKey, keyword};
pub use holdfast::{Holdfast, Process};
pub use host::{Host, Usage};
pub use kernel::{Kernel, Target};
pub use link::Link;
pub use peer::{Peer, SessionRecord};
pub use ping::{Ping, PingReport};
pub use plan::{PeerPlan, Plan, ROUTER_AS, Router, Transport};
pub use routes::{Difference, Path, Routes};
pub use sandbox::isolate;
pub use speaker::{Churn, Script, Speaker};
pub use stayrtr::{Aspa, Roa, Stayrtr};
pub use table::{Announced, Group, Mrt, Recorded, Table};
pub use topology::Lab;
pub use wait::eventually;
pub use wire::Disturbances;
