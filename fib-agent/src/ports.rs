//! The interfaces as the RIB, and through it BGP, is to see them.

use std::collections::{BTreeMap, BTreeSet};

use ipc::fib::Port;
use ipnet::IpNet;
use oper::Interface;

use crate::binding::{Binding, Links};
use crate::netlink::link::{Address, Link};
use crate::stable_hash;

/// Only what is the same on both hosts: the configured interfaces, numbered by their names, with
/// their configured addresses whether or not this host has them now.
pub fn of_several_hosts(bindings: &[Binding]) -> Vec<Port> {
    let mut taken = BTreeSet::new();
    let describe = |binding: &Binding| {
        let mut port = configured(binding, binding.config.addresses.clone());
        port.interface.index = stable_hash(binding.name);
        while !taken.insert(port.interface.index) {
            port.interface.index = port.interface.index.wrapping_add(1);
        }
        port
    };
    bindings.iter().map(describe).collect()
}

/// The subnets of the links that are not the router's, such as the one between its hosts.
pub fn host_subnets(links: &Links, bindings: &[Binding], addresses: &[Address]) -> Vec<IpNet> {
    let others = unbound(links, bindings).filter(|link| !link.loopback);
    let others: BTreeSet<_> = others.map(|link| link.index).collect();
    let subnets = addresses.iter().filter(|it| others.contains(&it.interface));
    IpNet::aggregate(&subnets.map(|it| it.address.trunc()).collect())
}

/// The configured interfaces, then each link that none of them stands for as a whole.
pub fn of_one_host(links: &Links, bindings: &[Binding], addresses: &[Address]) -> Vec<Port> {
    let mut unclaimed = BTreeMap::<_, Vec<_>>::new();
    for it in addresses.iter().filter(|it| it.usable && !it.address.addr().is_loopback()) {
        unclaimed.entry(it.interface).or_default().push(it.address);
    }
    let (shares, wholes): (Vec<&Binding>, Vec<_>) =
        bindings.iter().partition(|it| it.shares_link());
    let mut ports = Vec::new();
    for binding in shares {
        let on_link = unclaimed.entry(binding.link.index).or_default();
        let is_own =
            |it: &mut IpNet| !binding.is_stranded() && binding.config.addresses.contains(it);
        let own = on_link.extract_if(.., is_own).collect();
        ports.push(configured(binding, configured_first(own, binding.config)));
    }
    let on = |link: &Link| unclaimed.get(&link.index).cloned().unwrap_or_default();
    ports.extend(wholes.iter().map(|it| configured(it, configured_first(on(it.link), it.config))));
    ports.extend(unbound(links, bindings).map(|link| port(&link.name, link, on(link))));
    ports
}

/// The default VRF's links that no configured interface stands for as a whole.
fn unbound<'a>(links: &'a Links, bindings: &[Binding]) -> impl Iterator<Item = &'a Link> {
    let wholes = bindings.iter().filter(|binding| !binding.shares_link());
    let bound: BTreeSet<_> = wholes.map(|binding| binding.link.index).collect();
    links.all.iter().filter(move |link| !bound.contains(&link.index) && !links.is_in_a_vrf(link))
}

fn configured(binding: &Binding, addresses: Vec<IpNet>) -> Port {
    let mut port = port(binding.name, binding.link, addresses);
    port.interface.vrf = binding.config.vrf;
    port.interface.up &= !binding.config.shutdown && !binding.is_stranded();
    if binding.is_stranded() {
        port.interface.addresses.clear();
    }
    if binding.shares_link() {
        port.interface.loopback = true;
        port.linux_names.clear();
    }
    port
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
