//! Talking to a node's sysmgr.

use oper::process::{Process, ProcessName};
use serde::{Deserialize, Serialize};

use crate::Protocol;

pub struct Sysmgr;

impl Protocol for Sysmgr {
    const SERVER: ProcessName = ProcessName::Sysmgr;
    type Request = Request;
    type Reply = Reply;
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// The node's processes, the sysmgr among them.
    Processes,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Processes(Vec<Process>),
}
