//! Bidirectional Forwarding Detection (RFC 5880, 5881, 5883), in asynchronous mode.
//!
//! A `session` is one state machine and the `table` holds them all; neither has I/O or a clock.
//! The `process` joins the table to the `sockets` and to its clients. Whatever the peers know of
//! the sessions is in a `record`, from which the next process, on this host or on the other RP's,
//! carries on.

mod listeners;
mod log;
mod packet;
mod priority;
mod process;
mod record;
mod session;
mod sockets;
mod table;

pub use process::run;

/// Since the Unix epoch as a process starts, and steady from then on.
type Time = std::time::Duration;

/// Our number for a session. It is never zero.
type Discriminator = u32;
