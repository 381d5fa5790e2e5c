//! A copy of the active speaker: loaded from a snapshot, then kept up by the journal.

use std::collections::VecDeque;
use std::thread::JoinHandle;

use anyhow::{Context, anyhow, ensure};
use bgp_speaker::Time;
use rp_active::journal::PostIt;
use rp_active::{Clock, Replica, RibTraffic, snapshot};

/// Journal bytes that may wait. The active slows down long before, except while we load.
const MAX_BACKLOG: usize = 1 << 30;

pub(crate) struct Follower {
    state: State,
    /// Post-its held and not yet applied, each with its size.
    backlog: VecDeque<(PostIt, usize)>,
    backlog_len: usize,
    applied: u64,
    pub clock: Clock,
    active_has_panicked: bool,
}

enum State {
    Receiving(Vec<u8>),
    /// On another thread, so that the journal is taken off the link meanwhile.
    Loading(JoinHandle<anyhow::Result<Replica>>),
    Loaded(Box<Replica>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Step {
    Idle,
    Advanced,
    /// The audit has failed, and the copy is of no more use.
    Differs {
        post_it: u64,
    },
}

impl Follower {
    /// For a snapshot taken right after post-it `applied`.
    pub fn new(applied: u64, time: Time) -> Self {
        let clock = Clock::starting_at(time);
        Self {
            state: State::Receiving(Vec::new()),
            backlog: VecDeque::new(),
            backlog_len: 0,
            applied,
            clock,
            active_has_panicked: false,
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
        self.active_has_panicked = post_it.checksum.is_none();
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

    pub fn active_has_panicked(&self) -> bool {
        self.active_has_panicked
    }

    /// Finishes loading, or applies one post-it.
    pub fn advance(&mut self, mut to_rib: impl FnMut(RibTraffic)) -> anyhow::Result<Step> {
        match std::mem::replace(&mut self.state, State::Receiving(Vec::new())) {
            State::Loading(loader) if loader.is_finished() => {
                let replica =
                    loader.join().map_err(|_| anyhow!("the snapshot could not be loaded"))??;
                self.state = State::Loaded(Box::new(replica));
                return Ok(Step::Advanced);
            }
            state => self.state = state,
        }
        let State::Loaded(replica) = &mut self.state else { return Ok(Step::Idle) };
        let Some((post_it, len)) = self.backlog.pop_front() else { return Ok(Step::Idle) };
        post_it.entries.iter().for_each(|entry| replica.replay(entry, &mut to_rib));
        self.backlog_len -= len;
        self.applied += 1;
        let agrees = post_it.checksum.is_none_or(|checksum| checksum == replica.checksum());
        Ok(if agrees { Step::Advanced } else { Step::Differs { post_it: self.applied } })
    }

    /// Applies all that is held.
    pub fn finish(mut self) -> anyhow::Result<(Replica, Clock)> {
        while self.replica().is_some() && !self.backlog.is_empty() {
            // Better no sessions than ones that contradict what the peers have been told.
            ensure!(
                self.advance(drop)? == Step::Advanced,
                "the standby differs from the old active"
            );
        }
        match self.state {
            State::Loaded(replica) => Ok((*replica, self.clock)),
            State::Receiving(_) | State::Loading(_) => Err(anyhow!("the snapshot was not loaded")),
        }
    }
}
