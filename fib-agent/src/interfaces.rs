//! Making the kernel's links match the configured interfaces, and reporting them to the RIBs.

mod addresses;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use config::ForwardingConfig;
use ipc::fib::{Plane, Port};
use ipnet::IpNet;
use oper::Obstacle;

use crate::announce::Announcement;
use crate::binding::{Binding, Links};
use crate::claim::Claim;
use crate::devices::{self, Devices};
use crate::failures::Failures;
use crate::netlink::Netlink;
use crate::netlink::device::Device;
use crate::record::Record;
use crate::{ports, sysctl};

/// What there is to tell once the links match the configuration.
#[derive(Default)]
pub struct Outcome {
    pub plane: Plane,
    pub ports: Vec<Port>,
    /// By the names of the interfaces that they keep from being used.
    pub obstacles: BTreeMap<String, Obstacle>,
    /// With several hosts: where no route of ours may lead.
    pub host_subnets: Vec<IpNet>,
    /// With several hosts: the addresses that neighbours are to find here.
    pub announcements: BTreeSet<Announcement>,
}

pub struct Interfaces {
    netlink: Netlink,
    devices: Devices,
    state_dir: PathBuf,
    record: Record,
    unsaved: bool,
    failures: Failures,
}

impl Interfaces {
    pub fn open(netlink: Netlink, state_dir: &Path) -> io::Result<Self> {
        Ok(Self {
            netlink,
            devices: Devices::default(),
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

    /// Changes what differs from `config`. A link is in its VRF before it is given anything, and is
    /// down before its VRF goes.
    pub fn reconcile(&mut self, config: &ForwardingConfig, claim: Claim) -> io::Result<Outcome> {
        self.failures.begin_try();
        let mut links = self.devices.make_missing(&mut self.netlink, &mut self.failures, config)?;
        let prepared = devices::prepare_vrfs(&mut self.netlink, &links, config);
        if self.failures.check("prepare the VRFs", prepared) && self.set_vrfs(&links, config) {
            links = Links::new(self.netlink.links()?);
        }
        let bindings = links.bind(config);
        self.set_sysctls(sysctl::wanted(config, &links, &bindings));
        self.set_addresses(config, &bindings, claim)?;
        self.set_link_states(&links, &bindings, config);
        let removed = devices::remove_obsolete_vrfs(&mut self.netlink, &links, config);
        self.failures.check("remove a VRF", removed);
        self.outcome(config, claim)
    }

    fn outcome(&mut self, config: &ForwardingConfig, claim: Claim) -> io::Result<Outcome> {
        let (links, addresses) = (Links::new(self.netlink.links()?), self.netlink.addresses()?);
        let bindings = links.bind(config);
        let plane = Plane { features: self.devices.features, vrfs: links.vrf_devices(config) };
        let obstacles = config.interfaces.iter().filter_map(|(name, interface)| {
            Some((name.clone(), self.obstacle(interface, &links, config)?))
        });
        let outcome = Outcome { plane, obstacles: obstacles.collect(), ..Outcome::default() };
        if claim == Claim::Permanent {
            let ports = ports::of_one_host(&links, &bindings, &addresses);
            return Ok(Outcome { ports, ..outcome });
        }
        let attracts = |it: &&Binding| claim.is_held() && it.link.is_up() && it.wants_addresses();
        Ok(Outcome {
            ports: ports::of_several_hosts(&bindings),
            host_subnets: ports::host_subnets(&links, &bindings, &addresses),
            announcements: bindings
                .iter()
                .filter(attracts)
                .flat_map(Announcement::all_of)
                .collect(),
            ..outcome
        })
    }

    fn obstacle(
        &self,
        interface: &config::Interface,
        links: &Links,
        config: &ForwardingConfig,
    ) -> Option<Obstacle> {
        let is_configured = config.vrfs.contains(&interface.vrf);
        if interface.vlan.is_some() && self.devices.lacks(Obstacle::KernelLacksVlan) {
            return Some(Obstacle::KernelLacksVlan);
        }
        let has_vrf =
            interface.vrf.is_default() || (is_configured && links.vrf(interface.vrf).is_some());
        (!has_vrf).then(|| self.devices.features.obstacle_to_vrf(is_configured))
    }

    /// Returns whether any link has been moved. One that waits for its VRF stays where it is.
    fn set_vrfs(&mut self, links: &Links, config: &ForwardingConfig) -> bool {
        let mut places: BTreeMap<_, _> = self.record.in_vrfs.iter().map(|&it| (it, None)).collect();
        let mut record = self.record.clone();
        record.in_vrfs.retain(|&it| links.numbered(it).is_some_and(|it| links.is_in_a_vrf(it)));
        let mut abandoned = self.record.in_vrfs.clone();
        for binding in links.bind(config).iter().filter(|it| !it.shares_link()) {
            abandoned.remove(&binding.link.index);
            let master = binding.link.master.and_then(|index| links.numbered(index));
            let is_of_our_placing =
                places.contains_key(&binding.link.index) || master.is_some_and(|it| it.is_ours);
            match (binding.config.vrf.is_default(), binding.vrf_device) {
                (true, _) if !is_of_our_placing => None,
                (false, None) => places.remove(&binding.link.index),
                (_, device) => places.insert(binding.link.index, device),
            };
            record.in_vrfs.extend(binding.vrf_device.map(|_| binding.link.index));
        }
        self.keep(record);
        let mut has_moved = false;
        for (index, place) in places {
            let Some(link) = links.numbered(index) else { continue };
            if place != link.master.filter(|_| links.is_in_a_vrf(link)) {
                // Its customer must not find itself in the default VRF.
                let shut =
                    abandoned.contains(&index).then(|| self.netlink.enable_link(index, false));
                let moved =
                    shut.unwrap_or(Ok(())).and_then(|()| self.netlink.set_master(index, place));
                has_moved |=
                    self.failures.check(format_args!("move {} to its VRF", link.name), moved);
            }
        }
        has_moved
    }

    fn set_sysctls(&mut self, wanted: BTreeMap<PathBuf, &str>) {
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
        self.failures.check(format_args!("set {}", path.display()), sysctl::write(path, value));
    }

    /// A link that waits for its VRF is kept down, or else it would carry a customer's packets into
    /// the default VRF. Where there can be no VRFs it is left alone: it may be the way to this
    /// host.
    fn set_link_states(&mut self, links: &Links, bindings: &[Binding], config: &ForwardingConfig) {
        let loopbacks = bindings.iter().filter(|it| it.shares_link() && it.wants_addresses());
        let mut wanted: BTreeMap<_, _> = loopbacks.map(|it| (it.link.index, true)).collect();
        for it in bindings.iter().filter(|it| !it.shares_link()) {
            if self.obstacle(it.config, links, config) != Some(Obstacle::KernelLacksVrf) {
                let enable = !it.config.shutdown && !it.is_stranded();
                *wanted.entry(it.link.index).or_insert(true) &= enable;
            }
        }
        let changes = wanted.into_iter().filter_map(|(it, on)| Some((links.numbered(it)?, on)));
        let mut changes: Vec<_> = changes.filter(|(link, on)| link.enabled != *on).collect();
        changes.sort_by_key(|(link, _)| link.device.is_some());
        for (link, enable) in changes {
            match (self.netlink.enable_link(link.index, enable), link.device) {
                // Its parent is down, and a change to that is heard of.
                (Err(it), Some(Device::Vlan { .. })) if it.errno == libc::ENETDOWN => {}
                (it, _) => {
                    _ = self.failures.check(format_args!("change the state of {}", link.name), it)
                }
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
