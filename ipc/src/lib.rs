//! ZeroMQ transport and the messages between processes.
//!
//! Each process has one [`Server`] and a [`Client`] for each process that it needs. A module for
//! each kind of process holds the messages that its server takes and gives.

pub mod bfd;
pub mod fib;
pub mod rib;
pub mod roles;
pub mod speaker;
pub mod sysdb;
pub mod sysmgr;

mod codec;
mod link;
mod questioner;
mod site;

pub use codec::{CodecError, decode, encode, encode_into};
pub use link::{
    Client, ClientId, Event, LinkError, PROTOCOL_VERSION, Protocol, Server, wait_for_any,
};
pub use questioner::Questioner;
pub use site::Site;
