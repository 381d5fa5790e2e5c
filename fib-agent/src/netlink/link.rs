//! Links (`struct ifinfomsg`) and their addresses (`struct ifaddrmsg`).

use std::io;
use std::time::Duration;

use bgp_wire::Family;
use ipc::fib::{LinkIndex, TableId};
use ipnet::IpNet;

use super::device::{DOOMED_GROUP, Device, OUR_GROUP};
use super::wire::{self, attributes, text, u16_at, u32_at};
use super::{Netlink, Refusal, Requests};

pub(super) const LINK_SIZE: usize = 16;
const ADDRESS_SIZE: usize = 8;

pub type Mac = [u8; 6];

pub struct Link {
    pub index: LinkIndex,
    pub name: String,
    pub alternative_names: Vec<String>,
    /// `None` unless it is an Ethernet.
    pub mac: Option<Mac>,
    /// Administratively up.
    pub enabled: bool,
    pub carrier: bool,
    pub loopback: bool,
    pub device: Option<Device>,
    /// We have made it.
    pub is_ours: bool,
    /// The VRF device, bridge or bond that it belongs to.
    pub master: Option<LinkIndex>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub interface: LinkIndex,
    pub address: IpNet,
    /// Duplicate address detection is not holding it back.
    pub usable: bool,
}

impl Link {
    pub fn names(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(&self.alternative_names)
    }

    pub fn is_up(&self) -> bool {
        self.enabled && self.carrier
    }

    /// `None` unless it is a VRF's device.
    pub fn table(&self) -> Option<TableId> {
        let Device::Vrf(table) = self.device? else { return None };
        Some(table)
    }

    fn parse(payload: &[u8]) -> Option<Self> {
        let flags = u32_at(payload, 8)? as i32;
        let find = |kind| wire::find(payload, LINK_SIZE, kind);
        let (number, device) = (|kind| u32_at(find(kind)?, 0), Device::parse(payload));
        let properties = attributes(find(libc::IFLA_PROP_LIST).unwrap_or_default(), 0);
        let alternative_names = properties.filter(|it| it.0 == libc::IFLA_ALT_IFNAME);
        let is_ethernet =
            u16_at(payload, 2)? == libc::ARPHRD_ETHER && !matches!(device, Some(Device::Vrf(_)));
        Some(Self {
            index: u32_at(payload, 4)?,
            name: text(find(libc::IFLA_IFNAME)?),
            alternative_names: alternative_names.map(|it| text(it.1)).collect(),
            mac: find(libc::IFLA_ADDRESS).filter(|_| is_ethernet).and_then(|it| it.try_into().ok()),
            enabled: flags & libc::IFF_UP != 0,
            carrier: flags & libc::IFF_LOWER_UP != 0,
            loopback: flags & libc::IFF_LOOPBACK != 0,
            device,
            is_ours: device
                .and(number(libc::IFLA_GROUP))
                .is_some_and(|group| [OUR_GROUP, DOOMED_GROUP].contains(&group)),
            master: number(libc::IFLA_MASTER),
        })
    }
}

impl Address {
    fn parse(payload: &[u8]) -> Option<Self> {
        let &[family, length, flags] = payload.first_chunk()?;
        wire::family(family)?;
        let find =
            |kind| wire::address(attributes(payload, ADDRESS_SIZE).find(|it| it.0 == kind)?.1);
        let address = match (find(libc::IFA_LOCAL), find(libc::IFA_ADDRESS)?) {
            // On a point-to-point link, the length belongs to the far end's address.
            (Some(local), peer) if local != peer => local.into(),
            (_, own) => IpNet::new(own, length).ok()?,
        };
        let usable = u32::from(flags) & (libc::IFA_F_TENTATIVE | libc::IFA_F_DADFAILED) == 0;
        Some(Self { interface: u32_at(payload, 4)?, address, usable })
    }
}

impl Netlink {
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        self.list(libc::RTM_GETLINK, &[0; LINK_SIZE], Link::parse)
    }

    pub fn addresses(&mut self) -> io::Result<Vec<Address>> {
        self.list(libc::RTM_GETADDR, &[0; ADDRESS_SIZE], Address::parse)
    }

    pub fn enable_link(&mut self, index: LinkIndex, enable: bool) -> Result<(), Refusal> {
        let changed = libc::IFF_UP as u32;
        let link = [0, index, if enable { changed } else { 0 }, changed].map(u32::to_ne_bytes);
        self.execute(|request| _ = request.start(libc::RTM_SETLINK, 0, link.as_flattened()))
    }

    pub fn add_address(&mut self, index: LinkIndex, address: IpNet) -> Result<(), Refusal> {
        let flags = libc::NLM_F_CREATE | libc::NLM_F_EXCL;
        self.execute(|request| _ = request.start_address(libc::RTM_NEWADDR, flags, index, address))
    }

    /// Adds or renews an address, which the kernel removes by itself after `lease`.
    pub fn lease_address(
        &mut self,
        index: LinkIndex,
        address: IpNet,
        lease: Duration,
    ) -> Result<(), Refusal> {
        let flags = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;
        // `struct ifa_cacheinfo`: the preferred and the valid lifetime, and two timestamps.
        let seconds = lease.as_secs() as u32;
        let lifetimes = [seconds, seconds, 0, 0].map(u32::to_ne_bytes);
        self.execute(|request| {
            request
                .start_address(libc::RTM_NEWADDR, flags, index, address)
                .attribute(libc::IFA_CACHEINFO, lifetimes.as_flattened());
        })
    }

    /// Succeeds if the address, or its link, has gone already.
    pub fn remove_address(&mut self, index: LinkIndex, address: IpNet) -> Result<(), Refusal> {
        match self
            .execute(|request| _ = request.start_address(libc::RTM_DELADDR, 0, index, address))
        {
            Err(Refusal { errno: libc::EADDRNOTAVAIL | libc::ENODEV | libc::ENXIO, .. }) => Ok(()),
            result => result,
        }
    }
}

impl Requests {
    fn start_address(
        &mut self,
        kind: u16,
        flags: i32,
        index: LinkIndex,
        address: IpNet,
    ) -> &mut Self {
        let family = wire::family_code(Family::of(address));
        let no_dad = if address.addr().is_ipv6() { libc::IFA_F_NODAD as u8 } else { 0 };
        let structure =
            [[family, address.prefix_len(), no_dad, libc::RT_SCOPE_UNIVERSE], index.to_ne_bytes()];
        self.start(kind, flags, structure.as_flattened())
            .address(libc::IFA_LOCAL, address.addr())
            .address(libc::IFA_ADDRESS, address.addr())
    }
}
