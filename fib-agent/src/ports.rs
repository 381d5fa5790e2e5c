//! The interfaces as the RIB, and through it BGP, is to see them.

use std::collections::{BTreeMap, BTreeSet};

use ipc::fib::Port;
use ipnet::IpNet;
use oper::Interface;

use crate::binding::Binding;
use crate::netlink::link::{Address, Link};
use crate::stable_hash;

/// Only what is the same on both hosts: the configured interfaces, numbered by their names, with
/// their configured addresses whether or not this host has them now.
pub fn of_several_hosts(bindings: &[Binding]) -> Vec<Port> {
    let mut taken = BTreeSet::new();
    let describe = |binding: &Binding| {
        let Binding { name, config, link } = binding;
        let mut port = port(name, link, config.addresses.clone());
        port.interface.up &= !config.shutdown;
        port.interface.index = stable_hash(name);
        while !taken.insert(port.interface.index) {
            port.interface.index = port.interface.index.wrapping_add(1);
        }
        if binding.shares_link() {
            port.linux_names.clear();
        }
        port
    };
    bindings.iter().map(describe).collect()
}

/// The subnets of the links that are not the router's, such as the one between its hosts.
pub fn host_subnets(links: &[Link], bindings: &[Binding], addresses: &[Address]) -> Vec<IpNet> {
    let is_bound = |link: &Link| bindings.iter().any(|it| it.link.index == link.index);
    let others = links.iter().filter(|link| !link.loopback && !is_bound(link));
    let others: BTreeSet<_> = others.map(|link| link.index).collect();
    let subnets = addresses.iter().filter(|it| others.contains(&it.interface));
    IpNet::aggregate(&subnets.map(|it| it.address.trunc()).collect())
}

/// The configured interfaces, then each link that none of them stands for as a whole.
pub fn of_one_host(links: &[Link], bindings: &[Binding], addresses: &[Address]) -> Vec<Port> {
    let mut unclaimed = BTreeMap::<_, Vec<_>>::new();
    for it in addresses.iter().filter(|it| it.usable && !it.address.addr().is_loopback()) {
        unclaimed.entry(it.interface).or_default().push(it.address);
    }
    let (shares, wholes): (Vec<_>, Vec<_>) = bindings.iter().partition(|it| it.shares_link());
    let mut ports = Vec::new();
    for Binding { name, config, link } in shares {
        let on_link = unclaimed.entry(link.index).or_default();
        let own = on_link.extract_if(.., |it| config.addresses.contains(it)).collect();
        let mut port = port(name, link, configured_first(own, config));
        port.interface.up &= !config.shutdown;
        port.linux_names.clear();
        ports.push(port);
    }
    let on = |link: &Link| unclaimed.get(&link.index).cloned().unwrap_or_default();
    for Binding { name, config, link } in &wholes {
        ports.push(port(name, link, configured_first(on(link), config)));
    }
    let others = links.iter().filter(|link| wholes.iter().all(|it| it.link.index != link.index));
    ports.extend(others.map(|link| port(&link.name, link, on(link))));
    ports
}

fn configured_first(mut addresses: Vec<IpNet>, config: &config::Interface) -> Vec<IpNet> {
    let position = |address: &IpNet| config.addresses.iter().position(|it| it == address);
    addresses.sort_by_key(|address| position(address).unwrap_or(usize::MAX));
    addresses
}

fn port(name: &str, link: &Link, addresses: Vec<IpNet>) -> Port {
    let Link { index, loopback, .. } = *link;
    let up = link.is_up();
    let interface = Interface {
        name: name.to_owned(),
        index,
        vrf: bgp_wire::VrfName::DEFAULT,
        up,
        loopback,
        addresses,
    };
    Port { interface, link: index, linux_names: link.names().cloned().collect() }
}
