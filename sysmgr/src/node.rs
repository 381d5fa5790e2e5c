//! The `sysmgr` process of one node.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipc::sysmgr::{Ending, Reply, Request, Sysmgr};
use ipc::{Server, Site};
use nix::sys::signal::{SigSet, Signal, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oper::Node;
use oper::process::ProcessName::{self, Bgp, FibAgent, Metrics, Relay, Rib, Sysdb};

use crate::management::Follower;
use crate::slot::Slot;
use crate::supervisor::Supervisor;
use crate::{Launcher, stop};

/// How often a node that is starting looks whether the store is ready.
const RELEASE_INTERVAL: Duration = Duration::from_millis(10);

/// The processes that every node needs to reach the store.
pub(crate) fn foundation(site: &Site) -> &'static [ProcessName] {
    if site.is_distributed() { &[Relay, Sysdb] } else { &[Sysdb] }
}

/// The processes of `node` that act on the configuration.
pub(crate) fn services(site: &Site, node: Node) -> &'static [ProcessName] {
    match (node, site.is_distributed()) {
        (Node::Rp0 | Node::Rp1, false) => &[Rib, Bgp],
        (Node::Rp0 | Node::Rp1, true) => &[FibAgent, Rib, Bgp],
        (Node::Lc0, false) => &[FibAgent],
        (Node::Lc0, true) => &[],
    }
}

/// Lets `node` start its services. It is a file, so that a later sysmgr sees it too.
pub(crate) fn release(state_dir: &Path, node: Node) -> io::Result<()> {
    File::create(release_file(state_dir, node)).map(drop)
}

fn release_file(state_dir: &Path, node: Node) -> PathBuf {
    state_dir.join(Site::SOCKET_DIR).join(format!("{node}-released"))
}

/// Supervises `node` until it is killed or reloaded. Standard input must be the router's lifeline.
pub fn run(
    site: &Site,
    node: Node,
    serves_metrics: bool,
    launcher: Launcher,
) -> anyhow::Result<()> {
    let slot = |name| Slot::new(site.state_dir(), node, name);
    let lifeline = io::stdin();
    let child_signal = SigSet::from(Signal::SIGCHLD);
    child_signal.thread_block()?;
    let children =
        SignalFd::with_flags(&child_signal, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
    let mut server = Server::<Sysmgr>::bind(site, node)?;
    let mut supervisor = Supervisor::new(launcher, lifeline.as_fd());
    foundation(site).iter().for_each(|&name| supervisor.add(slot(name)));
    if serves_metrics && node == site.only_node().unwrap_or(Node::Lc0) {
        supervisor.add(slot(Metrics));
    }
    let mut held_back = services(site, node);
    let mut follower = Follower::connect(site, node)?;
    loop {
        if !held_back.is_empty() && release_file(site.state_dir(), node).exists() {
            std::mem::take(&mut held_back).iter().for_each(|&name| supervisor.add(slot(name)));
        }
        while children.read_signal()?.is_some() {}
        follower.advance(&mut supervisor);
        supervisor.advance();
        while let Some((client, request)) = server.try_recv() {
            match request {
                Request::Processes => {}
                Request::End { pid, ending } => end(&mut supervisor, pid, ending)?,
                Request::Log => {
                    server.send(client, &Reply::Log(syslog::buffer::read(site.state_dir(), node)));
                    continue;
                }
                Request::Reload => {
                    reload(site, node);
                    return Ok(());
                }
            }
            let mut processes = vec![slot(ProcessName::Sysmgr).describe(Some(std::process::id()))];
            processes.extend(supervisor.processes());
            processes.extend(held_back.iter().map(|&name| slot(name).describe(None)));
            server.send(client, &Reply::Processes(processes));
        }
        let fds = [follower.fds(), vec![server.fd(), children.as_raw_fd()]].concat();
        supervisor.wait(&fds, (!held_back.is_empty()).then_some(RELEASE_INTERVAL));
    }
}

fn end(supervisor: &mut Supervisor, pid: u32, ending: Ending) -> nix::Result<()> {
    let (signal, cause) = match ending {
        Ending::Restart => (Signal::SIGTERM, "process restart"),
        Ending::Crash => (Signal::SIGKILL, "process crash"),
    };
    tracing::info!("%OS-SYSMGR-5-REQUEST : An operator has asked for '{cause}' of pid {pid}");
    supervisor.end(pid, signal, cause);
    if pid == std::process::id() { raise(signal) } else { Ok(()) }
}

/// The next sysmgr finds the node empty, and starts it afresh.
fn reload(site: &Site, node: Node) {
    tracing::info!("%OS-SYSMGR-5-RELOAD : An operator has asked for a reload of {node}");
    let mut slots = Slot::all(site);
    slots.retain(|slot| slot.node == node && slot.name != ProcessName::Sysmgr);
    slots.push(Slot::new(site.state_dir(), node, ProcessName::Ssh));
    stop::in_order(slots.clone(), Signal::SIGTERM);
    slots.iter().for_each(|slot| slot.update_record(|record| record.note_exit("reload".into())));
}
