//! A TCP connection as the standby knows it: enough to build its socket again.
//!
//! Positions are 64-bit offsets from the start of each direction, so they never wrap:
//!
//! ```text
//!  output:  ... acknowledged | seen by the peer, perhaps | in the kernel | unwritten ...
//!                            ^ marks.acknowledged        ^ marks.let_out ^ written()
//! ```

use std::collections::VecDeque;
use std::io::IoSlice;

use bgp_speaker::{Direction, Endpoints};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::gate::Segment;

/// What was fixed when the connection was made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Handshake {
    pub(crate) endpoints: Endpoints,
    pub(crate) direction: Direction,
    /// The sequence numbers of the first byte that we send, and of the first that we receive.
    pub(crate) first_sent: u32,
    pub(crate) first_received: u32,
    pub(crate) mss: u16,
    pub(crate) window_scale: Option<WindowScale>,
    pub(crate) sack: bool,
    /// Our timestamp clock at that time, if the connection uses timestamps.
    pub(crate) timestamp: Option<u32>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct WindowScale {
    pub theirs: u8,
    pub ours: u8,
}

/// How far the kernel has come. No segment that has left goes beyond these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marks {
    /// The peer has acknowledged at least this much.
    pub(crate) acknowledged: u64,
    pub(crate) let_out: u64,
    /// The peer has been invited to send up to here.
    pub(crate) window_end: u64,
    pub(crate) timestamp: Option<u32>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stream {
    pub handshake: Handshake,
    pub marks: Marks,
    pub received: u64,
    /// From `marks.acknowledged` to `written()`.
    pub unacknowledged: ByteQueue,
    pub unwritten: ByteQueue,
}

impl Stream {
    pub fn new(handshake: Handshake) -> Self {
        // No SYN can offer more, since its window is not scaled.
        let window_end = u16::MAX.into();
        let marks =
            Marks { acknowledged: 0, let_out: 0, window_end, timestamp: handshake.timestamp };
        Self {
            handshake,
            marks,
            received: 0,
            unacknowledged: ByteQueue::default(),
            unwritten: ByteQueue::default(),
        }
    }

    pub fn written(&self) -> u64 {
        self.marks.acknowledged + self.unacknowledged.len()
    }

    pub fn note_written(&mut self, len: u64) {
        self.unwritten.pop(len, |bytes| self.unacknowledged.push(bytes));
    }

    pub fn set_marks(&mut self, marks: Marks) {
        self.unacknowledged.pop(marks.acknowledged - self.marks.acknowledged, drop);
        self.marks = marks;
    }

    /// What never left the old kernel is to be written again.
    pub fn rewind(&mut self) {
        let mut unsent = std::mem::take(&mut self.unacknowledged);
        unsent.pop(self.marks.let_out - self.marks.acknowledged, |bytes| {
            self.unacknowledged.push(bytes)
        });
        self.unwritten.pop(u64::MAX, |bytes| unsent.push(bytes));
        self.unwritten = unsent;
    }

    pub fn send_sequence(&self, offset: u64) -> u32 {
        self.handshake.first_sent.wrapping_add(offset as u32)
    }

    pub fn receive_sequence(&self, offset: u64) -> u32 {
        self.handshake.first_received.wrapping_add(offset as u32)
    }

    /// How much of the peer's stream the segment acknowledges.
    pub fn acknowledged_by(&self, segment: &Segment) -> u64 {
        nearest_offset(segment.acknowledgement, self.receive_sequence(self.received), self.received)
    }

    /// The marks that cover `segment` too.
    pub fn marks_with(&self, segment: &Segment) -> Marks {
        let Marks { let_out, window_end, timestamp, .. } = self.marks;
        let end = nearest_offset(segment.end, self.send_sequence(let_out), let_out);
        let scale = self.handshake.window_scale.map_or(0, |scale| scale.ours);
        let is_newer = |new: &u32| timestamp.is_some_and(|old| new.wrapping_sub(old) as i32 > 0);
        Marks {
            let_out: end.clamp(let_out, self.written()),
            window_end: window_end
                .max(self.acknowledged_by(segment) + (u64::from(segment.window) << scale)),
            timestamp: segment.timestamp.filter(is_newer).or(timestamp),
            ..self.marks
        }
    }

