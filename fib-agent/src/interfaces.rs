//! Making the kernel's links match the configured interfaces, and reporting them to the RIBs.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ipc::fib::{LinkIndex, Port};
use ipnet::IpNet;

use crate::announce::Announcement;
use crate::binding::{Binding, Configured, bind};
use crate::claim::{Claim, LEASE};
use crate::failures::Failures;
use crate::netlink::Netlink;
use crate::record::{ManagedAddress, Record};
use crate::{ports, sysctl};

/// How long to wait for a new IPv6 address to take packets, and how often to look.
const SETTLING_LIMIT: Duration = Duration::from_millis(50);
const SETTLING_POLL: Duration = Duration::from_micros(100);

/// What there is to tell once the links match the configuration.
#[derive(Default)]
pub struct Outcome {
    pub ports: Vec<Port>,
    /// With several hosts: where no route of ours may lead.
    pub host_subnets: Vec<IpNet>,
    /// With several hosts: the addresses that neighbours are to find here.
    pub announcements: BTreeSet<Announcement>,
}

pub struct Interfaces {
    netlink: Netlink,
    state_dir: PathBuf,
    record: Record,
    unsaved: bool,
    failures: Failures,
}

impl Interfaces {
    pub fn open(netlink: Netlink, state_dir: &Path) -> io::Result<Self> {
        Ok(Self {
            netlink,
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

    /// Changes what differs from `configured`.
    pub fn reconcile(&mut self, configured: &Configured, claim: Claim) -> io::Result<Outcome> {
        self.failures.begin_try();
        let links = self.netlink.links()?;
        let bindings = bind(configured, &links);
        self.set_sysctls(&bindings);
        self.set_addresses(configured, &bindings, claim)?;
        self.set_link_states(&bindings);

        let (links, addresses) = (self.netlink.links()?, self.netlink.addresses()?);
        let bindings = bind(configured, &links);
        if claim == Claim::Permanent {
            let ports = ports::of_one_host(&links, &bindings, &addresses);
            return Ok(Outcome { ports, ..Outcome::default() });
        }
        let attracting = bindings.iter().filter(|it| claim.is_held() && it.link.is_up());
        Ok(Outcome {
            ports: ports::of_several_hosts(&bindings),
            host_subnets: ports::host_subnets(&links, &bindings, &addresses),
            announcements: attracting.flat_map(Announcement::all_of).collect(),
        })
    }

    /// Extends the lease of each of our addresses that is there. It needs no configuration, which
    /// a restarted agent cannot get without a quorum.
    pub fn renew_leases(&mut self) -> io::Result<()> {
        let present = self.present_addresses()?;
        let leased = self.record.addresses.iter().filter(|it| present.contains(&it.key()));
        for ManagedAddress { index, address, .. } in leased {
            if let Err(refusal) = self.netlink.lease_address(*index, *address, LEASE) {
                self.failures.report(format_args!("renew {address}"), refusal);
            }
        }
        Ok(())
    }

    /// Takes our addresses off this host. Like renewal, it needs no configuration.
    pub fn give_addresses_up(&mut self) -> io::Result<()> {
        let present = self.present_addresses()?;
        let ours = self.record.addresses.clone();
        ours.iter()
            .filter(|it| present.contains(&it.key()))
            .for_each(|it| _ = self.remove_address(it));
        Ok(())
    }

    fn present_addresses(&mut self) -> io::Result<BTreeSet<(LinkIndex, IpNet)>> {
        Ok(self.netlink.addresses()?.iter().map(|it| (it.interface, it.address)).collect())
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

    fn set_addresses(
        &mut self,
        configured: &Configured,
        bindings: &[Binding],
        claim: Claim,
    ) -> io::Result<()> {
        let present = self.present_addresses()?;
        let mut earlier: BTreeMap<_, _> =
            self.record.addresses.iter().map(|it| (it.key(), it.clone())).collect();
        let mut wanted = wanted_addresses(bindings);
        for new in &mut wanted {
            let known = earlier.remove(&new.key());
            // An address that moves between hosts cannot also be one host's own.
            let found = claim == Claim::Permanent && present.contains(&new.key());
            new.adopted = known.map_or(found, |known| known.adopted);
        }
        // An interface that leaves the configuration keeps what it had before it came.
        earlier.retain(|_, old| !old.adopted || configured.contains_key(&old.interface));
        let mut record = self.record.clone();
        record.addresses = earlier.into_values().filter(|old| !self.remove_address(old)).collect();
        record.addresses.extend(wanted.iter().cloned());
        self.keep(record);

        let (there, missing): (Vec<_>, Vec<_>) =
            wanted.iter().partition(|it| present.contains(&it.key()));
        match claim {
            Claim::Permanent => missing.iter().for_each(|new| _ = self.add_address(new, None)),
            Claim::Held(_) => self.move_addresses_in(&there, &missing)?,
            Claim::Released => there.iter().for_each(|old| _ = self.remove_address(old)),
            Claim::Unknown => {}
        }
        Ok(())
    }

    fn move_addresses_in(
        &mut self,
        there: &[&ManagedAddress],
        missing: &[&ManagedAddress],
    ) -> io::Result<()> {
        // What an idle link remembers may be wrong, or be waiting out a timer: seconds either way.
        let links = missing.iter().map(|new| new.index);
        let idle: Vec<_> = links.filter(|&link| there.iter().all(|it| it.index != link)).collect();
        if !idle.is_empty() {
            self.netlink.forget_neighbors(&idle)?;
        }
        let added: Vec<_> =
            missing.iter().filter(|new| self.add_address(new, Some(LEASE))).collect();
        // Even without duplicate detection, the kernel finishes an IPv6 address in the background.
        let deadline = Instant::now() + SETTLING_LIMIT;
        for new in added.iter().filter(|new| new.address.addr().is_ipv6()) {
            while !self.netlink.delivers_locally(new.index, new.address.addr())?
                && Instant::now() < deadline
            {
                std::thread::sleep(SETTLING_POLL);
            }
        }
        Ok(())
    }

    /// Returns whether it is there.
    fn add_address(&mut self, new: &ManagedAddress, lease: Option<Duration>) -> bool {
        let added = match lease {
            Some(lease) => self.netlink.lease_address(new.index, new.address, lease),
            None => self.netlink.add_address(new.index, new.address),
        };
        let Err(refusal) = added else { return true };
        self.failures.report(format_args!("add {} to {}", new.address, new.interface), refusal);
        false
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
