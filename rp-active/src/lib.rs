//! Runs the BGP engine from live sockets, so that a standby can take over at any instant.
//!
//! Whatever changes the engine is first an entry in the [journal](journal::Entry). The entries of
//! each turn of the loop are sent to the standby under a numbered *post-it*. Meanwhile the *gate*
//! holds back every TCP segment that the kernel wants to send, until the standby has acknowledged
//! a post-it that covers it. So nothing that a peer has been told, be it a byte or an
//! acknowledgement, is unknown to the standby.

pub mod journal;
pub mod snapshot;

mod active;
mod discovery;
mod events;
mod gate;
mod host;
#[cfg(test)]
mod proof;
mod replica;
mod replication;
mod scopes;
mod show;
mod stream;
mod tcp;

pub use active::Active;
pub use gate::remove_gate;
use host::unix_ms;
pub use host::{Clock, Host, Stop};
pub use replica::{Replica, RibTraffic};
pub use show::answer;
