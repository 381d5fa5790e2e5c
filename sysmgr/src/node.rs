//! The `sysmgr` process of one node.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipc::sysmgr::{Reply, Request, Sysmgr};
use ipc::{Server, Site};
use oper::Node;
use oper::process::ProcessName;

use crate::Launcher;
use crate::slot::Slot;
use crate::supervisor::Supervisor;

/// How often a node that is starting looks whether the store is ready.
const RELEASE_INTERVAL: Duration = Duration::from_millis(10);

/// The processes of `node` that act on the configuration. Every node also has a sysdb.
pub(crate) fn services(node: Node) -> &'static [ProcessName] {
    match node {
        Node::Rp0 | Node::Rp1 => &[ProcessName::Rib, ProcessName::Bgp],
        Node::Lc0 => &[ProcessName::FibAgent],
    }
}

/// Lets `node` start its services. It is a file, so that a later sysmgr sees it too.
pub(crate) fn release(state_dir: &Path, node: Node) -> io::Result<()> {
    File::create(release_file(state_dir, node)).map(drop)
}

fn release_file(state_dir: &Path, node: Node) -> PathBuf {
    state_dir.join(Site::SOCKET_DIR).join(format!("{node}-released"))
}

/// Supervises `node` until it is killed. Standard input must be the router's lifeline.
pub fn run(site: &Site, node: Node, launcher: Launcher) -> anyhow::Result<()> {
    let slot = |name| Slot::new(site.state_dir(), node, name);
    let lifeline = io::stdin();
    let mut server = Server::<Sysmgr>::bind(site, node)?;
    let mut supervisor = Supervisor::new(launcher, lifeline.as_fd());
    supervisor.add(slot(ProcessName::Sysdb));
    let mut held_back = services(node);
    loop {
        if !held_back.is_empty() && release_file(site.state_dir(), node).exists() {
            std::mem::take(&mut held_back).iter().for_each(|&name| supervisor.add(slot(name)));
        }
        supervisor.advance();
        while let Some((client, Request::Processes)) = server.try_recv() {
            let mut processes = vec![slot(ProcessName::Sysmgr).describe(Some(std::process::id()))];
            processes.extend(supervisor.processes());
            processes.extend(held_back.iter().map(|&name| slot(name).describe(None)));
            server.send(client, &Reply::Processes(processes));
        }
        supervisor.wait(server.fd(), (!held_back.is_empty()).then_some(RELEASE_INTERVAL));
    }
}
