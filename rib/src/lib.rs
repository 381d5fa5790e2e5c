//! The routing tables of one RP: route sources, distance, recursive next hops, labels, and what BGP
//! and the FIB agent are told about them.
//!
//! [`Rib`] is the whole logic, with no I/O and no clock; [`run`] connects it to its neighbours.

mod bfd;
mod bfd_link;
mod bgp_table;
mod download;
mod engine;
mod fences;
mod foreign;
mod labels;
mod legs;
mod local;
mod next_hop_policy;
mod next_hops;
mod obstacles;
mod ports;
mod process;
mod resolution;
mod resolve;
mod routes;
mod session;
mod show;
mod table;
mod watch;

pub use engine::Rib;
pub use next_hop_policy::NextHopPolicy;
pub use process::run;

/// Time since the RIB started.
pub type Seconds = u32;
