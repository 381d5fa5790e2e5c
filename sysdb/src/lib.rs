//! The raft-replicated store: the running configuration, its commits, and the RP roles.
//!
//! Each node runs one member. `member` is the logic, with no I/O or clock of its own, and `state`
//! is what it replicates. `process` joins a member to its links and its `disk`.

mod disk;
mod image;
mod links;
mod log;
mod member;
mod process;
mod raft_logger;
mod state;

pub use disk::{FORMAT_VERSION, check_format, exists};
pub use process::run;
