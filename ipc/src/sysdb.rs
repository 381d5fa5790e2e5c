//! Talking to sysdb. A client talks to all three members, so that it never waits for a dead one.

use std::os::fd::RawFd;

use oper::Node;
use oper::process::ProcessName;
use serde::{Deserialize, Serialize};

use crate::roles::{Proposal, Roles};
use crate::{Client, Event, LinkError, Protocol, Site};

pub struct Sysdb;

impl Protocol for Sysdb {
    const SERVER: ProcessName = ProcessName::Sysdb;
    type Request = Request;
    type Reply = Reply;
}

/// Rises with each commit; 0 is the empty store.
pub type CommitId = u64;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunningConfig {
    pub commit: CommitId,
    /// As `show running-config` prints it.
    pub text: String,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Asks for the running configuration and the roles, now and whenever they change.
    Watch,
    /// Only the leader acts, and nobody answers: repeat it until the roles' revision changes.
    ChangeRoles(Proposal),
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Change(Change),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Running(RunningConfig),
    Roles(Roles),
}

/// Follows the running configuration and the roles. Neither ever goes back or repeats, but
/// either may skip. The calling contract is that of a [`Client`].
pub struct Watch {
    members: [Client<Sysdb>; 3],
    commit: Option<CommitId>,
    revision: Option<u64>,
}

impl Watch {
    pub fn connect(site: &Site) -> Result<Self, LinkError> {
        let [first, second, third] = Node::ALL.map(|node| Client::connect(site, node));
        Ok(Self { members: [first?, second?, third?], commit: None, revision: None })
    }

    pub fn propose(&mut self, proposal: Proposal) {
        self.members.iter_mut().for_each(|member| member.send(&Request::ChangeRoles(proposal)));
    }

    pub fn try_recv(&mut self) -> Option<Change> {
        for member in 0..self.members.len() {
            while let Some(event) = self.members[member].try_recv() {
                if let Some(change) = self.handle(member, event) {
                    return Some(change);
                }
            }
        }
        None
    }

    /// Safe to cancel.
    pub async fn recv(&mut self) -> Change {
        loop {
            let [first, second, third] = &mut self.members;
            let (member, event) = tokio::select! {
                event = first.recv() => (0, event),
                event = second.recv() => (1, event),
                event = third.recv() => (2, event),
            };
            if let Some(change) = self.handle(member, event) {
                return change;
            }
        }
    }

    pub fn fds(&self) -> Vec<RawFd> {
        self.members.iter().flat_map(Client::fds).collect()
    }

    fn handle(&mut self, member: usize, event: Event<Reply>) -> Option<Change> {
        if matches!(event, Event::Connected) {
            self.members[member].send(&Request::Watch);
        }
        let Event::Message(Reply::Change(change)) = event else { return None };
        let (newest, offered) = match &change {
            Change::Running(running) => (&mut self.commit, Some(running.commit)),
            Change::Roles(roles) => (&mut self.revision, Some(roles.revision)),
        };
        (offered > *newest).then(|| {
            *newest = offered;
            change
        })
    }
}
