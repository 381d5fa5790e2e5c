//! Our local labels, on their way from BGP to the RIB.

use bgp_wire::VrfName;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::GatewaySet;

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
