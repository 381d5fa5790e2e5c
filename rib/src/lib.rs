//! The routing table of one RP: route sources, distance, recursive next hops, and what BGP and
//! the FIB agent are told about them.
//!
//! [`Rib`] is the whole logic, with no I/O and no clock; [`run`] connects it to its neighbours.

mod bfd;
mod bfd_link;
mod bgp_table;
mod download;
mod engine;
mod fences;
mod foreign;
mod legs;
mod local;
mod next_hop_policy;
mod next_hops;
mod ports;
mod process;
mod resolve;
mod routes;
mod session;
mod show;

pub use engine::Rib;
pub use next_hop_policy::NextHopPolicy;
pub use process::run;

/// Time since the RIB started.
pub type Seconds = u32;
