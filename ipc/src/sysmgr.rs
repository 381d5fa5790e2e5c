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
    /// Ends one process, which is then started again. Answered like `Processes`, unless the
    /// process is the sysmgr.
    End { pid: u32, ending: Ending },
    /// Ends every process of the node, the sysmgr last. Not answered.
    Reload,
    /// The node's log buffer.
    Log,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Ending {
    /// SIGTERM, on which an active speaker hands its sessions over.
    Restart,
    /// SIGKILL.
    Crash,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Processes(Vec<Process>),
    Log(Vec<oper::log::Entry>),
}
