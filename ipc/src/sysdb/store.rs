//! A blocking client, for reading the store and committing to it.
//!
//! Each call first asks all members who leads with a quorum, and then asks that one. So a commit
//! is never left waiting in a member that could not act on it at the time.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use oper::Node;

use super::{
    Answer, Commit, CommitId, CommitRecord, Hold, Order, Position, Query, Refusal, Reply, Request,
    RunningConfig, SavedCommit, Sysdb, Ticket,
};
use crate::roles::Roles;
use crate::{Client, Event, LinkError, Site, wait_for_any};

/// How long a read looks for a quorum before it makes do without.
const READ_PATIENCE: Duration = Duration::from_secs(2);
/// How long a commit looks for a quorum.
const COMMIT_PATIENCE: Duration = Duration::from_secs(5);
/// How often the members are asked who leads.
const LOCATE_INTERVAL: Duration = Duration::from_millis(50);
/// How long the chosen member has for its answer before the choice is made again.
const ANSWER_PATIENCE: Duration = Duration::from_secs(1);
/// How long a commit waits for a process that may be frozen.
const EFFECT_PATIENCE: Duration = Duration::from_secs(2);
const ATTEMPTS: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("the router is not running: no sysdb answers")]
    NotRunning,
    #[error("sysdb has no quorum: two of its three members must be running; nothing has changed")]
    NoQuorum,
    #[error("sysdb stopped answering in mid-commit: the commit may or may not take effect")]
    Unconfirmed,
    #[error(transparent)]
    Refused(#[from] Refusal),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Read<T> {
    pub value: T,
    /// A quorum vouches that the value is up to date. If not, it is the newest to be had.
    pub confirmed: bool,
}

pub struct Store {
    members: [Client<Sysdb>; 3],
}

impl Store {
    /// Starts dialling. A router that is not running shows in the first call.
    pub fn connect(site: &Site) -> Result<Self, LinkError> {
        let [first, second, third] = Node::ALL.map(|node| Client::connect(site, node));
        Ok(Self { members: [first?, second?, third?] })
    }

    pub fn running(&mut self) -> Result<Read<RunningConfig>, StoreError> {
        self.read(Query::Running, |answer| match answer {
            Answer::Running(running) => Some(running),
            _ => None,
        })
    }

    pub fn roles(&mut self) -> Result<Read<Roles>, StoreError> {
        self.read(Query::Roles, |answer| match answer {
            Answer::Roles(roles) => Some(roles),
            _ => None,
        })
    }

    /// The commits that are still kept, newest first.
    pub fn history(&mut self) -> Result<Read<Vec<CommitRecord>>, StoreError> {
        self.read(Query::History, |answer| match answer {
            Answer::History(records) => Some(records),
            _ => None,
        })
    }

    /// The configuration as `commit` left it, if that commit is still kept.
    pub fn text_at(&mut self, commit: CommitId) -> Result<Read<Option<String>>, StoreError> {
        self.read(Query::TextAt(commit), |answer| match answer {
            Answer::Text(text) => Some(text),
            _ => None,
        })
    }

    pub fn hold(&mut self) -> Result<Read<Option<Hold>>, StoreError> {
        self.read(Query::Hold, |answer| match answer {
            Answer::Hold(hold) => Some(hold),
            _ => None,
        })
    }

    /// All that is kept, oldest first.
    pub fn backup(&mut self) -> Result<Read<Vec<SavedCommit>>, StoreError> {
        self.read(Query::Backup, |answer| match answer {
            Answer::Backup(commits) => Some(commits),
            _ => None,
        })
    }

    pub fn commit(&mut self, commit: Commit) -> Result<CommitId, StoreError> {
        self.order(Order::Commit(commit))
    }

    /// Returns the running commit, once the order is on the disks of two members and the processes
    /// have taken it in. It takes effect at most once, however often the leader changes meanwhile.
    pub fn order(&mut self, order: Order) -> Result<CommitId, StoreError> {
        order.check_size()?;
        let ticket = random_id();
        let request = Request::Order(ticket, order);
        for attempt in 0..ATTEMPTS {
            let leader = match self.locate(COMMIT_PATIENCE) {
                Some((leader, position)) if position.confirmed => leader,
                _ if attempt > 0 => break,
                Some(_) => return Err(StoreError::NoQuorum),
                None => return Err(StoreError::NotRunning),
            };
            if let Some(Answer::Outcome(outcome)) =
                self.ask(leader, ticket, &request, ANSWER_PATIENCE)
            {
                let (running, ticket) = (outcome?, random_id());
                self.ask(leader, ticket, &Request::AwaitTaken(ticket, running), EFFECT_PATIENCE);
                return Ok(running);
            }
        }
        Err(StoreError::Unconfirmed)
    }

    fn read<T>(
        &mut self,
        query: Query,
        unwrap: fn(Answer) -> Option<T>,
    ) -> Result<Read<T>, StoreError> {
        for _ in 0..ATTEMPTS {
            let (member, position) = self.locate(READ_PATIENCE).ok_or(StoreError::NotRunning)?;
            let ticket = random_id();
            let answer = self.ask(member, ticket, &Request::Query(ticket, query), ANSWER_PATIENCE);
            if let Some(value) = answer.and_then(unwrap) {
                return Ok(Read { value, confirmed: position.confirmed });
            }
        }
        Err(StoreError::NotRunning)
    }

    /// The confirmed leader or, when patience has run out, the member that has applied the most.
    fn locate(&mut self, patience: Duration) -> Option<(usize, Position)> {
        let (ticket, deadline) = (random_id(), Instant::now() + patience);
        let request = Request::Locate(ticket);
        let mut positions = [None; 3];
        while Instant::now() < deadline {
            self.members.iter_mut().for_each(|member| member.send(&request));
            let next_round = Instant::now() + LOCATE_INTERVAL;
            while let Some((member, event)) = self.next_event(next_round) {
                match event {
                    Event::Connected => self.members[member].send(&request),
                    Event::Disconnected => positions[member] = None,
                    Event::Message(Reply::Position(echo, position)) if echo == ticket => {
                        if position.confirmed {
                            return Some((member, position));
                        }
                        positions[member] = Some(position);
                    }
                    Event::Message(_) => {}
                }
            }
        }
        let known = positions.into_iter().enumerate().filter_map(|(at, it)| Some((at, it?)));
        known.max_by_key(|&(_, position)| position)
    }

    fn ask(
        &mut self,
        member: usize,
        ticket: Ticket,
        request: &Request,
        patience: Duration,
    ) -> Option<Answer> {
        let member = &mut self.members[member];
        member.send(request);
        let deadline = Instant::now() + patience;
        loop {
            match member.recv_until(deadline)? {
                Event::Message(Reply::Answer(echo, answer)) if echo == ticket => {
                    return Some(answer);
                }
                Event::Message(_) => {}
                Event::Connected | Event::Disconnected => return None,
            }
        }
    }

    fn next_event(&mut self, deadline: Instant) -> Option<(usize, Event<Reply>)> {
        let fds: Vec<_> = self.members.iter().flat_map(Client::fds).collect();
        loop {
            let mut members = self.members.iter_mut().enumerate();
            if let Some(event) = members.find_map(|(at, member)| Some((at, member.try_recv()?))) {
                return Some(event);
            }
            wait_for_any(&fds, deadline)?;
        }
    }
}

/// For a ticket or a session.
pub fn random_id() -> u64 {
    RandomState::new().hash_one(Instant::now())
}
