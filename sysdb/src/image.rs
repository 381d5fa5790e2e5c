//! All that a member stores, and how a member that has lost it gets it back.

use bytes::Bytes;
use oper::Node;
use serde::{Deserialize, Serialize};

use crate::state::State;

/// Raft's name for a member. It is stored on disk.
pub fn raft_id(node: Node) -> u64 {
    match node {
        Node::Rp0 => 1,
        Node::Rp1 => 2,
        Node::Lc0 => 3,
    }
}

pub fn node_of(id: u64) -> Option<Node> {
    Node::ALL.into_iter().find(|&node| raft_id(node) == id)
}

/// Raft's hard state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ballot {
    pub term: u64,
    pub vote: u64,
    pub committed: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub index: u64,
    pub term: u64,
    /// An encoded command, or nothing in a leader's first entry.
    pub command: Bytes,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Image {
    pub ballot: Ballot,
    /// The state that the log starts from.
    pub base: State,
    pub entries: Vec<Entry>,
}

/// One atomic change to an [`Image`].
pub struct Write<'a> {
    pub ballot: Ballot,
    /// A new base, which empties the log.
    pub base: Option<&'a State>,
    /// These replace the log from the first one's index on.
    pub entries: &'a [Entry],
}

impl Image {
    /// The image for a member that has none, from those of *both* others (`None`: nor have they).
    ///
    /// Such a member has forgotten what it acknowledged and whom it voted for. The others are a
    /// majority, so the better of their logs holds every entry that it helped to commit, and it
    /// has voted in no term above theirs. It takes that log, and gives up its vote in that term.
    pub fn rebuild(node: Node, others: [Option<Self>; 2]) -> Self {
        let others = others.into_iter().flatten();
        let term = others.clone().map(|other| other.ballot.term).max().unwrap_or(0);
        let best = others.max_by_key(Self::end_of_log).unwrap_or_default();
        Self { ballot: Ballot { term, vote: raft_id(node), ..best.ballot }, ..best }
    }

    /// The last entry's term and index.
    pub fn end_of_log(&self) -> (u64, u64) {
        self.entries.last().map_or((self.base.term, self.base.index), |it| (it.term, it.index))
    }

    pub fn is_consistent(&self) -> bool {
        self.entries.iter().zip(self.base.index + 1..).all(|(entry, index)| entry.index == index)
            && (self.base.index..=self.end_of_log().1).contains(&self.ballot.committed)
    }

    pub fn apply(&mut self, write: &Write) {
        self.ballot = write.ballot;
        if let Some(base) = write.base {
            self.base = base.clone();
            self.entries.clear();
        }
        if let Some(first) = write.entries.first() {
            self.entries.truncate((first.index - self.base.index - 1) as usize);
            self.entries.extend_from_slice(write.entries);
        }
    }

    /// The write that makes any image equal to this one.
    pub fn as_write(&self) -> Write<'_> {
        Write { ballot: self.ballot, base: Some(&self.base), entries: &self.entries }
    }
}
