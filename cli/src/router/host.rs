//! What the shell asks about the hosts under the router: their kernels, logs and networks.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::time::Instant;
use std::{io, thread};

use config::Management;
use ipc::fib::{self, Fib};
use ipc::sysmgr::{self, Sysmgr};
use nix::sched::{CloneFlags, setns};
use nix::sys::socket::{getsockopt, sockopt};
use oper::Node;
use oper::log::Entry;
use oper::process::ProcessName;

use super::{PATIENCE, Router, STATUS_PATIENCE};
use crate::error::{Error, Result};
use crate::link::{Heard, Link};

/// The FIB agent of the host that is forwarding.
pub struct FibAgent(Link<Fib>);

impl FibAgent {
    pub fn ask(&mut self, query: fib::Query) -> Result<fib::Answer> {
        match self.0.ask(&fib::Request::Show(query), Instant::now() + PATIENCE) {
            Heard::Reply(fib::Reply::Shown(answer)) => {
                answer.map_err(|reason| Error::failed(format!("fib-agent cannot answer: {reason}")))
            }
            _ => Err(Error::failed("fib-agent does not answer")),
        }
    }
}

impl Router {
    pub fn fib_agent(&mut self) -> Result<FibAgent> {
        let node = match self.site.is_distributed() {
            true => self.roles()?.active_node().ok_or_else(|| Error::failed("no RP is active"))?,
            false => Node::Lc0,
        };
        Link::open(&self.site, node).map(FibAgent)
    }

    pub fn management(&mut self) -> Result<Management> {
        Management::from_text(&self.store.running()?.value.text)
            .map_err(|error| Error::failed(format!("cannot read the configuration: {error}")))
    }

    /// `None` if the node's sysmgr does not answer soon.
    pub fn log(&self, node: Node) -> Result<Option<Vec<Entry>>> {
        let mut link = Link::<Sysmgr>::open(&self.site, node)?;
        Ok(match link.ask(&sysmgr::Request::Log, Instant::now() + STATUS_PATIENCE) {
            Heard::Reply(sysmgr::Reply::Log(entries)) => Some(entries),
            _ => None,
        })
    }

    /// Runs `open` in the router's network namespace, which need not be the shell's.
    pub fn in_its_network<T: Send>(
        &self,
        open: impl FnOnce() -> io::Result<T> + Send,
    ) -> io::Result<T> {
        let node = self.site.only_node().unwrap_or(Node::Lc0);
        let sysmgr = UnixStream::connect(self.site.socket_path(node, ProcessName::Sysmgr))?;
        let pid = getsockopt(&sysmgr, sockopt::PeerCredentials)?.pid();
        // Each namespace has its own file. The link under `ns` is closed to a login, which has
        // fewer capabilities than a sysmgr.
        if fs::metadata(format!("/proc/{pid}/net/dev"))?.ino()
            == fs::metadata("/proc/self/net/dev")?.ino()
        {
            return open();
        }
        let network = File::open(format!("/proc/{pid}/ns/net"))?;
        let visit =
            || setns(network, CloneFlags::CLONE_NEWNET).map_err(Into::into).and_then(|()| open());
        thread::scope(|scope| scope.spawn(visit).join()).map_err(|_| io::ErrorKind::Other)?
    }
}
