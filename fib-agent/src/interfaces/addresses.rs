//! Giving the links their configured addresses, for good or on lease.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use config::ForwardingConfig;
use ipc::fib::LinkIndex;
use ipnet::IpNet;

use super::Interfaces;
use crate::binding::Binding;
use crate::claim::{Claim, LEASE};
use crate::record::ManagedAddress;

/// How long to wait for a new IPv6 address to take packets, and how often to look.
const SETTLING_LIMIT: Duration = Duration::from_millis(50);
const SETTLING_POLL: Duration = Duration::from_micros(100);

impl Interfaces {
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

    pub(super) fn set_addresses(
        &mut self,
        config: &ForwardingConfig,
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
        earlier.retain(|_, old| !old.adopted || config.interfaces.contains_key(&old.interface));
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
        let mut idle: BTreeSet<_> = missing.iter().map(|new| new.index).collect();
        there.iter().for_each(|it| _ = idle.remove(&it.index));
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
        self.failures.check(format_args!("add {} to {}", new.address, new.interface), added)
    }

    /// Returns whether it has gone.
    fn remove_address(&mut self, old: &ManagedAddress) -> bool {
        let removed = self.netlink.remove_address(old.index, old.address);
        self.failures.check(format_args!("remove {} from {}", old.address, old.interface), removed)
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
