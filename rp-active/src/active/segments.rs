//! Making the journal cover what the segments in the gate will tell the peers.

use std::io;

use bgp_speaker::ConnectionId;

use super::Active;
use super::connections::Connections;
use super::streams::Reading;
use crate::gate::Segment;
use crate::stream::Marks;
use crate::tcp;

impl Active {
    /// Makes the journal cover every segment that has come to the gate.
    pub(super) fn inspect_segments(&mut self) -> io::Result<()> {
        let Some(gate) = &mut self.gate else { return Ok(()) };
        let mut segments = gate.read(&self.scopes)?;
        // A handshake commits us to nothing: until it is accepted, a connection can only fail.
        segments.retain(|(_, segment)| !segment.is_syn);
        let Connections { by_endpoints: known, dials, .. } = &mut self.connections;
        let strangers =
            segments.iter().filter(|(_, it)| !it.is_reset && known.get(it.endpoints).is_none());
        let mut has_strangers = false;
        for (_, segment) in strangers {
            dials.note_news(segment.endpoints.local.into());
            has_strangers = true;
        }
        if has_strangers {
            self.find_new_connections(self.connections.listeners.capacity());
        }
        for (packet, segment) in segments {
            let known = &self.connections.by_endpoints;
            if let Some(gate) = self.gate.as_mut().filter(|_| segment.is_reset) {
                // It was made while the connection had no socket, or it will be made again.
                if known.could_be_reset_by(segment.endpoints) {
                    gate.discard(packet)?;
                }
            } else if let Some(id) = known.get(segment.endpoints) {
                self.cover(id, &segment);
            }
        }
        Ok(())
    }

    fn cover(&mut self, id: ConnectionId, segment: &Segment) {
        let is_ahead = |this: &Self| {
            this.parts(id).is_some_and(|(_, it)| it.acknowledged_by(segment) > it.received)
        };
        if is_ahead(self) && !self.has_room(id) {
            self.read(id, Reading::Peek);
        }
        while is_ahead(self) && self.read(id, Reading::Take) > 0 {}
        if let Some((_, stream)) = self.parts(id) {
            self.set_marks(id, stream.marks_with(segment));
        }
    }

    /// For a gate that has just opened, and so has not seen what left before.
    pub(super) fn assume_all_let_out(&mut self) {
        for id in self.connections.live.keys().copied().collect::<Vec<_>>() {
            self.read(id, Reading::Peek);
            if let Some((socket, stream)) = self.parts(id) {
                let timestamp = stream.marks.timestamp.and(tcp::timestamp(socket).ok());
                let window_end = stream.received + 2 * tcp::RECEIVE_BUFFER as u64;
                self.set_marks(
                    id,
                    Marks { let_out: stream.written(), window_end, timestamp, ..stream.marks },
                );
            }
        }
    }
}
