//! The sysctls that make a link a router's interface.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use config::ForwardingConfig;
use ipc::fib::VrfDevice;

use crate::binding::{Binding, Links};
use crate::netlink::link::Link;
use crate::record::unless_absent;

const LABEL_TABLE_SIZE: &str = "/proc/sys/net/mpls/platform_labels";
/// The most that Linux allows.
const ALL_LABELS: &str = "1048575";

type Setting = (PathBuf, &'static str);

pub fn has_mpls() -> bool {
    Path::new(LABEL_TABLE_SIZE).exists()
}

pub fn wanted(
    config: &ForwardingConfig,
    links: &Links,
    bindings: &[Binding],
) -> BTreeMap<PathBuf, &'static str> {
    let mut wanted = BTreeMap::new();
    for binding in bindings.iter().filter(|it| !it.is_stranded()) {
        wanted.extend(for_ip(binding.link, binding.config));
        wanted.extend(for_labels(binding, config));
    }
    if config.uses_labels && has_mpls() {
        wanted.insert(LABEL_TABLE_SIZE.into(), ALL_LABELS);
        wanted.extend(links.numbered(VrfDevice::DEFAULT.link).into_iter().flat_map(for_popping));
    }
    wanted
}

fn path(family: &str, link: &str, name: &str) -> PathBuf {
    ["/proc/sys/net", family, "conf", link, name].iter().collect()
}

/// Whoever may send us labels can reach every VRF. A link with no address may be a trunk to a
/// customer, though it is in the default VRF.
fn for_labels(binding: &Binding, config: &ForwardingConfig) -> Option<Setting> {
    let Binding { name, config: interface, link, .. } = binding;
    let is_core =
        interface.vrf.is_default() && (interface.ipv6_enable || !interface.addresses.is_empty());
    let accepts = config.uses_labels && (is_core || config.mpls_interfaces.contains(*name));
    let value = accepts.then_some("1").or((!interface.vrf.is_default()).then_some("0"))?;
    Some((path("mpls", &link.name, "input"), value))
}

/// A packet that is to be routed in the default VRF once its label is off comes in again by `lo`.
fn for_popping(lo: &Link) -> [Setting; 4] {
    [
        (path("mpls", &lo.name, "input"), "1"),
        (path("ipv4", &lo.name, "forwarding"), "1"),
        (path("ipv4", &lo.name, "rp_filter"), "0"),
        (path("ipv6", &lo.name, "force_forwarding"), "1"),
    ]
}

fn for_ip(link: &Link, config: &config::Interface) -> Vec<Setting> {
    let has_ipv6 =
        config.ipv6_enable || config.addresses.iter().any(|address| address.addr().is_ipv6());
    // Or else removing a primary address would take the others of its subnet along.
    let mut wanted = vec![(path("ipv4", &link.name, "promote_secondaries"), "1")];
    if has_ipv6 {
        wanted.push((path("ipv6", &link.name, "disable_ipv6"), "0"));
    }
    if link.loopback {
        return wanted;
    }
    wanted.push((path("ipv4", &link.name, "forwarding"), "1"));
    let force_forwarding = path("ipv6", &link.name, "force_forwarding");
    if force_forwarding.exists() {
        wanted.push((force_forwarding, "1"));
    } else if has_ipv6 {
        wanted.push((path("ipv6", "all", "forwarding"), "1"));
    }
    if has_ipv6 {
        // Linux finds no neighbour for a forwarded packet while the link-local address is
        // tentative.
        wanted.push((path("ipv6", &link.name, "accept_dad"), "0"));
    }
    if config.ipv6_enable {
        // An unnumbered neighbour advertises itself to be found, not to be our default router.
        wanted.push((path("ipv6", &link.name, "accept_ra"), "0"));
    }
    wanted
}

/// `None` if this kernel, or this link, has no such sysctl.
pub fn read(path: &Path) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

/// Succeeds if the sysctl has gone with its link.
pub fn write(path: &Path, value: &str) -> io::Result<()> {
    unless_absent(fs::write(path, value))
}
