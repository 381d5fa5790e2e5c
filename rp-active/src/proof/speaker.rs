//! A simulated active speaker: the real replica and bookkeeping, over a model of TCP and the gate.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bgp_speaker::{ConnectionId, FromRib, Input, Time};
use bytes::Bytes;
use fastrand::Rng;
use ipc::rib::Request;
use oper::route::Reachability;

use super::peer::{Packet, Peer};
use crate::gate::Segment;
use crate::journal::{Entry, PostIt};
use crate::replica::Effect;
use crate::replication::Replication;
use crate::{Replica, RibTraffic};

pub(super) struct Speaker {
    pub replica: Replica,
    pub replication: Replication,
    /// The epoch in which its connections were made. Connection `n` is to peer `n`.
    pub since_epoch: u64,
    journal: Vec<Entry>,
    from_rib: Vec<FromRib>,
    /// Segments, each with the post-it that covers it and its peer.
    gate: VecDeque<(u64, usize, Packet)>,
}

impl Speaker {
    pub fn new(replica: Replica, since_epoch: u64, now: Time) -> Self {
        let (replication, journal, gate) = Default::default();
        let mut speaker = Self {
            replica,
            replication,
            since_epoch,
            journal,
            from_rib: vec![FromRib::Connected],
            gate,
        };
        speaker.tell(Input::TookOver(now));
        speaker
    }

    pub fn record(&mut self, entry: Entry) {
        self.replica.apply(&entry, |effect| match effect {
            Effect::Rib(RibTraffic::Request(Request::Routes(_))) => {
                self.from_rib.push(FromRib::RoutesTaken)
            }
            Effect::Rib(RibTraffic::Request(Request::Track(gateways))) => {
                let answers =
                    gateways.into_iter().map(|it| (it, Reachability::Reachable { metric: 0 }));
                self.from_rib.push(FromRib::Gateways(answers.collect()));
            }
            _ => {}
        });
        self.journal.push(entry);
    }

    fn tell(&mut self, input: Input) {
        self.record(Entry::Engine(input));
    }

    /// One turn of the loop, in which TCP moves random numbers of bytes. `peers` are those that
    /// it can reach. Returns the post-it.
    pub fn turn(
        &mut self,
        peers: &[Peer],
        random: &mut Rng,
        now: Time,
        instant: Instant,
    ) -> PostIt {
        self.tell(Input::Clock(now));
        std::mem::take(&mut self.from_rib)
            .into_iter()
            .for_each(|answer| self.tell(Input::Rib(answer)));
        for (id, peer) in (0..).map(ConnectionId).zip(peers) {
            let waiting = &peer.sent[self.replica.streams[&id].received as usize..];
            self.tell(Input::Received(
                id,
                Bytes::copy_from_slice(&waiting[..random.usize(..200).min(waiting.len())]),
            ));
        }
        self.tell(Input::Alarm);
        self.tell(Input::Work);
        for (at, peer) in peers.iter().enumerate() {
            let packet = self.transmit(ConnectionId(at as u64), peer, random);
            self.gate.push_back((self.replication.sent + 1, at, packet));
        }
        self.replication.post(Duration::from_millis(1), instant);
        PostIt {
            entries: std::mem::take(&mut self.journal),
            time: now,
            checksum: Some(self.replica.checksum()),
        }
    }

    /// Writes a little, and makes a segment that is new or a retransmission.
    fn transmit(&mut self, id: ConnectionId, peer: &Peer, random: &mut Rng) -> Packet {
        self.tell(Input::Written(
            id,
            random.u64(..400).min(self.replica.streams[&id].unwritten.len()),
        ));
        let stream = &self.replica.streams[&id];
        let outstanding = stream.written().saturating_sub(peer.received.len() as u64);
        if random.bool() {
            self.record(Entry::Marked(id, stream.marks_with_outstanding(outstanding)));
        }

        let stream = &self.replica.streams[&id];
        let start = if random.bool() { stream.marks.acknowledged } else { stream.marks.let_out };
        let end = stream.written().min(start + random.u64(..400));
        let segment = Segment {
            endpoints: stream.handshake.endpoints,
            end: stream.send_sequence(end),
            acknowledgement: stream.receive_sequence(stream.received),
            window: 1000,
            timestamp: None,
            is_syn: false,
            is_reset: false,
        };
        let [from, to] = [start, end].map(|offset| (offset - stream.marks.acknowledged) as usize);
        let packet = Packet {
            start,
            bytes: stream.unacknowledged.to_vec()[from..to].to_vec(),
            acknowledged: stream.received,
        };
        self.record(Entry::Marked(id, stream.marks_with(&segment)));
        packet
    }

    /// The segments covered by post-its up to `cleared`, each with its peer.
    pub fn release(&mut self, cleared: u64) -> impl Iterator<Item = (usize, Packet)> {
        let count = self.gate.partition_point(|&(post_it, ..)| post_it <= cleared);
        self.gate.drain(..count).map(|(_, peer, packet)| (peer, packet))
    }
}
