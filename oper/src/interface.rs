//! Interfaces as the kernel has them.

use std::net::IpAddr;

use bgp_wire::VrfName;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// The router's number for an interface, which means the same on all of its hosts.
pub type InterfaceIndex = u32;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interface {
    /// The name in the configuration, or the kernel's if it is not configured. Several
    /// `LoopbackN` may share an index, each with its own addresses.
    pub name: String,
    pub index: InterfaceIndex,
    pub vrf: VrfName,
    /// Administratively up, with carrier.
    pub up: bool,
    pub loopback: bool,
    /// Usable addresses with their prefix lengths, primary first, link-local ones included.
    pub addresses: Vec<IpNet>,
}

/// XR's interface types, and how it abbreviates them.
const ABBREVIATIONS: [(&str, &str); 10] = [
    ("Bundle-Ether", "BE"),
    ("FastEthernet", "Fa"),
    ("FiftyGigE", "Fi"),
    ("FortyGigE", "Fo"),
    ("FourHundredGigE", "FH"),
    ("GigabitEthernet", "Gi"),
    ("HundredGigE", "Hu"),
    ("MgmtEth", "Mg"),
    ("TenGigE", "Te"),
    ("TwentyFiveGigE", "TF"),
];

impl Interface {
    /// The Linux names that a configured name may stand for, best first: itself, then `Gi0-0-0-0`
    /// for `GigabitEthernet0/0/0/0`.
    pub fn linux_spellings(name: &str) -> impl Iterator<Item = String> {
        let abbreviated = ABBREVIATIONS.iter().find_map(|(long, short)| {
            Some(format!("{short}{}", name.strip_prefix(long)?.replace('/', "-")))
        });
        std::iter::once(name.to_owned()).chain(abbreviated)
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|own| own.addr() == address)
    }

    /// Whether `address` is on one of this interface's subnets.
    pub fn reaches(&self, address: IpAddr) -> bool {
        self.up && self.addresses.iter().any(|own| own.contains(&address))
    }
}
