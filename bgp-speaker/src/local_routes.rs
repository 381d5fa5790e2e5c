//! The routes that have won in the RIB and are not BGP's.

use std::collections::BTreeMap;
use std::ops::Bound;

use ipnet::IpNet;
use oper::route::LocalRoute;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct LocalRoutes(BTreeMap<IpNet, LocalRoute>);

impl LocalRoutes {
    pub fn get(&self, prefix: IpNet) -> Option<&LocalRoute> {
        self.0.get(&prefix)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &LocalRoute> {
        self.0.values()
    }

    pub fn prefixes_from(&self, start: IpNet) -> impl Iterator<Item = IpNet> {
        self.0.range((Bound::Included(start), Bound::Unbounded)).map(|(&prefix, _)| prefix)
    }

    /// Returns the prefixes that have changed.
    pub fn replace(&mut self, all: &[LocalRoute]) -> Vec<IpNet> {
        let mut old = std::mem::replace(self, all.iter().copied().collect()).0;
        let changed = all.iter().filter(|new| old.remove(&new.prefix).as_ref() != Some(new));
        let changed: Vec<_> = changed.map(|new| new.prefix).collect();
        changed.into_iter().chain(old.into_keys()).collect()
    }

    /// Returns the prefixes that have changed.
    pub fn change(&mut self, changes: &[(IpNet, Option<LocalRoute>)]) -> Vec<IpNet> {
        for &(prefix, route) in changes {
            match route {
                Some(route) => self.0.insert(prefix, route),
                None => self.0.remove(&prefix),
            };
        }
        changes.iter().map(|&(prefix, _)| prefix).collect()
    }
}

impl FromIterator<LocalRoute> for LocalRoutes {
    fn from_iter<T: IntoIterator<Item = LocalRoute>>(routes: T) -> Self {
        Self(routes.into_iter().map(|route| (route.prefix, route)).collect())
    }
}
