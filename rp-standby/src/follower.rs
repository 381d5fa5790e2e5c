//! A copy of the active speaker: loaded from a snapshot, then kept up by the journal.

use std::collections::VecDeque;
use std::thread::JoinHandle;

use anyhow::{Context, anyhow, ensure};
use bgp_speaker::Time;
use rp_active::journal::PostIt;
use rp_active::{Clock, Replica, snapshot};

/// Journal bytes that may wait. The active slows down long before, except while we load.
const MAX_BACKLOG: usize = 1 << 30;

pub(crate) struct Follower {
    state: State,
    /// Post-its held and not yet applied, each with its size.
    backlog: VecDeque<(PostIt, usize)>,
    backlog_len: usize,
    applied: u64,
    pub clock: Clock,
}

enum State {
    Receiving(Vec<u8>),
    /// On another thread, so that the journal is taken off the link meanwhile.
    Loading(JoinHandle<anyhow::Result<Replica>>),
    Loaded(Box<Replica>),
}

impl Follower {
    /// For a snapshot taken right after post-it `applied`.
    pub fn new(applied: u64) -> Self {
        let clock = Clock::starting_at(Time(0));
        Self {
            state: State::Receiving(Vec::new()),
            backlog: VecDeque::new(),
            backlog_len: 0,
            applied,
            clock,
        }
    }

    pub fn add_snapshot_piece(&mut self, piece: &[u8]) -> anyhow::Result<()> {
        let State::Receiving(bytes) = &mut self.state else {
            return Err(anyhow!("a second snapshot came"));
        };
        bytes.extend_from_slice(piece);
        if piece.is_empty() {
            let bytes = std::mem::take(bytes);
            let loader = std::thread::Builder::new().name("snapshot".into());
            self.state = State::Loading(loader.spawn(move || snapshot::load(&bytes))?);
        }
        Ok(())
    }

    pub fn hold(&mut self, number: u64, bytes: &[u8]) -> anyhow::Result<()> {
        ensure!(number == self.held() + 1, "post-it {number} came after {}", self.held());
        ensure!(self.backlog_len < MAX_BACKLOG, "the journal grows faster than it can be applied");
        let post_it: PostIt =
            ipc::decode(bytes).with_context(|| format!("post-it {number} is damaged"))?;
        self.clock = Clock::starting_at(post_it.time);
        self.backlog_len += bytes.len();
        self.backlog.push_back((post_it, bytes.len()));
        Ok(())
    }

    fn held(&self) -> u64 {
        self.applied + self.backlog.len() as u64
    }

    /// The last post-its held and applied, once the snapshot is loaded.
    pub fn progress(&self) -> Option<(u64, u64)> {
        self.replica().map(|_| (self.held(), self.applied))
    }

    pub fn replica(&self) -> Option<&Replica> {
        match &self.state {
            State::Loaded(replica) => Some(replica),
            State::Receiving(_) | State::Loading(_) => None,
        }
    }

    pub fn is_loading(&self) -> bool {
        matches!(self.state, State::Loading(_))
    }

    /// Finishes loading or applies one post-it, and returns whether it did.
    pub fn advance(&mut self) -> anyhow::Result<bool> {
        match std::mem::replace(&mut self.state, State::Receiving(Vec::new())) {
            State::Loading(loader) if loader.is_finished() => {
                let replica =
                    loader.join().map_err(|_| anyhow!("the snapshot could not be loaded"))??;
                self.state = State::Loaded(Box::new(replica));
                return Ok(true);
            }
            state => self.state = state,
        }
        let State::Loaded(replica) = &mut self.state else { return Ok(false) };
        let Some((post_it, len)) = self.backlog.pop_front() else { return Ok(false) };
        post_it.entries.iter().for_each(|entry| replica.replay(entry));
        self.backlog_len -= len;
        self.applied += 1;
        ensure!(
            replica.checksum() == post_it.checksum,
            "%ROUTING-BGP-2-NSR_AUDIT : The standby differs from the active at post-it {}",
            self.applied
        );
        Ok(true)
    }

    /// Applies all that is held.
    pub fn finish(mut self) -> anyhow::Result<(Replica, Clock)> {
        while self.advance()? {}
        match self.state {
            State::Loaded(replica) => Ok((*replica, self.clock)),
            State::Receiving(_) | State::Loading(_) => Err(anyhow!("the snapshot was not loaded")),
        }
    }
}
