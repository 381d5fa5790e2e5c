//! Making the kernel's links match the configured interfaces, and reporting them to the RIBs.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use ipc::fib::Port;
use ipnet::IpNet;
use oper::Interface;

use crate::failures::Failures;
use crate::netlink::Netlink;
use crate::netlink::link::{Address, Link};
use crate::record::{ManagedAddress, Record};
use crate::sysctl;

/// The configured interfaces, by name.
pub type Configured = BTreeMap<String, config::Interface>;

/// A configured interface whose link is there.
struct Binding<'a> {
    name: &'a str,
    config: &'a config::Interface,
    link: &'a Link,
}

impl Binding<'_> {
    /// `LoopbackN` is only a set of addresses on a link that others use too.
    fn shares_link(&self) -> bool {
        is_loopback_name(self.name)
    }

    fn wants_addresses(&self) -> bool {
        !(self.shares_link() && self.config.shutdown)
    }
}

pub struct Interfaces {
    netlink: Netlink,
    state_dir: PathBuf,
    record: Record,
    unsaved: bool,
    failures: Failures,
}

impl Interfaces {
    pub fn open(state_dir: &Path) -> io::Result<Self> {
        Ok(Self {
            netlink: Netlink::open()?,
            state_dir: state_dir.to_owned(),
            record: Record::load(state_dir)?,
            unsaved: false,
            failures: Failures::default(),
        })
    }

    /// When to [`reconcile`](Self::reconcile) again, if the kernel has refused anything.
    pub fn retry_at(&self) -> Option<Instant> {
        self.failures.retry_at()
    }

    /// Changes what differs from `configured`, and returns the interfaces as they are then.
    pub fn reconcile(&mut self, configured: &Configured) -> io::Result<Vec<Port>> {
        self.failures.begin_try();
        let links = self.netlink.links()?;
        let bindings = bind(configured, &links);
        self.set_sysctls(&bindings);
        self.set_addresses(configured, &bindings)?;
        self.set_link_states(&bindings);

        let links = self.netlink.links()?;
        Ok(report(&links, &bind(configured, &links), &self.netlink.addresses()?))
    }

    fn set_sysctls(&mut self, bindings: &[Binding]) {
        let wanted: BTreeMap<_, _> =
            bindings.iter().flat_map(|it| sysctl::wanted(it.link, it.config)).collect();
        let mut record = self.record.clone();
        let unwanted = record.sysctls.extract_if(.., |path, _| !wanted.contains_key(path));
        unwanted.for_each(|(path, original)| self.set_sysctl(&path, &original));
        let mut changes = Vec::new();
        for (path, value) in wanted {
            if let Some(found) = sysctl::read(&path).filter(|found| found != value) {
                record.sysctls.entry(path.clone()).or_insert(found);
                changes.push((path, value));
            }
        }
        self.keep(record);
        changes.into_iter().for_each(|(path, value)| self.set_sysctl(&path, value));
    }

    fn set_sysctl(&mut self, path: &Path, value: &str) {
        if let Err(error) = sysctl::write(path, value) {
            self.failures.report(format_args!("set {}", path.display()), error);
        }
    }

    fn set_addresses(&mut self, configured: &Configured, bindings: &[Binding]) -> io::Result<()> {
        let present = self.netlink.addresses()?;
        let present: BTreeSet<_> = present.iter().map(|it| (it.interface, it.address)).collect();
        let mut earlier: BTreeMap<_, _> =
            self.record.addresses.iter().map(|it| (it.key(), it.clone())).collect();
        let mut wanted = wanted_addresses(bindings);
        for new in &mut wanted {
            let known = earlier.remove(&new.key());
            new.adopted = known.map_or(present.contains(&new.key()), |known| known.adopted);
        }
        // An interface that leaves the configuration keeps what it had before it came.
        earlier.retain(|_, old| !old.adopted || configured.contains_key(&old.interface));
        let mut record = self.record.clone();
        record.addresses = earlier.into_values().filter(|old| !self.remove_address(old)).collect();
        record.addresses.extend(wanted.iter().cloned());
        self.keep(record);
        for new in wanted.iter().filter(|new| !present.contains(&new.key())) {
            if let Err(refusal) = self.netlink.add_address(new.index, new.address) {
                self.failures
                    .report(format_args!("add {} to {}", new.address, new.interface), refusal);
            }
        }
        Ok(())
    }

    /// Returns whether it has gone.
    fn remove_address(&mut self, old: &ManagedAddress) -> bool {
        let Err(refusal) = self.netlink.remove_address(old.index, old.address) else { return true };
        self.failures
            .report(format_args!("remove {} from {}", old.address, old.interface), refusal);
        false
    }

    fn set_link_states(&mut self, bindings: &[Binding]) {
        let shut = bindings.iter().filter(|it| it.config.shutdown && !it.shares_link());
        let shut: BTreeSet<_> = shut.map(|it| it.link.index).collect();
        for Binding { name, link, .. } in bindings.iter().filter(|it| it.wants_addresses()) {
            let enable = !shut.contains(&link.index);
            if link.enabled != enable
                && let Err(refusal) = self.netlink.enable_link(link.index, enable)
            {
                self.failures.report(format_args!("change the state of {name}"), refusal);
            }
        }
    }

    /// A full disk must not stop the router from routing, so failure here is only logged.
    fn keep(&mut self, record: Record) {
        self.unsaved |= record != self.record;
        self.record = record;
        if self.unsaved {
            match self.record.save(&self.state_dir) {
                Ok(()) => self.unsaved = false,
                Err(error) => self.failures.report("record our changes to interfaces", error),
            }
        }
    }
}

fn is_loopback_name(name: &str) -> bool {
    name.strip_prefix("Loopback").is_some_and(|number| number.parse::<u32>().is_ok())
}

fn bind<'a>(configured: &'a Configured, links: &'a [Link]) -> Vec<Binding<'a>> {
    let by_name: BTreeMap<_, _> =
        links.iter().flat_map(|link| link.names().map(move |name| (name, link))).collect();
    let find = |name| match is_loopback_name(name) {
        true => links.iter().find(|link| link.loopback),
        false => Interface::linux_spellings(name).find_map(|name| by_name.get(&name).copied()),
    };
    let bindings =
        configured.iter().map(|(name, config)| Some(Binding { name, config, link: find(name)? }));
    bindings.flatten().collect()
}

fn wanted_addresses(bindings: &[Binding]) -> Vec<ManagedAddress> {
    let mut seen = BTreeSet::new();
    let all = bindings.iter().filter(|binding| binding.wants_addresses()).flat_map(|binding| {
        binding.config.addresses.iter().map(|&address| ManagedAddress {
            interface: binding.name.to_owned(),
            index: binding.link.index,
            address,
            adopted: false,
        })
    });
    all.filter(|address| seen.insert(address.key())).collect()
}

/// The configured interfaces, then each link that none of them stands for as a whole.
fn report(links: &[Link], bindings: &[Binding], addresses: &[Address]) -> Vec<Port> {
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
    let up = link.enabled && link.carrier;
    let interface = Interface { name: name.to_owned(), index, up, loopback, addresses };
    Port { interface, linux_names: link.names().cloned().collect() }
}
