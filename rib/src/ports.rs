//! One VRF's interfaces, as the FIB agent last reported them.

use std::net::IpAddr;

use bgp_wire::is_link_local;
use ipc::fib::{LinkIndex, Port};
use oper::{Interface, InterfaceIndex};
use rapidhash::{RapidHashMap, RapidHashSet};

#[derive(Default, PartialEq)]
pub struct Ports {
    interfaces: Vec<Interface>,
    links: RapidHashMap<InterfaceIndex, LinkIndex>,
    by_link: RapidHashMap<LinkIndex, usize>,
    by_name: RapidHashMap<String, usize>,
    /// Link-local ones aside, which are ours on one link only.
    own_addresses: RapidHashSet<IpAddr>,
}

impl Ports {
    pub fn new(reported: Vec<Port>) -> Self {
        let mut ports = Self::default();
        for (position, Port { interface, link, linux_names }) in reported.into_iter().enumerate() {
            ports.links.insert(interface.index, link);
            // The link's own interface comes after the loopbacks that share it.
            ports.by_link.insert(link, position);
            for name in linux_names {
                ports.by_name.entry(name).or_insert(position);
            }
            ports.by_name.insert(interface.name.clone(), position);
            let addresses = interface.addresses.iter().map(|own| own.addr());
            ports.own_addresses.extend(addresses.filter(|&own| !is_link_local(own)));
            ports.interfaces.push(interface);
        }
        ports
    }

    pub fn interfaces(&self) -> &[Interface] {
        &self.interfaces
    }

    pub fn named(&self, name: &str) -> Option<&Interface> {
        let find = |name: &str| self.by_name.get(name).map(|&position| &self.interfaces[position]);
        find(name).or_else(|| Interface::linux_spellings(name).find_map(|name| find(&name)))
    }

    pub fn numbered(&self, index: InterfaceIndex) -> Option<&Interface> {
        self.interfaces.iter().find(|interface| interface.index == index)
    }

    /// This host's link for an interface.
    pub fn link(&self, interface: &Interface) -> Option<LinkIndex> {
        self.links.get(&interface.index).copied()
    }

    pub fn on_link(&self, link: LinkIndex) -> Option<&Interface> {
        self.by_link.get(&link).map(|&position| &self.interfaces[position])
    }

    pub fn is_own(&self, address: IpAddr) -> bool {
        self.own_addresses.contains(&address)
    }
}
