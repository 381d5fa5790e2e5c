//! What one VRF's instance knows of the router: configuration, interfaces and local routes.

mod constraints;
mod interfaces;
mod vpns;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use bgp_wire::{Family, NextHop, RouteDistinguisher, VrfName, is_link_local};
use config::{Bgp, Config, Neighbor, NeighborId};
use oper::{DataPlane, Interface, InterfaceIndex};
use rpl::{AttachPoint, Policy};
use serde::{Deserialize, Serialize};

pub(crate) use self::constraints::Constraints;
use self::interfaces::Interfaces;
use self::vpns::Vpns;
use crate::Endpoints;
use crate::local_routes::LocalRoutes;
use crate::table::Peer;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub vrf: VrfName,
    pub configuration: Configuration,
    pub router_id: Option<Ipv4Addr>,
    pub interfaces: Interfaces,
    pub local_routes: LocalRoutes,
    /// The RPKI records in use. A trial of a commit has none, and goes by what each path was given.
    pub rpki: Option<Arc<rtr::Records>>,
    pub data_plane: DataPlane,
    /// Only another VRF has this, and only the default one has the rest.
    pub rd: Option<RouteDistinguisher>,
    pub vpns: Vpns,
    pub constraints: Constraints,
}

/// The settings, at a time when BGP is configured.
#[derive(Clone, Copy)]
pub(crate) struct Env<'a> {
    pub settings: &'a Settings,
    pub bgp: &'a Bgp,
}

impl<'a> Env<'a> {
    pub fn of(settings: &'a Settings) -> Option<Self> {
        settings.bgp().map(|bgp| Self { settings, bgp })
    }

    /// The configuration under which the session runs.
    pub fn neighbor(self, peer: &Peer) -> Option<&'a Neighbor> {
        self.bgp.neighbor(peer.id)
    }
}

/// The compiled configuration. A snapshot holds its text, so that it needs no format of its own.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Configuration {
    text: Arc<str>,
    compiled: Arc<Config>,
    /// The part of it for a VRF other than the default one.
    of_vrf: Option<Arc<Bgp>>,
}

impl TryFrom<String> for Configuration {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::default().followed_by(&text)
    }
}

impl Configuration {
    pub fn followed_by(&self, text: &str) -> Result<Self, String> {
        let compiled = self.compiled.followed_by(text).map_err(|error| error.to_string())?;
        Ok(Self { text: text.into(), compiled: Arc::new(compiled), of_vrf: None })
    }

    /// For settings that are only tried, and never go into a snapshot.
    pub fn without_text(compiled: Arc<Config>) -> Self {
        Self { text: Arc::default(), compiled, of_vrf: None }
    }

    /// A snapshot holds the text once, so this must be taken again after reading one.
    pub fn of_vrf(&self, name: VrfName) -> Self {
        let of_vrf = self.compiled.bgp.as_ref().and_then(|bgp| bgp.vrfs.get(&name).cloned());
        Self { of_vrf, ..Self::without_text(self.compiled.clone()) }
    }
}

impl From<Configuration> for String {
    fn from(configuration: Configuration) -> Self {
        configuration.text.as_ref().to_owned()
    }
}

impl Settings {
    pub fn bgp(&self) -> Option<&Bgp> {
        match self.vrf.is_default() {
            true => self.configuration.compiled.bgp.as_ref(),
            false => self.configuration.of_vrf.as_deref(),
        }
    }

    /// For another VRF, after a change to the default one's settings.
    pub fn inherit(&mut self, default: &Self) {
        self.configuration = default.configuration.of_vrf(self.vrf);
        self.router_id = self.bgp().and_then(|bgp| bgp.router_id.or(default.router_id));
        self.rd = default.vpns.rd_of(self.vrf);
        self.data_plane = default.data_plane;
    }

    /// For the default VRF, after a commit.
    pub fn follow_configuration(&mut self) {
        self.choose_router_id();
        self.vpns.reconfigure(self.configuration.compiled.bgp.as_ref(), self.router_id);
    }

