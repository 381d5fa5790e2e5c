//! A daemon's routes in families other than plain unicast.

use std::fmt;

use anyhow::{Result, ensure};
use bgp_wire::{Family, RouteDistinguisher};
use ipnet::IpNet;

use super::Daemon;
use crate::eventually;

/// A prefix in one family's table. It prints as `PREFIX` or `RD:PREFIX`.
#[derive(Clone, Copy, Debug)]
pub struct RouteKey {
    pub family: Family,
    /// In a VPN family.
    pub rd: Option<RouteDistinguisher>,
    pub prefix: IpNet,
}

/// What goes with a route. A family takes only those that it has a place for.
#[derive(Clone, Copy)]
pub struct Offer<'a> {
    pub label: u32,
    pub route_target: &'a str,
}

impl From<IpNet> for RouteKey {
    fn from(prefix: IpNet) -> Self {
        Self { family: Family::of(prefix), rd: None, prefix }
    }
}

impl fmt::Display for RouteKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rd.iter().try_for_each(|rd| write!(f, "{rd}:"))?;
        self.prefix.fmt(f)
    }
}

impl Daemon {
    /// Originates a route, or with `None` withdraws it. A restart forgets it. GoBGP can do so in
    /// the labelled and VPN families, and FRR in the multicast and VPN ones.
    pub fn offer(&self, key: RouteKey, offer: Option<Offer<'_>>) -> Result<()> {
        self.driver.offer(key, offer)
    }

    /// Waits until it has as many paths as there are descriptions, and one for each.
    pub fn expect_paths_to(&self, key: RouteKey, descriptions: &[&str]) -> Result<()> {
        eventually(|| {
            let paths = self.driver.paths(key)?;
            let found = |description: &&str| paths.iter().any(|path| path.fits(description));
            let right = paths.len() == descriptions.len() && descriptions.iter().all(found);
            ensure!(right, "{} {key} has {paths:?} instead of {descriptions:?}", key.family);
            Ok(())
        })
    }
}
