//! Our local labels, on their way from BGP to the RIB, and `show mpls forwarding`.

use std::net::IpAddr;

use bgp_wire::{Label, VrfName};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::GatewaySet;
use crate::Obstacle;

/// What becomes of a packet that arrives with one of our labels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LabelRoute {
    /// Where the packet is looked up, and where a gateway that names no other VRF is resolved.
    pub vrf: VrfName,
    /// Only for `show`. `None` if the label serves several.
    pub prefix: Option<IpNet>,
    pub action: LabelAction,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LabelAction {
    /// Pop the label, and route the packet.
    LookUp,
    /// Swap the label for the gateway's, or pop it if that has none.
    Forward(GatewaySet),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LabelEntry {
    pub label: Label,
    pub vrf: VrfName,
    pub prefix: Option<IpNet>,
    /// The packet is routed in `vrf`. Otherwise it takes one of `paths`, or with none is dropped.
    pub aggregate: bool,
    pub paths: Vec<LabelPath>,
    pub not_programmed: Option<Obstacle>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LabelPath {
    /// What takes our label's place, outermost first.
    pub labels: Vec<Label>,
    /// `None` where the packet is handed to another VRF.
    pub interface: Option<String>,
    pub next_hop: Option<IpAddr>,
}
