//! A member's clients: those who wait for a quorum or for their commit.
//!
//! A member may be behind without knowing it. Before it claims to be up to date it asks a quorum
//! how far the log is committed (raft's read index), and waits until it has applied that much.

use std::collections::VecDeque;

use ipc::sysdb::{Answer, CommitId, Position, Refusal, Reply, Ticket};
use raft::{RawNode, ReadState};

use super::Io;
use super::watchers::Watchers;
use crate::image::Image;
use crate::state::State;

/// The most clients that may wait for a quorum, or for their commits.
/// Beyond it the oldest, who have mostly gone, are forgotten.
pub const WAITING_LIMIT: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wish {
    Watch,
    Locate(Ticket),
}

struct Waiter<C> {
    client: C,
    wish: Wish,
    /// The first question that was put after the client came.
    question: u64,
    /// What the member must apply first, once a quorum has said.
    index: Option<u64>,
}

struct Committer<C> {
    client: C,
    ticket: Ticket,
    term: u64,
}

pub struct Audience<C> {
    waiters: Vec<Waiter<C>>,
    committers: VecDeque<Committer<C>>,
    nonce: u64,
    next_question: u64,
    /// The term in which the latest question was put, unless another is due.
    asked_in: Option<u64>,
}

impl<C: Copy + PartialEq> Audience<C> {
    pub fn new(nonce: u64) -> Self {
        Self {
            waiters: Vec::new(),
            committers: VecDeque::new(),
            nonce,
            next_question: 0,
            asked_in: None,
        }
    }

    pub fn await_quorum(&mut self, client: C, wish: Wish) {
        if self.waiters.iter().any(|waiter| waiter.client == client && waiter.wish == wish) {
            return;
        }
        if self.waiters.len() == WAITING_LIMIT {
            // A watcher asks only once, so it is the last to be forgotten.
            let oldest = self.waiters.iter().position(|waiter| waiter.wish != Wish::Watch);
            self.waiters.remove(oldest.unwrap_or(0));
        }
        self.waiters.push(Waiter { client, wish, question: self.next_question, index: None });
        self.ask_again();
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiters.is_empty()
    }

    /// The last question or its answer may have been lost.
    pub fn ask_again(&mut self) {
        self.asked_in = None;
    }

    pub fn ask_quorum(&mut self, raft: &mut RawNode<Image>) {
        let term = Some(raft.raft.term);
        let is_wanted = self.waiters.iter().any(|waiter| waiter.index.is_none());
        // Raft drops the question until a leader has committed an entry of its own.
        if is_wanted && self.asked_in != term && raft.raft.commit_to_current_term() {
            raft.read_index([self.nonce, self.next_question].map(u64::to_le_bytes).concat());
            self.next_question += 1;
            self.asked_in = term;
        }
    }

    pub fn quorum_answered(&mut self, answers: &[ReadState]) {
        for answer in answers {
            let ours = answer.request_ctx.strip_prefix(&self.nonce.to_le_bytes());
            let Some(Ok(question)) = ours.map(<[u8; 8]>::try_from) else { continue };
            let question = u64::from_le_bytes(question);
            for waiter in self.waiters.iter_mut().filter(|waiter| waiter.question <= question) {
                waiter.index.get_or_insert(answer.index);
            }
        }
    }

    /// Grants the wishes for which `state` is new enough.
    pub fn serve(
        &mut self,
        state: &State,
        leads: bool,
        watchers: &mut Watchers<C>,
        io: &mut impl Io<Client = C>,
    ) {
        let is_due = |waiter: &mut Waiter<C>| waiter.index.is_some_and(|it| it <= state.index);
        for Waiter { client, wish, .. } in self.waiters.extract_if(.., is_due) {
            match wish {
                Wish::Watch => watchers.admit(client, state, io),
                Wish::Locate(ticket) => {
                    let position = Position { confirmed: leads, applied: state.index };
                    io.reply(client, &Reply::Position(ticket, position));
                }
            }
        }
    }

    /// Whether the commit with this ticket has been put in the log in this term.
    pub fn awaits_commit(&self, ticket: Ticket, term: u64) -> bool {
        self.committers.iter().any(|it| it.ticket == ticket && it.term == term)
    }

    pub fn await_commit(&mut self, client: C, ticket: Ticket, term: u64) {
        self.committers.retain(|committer| committer.ticket != ticket);
        if self.committers.len() == WAITING_LIMIT {
            self.committers.pop_front();
        }
        self.committers.push_back(Committer { client, ticket, term });
    }

    pub fn settle_commit(
        &mut self,
        ticket: Ticket,
        outcome: Result<CommitId, Refusal>,
        io: &mut impl Io<Client = C>,
    ) {
        let position = self.committers.iter().position(|committer| committer.ticket == ticket);
        if let Some(committer) = position.and_then(|position| self.committers.remove(position)) {
            io.reply(committer.client, &Reply::Answer(ticket, Answer::Outcome(outcome)));
        }
    }
}
