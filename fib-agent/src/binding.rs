//! Which of the kernel's links a configured interface or VRF stands for.

use std::collections::BTreeMap;

use bgp_wire::VrfName;
use config::{ForwardingConfig, Vlan};
use ipc::fib::{LinkIndex, VrfDevice};
use oper::Interface;

use crate::netlink::device::Device;
use crate::netlink::link::Link;

/// A configured interface whose link is there.
#[derive(Clone, Copy)]
pub struct Binding<'a> {
    pub name: &'a str,
    pub config: &'a config::Interface,
    pub link: &'a Link,
    /// That of its VRF, if it has one.
    pub vrf_device: Option<LinkIndex>,
}

impl Binding<'_> {
    /// `LoopbackN` is only a set of addresses on a link that others use too.
    pub fn shares_link(&self) -> bool {
        is_loopback_name(self.name)
    }

    /// It belongs in a VRF, and is not there. So it must not be used.
    pub fn is_stranded(&self) -> bool {
        let place = if self.shares_link() { Some(self.link.index) } else { self.link.master };
        !self.config.vrf.is_default() && (self.vrf_device.is_none() || self.vrf_device != place)
    }

    pub fn wants_addresses(&self) -> bool {
        !(self.is_stranded() || self.shares_link() && self.config.shutdown)
    }
}

fn is_loopback_name(name: &str) -> bool {
    name.strip_prefix("Loopback").is_some_and(|number| number.parse::<u32>().is_ok())
}

/// The kernel's links at one moment.
pub struct Links {
    pub all: Vec<Link>,
    by_name: BTreeMap<String, usize>,
    by_index: BTreeMap<LinkIndex, usize>,
    by_device: BTreeMap<Device, usize>,
}

impl Links {
    pub fn new(all: Vec<Link>) -> Self {
        let placed = || all.iter().zip(0..);
        let names = placed().flat_map(|(link, at)| link.names().map(move |it| (it.clone(), at)));
        Self {
            by_name: names.collect(),
            by_index: placed().map(|(link, at)| (link.index, at)).collect(),
            by_device: placed().filter_map(|(link, at)| Some((link.device?, at))).collect(),
            all,
        }
    }

    pub fn numbered(&self, index: LinkIndex) -> Option<&Link> {
        self.by_index.get(&index).map(|&at| &self.all[at])
    }

    /// By a name in the configuration.
    pub fn named(&self, name: &str) -> Option<&Link> {
        let at = Interface::linux_spellings(name).find_map(|name| self.by_name.get(&name))?;
        Some(&self.all[*at])
    }

    pub fn of_kind(&self, device: Device) -> Option<&Link> {
        self.by_device.get(&device).map(|&at| &self.all[at])
    }

    /// Whether it is a VRF's device, or belongs to one.
    pub fn is_in_a_vrf(&self, link: &Link) -> bool {
        let master = link.master.and_then(|master| self.numbered(master));
        master.unwrap_or(link).table().is_some()
    }

    pub fn vrf(&self, vrf: VrfName) -> Option<&Link> {
        self.named(&oper::vrf_device(vrf)?).filter(|link| link.table().is_some())
    }

    pub fn vrf_devices(&self, config: &ForwardingConfig) -> BTreeMap<VrfName, VrfDevice> {
        let device = |link: &Link| Some(VrfDevice { link: link.index, table: link.table()? });
        config.vrfs.iter().filter_map(|&vrf| Some((vrf, device(self.vrf(vrf)?)?))).collect()
    }

    /// `None` while its parent is absent.
    pub fn vlan_kind(&self, Vlan { parent, id }: &Vlan) -> Option<Device> {
        Some(Device::Vlan { parent: Some(self.named(parent)?.index), id: *id })
    }

    /// A VLAN that has been moved here from its parent's network namespace is found by its name.
    pub fn vlan(&self, name: &str, vlan: &Vlan) -> Option<&Link> {
        let orphan = Some(Device::Vlan { parent: None, id: vlan.id });
        let on_parent = self.vlan_kind(vlan).and_then(|kind| self.of_kind(kind));
        on_parent.or_else(|| self.named(name).filter(|link| link.device == orphan))
    }

    pub fn bind<'a>(&'a self, config: &'a ForwardingConfig) -> Vec<Binding<'a>> {
        let bind = |(name, interface): (&'a String, &'a config::Interface)| {
            let vrf = config.vrfs.get(&interface.vrf).and_then(|&vrf| self.vrf(vrf));
            let link = match &interface.vlan {
                _ if is_loopback_name(name) => vrf.or(self.numbered(VrfDevice::DEFAULT.link)),
                Some(vlan) => self.vlan(name, vlan),
                None => self.named(name),
            };
            let vrf_device = vrf.map(|device| device.index);
            Some(Binding { name, config: interface, link: link?, vrf_device })
        };
        config.interfaces.iter().filter_map(bind).collect()
    }
}
