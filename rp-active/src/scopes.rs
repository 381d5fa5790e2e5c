//! Between the router's names for its VRFs and interfaces, which the journal holds, and this host's
//! numbers for their devices.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use bgp_wire::{VrfName, is_link_local};
use ipc::fib::LinkIndex;
use nix::net::if_::if_nametoindex;
use oper::{Interface, InterfaceIndex};

/// A VRF's device. `None` for the default VRF.
pub(crate) type VrfDevice = Option<LinkIndex>;

/// Where a connection runs, as this host's kernel knows it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Place {
    pub vrf: VrfDevice,
    /// For a link-local peer. Zero, as for the kernel, is no link.
    pub link: LinkIndex,
}

#[derive(Default)]
pub(crate) struct Scopes {
    links: BTreeMap<InterfaceIndex, LinkIndex>,
    scopes: BTreeMap<LinkIndex, InterfaceIndex>,
    devices: BTreeMap<VrfName, LinkIndex>,
    vrfs: BTreeMap<LinkIndex, VrfName>,
}

impl Scopes {
    /// On one host the two numbers are the same. On several, only the names are.
    pub fn of(
        interfaces: &[Interface],
        vrfs: impl Iterator<Item = VrfName>,
        is_distributed: bool,
    ) -> Self {
        let link_of = |interface: &Interface| match is_distributed {
            true => {
                Interface::linux_spellings(&interface.name).find_map(|it| if_nametoindex(&*it).ok())
            }
            false => Some(interface.index),
        };
        let scoped =
            interfaces.iter().filter(|it| it.addresses.iter().any(|own| is_link_local(own.addr())));
        let links: BTreeMap<_, _> =
            scoped.filter_map(|it| Some((it.index, link_of(it)?))).collect();
        let device_of = |vrf| Some((vrf, if_nametoindex(&*oper::vrf_device(vrf)?).ok()?));
        let devices = vrfs.filter_map(device_of).collect();
        Self { scopes: inverse(&links), links, vrfs: inverse(&devices), devices }
    }

    pub fn vrf(&self, device: VrfDevice) -> Option<VrfName> {
        device.map_or(Some(VrfName::DEFAULT), |device| self.vrfs.get(&device).copied())
    }

    /// It fails while the device is absent, so that nothing falls into the default VRF.
    pub fn device(&self, vrf: VrfName) -> io::Result<VrfDevice> {
        let absent = || io::Error::new(ErrorKind::NetworkUnreachable, "The VRF has no device");
        let device = || self.devices.get(&vrf).copied().ok_or_else(absent);
        (vrf != VrfName::DEFAULT).then(device).transpose()
    }

    pub fn place(&self, vrf: VrfName, scope: Option<InterfaceIndex>) -> io::Result<Place> {
        Ok(Place { vrf: self.device(vrf)?, link: self.link(scope)? })
    }

    /// The scope of a connection with `remote` that runs over `link`.
    pub fn scope(&self, remote: IpAddr, link: LinkIndex) -> Option<InterfaceIndex> {
        self.scopes.get(&link).copied().filter(|_| is_link_local(remote))
    }

    pub fn link(&self, scope: Option<InterfaceIndex>) -> io::Result<LinkIndex> {
        scope.map_or(Ok(0), |scope| {
            self.links.get(&scope).copied().ok_or(ErrorKind::AddrNotAvailable.into())
        })
    }
}

fn inverse<K: Copy>(map: &BTreeMap<K, LinkIndex>) -> BTreeMap<LinkIndex, K> {
    map.iter().map(|(&key, &link)| (link, key)).collect()
}

/// The address as this host's kernel needs it.
pub(crate) fn on_link(address: impl Into<SocketAddr>, link: LinkIndex) -> socket2::SockAddr {
    let mut address = address.into();
    if let SocketAddr::V6(address) = &mut address {
        address.set_scope_id(link);
    }
    address.into()
}
