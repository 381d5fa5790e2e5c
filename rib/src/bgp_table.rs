//! The big table: BGP's route to each prefix, and which prefixes the FIB agent has yet to hear of.
//!
//! A prefix waits in the queue at most once, however often it changes, and its route is read only
//! when its turn comes. So a slow kernel costs no memory and hears only the latest state. Static
//! routes pass through the same queue, in entries that hold no BGP route.

use std::collections::VecDeque;

use bgp_wire::Family;
use ipc::fib::NextHopId;
use ipnet::IpNet;
use prefix_table::PrefixTable;

use crate::Seconds;

#[derive(Clone, Copy)]
pub struct Route {
    pub next_hop: NextHopId,
    pub distance: u8,
    pub metric: u32,
    pub since: Seconds,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Absent,
    /// From a speaker's earlier session.
    Stale,
    Fresh,
}

/// A [`Route`] laid out flat, so that the flags fit in its padding.
#[derive(Default)]
struct Entry {
    next_hop: NextHopId,
    metric: u32,
    since: Seconds,
    distance: u8,
    state: State,
    queued: bool,
    /// This download has given the FIB agent a route for the prefix.
    downloaded: bool,
}

const _: () = assert!(size_of::<Option<Entry>>() == 16);

impl Entry {
    fn route(&self) -> Option<Route> {
        let Self { next_hop, distance, metric, since, .. } = *self;
        (self.state != State::Absent).then_some(Route { next_hop, distance, metric, since })
    }
}

#[derive(Default)]
pub struct BgpTable {
    entries: PrefixTable<Entry>,
    /// `None` while there is no download.
    queue: Option<VecDeque<prefix_table::Slot>>,
    dequeued: u64,
}

/// A place in a table's queue.
#[derive(Clone, Copy, PartialEq)]
pub struct Mark(u64);

impl BgpTable {
    pub fn get(&self, prefix: IpNet) -> Option<Route> {
        self.entries[self.entries.find(prefix)?].route()
    }

    /// Returns the route that was there. One that is stated again keeps its age.
    pub fn insert(&mut self, prefix: IpNet, route: Route) -> Option<Route> {
        let slot = self.entries.find_or_insert(prefix);
        let entry = &mut self.entries[slot];
        let old = entry.route();
        let Route { next_hop, distance, metric, since } = route;
        let kept = old.filter(|old| old.next_hop == next_hop);
        let since = kept.map_or(since, |old| old.since);
        *entry = Entry { next_hop, distance, metric, since, state: State::Fresh, ..*entry };
        if kept.is_none() {
            self.enqueue_slot(slot);
        }
        old
    }

    pub fn remove(&mut self, prefix: IpNet) -> Option<Route> {
        let slot = self.entries.find(prefix)?;
        let old = self.entries[slot].route()?;
        self.entries[slot].state = State::Absent;
        match self.queue {
            Some(_) => self.enqueue_slot(slot),
            None => self.entries.remove(slot),
        }
        Some(old)
    }

    pub fn mark_stale(&mut self) {
        for (_, entry) in self.entries.iter_mut().filter(|(_, it)| it.state == State::Fresh) {
            entry.state = State::Stale;
        }
    }

    /// Only for use between downloads. The next one frees the entries, a batch at a time.
    pub fn remove_stale(&mut self, mut release: impl FnMut(NextHopId)) {
        for (_, entry) in self.entries.iter_mut().filter(|(_, it)| it.state == State::Stale) {
            entry.state = State::Absent;
            release(entry.next_hop);
        }
    }

    /// In order, the first `limit` prefixes beyond `after` whose next hops are `usable`.
    pub fn first_after(
        &self,
        family: Family,
        after: Option<IpNet>,
        limit: usize,
        usable: impl Fn(NextHopId) -> bool,
    ) -> Vec<IpNet> {
        let wanted = |entry: &Entry| entry.route().is_some_and(|route| usable(route.next_hop));
        self.entries.first_after(family, after, limit, wanted)
    }

    /// Starts a download: the prefixes in `first`, then all the others.
    pub fn start_queue(&mut self, first: impl Iterator<Item = IpNet>) {
        for (_, entry) in self.entries.iter_mut() {
            (entry.queued, entry.downloaded) = (false, false);
        }
        self.queue = Some(VecDeque::new());
        first.for_each(|prefix| self.enqueue(prefix));
        let others = self.entries.iter_mut().filter_map(|(slot, entry)| {
            (!std::mem::replace(&mut entry.queued, true)).then_some(slot)
        });
        self.queue.get_or_insert_default().extend(others);
    }

    pub fn stop_queue(&mut self) {
        self.queue = None;
    }

    pub fn queued(&self) -> usize {
        self.queue.as_ref().map_or(0, VecDeque::len)
    }

    pub fn end_of_queue(&self) -> Mark {
        Mark(self.dequeued + self.queued() as u64)
    }

    /// Whether all that was ahead of `mark` has been dequeued.
    pub fn has_reached(&self, mark: Mark) -> bool {
        self.dequeued >= mark.0 || self.queued() == 0
    }

    pub fn enqueue(&mut self, prefix: IpNet) {
        if self.queue.is_some() {
            let slot = self.entries.find_or_insert(prefix);
            self.enqueue_slot(slot);
        }
    }

    fn enqueue_slot(&mut self, slot: prefix_table::Slot) {
        if let Some(queue) = &mut self.queue
            && !std::mem::replace(&mut self.entries[slot].queued, true)
        {
            queue.push_back(slot);
        }
    }

    /// Takes a prefix off the queue, and has `choose` pick its next hop given BGP's. Returns what
    /// the FIB agent must hear: never the removal of a route that an earlier download gave it,
    /// which has to forward until the sweep.
    pub fn dequeue(
        &mut self,
        choose: impl FnOnce(IpNet, Option<NextHopId>) -> Option<NextHopId>,
    ) -> Option<(IpNet, Option<NextHopId>)> {
        let slot = self.queue.as_mut()?.pop_front()?;
        self.dequeued += 1;
        let prefix = self.entries.prefix(slot);
        let entry = &mut self.entries[slot];
        let chosen = choose(prefix, entry.route().map(|route| route.next_hop));
        let was_downloaded = std::mem::replace(&mut entry.downloaded, chosen.is_some());
        entry.queued = false;
        if chosen.is_none() && entry.state == State::Absent {
            self.entries.remove(slot);
        }
        (chosen.is_some() || was_downloaded).then_some((prefix, chosen))
    }
}
