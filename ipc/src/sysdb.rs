//! Talking to sysdb. A client talks to all three members, so that it never waits for a dead one.

mod commit;
mod order;
mod presence;
mod store;

use std::os::fd::RawFd;

use bytes::Bytes;
use oper::Node;
use oper::process::ProcessName;
use serde::{Deserialize, Serialize};

pub use self::commit::{
    Commit, CommitInfo, CommitRecord, ROLLBACK_CLIENT, Refusal, SavedCommit, unix_time,
};
pub use self::order::{Hold, Order, SessionId, Trial};
pub use self::presence::Presence;
pub use self::store::{Read, Store, StoreError, random_id};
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
    /// Asks for the running configuration and the roles, now and whenever they change. A member
    /// starts to answer once a quorum has confirmed that it is up to date.
    Watch,
    /// Only the leader acts, and nobody answers: repeat it until the roles' revision changes.
    ChangeRoles(Proposal),
    /// Every member gives its [`Position`] at once. The leader gives it again when a quorum has
    /// confirmed it.
    Locate(Ticket),
    /// Answered from what this member has applied.
    Query(Ticket, Query),
    /// Only the leader acts.
    Order(Ticket, Order),
    /// From a watcher: it has taken this commit in.
    Taken(CommitId),
    /// Answered once all of this member's watchers have taken this commit in.
    AwaitTaken(Ticket, CommitId),
    /// The session is still there.
    Present(SessionId),
    /// From another member: a raft message.
    Raft(Bytes),
    /// From a member that has no store: asks for a copy of this one's.
    CopyStore,
    /// From another member, at each tick while it has business: nobody may rest.
    KeepTicking,
}

/// A random number that ties a reply to its request.
pub type Ticket = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Query {
    Running,
    Roles,
    History,
    TextAt(CommitId),
    Hold,
    Backup,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Change(Change),
    Position(Ticket, Position),
    Answer(Ticket, Answer),
    /// `None` from a member that has no store either.
    StoreCopy(Option<Bytes>),
    /// Only finds out whether the client is still there.
    Probe,
}

/// How far a member has got. The greater is the better one to ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// It leads, and has applied all that was acknowledged before it was asked.
    pub confirmed: bool,
    pub applied: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    Running(RunningConfig),
    Roles(Roles),
    History(Vec<CommitRecord>),
    Text(Option<String>),
    Hold(Option<Hold>),
    Backup(Vec<SavedCommit>),
    /// Of an order, with the commit that is running after it.
    Outcome(Result<CommitId, Refusal>),
    Taken,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Running(RunningConfig),
    Roles(Roles),
}

/// Follows the running configuration and the roles. Neither ever goes back or repeats, but
/// either may skip. The calling contract is that of a [`Client`]. Asking for the next change tells
/// the committer that the last one is in effect.
pub struct Watch {
    members: [Client<Sysdb>; 3],
    commit: Option<CommitId>,
    revision: Option<u64>,
    /// The commit that was last handed out, until the members have been told.
    taken: Option<CommitId>,
}

impl Watch {
    pub fn connect(site: &Site) -> Result<Self, LinkError> {
        let [first, second, third] = Node::ALL.map(|node| Client::connect(site, node));
        Ok(Self { members: [first?, second?, third?], commit: None, revision: None, taken: None })
    }

    pub fn propose(&mut self, proposal: Proposal) {
        self.members.iter_mut().for_each(|member| member.send(&Request::ChangeRoles(proposal)));
    }

    pub fn try_recv(&mut self) -> Option<Change> {
        self.report_taken();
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
        self.report_taken();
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

    fn report_taken(&mut self) {
        if let Some(commit) = self.taken.take() {
            self.members.iter_mut().for_each(|member| member.send(&Request::Taken(commit)));
        }
    }

    fn handle(&mut self, member: usize, event: Event<Reply>) -> Option<Change> {
        if matches!(event, Event::Connected) {
            self.members[member].send(&Request::Watch);
        }
        let Event::Message(Reply::Change(change)) = event else { return None };
        match &change {
            Change::Running(it) if Some(it.commit) > self.commit => self.taken = Some(it.commit),
            Change::Running(it) => self.members[member].send(&Request::Taken(it.commit)),
            Change::Roles(_) => {}
        }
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
