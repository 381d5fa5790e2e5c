//! One raft member, with no I/O or clock of its own.
//!
//! Its owner passes in requests and link changes, and then calls [`Member::advance`], as it also
//! does at [`Member::deadline`]. All effects go out through [`Io`].

mod audience;
mod hold_timer;
mod leadership;
mod orders;
mod rest;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
mod watchers;

use std::time::{Duration, Instant};

use anyhow::Context;
use ipc::roles::Proposal;
use ipc::sysdb::{Change, Commit, Position, Reply, Request};
use oper::Node;
use protobuf::Message as _;
use raft::eraftpb::{self, Message, MessageType};
use raft::{RawNode, SnapshotStatus, StateRole};

use self::audience::{Audience, Wish};
use self::hold_timer::HoldTimer;
use self::leadership::Leadership;
use self::rest::Rest;
use self::watchers::Watchers;
use crate::image::{Ballot, Entry, Image, Write, node_of, raft_id};
use crate::raft_logger;
use crate::state::{Command, State};

/// Raft's unit of time, and the interval between heartbeats. Nothing urgent waits for it.
const TICK: Duration = Duration::from_millis(200);
/// The longest sleep of a member at rest.
const REST: Duration = Duration::from_secs(10);
/// The log is folded into its base when it holds this many applied entries, or bytes.
const COMPACT_ENTRIES: usize = 128;
const COMPACT_BYTES: usize = 8 << 20;

pub trait Io {
    type Client: Copy + PartialEq;

    /// Returns when the write is durable.
    fn write(&mut self, write: &Write) -> anyhow::Result<()>;
    /// Whether the disk can take this much more configuration.
    fn has_room(&self, bytes: usize) -> bool;
    /// Seconds since 1970.
    fn unix_time(&self) -> u64;
    /// Whether all members are on this host.
    fn is_one_host(&self) -> bool;
    /// May lose the message.
    fn send(&mut self, to: Node, request: &Request);
    /// `false` if the client has gone.
    fn reply(&mut self, client: Self::Client, reply: &Reply) -> bool;
}

/// The store has been put back to an earlier time, so the member must be rebuilt.
#[derive(Debug, thiserror::Error)]
#[error("it lacks entries that it once acknowledged")]
pub struct Amnesia;

/// After any error it must be dropped.
pub struct Member<I: Io> {
    pub io: I,
    raft: RawNode<Image>,
    state: State,
    leadership: Leadership,
    audience: Audience<I::Client>,
    watchers: Watchers<I::Client>,
    hold_timer: HoldTimer<I::Client>,
    /// The latest proposal heard, held so that it need not be repeated if we come to lead.
    proposal: Option<Proposal>,
    /// The term and the roles' revision for which a proposal is already in the log.
    proposed: Option<(u64, u64)>,
    next_tick: Instant,
    last_advance: Instant,
    rest: Rest,
}

impl<I: Io> Member<I> {
    /// `nonce` must differ between all runs of all members.
    pub fn new(node: Node, image: Image, io: I, nonce: u64, now: Instant) -> anyhow::Result<Self> {
        let state = image.base.clone();
        let min_election_tick = leadership::election_ticks(node);
        let config = raft::Config {
            id: raft_id(node),
            applied: state.index,
            pre_vote: true,
            check_quorum: true,
            heartbeat_tick: 1,
            election_tick: leadership::LEASE_TICKS,
            min_election_tick,
            max_election_tick: min_election_tick + 1,
            max_size_per_msg: 1 << 20,
            max_inflight_msgs: 16,
            max_uncommitted_size: 2 * Commit::TEXT_LIMIT as u64,
            ..Default::default()
        };
        Ok(Self {
            rest: Rest::new(io.is_one_host()),
            io,
            raft: RawNode::new(&config, image, &raft_logger::new())?,
            state,
            leadership: Leadership::new(node, now),
            audience: Audience::new(nonce),
            watchers: Watchers::new(),
            hold_timer: HoldTimer::new(),
            proposal: None,
            proposed: None,
            next_tick: now + TICK,
            last_advance: now,
        })
    }