    /// The marks, given that the kernel still holds `outstanding` bytes of output.
    pub fn marks_with_outstanding(&self, outstanding: u64) -> Marks {
        let acknowledged = self.written().saturating_sub(outstanding).max(self.marks.acknowledged);
        Marks { acknowledged, let_out: self.marks.let_out.max(acknowledged), ..self.marks }
    }

    /// The receive window that the peer may be counting on.
    pub fn window(&self) -> u32 {
        self.marks.window_end.saturating_sub(self.received) as u32
    }
}

/// The offset of `sequence`, given that `known_sequence` lies at `known_offset` and is near.
fn nearest_offset(sequence: u32, known_sequence: u32, known_offset: u64) -> u64 {
    known_offset.saturating_add_signed((sequence.wrapping_sub(known_sequence) as i32).into())
}

/// Bytes in order, in the pieces that the engine shared out.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ByteQueue {
    pieces: VecDeque<Bytes>,
    len: u64,
}

impl ByteQueue {
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn push(&mut self, bytes: Bytes) {
        self.len += bytes.len() as u64;
        self.pieces.push_back(bytes);
    }

    /// Hands the first `len` bytes, or all that there are, to `take`.
    pub fn pop(&mut self, len: u64, mut take: impl FnMut(Bytes)) {
        let keep = self.len.saturating_sub(len);
        while self.len > keep
            && let Some(mut piece) = self.pieces.pop_front()
        {
            let wanted = self.len - keep;
            if piece.len() as u64 > wanted {
                self.pieces.push_front(piece.split_off(wanted as usize));
            }
            self.len -= piece.len() as u64;
            take(piece);
        }
    }

    /// The front of the queue, for one vectored write.
    pub fn front(&self) -> Vec<IoSlice<'_>> {
        self.pieces.iter().take(256).map(|piece| IoSlice::new(piece)).collect()
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.pieces.iter().map(|piece| &piece[..]).collect::<Vec<_>>().concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stream(first_sequence: u32) -> Stream {
        let address = "192.0.2.1:179".parse().unwrap();
        let mut stream = Stream::new(Handshake {
            endpoints: Endpoints {
                local: address,
                remote: address,
                scope: None,
                vrf: Default::default(),
            },
            direction: Direction::Accepted,
            first_sent: first_sequence,
            first_received: first_sequence,
            mss: 1460,
            window_scale: Some(WindowScale { theirs: 0, ours: 4 }),
            sack: true,
            timestamp: Some(u32::MAX),
        });
        ["abc", "defg", "hij"].into_iter().for_each(|text| stream.unwritten.push(text.into()));
        stream.note_written(8);
        stream
    }

    fn segment(stream: &Stream, end: u32, timestamp: u32) -> Segment {
        let Handshake { endpoints, first_sent, first_received, .. } = stream.handshake;
        Segment {
            endpoints,
            end: first_sent.wrapping_add(end),
            acknowledgement: first_received.wrapping_add(100),
            window: 5000,
            timestamp: Some(timestamp),
            is_syn: false,
            is_reset: false,
        }
    }

    #[test]
    fn marks_follow_sequence_numbers_and_timestamps_across_the_wrap() {
        let mut stream = stream(u32::MAX - 2);
        stream.set_marks(stream.marks_with(&segment(&stream, 5, 1)));
        let expected =
            Marks { acknowledged: 0, let_out: 5, window_end: 80_100, timestamp: Some(1) };
        assert_eq!(stream.marks, expected);

        let retransmission = segment(&stream, 2, u32::MAX);
        assert_eq!(stream.marks_with(&retransmission), expected);
    }

    #[test]
    fn a_takeover_keeps_what_may_have_left_and_writes_the_rest_again() {
        let mut stream = stream(0);
        stream.set_marks(stream.marks_with(&segment(&stream, 5, 0)));
        stream.set_marks(stream.marks_with_outstanding(6));
        stream.rewind();
        assert_eq!(stream.unacknowledged.to_vec(), b"cde");
        assert_eq!(stream.unwritten.to_vec(), b"fghij");
        assert_eq!(stream.written(), 5);
    }
}
