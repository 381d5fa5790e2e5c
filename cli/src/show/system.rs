//! `show redundancy` and `show processes`.

use std::io::{self, Write};

use config::syntax::Phrase;
use ipc::roles::{Epoch, Roles};
use ipc::sysdb::Read;
use oper::Node;
use oper::nsr::{NsrState, NsrStatus};
use oper::process::Process;
use serde::Serialize;

use super::time::age;
use super::{Output, nsr, or_blank};
use crate::error::Result;
use crate::router::Router;

#[derive(Serialize)]
pub(super) struct Redundancy {
    active: Option<Node>,
    standby: Option<Node>,
    nsr_ready: bool,
    epoch: Epoch,
    /// Without one, roles cannot change.
    quorum: bool,
    /// `None` if the active speaker did not answer.
    nsr: Option<NsrStatus>,
}

#[derive(Default, Serialize)]
pub(super) struct Processes {
    processes: Vec<ProcessRow>,
    /// The nodes whose sysmgr did not answer.
    unreachable: Vec<Node>,
}

#[derive(Serialize)]
struct ProcessRow {
    #[serde(flatten)]
    process: Process,
    role: Option<&'static str>,
}

pub fn redundancy(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    let roles = router.store.roles()?;
    let nsr = roles.value.active_node().map(|node| router.nsr_status(node)).transpose()?.flatten();
    let text = if phrase.has("summary") { Redundancy::write_summary } else { Redundancy::write };
    out.answer(&Redundancy::new(&roles, nsr), text)
}

pub fn processes(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let active = router.roles()?.active_node();
    let mut answer = Processes::default();
    for node in Node::ALL {
        answer.add(node, active, router.processes(node)?);
    }
    out.answer(&answer, Processes::write)
}

impl Redundancy {
    pub fn new(roles: &Read<Roles>, nsr: Option<NsrStatus>) -> Self {
        let (quorum, roles) = (roles.confirmed, roles.value);
        let speaker_ready = nsr.as_ref().is_some_and(|nsr| nsr.state == NsrState::Ready);
        Self {
            active: roles.active_node(),
            standby: roles.active_node().and_then(Node::partner),
            nsr_ready: quorum && roles.standby.is_some() && speaker_ready,
            epoch: roles.epoch,
            quorum,
            nsr,
        }
    }

    fn locations(&self) -> Option<(&'static str, &'static str)> {
        Some((self.active?.location(), self.standby?.location()))
    }

    fn obstacle(&self) -> Option<&'static str> {
        (!self.nsr_ready).then(|| match self.nsr.as_ref().map(|nsr| nsr.state) {
            _ if !self.quorum => "sysdb has no quorum",
            None => "the active speaker does not answer",
            Some(NsrState::Disabled) => "'nsr disable' is configured",
            Some(NsrState::NoStandby) => "no standby speaker has joined",
            Some(NsrState::OtherBuild) => "it runs another build",
            Some(NsrState::Synchronizing | NsrState::Ready) => "it is synchronizing",
        })
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let Some((active, standby)) = self.locations() else {
            return writeln!(out, "No node is in ACTIVE role");
        };
        writeln!(out, "Redundancy information for node {active}:\n{}", "=".repeat(42))?;
        writeln!(out, "Node {active} is in ACTIVE role")?;
        writeln!(out, "Partner node ({standby}) is in STANDBY role")?;
        match self.obstacle() {
            None => writeln!(out, "Standby node in {standby} is NSR-ready")?,
            Some(reason) => writeln!(out, "Standby node in {standby} is not NSR-ready: {reason}")?,
        }
        writeln!(out, "\nEpoch {}", self.epoch)?;
        self.nsr.iter().try_for_each(|status| nsr::write_events(status, out))
    }

    pub fn write_summary(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "  Active/Primary   Standby/Backup\n  --------------   --------------")?;
        let Some((active, standby)) = self.locations() else { return Ok(()) };
        let state = match self.nsr.as_ref().map(|nsr| nsr.state) {
            _ if self.nsr_ready => "Node Ready, NSR: Ready",
            Some(NsrState::Disabled) => "Node Not Ready, NSR: Not Configured",
            _ => "Node Not Ready, NSR: Not Ready",
        };
        writeln!(out, "   {active}(A)    {standby}(S) ({state})")
    }
}

impl Processes {
    pub fn add(&mut self, node: Node, active: Option<Node>, processes: Option<Vec<Process>>) {
        let role = node.partner().map(|_| if active == Some(node) { "active" } else { "standby" });
        match processes {
            Some(all) => {
                self.processes.extend(all.into_iter().map(|process| ProcessRow { process, role }))
            }
            None => self.unreachable.push(node),
        }
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Location    Name       Role         PID  Restarts    Uptime  Last exit")?;
        for ProcessRow { process: it, role } in &self.processes {
            let (location, role) = (it.node.location(), role.unwrap_or("-"));
            let (pid, uptime) = match it.pid {
                Some(pid) => (pid.to_string(), age(it.uptime_seconds)),
                None => ("-".to_owned(), "-".to_owned()),
            };
            let exit = or_blank(it.last_exit.as_ref().map(|exit| format!("  {exit}")));
            write!(out, "{location:11} {:10} {role:8} {pid:>7} ", it.name)?;
            writeln!(out, "{:9} {uptime:>9}{exit}", it.restarts)?;
        }
        let mut unreachable = self.unreachable.iter();
        unreachable.try_for_each(|node| writeln!(out, "% {} does not answer", node.location()))
    }
}
