//! Interfaces and their addresses.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bgp_wire::is_link_local;
use ipnet::IpNet;

use super::{Checker, text};
use crate::Interface;
use crate::document::{Block, Entry};

struct Assigned<'a> {
    address: IpNet,
    interface: &'a str,
    entry: &'a Entry,
}

impl Checker {
    pub(super) fn interfaces(&mut self, root: &Block) -> BTreeMap<String, Interface> {
        let mut interfaces = BTreeMap::new();
        let mut in_use = Vec::new();
        for entry in root.all("interface") {
            let Some((name, block)) = entry.text("name").zip(entry.block()) else { continue };
            let assigned = self.addresses(name, block);
            let interface = Interface {
                description: text(block, "description", "text"),
                shutdown: block.has("shutdown"),
                ipv6_enable: block.has("ipv6 enable"),
                bandwidth_kbps: block.get("bandwidth").and_then(|it| it.number("kbps")),
                addresses: assigned.iter().map(|it| it.address).collect(),
            };
            if !interface.shutdown {
                in_use.extend(assigned.into_iter().filter(|it| !is_link_local(it.address.addr())));
            }
            interfaces.insert(name.to_owned(), interface);
        }
        self.check_overlaps(in_use);
        interfaces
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
