//! Bytes between the sockets and the journal.

use std::io;
use std::time::{Duration, Instant};

use bgp_speaker::{ConnectionId, Input};
use bytes::Bytes;

use super::Active;
use super::connections::Connections;
use crate::journal::Entry;
use crate::stream::{Marks, Stream};
use crate::tcp;

/// With this much unread in the engine, a peer's bytes stay in the kernel and TCP pushes back.
const INBOX_LIMIT: usize = 256 << 10;
/// Bytes taken from sockets in one turn, beyond what the gate demands.
const READ_LIMIT: usize = 4 << 20;
/// A stream that keeps more output than this does not wait for its next write to let go of it.
const LIGHT_LOAD: u64 = 4 << 10;
const UNLOADING_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reading {
    Take,
    /// The kernel acknowledges bytes on arrival, so they must be journalled even while we push
    /// back.
    Peek,
}

impl Active {
    pub(super) fn can_read(&self) -> bool {
        self.connections.readable.iter().any(|&id| self.has_room(id))
    }

    pub(super) fn has_room(&self, id: ConnectionId) -> bool {
        self.replica.engine.unread_len(id) < INBOX_LIMIT
    }

    pub(super) fn read_ready(&mut self) {
        let Connections { readable, next_to_read, .. } = &self.connections;
        let in_turn = readable.range(next_to_read..).chain(readable.range(..next_to_read));
        let ready: Vec<_> = in_turn.copied().filter(|&id| self.has_room(id)).collect();
        let mut total = 0;
        for id in ready {
            if total >= READ_LIMIT {
                self.connections.next_to_read = id;
                break;
            }
            while total < READ_LIMIT && self.has_room(id) {
                match self.read(id, Reading::Take) {
                    0 => break,
                    len => total += len,
                }
            }
        }
    }

    /// Journals what is new in the socket. Returns how much was there, new or not.
    pub(super) fn read(&mut self, id: ConnectionId, reading: Reading) -> usize {
        let connections = &mut self.connections;
        let Some(live) = connections.live.get_mut(&id).filter(|live| !live.has_ended) else {
            connections.readable.remove(&id);
            return 0;
        };
        let outcome = match reading {
            Reading::Take => tcp::read(&live.socket, &mut connections.scratch),
            Reading::Peek => tcp::peek(&live.socket, &mut connections.scratch),
        };
        let bytes = match outcome {
            Ok(bytes) => bytes,
            Err(error) => {
                self.end(id, &error);
                return 0;
            }
        };
        let (len, new) =
            (bytes.len(), Bytes::copy_from_slice(bytes.get(live.peeked..).unwrap_or_default()));
        live.peeked = match reading {
            Reading::Take => live.peeked.saturating_sub(len),
            Reading::Peek => live.peeked.max(len),
        };
        if len == 0 {
            connections.readable.remove(&id);
        }
        if !new.is_empty() {
            self.tell(Input::Received(id, new));
        }
        len
    }

    pub(super) fn write_ready(&mut self) {
        while let Some(id) = self.connections.to_write.pop_first() {
            if let Err(error) = self.write(id) {
                // What the peer sent before it went may say why.
                while self.read(id, Reading::Take) > 0 {}
                self.end(id, &error);
            }
        }
    }

    fn write(&mut self, id: ConnectionId) -> io::Result<()> {
        while let Some((socket, stream)) =
            self.parts(id).filter(|(_, stream)| !stream.unwritten.is_empty())
        {
            // Nothing tells us of acknowledgements, so we look for them.
            let marks = stream.marks_with_outstanding(tcp::outstanding(socket)?);
            let written = tcp::write(socket, &stream.unwritten)?;
            if stream.written() + written - marks.acknowledged > LIGHT_LOAD {
                self.connections.laden.insert(id);
            }
            self.set_marks(id, marks);
            if written == 0 {
                break;
            }
            self.tell(Input::Written(id, written));
        }
        Ok(())
    }

    pub(super) fn unloading_deadline(&self) -> Option<Instant> {
        (!self.connections.laden.is_empty()).then_some(self.connections.next_unloading)
    }

    /// Frees the output that peers have acknowledged, here and on the standby.
    pub(super) fn unload_streams(&mut self) {
        if self.unloading_deadline().is_none_or(|at| at > Instant::now()) {
            return;
        }
        for id in std::mem::take(&mut self.connections.laden) {
            if let Some((socket, stream)) = self.parts(id)
                && let Ok(outstanding) = tcp::outstanding(socket)
            {
                self.set_marks(id, stream.marks_with_outstanding(outstanding));
                self.connections.laden.extend((outstanding > LIGHT_LOAD).then_some(id));
            }
        }
        self.connections.next_unloading = Instant::now() + UNLOADING_INTERVAL;
    }

    pub(super) fn parts(&self, id: ConnectionId) -> Option<(&socket2::Socket, &Stream)> {
        let live = self.connections.live.get(&id).filter(|live| !live.has_ended)?;
        Some((&live.socket, self.replica.streams.get(&id)?))
    }

    fn end(&mut self, id: ConnectionId, error: &io::Error) {
        let Some(live) = self.connections.live.get_mut(&id).filter(|live| !live.has_ended) else {
            return;
        };
        live.has_ended = true;
        let reason = match error.kind() {
            io::ErrorKind::UnexpectedEof => "Peer closing down the session".to_owned(),
            _ => format!("TCP failed: {error}"),
        };
        self.tell(Input::Disconnected(id, reason));
    }

    pub(super) fn set_marks(&mut self, id: ConnectionId, marks: Marks) {
        if self.replica.streams.get(&id).is_some_and(|stream| stream.marks != marks) {
            self.record(Entry::Marked(id, marks));
        }
    }
}
