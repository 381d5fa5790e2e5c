//! An [`Image`] as raft-rs reads it. The whole log is in memory; compaction keeps it short.

use oper::Node;
use raft::eraftpb::{self, ConfState, HardState, Snapshot};
use raft::{GetEntriesContext, RaftState, StorageError};

use crate::image::{Ballot, Entry, Image, raft_id};

fn voters() -> ConfState {
    ConfState { voters: Node::ALL.map(raft_id).into(), ..Default::default() }
}

impl From<&eraftpb::Entry> for Entry {
    fn from(entry: &eraftpb::Entry) -> Self {
        Self { index: entry.index, term: entry.term, command: entry.data.clone() }
    }
}

impl From<&Entry> for eraftpb::Entry {
    fn from(Entry { index, term, command }: &Entry) -> Self {
        Self { index: *index, term: *term, data: command.clone(), ..Default::default() }
    }
}

impl From<HardState> for Ballot {
    fn from(hard: HardState) -> Self {
        Self { term: hard.term, vote: hard.vote, committed: hard.commit }
    }
}

impl Image {
    fn position_of(&self, index: u64) -> Result<usize, StorageError> {
        let position = index.checked_sub(self.base.index + 1).ok_or(StorageError::Compacted)?;
        Ok(position as usize)
    }
}

impl raft::Storage for Image {
    fn initial_state(&self) -> raft::Result<RaftState> {
        let Ballot { term, vote, committed: commit } = self.ballot;
        Ok(RaftState::new(HardState { term, vote, commit, ..Default::default() }, voters()))
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        max_size: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<eraftpb::Entry>> {
        let wanted = self.entries.get(self.position_of(low)?..self.position_of(high)?);
        let mut entries = wanted.ok_or(StorageError::Unavailable)?.iter().map(Into::into).collect();
        raft::util::limit_size(&mut entries, max_size.into());
        Ok(entries)
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        if index == self.base.index {
            return Ok(self.base.term);
        }
        Ok(self.entries.get(self.position_of(index)?).ok_or(StorageError::Unavailable)?.term)
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.base.index + 1)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.end_of_log().1)
    }

    fn snapshot(&self, _request_index: u64, _to: u64) -> raft::Result<Snapshot> {
        let data = ipc::encode(&self.base).map_err(|error| StorageError::Other(error.into()))?;
        let mut snapshot = Snapshot { data: data.into(), ..Default::default() };
        let metadata = snapshot.mut_metadata();
        (metadata.index, metadata.term) = (self.base.index, self.base.term);
        metadata.set_conf_state(voters());
        Ok(snapshot)
    }
}
