//! What a sysmgr does for the configuration: it names the log hosts to its node's processes, and
//! keeps each optional process for as long as it is configured.

use std::collections::BTreeMap;
use std::os::fd::RawFd;

use config::Management;
use ipc::sysdb::{Change, Watch};
use ipc::{LinkError, Site};
use oper::Node;
use oper::process::ProcessName::{self, Bfd, FibAgent, Hooks, Ssh};

use crate::slot::Slot;
use crate::supervisor::Supervisor;

pub struct Follower<'a> {
    site: &'a Site,
    node: Node,
    sysdb: Watch,
    /// Whether each optional process is wanted. Empty until the configuration is known.
    wanted: BTreeMap<ProcessName, bool>,
}

impl<'a> Follower<'a> {
    pub fn connect(site: &'a Site, node: Node) -> Result<Self, LinkError> {
        Ok(Self { site, node, sysdb: Watch::connect(site)?, wanted: BTreeMap::new() })
    }

    pub fn fds(&self) -> Vec<RawFd> {
        self.sysdb.fds()
    }

    pub fn advance(&mut self, supervisor: &mut Supervisor) {
        while let Some(change) = self.sysdb.try_recv() {
            let Change::Running(running) = change else { continue };
            match Management::from_text(&running.text) {
                Ok(config) => self.apply(&config, &running.text, supervisor),
                Err(error) => tracing::error!(
                    "%OS-SYSMGR-3-CONFIG : Cannot apply commit {}: {error}",
                    running.commit
                ),
            }
        }
    }

    fn apply(&mut self, config: &Management, text: &str, supervisor: &mut Supervisor) {
        let state_dir = self.site.state_dir();
        if let Err(error) = syslog::hosts::publish(state_dir, self.node, config) {
            tracing::error!("%OS-SYSLOG-3-HOSTS : Cannot change the log hosts: {error}");
        }
        // One on each host that has the router's interfaces.
        if !crate::node::services(self.site, self.node).contains(&FibAgent) {
            return;
        }
        self.keep(Ssh, config.ssh.is_some(), supervisor);
        self.keep(Hooks, !config.hooks.is_empty(), supervisor);
        // It is never dismissed: it has to tell the peers of the last sessions that they are off.
        if config::may_use_bfd(text) || Slot::new(state_dir, self.node, Bfd).record().starts > 0 {
            self.keep(Bfd, true, supervisor);
        }
    }

    fn keep(&mut self, name: ProcessName, wanted: bool, supervisor: &mut Supervisor) {
        if self.wanted.insert(name, wanted) == Some(wanted) {
            return;
        }
        let slot = Slot::new(self.site.state_dir(), self.node, name);
        if wanted { supervisor.add(slot) } else { supervisor.dismiss(&slot) }
    }
}