    /// For a policy that a command names.
    pub fn compile(&self, call: &str, point: AttachPoint) -> Result<Arc<Policy>, rpl::Error> {
        self.configuration.compiled.library.compile(call, point)
    }

    pub fn neighbor(&self, id: NeighborId) -> Option<&Neighbor> {
        self.bgp()?.neighbor(id)
    }

    /// The configured id; else the present one while it is still a loopback's; else the highest
    /// loopback address.
    fn choose_router_id(&mut self) {
        let loopbacks = || {
            let interfaces = self.configuration.compiled.interfaces.iter();
            interfaces
                .filter(|(name, interface)| name.starts_with("Loopback") && !interface.shutdown)
                .filter(|(_, interface)| interface.vrf.is_default())
                .flat_map(|(_, interface)| &interface.addresses)
                .filter_map(|address| match address.addr() {
                    IpAddr::V4(address) => Some(address),
                    IpAddr::V6(_) => None,
                })
        };
        let present = self.router_id.filter(|&id| loopbacks().any(|address| address == id));
        self.router_id = self.bgp().and_then(|bgp| bgp.router_id.or(present).or(loopbacks().max()));
    }

    pub fn cluster_id(&self) -> Option<Ipv4Addr> {
        self.bgp()?.cluster_id.or(self.router_id)
    }

    /// As `bandwidth` gives it.
    pub fn bandwidth_kbps(&self, link: Option<InterfaceIndex>) -> Option<u32> {
        let interface = self.interfaces.iter().find(|it| Some(it.index) == link)?;
        self.configuration.compiled.interfaces.get(&interface.name)?.bandwidth_kbps
    }

    /// The interface that we share with the far end, if any.
    pub fn link_of(&self, endpoints: Endpoints) -> Option<InterfaceIndex> {
        endpoints.scope.or_else(|| Some(self.interfaces.towards(endpoints.remote.ip())?.index))
    }

    /// What "next hop self" means for `family` on a session. IPv4 routes have none on an
    /// IPv6 session whose interface lacks an IPv4 address.
    pub fn own_next_hop(&self, family: Family, peer: &Peer) -> Option<NextHop> {
        if family.is_flowspec() {
            return Some(crate::table::no_next_hop(family).into());
        }
        let (local, remote) = (peer.local_address, peer.address);
        let interface = match is_link_local(local) {
            true => self.interfaces.numbered(peer.link?),
            false => self.interfaces.owner_of(local),
        };
        let want_ipv4 = family.is_ipv4();
        let address = match local {
            // A labelled IPv6 route crosses an IPv4 core, and a membership leads nowhere.
            IpAddr::V4(_) if family.is_labeled() => return Some(local.into()),
            _ if family == Family::Ipv4RtFilter => return Some(local.into()),
            _ if local.is_ipv4() == want_ipv4 => local,
            IpAddr::V6(_) => global_address(interface?, true)?,
            IpAddr::V4(local) => interface
                .and_then(|interface| global_address(interface, false))
                .unwrap_or(local.to_ipv6_mapped().into()),
        };
        let shared_link = interface.filter(|interface| {
            !want_ipv4 && !family.is_vpn() && (is_link_local(remote) || interface.reaches(remote))
        });
        let link_local = shared_link.and_then(link_local_address);
        Some(NextHop { address, link_local })
    }
}

/// The interface's primary IPv4 or IPv6 address.
pub(crate) fn global_address(interface: &Interface, ipv4: bool) -> Option<IpAddr> {
    let mut addresses = interface.addresses.iter().map(|own| own.addr());
    addresses.find(|&own| own.is_ipv4() == ipv4 && !is_link_local(own) && !own.is_loopback())
}

pub(crate) fn link_local_address(interface: &Interface) -> Option<Ipv6Addr> {
    interface.addresses.iter().find_map(|own| match own.addr() {
        IpAddr::V6(address) if address.is_unicast_link_local() => Some(address),
        _ => None,
    })
}
