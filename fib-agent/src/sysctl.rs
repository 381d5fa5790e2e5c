//! The sysctls that make a link a router's interface.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::netlink::link::Link;
use crate::record::unless_absent;

pub fn wanted(link: &Link, config: &config::Interface) -> Vec<(PathBuf, &'static str)> {
    let path = |family, link: &str, name| -> PathBuf {
        ["/proc/sys/net", family, "conf", link, name].iter().collect()
    };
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
        // Linux finds no neighbour for a forwarded packet while the link-local address is tentative.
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
