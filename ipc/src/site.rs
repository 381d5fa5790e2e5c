//! Where a router's processes find each other: its state folder.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use oper::Node;
use oper::process::ProcessName;

/// An open state folder and this process's ZeroMQ context. Every link holds a clone.
#[derive(Clone)]
pub struct Site {
    state_dir: PathBuf,
    sockets: Arc<File>,
    pub(crate) context: zmq::Context,
}

impl Site {
    /// The folder of sockets inside the state folder. `holdfast run` makes it.
    pub const SOCKET_DIR: &str = "run";

    pub fn open(state_dir: &Path) -> io::Result<Self> {
        let sockets = Arc::new(File::open(state_dir.join(Self::SOCKET_DIR))?);
        Ok(Self { state_dir: state_dir.to_owned(), sockets, context: zmq::Context::new() })
    }

    pub fn state_dir(&self) -> &Path {
        &self.state_dir
    }

    /// A socket's path may hold only 107 bytes, so it goes through the open folder.
    pub(crate) fn endpoint(&self, node: Node, process: ProcessName) -> String {
        format!("ipc:///proc/self/fd/{}/{node}-{process}", self.sockets.as_raw_fd())
    }
}
