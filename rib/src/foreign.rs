//! The routes that other programs have put in the kernel.
//!
//! They may be many, and they name their own links. So they are kept apart from the static routes,
//! and never resolved again.

use std::collections::BTreeMap;

use ipc::fib::{ForeignRoute, Path};
use ipnet::IpNet;
use oper::route::{LocalRoute, Protocol};

use crate::Seconds;
use crate::ports::Ports;

pub struct Entry {
    route: ForeignRoute,
    pub since: Seconds,
    /// The route's paths whose links are up.
    pub paths: Vec<Path>,
}

impl Entry {
    pub fn metric(&self) -> u32 {
        self.route.metric
    }

    pub fn as_local(&self, prefix: IpNet) -> LocalRoute {
        // A link-local neighbour means nothing to anybody else, nor does one of another family.
        let fits = |it: &std::net::IpAddr| {
            !bgp_wire::is_link_local(*it) && it.is_ipv4() == prefix.addr().is_ipv4()
        };
        let next_hop = self.paths.first().and_then(|path| path.neighbor).filter(fits);
        let has_label = self.paths.iter().any(|path| !path.labels.is_empty());
        LocalRoute {
            prefix,
            protocol: Protocol::Kernel,
            next_hop,
            metric: self.metric(),
            tag: 0,
            has_label,
        }
    }

    fn is_usable(&self) -> bool {
        !self.paths.is_empty() || self.route.paths.is_empty()
    }
}

#[derive(Default)]
pub struct ForeignRoutes(BTreeMap<IpNet, Entry>);

fn live_paths<'a>(route: &'a ForeignRoute, ports: &'a Ports) -> impl Iterator<Item = Path> {
    route.paths.iter().copied().filter(|path| ports.on_link(path.interface).is_some_and(|it| it.up))
}

impl ForeignRoutes {
    /// The prefix's route, if it leads anywhere.
    pub fn get(&self, prefix: IpNet) -> Option<&Entry> {
        self.0.get(&prefix).filter(|entry| entry.is_usable())
    }

    /// In order, the prefixes whose routes lead anywhere.
    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.0.iter().filter(|(_, entry)| entry.is_usable()).map(|(&prefix, _)| prefix)
    }

    /// The changes that leave only `all`.
    pub fn changes_to(
        &self,
        all: Vec<(IpNet, ForeignRoute)>,
    ) -> Vec<(IpNet, Option<ForeignRoute>)> {
        let mut changes: BTreeMap<_, _> = self.0.keys().map(|&prefix| (prefix, None)).collect();
        changes.extend(all.into_iter().map(|(prefix, route)| (prefix, Some(route))));
        changes.into_iter().collect()
    }

    /// Returns whether that is news.
    pub fn set(
        &mut self,
        prefix: IpNet,
        route: Option<ForeignRoute>,
        ports: &Ports,
        now: Seconds,
    ) -> bool {
        let Some(route) = route else { return self.0.remove(&prefix).is_some() };
        let is_news = self.0.get(&prefix).is_none_or(|known| known.route != route);
        if is_news {
            let paths = live_paths(&route, ports).collect();
            self.0.insert(prefix, Entry { route, since: now, paths });
        }
        is_news
    }

    /// Returns the prefixes whose paths have changed.
    pub fn follow_ports(&mut self, ports: &Ports) -> Vec<IpNet> {
        let changed = self.0.iter_mut().filter_map(|(&prefix, entry)| {
            if live_paths(&entry.route, ports).eq(entry.paths.iter().copied()) {
                return None;
            }
            entry.paths = live_paths(&entry.route, ports).collect();
            Some(prefix)
        });
        changed.collect()
    }
}
