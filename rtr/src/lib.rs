//! The RPKI's records, and the protocol that fetches them from a cache (RFC 6810, RFC 8210, and
//! version 2 for ASPA).
//!
//! Like the engine that it is part of, this has no I/O, clock or threads. A set of [`Records`]
//! never changes: the next is built beside it, a slice at a time, and replaces it whole. So no
//! route sees half of an update.
//!
//! ```text
//!  bytes -> Client -> Records --+
//!  bytes -> Client -> Records --+--> Union -> Records in use, and their Changes
//!       `rpki route`: Records --+
//! ```

mod aspa;
mod client;
mod pdu;
#[cfg(test)]
mod properties;
mod records;
mod union;
mod update;

pub use aspa::Direction;
pub use client::{Action, Client, Event, Report};
pub use records::Records;
pub use union::{Changes, Union};

/// The records that are merged in one slice of work.
const SLICE: usize = 8192;
