//! What the kernel holds of other programs' routes.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use bgp_wire::Family;
use ipc::fib::ForeignRoute;
use ipnet::IpNet;

use crate::netlink::Netlink;
use crate::netlink::foreign::Notice;

const MAX_ROUTES: usize = 100_000;

pub type Changes = Vec<(IpNet, Option<ForeignRoute>)>;

struct Entry {
    route: ForeignRoute,
    /// The kernel has more routes of this prefix and metric, and a notice may mean any of them.
    has_twins: bool,
}

#[derive(Default)]
pub struct Mirror {
    /// By prefix and metric.
    entries: BTreeMap<(IpNet, u32), Entry>,
    changed: BTreeSet<IpNet>,
    /// Only reading the kernel's table can tell what it holds.
    pub is_doubtful: bool,
    /// Routes have been left out for lack of room.
    is_partial: bool,
}

impl Mirror {
    pub fn follow(&mut self, notice: Notice) {
        let (prefix, route) = match &notice {
            Notice::Overrun => return self.is_doubtful = true,
            Notice::Surroundings => return self.is_doubtful |= !self.entries.is_empty(),
            Notice::Added(prefix, route)
            | Notice::Replaced(prefix, route)
            | Notice::Removed(prefix, route) => (*prefix, route),
        };
        let key = (prefix, route.metric);
        match (self.entries.get(&key), &notice) {
            (Some(known), _) if known.has_twins => self.is_doubtful = true,
            (None, Notice::Removed(..)) => {}
            (None, _) | (Some(_), Notice::Replaced(..)) => self.insert(prefix, route.clone()),
            // IPv6 tells of one path of a route as it does of a whole route.
            (Some(known), _) if known.route != *route => self.is_doubtful = true,
            (Some(_), Notice::Removed(..)) => {
                self.entries.remove(&key);
                self.changed.insert(prefix);
                self.is_doubtful |= self.is_partial;
            }
            (Some(_), _) => self.is_doubtful = true,
        }
    }

    fn insert(&mut self, prefix: IpNet, route: ForeignRoute) {
        let key = (prefix, route.metric);
        if self.entries.len() < MAX_ROUTES || self.entries.contains_key(&key) {
            self.entries.insert(key, Entry { route, has_twins: false });
            self.changed.insert(prefix);
        } else if !std::mem::replace(&mut self.is_partial, true) {
            warn_of_limit();
        }
    }

    pub fn reload(&mut self, netlink: &mut Netlink, families: &[Family]) -> io::Result<()> {
        let (mut entries, mut is_partial) = (BTreeMap::<_, Entry>::new(), false);
        for &family in families {
            netlink.visit_foreign_routes(family, |(prefix, route)| {
                let (key, has_room) = ((prefix, route.metric), entries.len() < MAX_ROUTES);
                match entries.get_mut(&key) {
                    Some(first) => first.has_twins = true,
                    None if has_room => _ = entries.insert(key, Entry { route, has_twins: false }),
                    None => is_partial = true,
                }
            })?;
        }
        if is_partial && !self.is_partial {
            warn_of_limit();
        }
        let old = std::mem::replace(&mut self.entries, entries);
        for (one, other) in [(&old, &self.entries), (&self.entries, &old)] {
            let differing =
                one.iter().filter(|(key, it)| other.get(key).is_none_or(|to| to.route != it.route));
            self.changed.extend(differing.map(|(&(prefix, _), _)| prefix));
        }
        (self.is_doubtful, self.is_partial) = (false, is_partial);
        Ok(())
    }

    pub fn has_news(&self) -> bool {
        self.is_doubtful || !self.changed.is_empty()
    }

    pub fn take_changes(&mut self) -> Changes {
        let best = |prefix| self.entries.range((prefix, 0)..=(prefix, u32::MAX)).next();
        let changed = std::mem::take(&mut self.changed).into_iter();
        changed.map(|prefix| (prefix, best(prefix).map(|(_, it)| it.route.clone()))).collect()
    }
}

fn warn_of_limit() {
    tracing::warn!(
        "%ROUTING-FIB-4-FOREIGN_LIMIT : Other programs have more than {MAX_ROUTES} routes, and the \
         rest are ignored"
    );
}
