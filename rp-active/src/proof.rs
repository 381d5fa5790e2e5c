//! Evidence that the protocol between the speakers is right, whatever the timing.
//!
//! Both parts run the real [`Replication`](crate::replication::Replication) and
//! [`Roles`](ipc::roles::Roles). Raft is modelled as what it promises: one copy of the roles, which
//! proposals reach late, twice or never, and of which each speaker knows some earlier state.

mod model;
mod peer;
mod simulation;
mod speaker;

use ipc::roles::{ProcessId, SpeakerId};
use oper::Node;

fn speaker_id(node: Node, run: u32) -> SpeakerId {
    let mut process = ProcessId::current().unwrap();
    process.pid = run;
    SpeakerId { node, process }
}
