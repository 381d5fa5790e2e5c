//! Operational state: the facts that processes exchange, and the answers to `show` commands.
//!
//! This is plain data. It travels in bincode, which is not self-describing, so no type may use
//! `skip_serializing_if`, `flatten` or `tag`. The answers are also printed as JSON, where field
//! names are a promise to users.

pub mod bfd;
pub mod bgp;
pub mod clear;
pub mod conduct;
pub mod debug;
pub mod event;
pub mod flowspec;
pub mod kernel;
pub mod listing;
pub mod log;
pub mod monitoring;
pub mod neighbor;
pub mod nsr;
pub mod process;
pub mod route;
pub mod rpki;
pub mod speaker;

mod data_plane;
mod interface;
mod node;
mod selection;

pub use data_plane::{DataPlane, Obstacle, link_name, vrf_device};
pub use interface::{Interface, InterfaceIndex};
pub use node::Node;
