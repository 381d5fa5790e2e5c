//! The state that both speakers hold alike: the engine, and the TCP streams beneath it.

use std::collections::BTreeMap;

use bgp_speaker::{ConnectionId, Engine, Input, Output};
use ipc::sysdb::CommitId;
use serde::{Deserialize, Serialize};

use crate::journal::Entry;
use crate::stream::{ByteQueue, Stream};

#[derive(Clone, Serialize, Deserialize)]
pub struct Replica {
    pub engine: Engine,
    pub(crate) streams: BTreeMap<ConnectionId, Stream>,
    pub(crate) commit: Option<CommitId>,
    pub(crate) next_connection: ConnectionId,
}

/// What the active does about an entry. The standby has nothing to do.
pub(crate) enum Effect {
    Write(ConnectionId),
    /// With the bytes that are still to be written.
    Close(ConnectionId, ByteQueue),
    Other(Output),
}

impl Replica {
    /// `seed` must be secret: see [`Engine::new`].
    pub fn new(seed: u64) -> Self {
        Self {
            engine: Engine::new(seed),
            streams: BTreeMap::new(),
            commit: None,
            next_connection: ConnectionId(0),
        }
    }

    pub fn replay(&mut self, entry: &Entry) {
        self.apply(entry, |_| {});
    }

    pub(crate) fn apply(&mut self, entry: &Entry, mut act: impl FnMut(Effect)) {
        match entry {
            Entry::Engine(input) => {
                self.follow_streams(input);
                self.engine.apply(input);
            }
            Entry::Commit(running) => {
                self.commit = Some(running.commit);
                self.engine.apply(&Input::Configure(running.text.clone()));
            }
            Entry::Opened(id, handshake) => {
                self.next_connection = ConnectionId(id.0 + 1);
                self.streams.insert(*id, Stream::new(*handshake));
                self.engine.apply(&Input::Connected(*id, handshake.endpoints, handshake.direction));
            }
            Entry::Marked(id, marks) => self.change_stream(*id, |stream| stream.set_marks(*marks)),
        }
        for output in self.engine.outputs() {
            match output {
                Output::Send(id, bytes) => {
                    self.streams.entry(id).and_modify(|stream| stream.unwritten.push(bytes));
                    act(Effect::Write(id));
                }
                Output::Close(id) => {
                    let rest = self.streams.remove(&id).map(|stream| stream.unwritten);
                    act(Effect::Close(id, rest.unwrap_or_default()));
                }
                other => act(Effect::Other(other)),
            }
        }
    }

    fn follow_streams(&mut self, input: &Input) {
        match input {
            Input::Received(id, bytes) => {
                self.change_stream(*id, |it| it.received += bytes.len() as u64)
            }
            Input::Written(id, len) => self.change_stream(*id, |stream| stream.note_written(*len)),
            Input::TookOver(_) => self.streams.values_mut().for_each(Stream::rewind),
            _ => {}
        }
    }

    fn change_stream(&mut self, id: ConnectionId, change: impl FnOnce(&mut Stream)) {
        self.streams.entry(id).and_modify(change);
    }

    pub fn checksum(&self) -> u64 {
        self.engine.checksum()
    }
}
