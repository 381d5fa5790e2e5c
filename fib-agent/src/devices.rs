//! Making and removing VRF devices and VLANs, and finding out what the kernel can do.
//!
//! A link's group says that we made it, so a restarted agent needs no record to know its own. One
//! that somebody else has made is used, and never removed.

use std::collections::BTreeSet;
use std::io;

use bgp_wire::Family;
use config::ForwardingConfig;
use ipc::fib::{LinkIndex, TableId};
use oper::{DataPlane, Interface, Obstacle};
use socket2::{Domain, Socket, Type};

use crate::binding::Links;
use crate::failures::Failures;
use crate::netlink::device::Device;
use crate::netlink::link::Link;
use crate::netlink::route::Route;
use crate::netlink::{Netlink, Refusal};
use crate::{stable_hash, sysctl};

/// Far above the numbers that people pick.
const FIRST_TABLE: TableId = 1 << 30;

#[derive(Default)]
pub struct Devices {
    pub features: DataPlane,
    /// What has been needed and found missing, and so has been logged.
    lacks: BTreeSet<Obstacle>,
}

impl Devices {
    pub fn lacks(&self, feature: Obstacle) -> bool {
        self.lacks.contains(&feature)
    }

    fn note(&mut self, feature: Obstacle, is_there: bool) -> bool {
        if is_there {
            self.lacks.remove(&feature);
        } else if self.lacks.insert(feature) {
            let what = match feature {
                Obstacle::KernelLacksVlan => "subinterfaces",
                Obstacle::KernelLacksMpls => "labels or labelled routes",
                _ => "the interfaces or routes of VRFs",
            };
            tracing::warn!("%ROUTING-FIB-4-UNSUPPORTED : Cannot program {what}: {feature}");
        }
        is_there
    }

    /// Returns the links as they are afterwards.
    pub fn make_missing(
        &mut self,
        netlink: &mut Netlink,
        failures: &mut Failures,
        config: &ForwardingConfig,
    ) -> io::Result<Links> {
        self.features.mpls =
            config.uses_labels && self.note(Obstacle::KernelLacksMpls, load_mpls());
        let mut links = Links::new(netlink.links()?);
        // First, since a VLAN that has changed its number keeps its name.
        let obsolete = obsolete_vlans(&links, config);
        if !obsolete.is_empty() {
            failures.check("remove a subinterface", netlink.remove_devices(&obsolete));
            links = Links::new(netlink.links()?);
        }
        let mut has_made_any = false;
        let kinds = [
            (Obstacle::KernelLacksVrf, missing_vrfs(&links, config)),
            (Obstacle::KernelLacksVlan, missing_vlans(&links, config)),
        ];
        for (feature, missing) in kinds {
            for (name, device) in missing {
                let made = netlink.make_device(&name, device);
                if !self.note(feature, !made.as_ref().is_err_and(Refusal::is_unknown_kind)) {
                    break;
                }
                has_made_any |= failures.check(format_args!("make {name}"), made);
            }
        }
        let has_vlans = config.interfaces.values().any(|interface| interface.vlan.is_some());
        self.features.vrf = !config.vrfs.is_empty() && !self.lacks(Obstacle::KernelLacksVrf);
        self.features.vlan = has_vlans && !self.lacks(Obstacle::KernelLacksVlan);
        Ok(if has_made_any { Links::new(netlink.links()?) } else { links })
    }
}

fn load_mpls() -> bool {
    // There is no such socket, but asking for one makes the kernel load the module.
    let load = || drop(Socket::new(Domain::from(libc::AF_MPLS), Type::RAW, None));
    sysctl::has_mpls() || {
        load();
        sysctl::has_mpls()
    }
}

fn missing_vrfs(links: &Links, config: &ForwardingConfig) -> Vec<(String, Device)> {
    let mut taken: BTreeSet<_> = links.all.iter().filter_map(Link::table).collect();
    let missing = config.vrfs.iter().filter(|&&vrf| links.vrf(vrf).is_none());
    let plan = missing.filter_map(|&vrf| {
        let first = FIRST_TABLE + stable_hash(vrf.as_str()) % FIRST_TABLE;
        Some((oper::vrf_device(vrf)?, Device::Vrf((first..).find(|&it| taken.insert(it))?)))
    });
    plan.collect()
}

fn missing_vlans(links: &Links, config: &ForwardingConfig) -> Vec<(String, Device)> {
    let plan = config.interfaces.iter().filter_map(|(name, interface)| {
        let vlan = interface.vlan.as_ref().filter(|vlan| links.vlan(name, vlan).is_none())?;
        Some((vlan_name(name), links.vlan_kind(vlan)?))
    });
    plan.collect()
}

fn vlan_name(subinterface: &str) -> String {
    oper::link_name("vlan", &Interface::linux_spellings(subinterface).last().unwrap_or_default())
}

fn obsolete_vlans(links: &Links, config: &ForwardingConfig) -> Vec<LinkIndex> {
    let wanted = config.interfaces.iter().filter_map(|(name, interface)| {
        let link = links.vlan(name, interface.vlan.as_ref()?)?;
        (link.name == vlan_name(name)).then_some(link.index)
    });
    let wanted: BTreeSet<_> = wanted.collect();
    let ours = links.all.iter().filter(|link| link.is_ours && link.table().is_none());
    ours.map(|link| link.index).filter(|index| !wanted.contains(index)).collect()
}

/// Keeps the VRFs' packets out of the default VRF's tables, and then brings their devices up.
pub fn prepare_vrfs(
    netlink: &mut Netlink,
    links: &Links,
    config: &ForwardingConfig,
) -> Result<(), Refusal> {
    let devices: Vec<_> = config.vrfs.iter().filter_map(|&vrf| links.vrf(vrf)).collect();
    if devices.is_empty() {
        return Ok(());
    }
    Family::UNICAST.into_iter().try_for_each(|family| netlink.put_vrf_tables_first(family))?;
    netlink.add_guards(&guards(&devices))?;
    let mut down = devices.iter().filter(|device| !device.enabled);
    down.try_for_each(|device| netlink.enable_link(device.index, true))
}

/// The links that are left in them fall to the default VRF.
pub fn remove_obsolete_vrfs(
    netlink: &mut Netlink,
    links: &Links,
    config: &ForwardingConfig,
) -> Result<(), Refusal> {
    let wanted: BTreeSet<_> = links.vrf_devices(config).values().map(|it| it.link).collect();
    let ours = links.all.iter().filter(|link| link.is_ours && link.table().is_some());
    let obsolete: Vec<_> = ours.filter(|link| !wanted.contains(&link.index)).collect();
    netlink.remove_devices(&obsolete.iter().map(|link| link.index).collect::<Vec<_>>())?;
    netlink.remove_routes(&guards(&obsolete))
}

fn guards(devices: &[&Link]) -> Vec<Route> {
    devices.iter().filter_map(|device| device.table()).flat_map(Route::guards).collect()
}
