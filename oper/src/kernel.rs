//! What the kernel holds: the answers to `show interfaces`, `show vrf` and `show cef`.

use std::net::IpAddr;

use bgp_wire::{Label, VrfName};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::Obstacle;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InterfaceState {
    pub name: String,
    pub description: Option<String>,
    pub vrf: VrfName,
    /// `encapsulation dot1q`.
    pub vlan: Option<u16>,
    pub shutdown: bool,
    pub up: bool,
    /// Those in use, primary first. While it is down, those that are configured.
    pub addresses: Vec<IpNet>,
    /// `None` while a configured interface is absent.
    pub link: Option<LinkState>,
    pub not_programmed: Option<Obstacle>,
}

/// A configured VRF.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VrfState {
    pub name: VrfName,
    pub linux_name: Option<String>,
    pub table: Option<u32>,
    pub not_programmed: Option<Obstacle>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkState {
    pub linux_name: String,
    pub kind: LinkKind,
    /// Such as `0011.2233.4455`.
    pub mac: Option<String>,
    /// As Linux counts it: without the link's own header.
    pub mtu: u32,
    pub bandwidth_kbps: Option<u64>,
    /// `None` for a `LoopbackN`, which shares its link.
    pub counters: Option<Counters>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkKind {
    Ethernet,
    Loopback,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub input: Traffic,
    pub output: Traffic,
    pub carrier_transitions: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
    pub errors: u64,
    pub drops: u64,
}

/// A route that the kernel has for a VRF, whoever put it there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FibEntry {
    pub prefix: IpNet,
    pub action: FibAction,
    /// `holdfast`, `kernel`, or the number of another routing protocol.
    pub source: String,
    pub metric: u32,
    pub paths: Vec<FibPath>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FibAction {
    Forward,
    Receive,
    Broadcast,
    Drop,
    /// The default VRF routes the packet.
    Lookup,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FibPath {
    /// `None` if the destination itself is on the link.
    pub next_hop: Option<IpAddr>,
    pub interface: String,
    /// Those that are pushed, outermost first.
    pub labels: Vec<Label>,
    pub weight: u16,
    /// It carries traffic only when all the others have failed.
    pub backup: bool,
}

/// `show cef summary`. Only the routes are those of one family and VRF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FibSummary {
    pub routes: u64,
    pub labels: u64,
    pub next_hop_objects: u64,
    /// Requests to add, change or remove, since the FIB agent started.
    pub route_operations: u64,
    pub next_hop_operations: u64,
    pub refused_operations: u64,
}
