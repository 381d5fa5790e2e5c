//! The state that both speakers hold alike: the engine, and the TCP streams beneath it.

use std::collections::{BTreeMap, VecDeque};

use bgp_speaker::{ConnectionId, Engine, FromRib, Input, Output, ToRib};
use ipc::rib;
use ipc::sysdb::CommitId;
use oper::nsr::Switchover;
use serde::{Deserialize, Serialize};

use crate::events::Events;
use crate::journal::Entry;
use crate::stream::{ByteQueue, Stream};

const SWITCHOVERS_KEPT: usize = 32;

#[derive(Clone, Serialize, Deserialize)]
pub struct Replica {
    pub engine: Engine,
    pub(crate) streams: BTreeMap<ConnectionId, Stream>,
    pub(crate) commit: Option<CommitId>,
    pub(crate) next_connection: ConnectionId,
    pub(crate) switchovers: VecDeque<Switchover>,
    pub(crate) events: Events,
}

/// What a speaker has to say to its RIB.
pub enum RibTraffic {
    /// The whole table follows, so the RIB needs a `Hello`.
    NewSession,
    Request(rib::Request),
}

/// What the active does about an entry.
pub(crate) enum Effect {
    Write(ConnectionId),
    /// With the bytes that are still to be written.
    Close(ConnectionId, ByteQueue),
    Rib(RibTraffic),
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
            switchovers: VecDeque::new(),
            events: Events::default(),
        }
    }

    pub fn replay(&mut self, entry: &Entry, mut to_rib: impl FnMut(RibTraffic)) {
        self.apply(entry, |effect| {
            if let Effect::Rib(traffic) = effect {
                to_rib(traffic);
            }
        });
    }

    pub(crate) fn apply(&mut self, entry: &Entry, mut act: impl FnMut(Effect)) {
        match entry {
            Entry::Engine(input) => {
                if matches!(input, Input::Rib(FromRib::Connected)) {
                    act(Effect::Rib(RibTraffic::NewSession));
                }
                self.follow_streams(input);
                self.engine.apply(input);
            }
            Entry::Commit(running) => {
                self.commit = Some(running.commit);
                let management = config::Management::from_text(&running.text);
                self.events.set_hooks(management.is_ok_and(|it| !it.hooks.is_empty()));
                self.engine.apply(&Input::Configure(running.text.clone()));
            }
            Entry::Opened(id, handshake) => {
                self.next_connection = ConnectionId(id.0 + 1);
                self.streams.insert(*id, Stream::new(*handshake));
                self.engine.apply(&Input::Connected(*id, handshake.endpoints, handshake.direction));
            }
            Entry::BecameActive(switchover) => {
                self.events.note_switchover(*switchover, self.engine.now());
                self.switchovers.push_back(*switchover);
                self.switchovers.drain(..self.switchovers.len().saturating_sub(SWITCHOVERS_KEPT));
            }
            Entry::EventTaken(serial) => self.events.note_taken(*serial),
            Entry::Marked(id, marks) => self.change_stream(*id, |stream| stream.set_marks(*marks)),
        }
        self.engine.notices().for_each(|it| self.events.note_notice(it, self.engine.now()));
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
                Output::Rib(message) => act(Effect::Rib(RibTraffic::Request(rib_request(message)))),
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

fn rib_request(message: ToRib) -> rib::Request {
    match message {
        ToRib::Routes(changes) => rib::Request::Routes(changes),
        ToRib::Abandon(family, gateways) => rib::Request::Abandon(family, gateways),
        ToRib::Confirm(fence) => rib::Request::Confirm(fence),
        ToRib::TableSent => rib::Request::TableSent,
        ToRib::Flows(rules) => rib::Request::Flows(rules),
        ToRib::Converged => rib::Request::Converged,
        ToRib::Track(gateways) => rib::Request::Track(gateways),
        ToRib::Untrack(gateways) => rib::Request::Untrack(gateways),
        ToRib::Labels(labels) => rib::Request::Labels(labels),
        ToRib::InVrf(vrf, message) => rib_request(*message).in_vrf(vrf),
    }
}
