//! Everything that can change the engine. These are the entries of the journal.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use bgp_wire::{Label, VrfName};
use bytes::Bytes;
use config::NeighborId;
use ipnet::IpNet;
use oper::clear::Clear;
use oper::debug::DebugChange;
use oper::route::{Fence, Gateway, LocalRoute, Reachability};
use oper::{DataPlane, Interface, InterfaceIndex};
use serde::{Deserialize, Serialize};

use crate::{CacheEvent, Poison, Time};

/// A TCP connection. The caller picks the numbers and never uses one twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ConnectionId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    Dialled,
    Accepted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Endpoints {
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// The interface, if the remote address is link-local.
    pub scope: Option<InterfaceIndex>,
    pub vrf: VrfName,
}

/// An input about a connection that the engine has closed is ignored.
#[derive(Clone, Serialize, Deserialize)]
pub enum Input {
    Clock(Time),
    /// Acts on the timers that are due. Give it what the peers have sent first, so that our own
    /// delay is never held against them.
    Alarm,
    /// Does one slice, about a millisecond, of whatever is waiting. No other input does long work.
    Work,
    /// The whole running configuration, as text.
    Configure(String),
    Connected(ConnectionId, Endpoints, Direction),
    /// With the reason, in the words of the caller.
    DialFailed(VrfName, NeighborId, String),
    /// A router advertisement has come on an unnumbered link, from this link-local address.
    RouterHeard(InterfaceIndex, Ipv6Addr),
    Received(ConnectionId, Bytes),
    /// So many more of the bytes sent have been handed to the kernel.
    Written(ConnectionId, u64),
    /// The connection has ended, for the reason given.
    Disconnected(ConnectionId, String),
    Rib(FromRib),
    /// From the RPKI cache at this address.
    Cache(IpAddr, CacheEvent),
    /// On the paths of [`Engine::bfd_wishes`](crate::Engine::bfd_wishes).
    Bfd(oper::bfd::News),
    /// `debug` or `undebug`. See [`Engine::check_debug`](crate::Engine::check_debug).
    Debug(DebugChange),
    /// `clear bgp`. See [`Engine::check_clear`](crate::Engine::check_clear).
    Clear(Clear),
    /// This engine has become the active one, at this time. Dials under way were lost.
    TookOver(Time),
    /// Ends the session that sent it, unread, and keeps that neighbour idle for a while.
    Expel(Poison),
    /// The size of the active speaker's process has changed.
    Memory(MemoryUse),
    /// A `Debug` or a `Clear` for another VRF than the default one.
    InVrf(VrfName, Box<Self>),
    /// Ends every session for good.
    Shutdown,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum FromRib {
    /// A session with a RIB has started, and the RIB knows nothing.
    Connected,
    RoutesTaken,
    /// The kernel has gone on forwarding since before this session.
    Forwarding,
    Interfaces(Vec<Interface>),
    LocalRoutes(Vec<LocalRoute>),
    LocalChanges(Vec<(IpNet, Option<LocalRoute>)>),
    Confirmed(Fence),
    Gateways(Vec<(Gateway, Reachability)>),
    DataPlane(DataPlane),
    /// Those that the kernel has kept from before this session.
    InheritedLabels(Vec<Label>),
    /// About the routes or gateways of another VRF than the default one.
    InVrf(VrfName, Box<Self>),
}

/// In bytes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MemoryUse {
    pub resident: u64,
    /// The limit that holds unless one is configured.
    pub default_limit: u64,
}
