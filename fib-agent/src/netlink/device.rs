//! The links that we make: VRF devices and VLANs.

use ipc::fib::{LinkIndex, TableId};

use super::link::LINK_SIZE;
use super::wire::{find, text, u16_at, u32_at};
use super::{Netlink, Refusal, Requests};
use crate::PROTOCOL;

const IFLA_VRF_TABLE: u16 = 1;
const IFLA_VLAN_ID: u16 = 1;
/// The link group of those that we have made.
pub(super) const OUR_GROUP: u32 = PROTOCOL as u32;
/// Holds links of ours for the moment before they are removed.
pub(super) const DOOMED_GROUP: u32 = OUR_GROUP << 23 | OUR_GROUP;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Device {
    Vrf(TableId),
    /// It has no parent here if that is in another network namespace.
    Vlan {
        parent: Option<LinkIndex>,
        id: u16,
    },
}

impl Device {
    /// `None` for any other kind of link.
    pub(super) fn parse(link: &[u8]) -> Option<Self> {
        let of_link = |kind| find(link, LINK_SIZE, kind);
        let of_info = |kind| find(of_link(libc::IFLA_LINKINFO)?, 0, kind);
        let datum = |kind| find(of_info(libc::IFLA_INFO_DATA)?, 0, kind);
        match text(of_info(libc::IFLA_INFO_KIND)?).as_str() {
            "vrf" => Some(Self::Vrf(u32_at(datum(IFLA_VRF_TABLE)?, 0)?)),
            "vlan" => {
                let parent = u32_at(of_link(libc::IFLA_LINK)?, 0);
                let parent = parent.filter(|_| of_link(libc::IFLA_LINK_NETNSID).is_none());
                Some(Self::Vlan { parent, id: u16_at(datum(IFLA_VLAN_ID)?, 0)? })
            }
            _ => None,
        }
    }
}

impl Netlink {
    /// It starts out down.
    pub fn make_device(&mut self, name: &str, device: Device) -> Result<(), Refusal> {
        let (kind, datum, value) = match device {
            Device::Vrf(table) => ("vrf", IFLA_VRF_TABLE, table.to_ne_bytes().to_vec()),
            Device::Vlan { id, .. } => ("vlan", IFLA_VLAN_ID, id.to_ne_bytes().to_vec()),
        };
        self.execute(|request| {
            request
                .start(libc::RTM_NEWLINK, libc::NLM_F_CREATE | libc::NLM_F_EXCL, &[0; LINK_SIZE])
                .attribute(libc::IFLA_IFNAME, format!("{name}\0").as_bytes())
                .number(libc::IFLA_GROUP, OUR_GROUP);
            if let Device::Vlan { parent: Some(parent), .. } = device {
                request.number(libc::IFLA_LINK, parent);
            }
            request.nest(libc::IFLA_LINKINFO, |info| {
                info.attribute(libc::IFLA_INFO_KIND, kind.as_bytes());
                info.nest(libc::IFLA_INFO_DATA, |data| _ = data.attribute(datum, &value));
            });
        })
    }

    /// As one group, since the kernel pauses for tens of milliseconds after each removal.
    pub fn remove_devices(&mut self, links: &[LinkIndex]) -> Result<(), Refusal> {
        if links.is_empty() {
            return Ok(());
        }
        for &link in links {
            unless_gone(self.execute(|it| it.set_link(link, libc::IFLA_GROUP, DOOMED_GROUP)))?;
        }
        unless_gone(self.execute(|request| {
            request.start(libc::RTM_DELLINK, 0, &[0; LINK_SIZE]);
            request.number(libc::IFLA_GROUP, DOOMED_GROUP);
        }))
    }

    /// Moves a link to a VRF's device, or to the default VRF. The kernel takes it down and up.
    pub fn set_master(&mut self, link: LinkIndex, vrf: Option<LinkIndex>) -> Result<(), Refusal> {
        unless_gone(self.execute(|it| it.set_link(link, libc::IFLA_MASTER, vrf.unwrap_or(0))))
    }
}

fn unless_gone(result: Result<(), Refusal>) -> Result<(), Refusal> {
    result.or_else(|refusal| if refusal.errno == libc::ENODEV { Ok(()) } else { Err(refusal) })
}

impl Requests {
    fn set_link(&mut self, link: LinkIndex, attribute: u16, value: u32) {
        let structure = [0, link, 0, 0].map(u32::to_ne_bytes);
        self.start(libc::RTM_SETLINK, 0, structure.as_flattened()).number(attribute, value);
    }
}
