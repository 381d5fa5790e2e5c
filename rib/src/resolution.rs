//! Where an address has been found to be.

use std::net::IpAddr;

use bgp_wire::{Family, Label};
use ipc::fib::{Forwarding, Path};
use ipnet::IpNet;
use oper::route::{Footing, Reachability};

pub const MAX_PATHS: usize = 64;

pub struct Resolution {
    /// Sorted. With none, packets are discarded.
    pub paths: Vec<Path>,
    metric: u32,
    through: Option<Footing>,
}

impl Resolution {
    pub const DISCARD: Self = Self { paths: Vec::new(), metric: 0, through: None };

    pub fn by(paths: Vec<Path>) -> Self {
        Self { paths, ..Self::DISCARD }
    }

    pub fn with_metric(self, metric: u32) -> Self {
        Self { metric, ..self }
    }

    pub fn forwarding(self) -> Forwarding {
        if self.paths.is_empty() { Forwarding::Discard } else { Forwarding::Paths(self.paths) }
    }

    pub fn reachability(&self) -> Reachability {
        match self.through {
            Some(through) => Reachability::Recursive { metric: self.metric, through },
            None => Reachability::Reachable { metric: self.metric },
        }
    }

    pub fn rest_on(&mut self, prefixes: impl IntoIterator<Item = IpNet>) {
        self.through.get_or_insert_default().extend(prefixes);
    }

    pub fn join(mut self, other: Self) -> Self {
        self.paths.extend(other.paths);
        other.through.into_iter().for_each(|it| self.rest_on(it.prefixes()));
        self
    }

    /// Puts `address` in the paths that end on a link with no neighbour named.
    pub fn towards(mut self, address: IpAddr) -> Self {
        self.paths.iter_mut().for_each(|path| path.neighbor = path.neighbor.or(Some(address)));
        self.tidied()
    }

    /// Puts `label` beneath those of each path. `None` if a stack is full.
    pub fn over(mut self, label: Label) -> Option<Self> {
        for path in &mut self.paths {
            path.labels = path.labels.over(label)?;
        }
        Some(self.tidied())
    }

    /// An IPv6 packet can go to an IPv4 neighbour only under a label.
    pub fn can_carry(&self, family: Family) -> bool {
        let is_bare_ipv4 =
            |path: &Path| path.labels.is_empty() && matches!(path.neighbor, Some(IpAddr::V4(_)));
        family == Family::Ipv4Unicast || !self.paths.iter().any(is_bare_ipv4)
    }

    pub fn tidied(mut self) -> Self {
        self.paths.sort_unstable();
        self.paths.dedup();
        self.paths.truncate(MAX_PATHS);
        self
    }
}
