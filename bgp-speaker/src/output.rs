//! Everything that the engine asks of the world.

use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::{AsFormat, Label, VrfName};
use bytes::Bytes;
use config::{Key, NeighborId};
use oper::InterfaceIndex;
use oper::route::{Fence, Gateway, LabelRoute, RouteBatch};
use serde::{Deserialize, Serialize};

use crate::debugger::Debugger;
use crate::tap::{Event, SessionTap};
use crate::time::Alarm;
use crate::{ConnectionId, Notice, Time};

#[derive(Debug, PartialEq)]
pub enum Output {
    /// Replaces any dial to that neighbour. Answer with `Connected` or `DialFailed`.
    Dial {
        vrf: VrfName,
        neighbor: NeighborId,
        address: IpAddr,
        source: Option<IpAddr>,
        scope: Option<InterfaceIndex>,
        transport: Transport,
    },
    CancelDial(VrfName, NeighborId),
    /// Whole messages. The members of an update group share these bytes.
    Send(ConnectionId, Bytes),
    /// Close once what was sent has left. Every connection ends with this, whoever ended it.
    Close(ConnectionId),
    Rib(ToRib),
    /// For the connection to the RPKI cache at this address.
    Cache(IpAddr, CacheOrder),
    Log(Notice),
}

#[derive(Debug, PartialEq)]
pub enum CacheOrder {
    /// Answer with `Connected` or `Lost`.
    Connect {
        port: u16,
        source: Option<IpAddr>,
    },
    Send(Vec<u8>),
    /// Tell nothing more of it.
    Close,
}

/// The socket options of a neighbour's connections. The key is `K`: where to find it, or itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transport<K = Key> {
    pub ttl: u8,
    /// Segments that arrive with less are dropped (RFC 5082).
    pub min_ttl: Option<u8>,
    /// The TCP-MD5 key (RFC 2385).
    pub key: Option<K>,
    pub mss: Option<u16>,
    pub dscp: u8,
}

/// The engine's part of `ipc::rib`. It has types of its own so as not to link any transport.
#[derive(Debug, PartialEq)]
pub enum ToRib {
    /// Answer with `RoutesTaken`.
    Routes(RouteBatch),
    Abandon(bgp_wire::Family, Vec<Gateway>),
    /// Answer with `Confirmed`.
    Confirm(Fence),
    /// All that are to be enforced.
    Flows(Vec<oper::flowspec::Rule>),
    TableSent,
    Converged,
    Track(Vec<Gateway>),
    Untrack(Vec<Gateway>),
    /// Answer with `RoutesTaken`.
    Labels(Vec<(Label, Option<LabelRoute>)>),
    /// About the routes or gateways of another VRF than the default one.
    InVrf(VrfName, Box<Self>),
}

/// An instance's edge: the time, the alarm, and the outputs on their way out.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Port {
    pub vrf: VrfName,
    pub now: Time,
    pub alarm: Alarm,
    /// A running checksum of all bytes sent and of where they went.
    pub checksum: u64,
    pub debugger: Debugger,
    /// For the log.
    pub as_format: AsFormat,
    #[serde(skip)]
    pub tap: SessionTap,
    #[serde(skip)]
    outputs: Pending,
}

/// Outputs belong to the engine that made them, so a copy starts with none.
#[derive(Default)]
struct Pending(Vec<Output>);

impl Clone for Pending {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// Messages ready to send to any number of connections.
pub(crate) struct Chunk {
    bytes: Bytes,
    checksum: u64,
}

impl Chunk {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self {
            checksum: rapidhash::v3::rapidhash_v3(&bytes),
            bytes: bytes.into_boxed_slice().into(),
        }
    }

    pub fn len(&self) -> u64 {
        self.bytes.len() as u64
    }
}

impl Port {
    pub fn new(vrf: VrfName) -> Self {
        Self { vrf, ..Self::default() }
    }

    pub fn emit(&mut self, output: Output) {
        self.outputs.0.push(output);
    }

    pub fn log(&mut self, notice: Notice) {
        let is_default = self.vrf.is_default();
        self.emit(Output::Log(if is_default {
            notice
        } else {
            Notice::InVrf(self.vrf, notice.into())
        }));
    }

    /// Logs at most once a minute for each `quiet_until`, since a peer decides how often we ask.
    pub fn log_sparingly(&mut self, quiet_until: &mut Time, notice: Notice) {
        if self.breaks_quiet(quiet_until) {
            self.log(notice);
        }
    }

    /// Whether the quiet minute is over. If so, the next one starts.
    pub fn breaks_quiet(&self, quiet_until: &mut Time) -> bool {
        let is_over = self.now >= *quiet_until;
        if is_over {
            *quiet_until = self.now + Duration::from_secs(60);
        }
        is_over
    }

    pub fn tell_rib(&mut self, message: ToRib) {
        let is_default = self.vrf.is_default();
        self.emit(Output::Rib(if is_default {
            message
        } else {
            ToRib::InVrf(self.vrf, message.into())
        }));
    }

    pub fn send(&mut self, connection: ConnectionId, chunk: &Chunk) {
        self.checksum = (self.checksum.rotate_left(5) ^ chunk.checksum).wrapping_add(connection.0);
        self.tap.events.note(|| [Event::Sent(connection, chunk.bytes.clone())]);
        self.emit(Output::Send(connection, chunk.bytes.clone()));
    }

    /// Whether `deadline` has come. If it has not, the alarm will ring for it.
    pub fn is_due(&mut self, deadline: Time) -> bool {
        if deadline > self.now {
            self.alarm.ring_by(deadline);
        }
        deadline <= self.now
    }

    /// What has been sent since the outputs were last taken.
    pub fn sent(&self) -> Vec<(ConnectionId, Bytes)> {
        let sent = self.outputs.0.iter().filter_map(|output| match output {
            Output::Send(connection, bytes) => Some((*connection, bytes.clone())),
            _ => None,
        });
        sent.collect()
    }

    pub fn notices(&self) -> impl Iterator<Item = &Notice> {
        self.outputs.0.iter().filter_map(|output| match output {
            Output::Log(notice) => Some(notice),
            _ => None,
        })
    }

    pub fn drain(&mut self) -> std::vec::Drain<'_, Output> {
        self.outputs.0.drain(..)
    }
}