    pub fn handle(&mut self, client: I::Client, request: Request) -> anyhow::Result<()> {
        if !matches!(request, Request::Query(..) | Request::Raft(_) | Request::KeepTicking) {
            self.rest.note_business();
        }
        match request {
            Request::KeepTicking => self.rest.keep_ticking(),
            Request::Watch => self.audience.await_quorum(client, Wish::Watch),
            Request::Locate(ticket) => {
                let position = Position { confirmed: false, applied: self.state.index };
                self.io.reply(client, &Reply::Position(ticket, position));
                if self.leads() {
                    self.audience.await_quorum(client, Wish::Locate(ticket));
                }
            }
            Request::Query(ticket, query) => {
                self.io.reply(client, &Reply::Answer(ticket, self.state.answer(query)));
            }
            Request::Order(ticket, order) => self.propose_order(client, ticket, order)?,
            Request::Taken(commit) => self.watchers.has_taken(client, commit),
            Request::AwaitTaken(ticket, commit) => {
                self.watchers.await_taken(client, ticket, commit)
            }
            Request::Present(session) => self.hold_timer.heard(session, client),
            Request::ChangeRoles(proposal) => {
                if self.state.roles.after(proposal).is_some()
                    && self.proposal.replace(proposal) != Some(proposal)
                {
                    self.leadership.expect_leader();
                }
            }
            Request::Raft(bytes) => self.step(&bytes)?,
            Request::CopyStore => {
                // The copy must hold all that raft has been told so far.
                self.flush()?;
                let copy = ipc::encode(self.raft.store())?;
                self.io.reply(client, &Reply::StoreCopy(Some(copy.into())));
            }
        }
        Ok(())
    }

    /// Our link to `peer` has come up or gone down.
    pub fn link_changed(&mut self, peer: Node, up: bool, now: Instant) {
        self.leadership.link_changed(&mut self.raft, peer, up, now);
        self.audience.ask_again();
        self.rest.note_business();
    }

    pub fn deadline(&self) -> Instant {
        let next = if self.rest.is_resting() { self.last_advance + REST } else { self.next_tick };
        self.leadership.deadline().map_or(next, |it| it.min(next))
    }

    pub fn advance(&mut self, now: Instant) -> anyhow::Result<()> {
        self.flush()?;
        self.last_advance = now;
        if self.has_business() {
            self.rest.note_business();
        }
        // Missed ticks are not made up: a member that was starved has no news of the leader.
        if now >= self.next_tick && !self.rest.is_resting() {
            self.next_tick = now + TICK;
            self.keep_others_ticking();
            self.raft.tick();
            self.leadership.tick(&mut self.raft);
            self.audience.ask_again();
            self.watchers.tick(&mut self.io);
            self.end_stale_hold(now)?;
            self.flush()?;
            self.tidy_store()?;
        }
        if self.proposal.is_none() {
            self.leadership.expect_nothing();
        }
        self.leadership.advance(&mut self.raft, self.state.roles.active_node(), now);
        self.flush()
    }

    /// Whether anything waits on the clock.
    fn has_business(&self) -> bool {
        let core = &self.raft.raft;
        let last = core.raft_log.last_index();
        core.leader_id == raft::INVALID_ID
            || (self.leads() && core.prs().iter().any(|(_, peer)| peer.matched < last))
            || self.state.index < last
            || self.state.hold.is_some()
            || self.proposal.is_some()
            || self.audience.is_waiting()
            || self.watchers.is_awaited()
    }

    fn keep_others_ticking(&mut self) {
        if self.rest.tick() {
            let others = Node::ALL.into_iter().filter(|&it| raft_id(it) != self.raft.raft.id);
            others.for_each(|other| self.io.send(other, &Request::KeepTicking));
        }
    }

    fn leads(&self) -> bool {
        self.raft.raft.state == StateRole::Leader
    }

    fn step(&mut self, bytes: &[u8]) -> Result<(), Amnesia> {
        let Ok(message) = Message::parse_from_bytes(bytes) else { return Ok(()) };
        let Some(from) = node_of(message.from) else { return Ok(()) };
        let raft = &self.raft.raft;
        // A heartbeat commits no further than we have acknowledged.
        let is_heartbeat = message.msg_type == MessageType::MsgHeartbeat;
        if is_heartbeat && message.term >= raft.term && message.commit > raft.raft_log.last_index()
        {
            return Err(Amnesia);
        }
        if !is_heartbeat && message.msg_type != MessageType::MsgHeartbeatResponse {
            self.rest.note_business();
        }
        self.leadership.heard(from, message.from == raft.leader_id);
        // Raft refuses what comes at the wrong time, and the sender tries again.
        let _ = self.raft.step(message);
        Ok(())
    }

