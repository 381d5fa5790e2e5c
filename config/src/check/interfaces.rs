//! Interfaces, with their VRFs, VLANs and addresses.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bgp_wire::{VrfName, is_link_local};
use ipnet::IpNet;

use super::{Checker, text};
use crate::document::{Block, Entry};
use crate::{Interface, Vlan};

struct Assigned<'a> {
    address: IpNet,
    interface: &'a str,
    entry: &'a Entry,
}

impl Checker {
    pub(super) fn interfaces(&mut self, root: &Block) -> BTreeMap<String, Interface> {
        let mut interfaces = BTreeMap::new();
        let (mut in_use, mut vlans) = (BTreeMap::<VrfName, Vec<_>>::new(), BTreeMap::new());
        for entry in root.all("interface") {
            let Some((name, block)) = entry.text("name").zip(entry.block()) else { continue };
            let assigned = self.addresses(name, block);
            let interface = Interface {
                description: text(block, "description", "text"),
                vrf: block.get("vrf").and_then(|it| self.vrf_name(it)).unwrap_or_default(),
                vlan: self.vlan(name, block, &mut vlans),
                shutdown: block.has("shutdown"),
                ipv6_enable: block.has("ipv6 enable"),
                bandwidth_kbps: block.get("bandwidth").and_then(|it| it.number("kbps")),
                addresses: assigned.iter().map(|it| it.address).collect(),
            };
            if !interface.shutdown {
                let global = assigned.into_iter().filter(|it| !is_link_local(it.address.addr()));
                in_use.entry(interface.vrf).or_default().extend(global);
            }
            interfaces.insert(name.to_owned(), interface);
        }
        in_use.into_values().for_each(|of_one_vrf| self.check_overlaps(of_one_vrf));
        interfaces
    }

    fn vlan<'a>(
        &mut self,
        name: &'a str,
        block: &Block,
        taken: &mut BTreeMap<Vlan, &'a str>,
    ) -> Option<Vlan> {
        let entry = block.get("encapsulation dot1q")?;
        let parent = name.rsplit_once('.').filter(|(parent, number)| {
            number.parse::<u32>().is_ok() && !parent.starts_with("Loopback")
        });
        let Some((parent, _)) = parent else {
            self.error(entry, "only a subinterface, such as eth0.10, has an encapsulation");
            return None;
        };
        let vlan = Vlan { parent: parent.to_owned(), id: entry.number("vlan")? };
        if let Some(other) = taken.insert(vlan.clone(), name) {
            self.error(entry, format!("VLAN {} is in use by {other}", vlan.id));
        }
        Some(vlan)
    }

    fn addresses<'a>(&mut self, interface: &'a str, block: &'a Block) -> Vec<Assigned<'a>> {
        if let (None, Some(entry)) =
            (block.get("ipv4 address"), block.get("ipv4 address secondary"))
        {
            self.error(entry, "a secondary address needs a primary one");
        }
        let assigned: Vec<_> = ["ipv4 address", "ipv4 address secondary", "ipv6 address"]
            .into_iter()
            .flat_map(|name| block.all(name))
            .filter_map(|entry| {
                Some(Assigned { address: entry.prefix("address")?, interface, entry })
            })
            .collect();
        let mut seen = BTreeMap::new();
        for &Assigned { address, entry, .. } in &assigned {
            if !is_host_address(address) {
                self.error(entry, format!("{address} cannot be an interface's address"));
            } else if let Some(line) = seen.insert(address.addr(), entry.line) {
                self.error(entry, format!("{} is also given on line {line}", address.addr()));
            }
        }
        assigned
    }

    /// In prefix order, every subnet comes right after the widest one that covers it.
    fn check_overlaps(&mut self, mut assigned: Vec<Assigned<'_>>) {
        assigned.sort_by_key(|it| (it.address.trunc(), it.entry.line));
        let mut widest: Option<&Assigned<'_>> = None;
        for inner in &assigned {
            let Some(outer) = widest.filter(|outer| outer.address.contains(&inner.address)) else {
                widest = Some(inner);
                continue;
            };
            if outer.interface != inner.interface {
                let in_order = outer.entry.line < inner.entry.line;
                let (first, second) = if in_order { (outer, inner) } else { (inner, outer) };
                let Assigned { address, interface, .. } = first;
                let message = format!("{} overlaps with {address} on {interface}", second.address);
                self.error(second.entry, message);
            }
        }
    }
}

fn is_host_address(net: IpNet) -> bool {
    let address = net.addr();
    let names_subnet = address.is_ipv4()
        && net.prefix_len() < 31
        && [net.network(), net.broadcast()].contains(&address);
    net.prefix_len() > 0 && is_unicast(address) && !names_subnet
}

pub(super) fn is_unicast(address: IpAddr) -> bool {
    let broadcast = matches!(address, IpAddr::V4(address) if address.is_broadcast());
    !(address.is_unspecified() || address.is_multicast() || broadcast)
}
