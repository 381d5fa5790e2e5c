//! The BGP engine: sessions, tables, best path and update groups.
//!
//! The [`Engine`] is a deterministic state machine. It has no I/O, clock, thread or randomness:
//! all that can change it is an [`Input`], and all that it does is an [`Output`]. Two engines fed
//! the same inputs hold the same tables and write the same bytes, which is how the standby can
//! carry on in the middle of a message. Nothing here may depend on the order of a hash table.
//!
//! Each VRF is an instance of what follows, and `table::guests` carries paths between them.
//!
//! ```text
//!  bytes -> session -> table::import -> table::routes -> table::export -> bytes
//!                      table::originate ---^    `------> table::download -> RIB
//! ```

mod debugger;
mod engine;
mod impact;
mod input;
mod labels;
mod local_routes;
mod notice;
mod output;
mod session;
mod settings;
mod store;
mod table;
mod tap;
mod time;

pub use engine::{Engine, Now, Observer, Poison, View};
pub use impact::{Assessment, Changes, Example, Excerpt, Impact, Tally};
pub use input::{ConnectionId, Direction, Endpoints, FromRib, Input, MemoryUse};
pub use notice::{Level, LimitNotice, Notice, ResetReason, Severity};
pub use output::{CacheOrder, Output, ToRib, Transport};
pub use rtr::Event as CacheEvent;
pub use session::UnnumberedLink;
pub use time::Time;