    fn propose_roles(&mut self) -> anyhow::Result<()> {
        self.proposal.take_if(|proposal| proposal.revision < self.state.roles.revision);
        let Some(proposal) = self.proposal else { return Ok(()) };
        let attempt = Some((self.raft.raft.term, proposal.revision));
        if self.proposed != attempt && self.propose(&Command::ChangeRoles(proposal))? {
            self.proposed = attempt;
        }
        Ok(())
    }

    fn propose(&mut self, command: &Command) -> anyhow::Result<bool> {
        Ok(self.leads() && self.raft.propose(Vec::new(), ipc::encode(command)?).is_ok())
    }

    /// Does all that raft has ready, in the order that raft-rs prescribes.
    fn flush(&mut self) -> anyhow::Result<()> {
        loop {
            self.propose_roles()?;
            self.audience.ask_quorum(&mut self.raft);
            if !self.raft.has_ready() {
                self.audience.serve(&self.state, self.leads(), &mut self.watchers, &mut self.io);
                self.watchers.serve(&mut self.io);
                return Ok(());
            }
            let mut ready = self.raft.ready();
            let mut snapshots = self.send(ready.take_messages())?;
            let base = (!ready.snapshot().is_empty()).then(|| ipc::decode(&ready.snapshot().data));
            let base: Option<State> = base.transpose().context("cannot read a snapshot")?;
            self.apply(ready.take_committed_entries())?;
            if ready.must_sync() {
                let entries: Vec<_> = ready.entries().iter().map(Entry::from).collect();
                self.write(base.as_ref(), &entries)?;
            }
            if let Some(base) = base {
                self.state = base;
                self.watchers.announce(Change::Running(self.state.running()), &mut self.io);
                self.watchers.announce(Change::Roles(self.state.roles), &mut self.io);
            }
            snapshots.extend(self.send(ready.take_persisted_messages())?);
            self.audience.quorum_answered(ready.read_states());

            let mut rest = self.raft.advance(ready);
            snapshots.extend(self.send(rest.take_messages())?);
            self.apply(rest.take_committed_entries())?;
            self.raft.advance_apply();
            // If one was lost, the next probe fails and raft sends another.
            for peer in snapshots {
                self.raft.report_snapshot(peer, SnapshotStatus::Finish);
            }
        }
    }

    /// Returns the members that were sent a snapshot.
    fn send(&mut self, messages: Vec<Message>) -> anyhow::Result<Vec<u64>> {
        for message in &messages {
            let to = node_of(message.to).context("raft has an unknown member")?;
            self.io.send(to, &Request::Raft(message.write_to_bytes()?.into()));
        }
        let snapshots = messages.iter().filter(|it| it.msg_type == MessageType::MsgSnapshot);
        Ok(snapshots.map(|message| message.to).collect())
    }

    fn write(&mut self, base: Option<&State>, entries: &[Entry]) -> anyhow::Result<()> {
        let write = Write { ballot: self.raft.raft.hard_state().into(), base, entries };
        self.io.write(&write)?;
        self.raft.mut_store().apply(&write);
        Ok(())
    }

    fn apply(&mut self, entries: Vec<eraftpb::Entry>) -> anyhow::Result<()> {
        for entry in entries {
            (self.state.index, self.state.term) = (entry.index, entry.term);
            if !entry.data.is_empty() {
                self.execute(ipc::decode(&entry.data).context("cannot read a log entry")?);
            }
        }
        Ok(())
    }

    fn execute(&mut self, command: Command) {
        match command {
            Command::Order(ticket, order) => self.obey(ticket, order),
            Command::ChangeRoles(proposal) => {
                if let Some(roles) = self.state.roles.after(proposal) {
                    self.state.roles = roles;
                    self.watchers.announce(Change::Roles(roles), &mut self.io);
                }
            }
        }
    }

    /// The writes that nobody waits for: compaction, and noting how far the log is committed.
    fn tidy_store(&mut self) -> anyhow::Result<()> {
        let image = self.raft.store();
        let (applied, rest) =
            image.entries.split_at((self.state.index - image.base.index) as usize);
        let bytes: usize = applied.iter().map(|entry| entry.command.len()).sum();
        let is_long = applied.len() >= COMPACT_ENTRIES || bytes >= COMPACT_BYTES;
        if is_long && self.io.has_room(bytes) {
            let (base, rest) = (self.state.clone(), rest.to_vec());
            self.write(Some(&base), &rest)
        } else if image.ballot != Ballot::from(self.raft.raft.hard_state()) {
            self.write(None, &[])
        } else {
            Ok(())
        }
    }
}
