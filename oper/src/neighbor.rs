//! How a neighbour was configured or found, and how it is reached.

use bgp_wire::{Asn, Family, VrfName};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NeighborAccess {
    /// The interface of a link-local neighbour.
    pub interface: Option<String>,
    /// It is named by that interface. Its address is `::` until it has been heard from.
    pub unnumbered: bool,
    /// The range from which it has called.
    pub range: Option<IpNet>,
    /// With `remote-as-list`. The remote AS is 0 until the neighbour has chosen.
    pub allowed_ases: Vec<Asn>,
    pub shutdown_message: Option<String>,
    pub dscp: u8,
    pub tcp_mss: Option<u16>,
    pub md5: bool,
    pub key_chain: Option<String>,
}

impl crate::bgp::Neighbor {
    /// What to call it in a command.
    pub fn name(&self) -> String {
        let interface = self.access.interface.clone().filter(|_| self.access.unnumbered);
        interface.unwrap_or_else(|| self.address.to_string())
    }

    pub fn has(&self, family: Family) -> bool {
        self.families.iter().any(|it| it.family == family)
    }

    /// Tells it from the neighbours of other VRFs.
    pub fn full_name(&self) -> String {
        name_in(self.vrf, &self.name())
    }
}

pub fn name_in(vrf: VrfName, neighbor: &str) -> String {
    if vrf.is_default() { neighbor.to_owned() } else { format!("{neighbor}, vrf {vrf}") }
}
