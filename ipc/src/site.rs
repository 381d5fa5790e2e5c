//! Where a router's processes find each other: its state folder.

use std::fs::{self, File};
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
    only_node: Option<Node>,
    pub(crate) context: zmq::Context,
}

impl Site {
    /// The folder of sockets inside the state folder. `holdfast run` makes it.
    pub const SOCKET_DIR: &str = "run";
    /// The folder inside the state folder for the files that SSH logins load and save, and for
    /// dumps.
    pub const FILES_DIR: &str = "files";
    /// The file among the sockets that names this host's node, if the others are on other hosts.
    pub const NODE_FILE: &str = "node";

    pub fn open(state_dir: &Path) -> io::Result<Self> {
        let folder = state_dir.join(Self::SOCKET_DIR);
        let sockets = Arc::new(File::open(&folder)?);
        let only_node = match fs::read_to_string(folder.join(Self::NODE_FILE)) {
            Ok(name) => Some(name.parse().map_err(io::Error::other)?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        Ok(Self {
            state_dir: state_dir.to_owned(),
            sockets,
            only_node,
            context: zmq::Context::new(),
        })
    }

    /// Whether each node of the router is on a host of its own.
    pub fn is_distributed(&self) -> bool {
        self.only_node.is_some()
    }

    /// This host's node, in a router that is distributed.
    pub fn only_node(&self) -> Option<Node> {
        self.only_node
    }

    pub fn state_dir(&self) -> &Path {
        &self.state_dir
    }

    /// The nodes on this host.
    pub fn local_nodes(&self) -> impl Iterator<Item = Node> + use<> {
        let only_node = self.only_node;
        Node::ALL.into_iter().filter(move |&node| only_node.is_none_or(|only| only == node))
    }

    /// A socket's path may hold only 107 bytes, so it goes through the open folder.
    pub fn socket_named(&self, name: &str) -> PathBuf {
        format!("/proc/self/fd/{}/{name}", self.sockets.as_raw_fd()).into()
    }

    pub fn socket_path(&self, node: Node, process: ProcessName) -> PathBuf {
        self.socket_named(&format!("{node}-{process}"))
    }

    pub(crate) fn endpoint(&self, node: Node, process: ProcessName) -> String {
        format!("ipc://{}", self.socket_path(node, process).display())
    }
}
