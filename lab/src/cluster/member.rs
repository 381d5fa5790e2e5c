//! One host of a router that has several, and what can befall it.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use anyhow::{Result, ensure};
use nix::ifaddrs::{InterfaceAddress, getifaddrs};

use crate::switch::{Jack, Switch};
use crate::{Holdfast, Host, Kernel, eventually};

pub struct Member {
    /// `rp0`, `rp1` or `witness`.
    pub name: &'static str,
    pub host: Host,
    /// This host's `holdfast run`, and the CLI on this host.
    pub router: Holdfast,
    pub(super) switch: Arc<Switch>,
    pub(super) control: Jack,
    /// To the peers. The witness has none.
    pub(super) links: Vec<Jack>,
}

impl Member {
    pub fn kernel(&self) -> Kernel<'_> {
        Kernel(&self.host)
    }

    /// Drops every frame to and from this host. Its links keep their carrier.
    pub fn cut_off(&self) -> Result<()> {
        self.jacks().try_for_each(|jack| self.switch.set_passing(jack, false))
    }

    /// Cuts this host off from the other two, but not from the peers.
    pub fn partition(&self) -> Result<()> {
        self.switch.set_passing(self.control, false)
    }

    /// Undoes [`cut_off`](Self::cut_off) and [`partition`](Self::partition).
    pub fn heal(&self) -> Result<()> {
        self.jacks().try_for_each(|jack| self.switch.set_passing(jack, true))
    }

    /// SIGKILLs all of its processes, and leaves its kernel running. [`Holdfast::launch`] starts
    /// them again.
    pub fn kill(&self) -> Result<()> {
        // A supervisor may start one more process before it dies.
        eventually(|| {
            self.host.kill_processes();
            ensure!(self.host.processes()?.is_empty(), "{} still has processes", self.name);
            Ok(())
        })
    }

    pub(super) fn addresses(&self) -> Result<Vec<IpAddr>> {
        let read = |InterfaceAddress { address, .. }| {
            let address = address?;
            let ipv4 = address.as_sockaddr_in().map(|it| IpAddr::from(it.ip()));
            ipv4.or(address.as_sockaddr_in6().map(|it| it.ip().into()))
        };
        self.host.enter(|| Ok(getifaddrs()?.filter_map(read).collect()))
    }

    fn jacks(&self) -> impl Iterator<Item = Jack> {
        self.links.iter().copied().chain([self.control])
    }
}

/// Members are numbered from 0.
pub(super) fn control_address(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(198, 18, 0, 10 + number)
}
