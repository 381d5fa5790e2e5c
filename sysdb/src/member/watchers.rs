//! The processes that follow the store, and the committers who wait for them.

use std::collections::VecDeque;

use ipc::sysdb::{Answer, Change, CommitId, Reply, Ticket};

use super::Io;
use super::audience::WAITING_LIMIT;
use crate::state::State;

pub struct Watchers<C> {
    /// Each with the last commit that it has taken in.
    watchers: Vec<(C, CommitId)>,
    waiting: VecDeque<(C, Ticket, CommitId)>,
}

impl<C: Copy + PartialEq> Watchers<C> {
    pub fn new() -> Self {
        Self { watchers: Vec::new(), waiting: VecDeque::new() }
    }

    pub fn admit(&mut self, client: C, state: &State, io: &mut impl Io<Client = C>) {
        let changes = [Change::Running(state.running()), Change::Roles(state.roles)];
        if changes.into_iter().all(|change| io.reply(client, &Reply::Change(change))) {
            self.watchers.push((client, 0));
        }
    }

    pub fn announce(&mut self, change: Change, io: &mut impl Io<Client = C>) {
        self.tell(&Reply::Change(change), io);
    }

    fn tell(&mut self, reply: &Reply, io: &mut impl Io<Client = C>) {
        self.watchers.retain(|&(watcher, _)| io.reply(watcher, reply));
    }

    pub fn has_taken(&mut self, client: C, commit: CommitId) {
        for (_, taken) in self.watchers.iter_mut().filter(|(watcher, _)| *watcher == client) {
            *taken = commit.max(*taken);
        }
    }

    pub fn await_taken(&mut self, client: C, ticket: Ticket, commit: CommitId) {
        if self.waiting.len() == WAITING_LIMIT {
            self.waiting.pop_front();
        }
        self.waiting.push_back((client, ticket, commit));
    }

    pub fn is_awaited(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Nobody is kept waiting for a watcher that has died.
    pub fn tick(&mut self, io: &mut impl Io<Client = C>) {
        if self.is_awaited() {
            self.tell(&Reply::Probe, io);
        }
    }

    pub fn serve(&mut self, io: &mut impl Io<Client = C>) {
        let slowest = self.watchers.iter().map(|&(_, taken)| taken).min().unwrap_or(CommitId::MAX);
        while let Some((client, ticket, _)) = self.waiting.pop_front_if(|it| it.2 <= slowest) {
            io.reply(client, &Reply::Answer(ticket, Answer::Taken));
        }
    }
}
