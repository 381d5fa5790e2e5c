//! The configuration as the processes read it: typed, with XR's defaults filled in and every
//! attached policy compiled.

mod bfd;
mod bgp;
mod conduct;
mod family;
mod flowspec;
mod forwarding;
mod key_chain;
mod labels;
mod monitoring;
mod neighbor;
mod neighbor_family;
mod neighbor_id;
mod prefix_limit;
mod rpki;
mod vrf;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use bgp_wire::VrfName;
use ipnet::IpNet;

pub use self::bfd::*;
pub use self::bgp::*;
pub use self::conduct::*;
pub use self::family::*;
pub use self::flowspec::*;
pub use self::forwarding::*;
pub use self::key_chain::*;
pub use self::labels::*;
pub use self::monitoring::*;
pub use self::neighbor::*;
pub use self::neighbor_family::*;
pub use self::neighbor_id::*;
pub use self::prefix_limit::*;
pub use self::rpki::*;
pub use self::vrf::*;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub hostname: Option<String>,
    /// By configured name.
    pub interfaces: BTreeMap<String, Interface>,
    pub static_routes: Vec<StaticRoute>,
    pub vrfs: BTreeMap<VrfName, Vrf>,
    pub bgp: Option<Bgp>,
    /// Every policy and set, attached or not.
    pub library: Arc<rpl::Library>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Interface {
    pub description: Option<String>,
    /// It need not be configured.
    pub vrf: VrfName,
    pub vlan: Option<Vlan>,
    pub shutdown: bool,
    pub ipv6_enable: bool,
    pub bandwidth_kbps: Option<u32>,
    /// The primary IPv4 address first.
    pub addresses: Vec<IpNet>,
}

/// A subinterface's `encapsulation dot1q`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vlan {
    pub parent: String,
    pub id: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StaticRoute {
    pub vrf: VrfName,
    pub prefix: IpNet,
    pub target: StaticTarget,
    /// Where the target is, if that is not in `vrf`.
    pub next_hop_vrf: Option<VrfName>,
    pub distance: u8,
    pub tag: u32,
    pub bfd: Option<StaticBfd>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum StaticTarget {
    /// `Null0`.
    Discard,
    /// Only another VRF is named, which routes each packet.
    LookUp,
    /// Resolved through the RIB.
    Recursive(IpAddr),
    Interface {
        name: String,
        next_hop: Option<IpAddr>,
    },
}
