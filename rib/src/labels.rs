//! Our local labels: where each leads, and which of them the FIB agent has yet to hear of.
//!
//! Linux shares no next hop among labels, so each holds its own paths.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Label, VrfName};
use ipc::fib::Path;
use oper::route::{LabelAction, LabelRoute};

use crate::resolve::Resolver;
use crate::table::Tables;
use crate::watch::Watch;

pub struct Entry {
    pub route: LabelRoute,
    /// With none, packets are dropped.
    pub paths: Vec<Path>,
    /// From a speaker's earlier session.
    stale: bool,
}

#[derive(Default)]
pub struct Labels {
    entries: BTreeMap<Label, Entry>,
    by_vrf: BTreeMap<VrfName, BTreeSet<Label>>,
    /// `None` while there is no download.
    queue: Option<BTreeSet<Label>>,
}

impl Labels {
    /// Returns whether its paths have changed.
    pub fn set(
        &mut self,
        label: Label,
        route: Option<LabelRoute>,
        tables: &Tables,
        watch: &mut Watch,
    ) -> bool {
        let old = self.remove(label).unwrap_or_default();
        let paths = route.as_ref().and_then(|it| resolve(it, tables, watch)).unwrap_or_default();
        let has_changed = paths != old;
        if let Some(route) = route {
            self.by_vrf.entry(route.vrf).or_default().insert(label);
            self.entries.insert(label, Entry { route, paths, stale: false });
        }
        if has_changed && let Some(queue) = &mut self.queue {
            queue.insert(label);
        }
        has_changed
    }

    fn remove(&mut self, label: Label) -> Option<Vec<Path>> {
        let Entry { route, paths, .. } = self.entries.remove(&label)?;
        let of_vrf = self.by_vrf.get_mut(&route.vrf)?;
        if of_vrf.remove(&label) && of_vrf.is_empty() {
            self.by_vrf.remove(&route.vrf);
        }
        Some(paths)
    }

    pub fn has_any(&self, vrf: VrfName) -> bool {
        self.by_vrf.contains_key(&vrf)
    }

    /// Returns how many have changed.
    pub fn resolve_again(&mut self, vrf: VrfName, tables: &Tables, watch: &mut Watch) -> u64 {
        let mut changes = 0;
        for label in self.by_vrf.get(&vrf).into_iter().flatten() {
            let Some(entry) = self.entries.get_mut(label) else { continue };
            let paths = resolve(&entry.route, tables, watch).unwrap_or_default();
            if entry.paths != paths {
                entry.paths = paths;
                self.queue.iter_mut().for_each(|queue| _ = queue.insert(*label));
                changes += 1;
            }
        }
        changes
    }

    pub fn mark_stale(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.stale = true);
    }

    /// The FIB agent is not told: they have to forward until the sweep.
    pub fn remove_stale(&mut self) {
        let stale = self.entries.iter().filter(|(_, entry)| entry.stale).map(|(&label, _)| label);
        stale.collect::<Vec<_>>().into_iter().for_each(|label| _ = self.remove(label));
    }

    /// In order.
    pub fn starting_at(&self, first: Option<Label>) -> impl Iterator<Item = (&Label, &Entry)> {
        first.map_or(self.entries.range(..), |first| self.entries.range(first..))
    }

    pub fn start_queue(&mut self) {
        self.queue = Some(self.entries.keys().copied().collect());
    }

    pub fn stop_queue(&mut self) {
        self.queue = None;
    }

    pub fn has_queued(&self) -> bool {
        self.queue.as_ref().is_some_and(|queue| !queue.is_empty())
    }

    pub fn dequeue(&mut self) -> Option<(Label, &[Path])> {
        let label = self.queue.as_mut()?.pop_first()?;
        Some((label, self.entries.get(&label).map_or(&[], |entry| &entry.paths)))
    }
}

fn resolve(route: &LabelRoute, tables: &Tables, watch: &mut Watch) -> Option<Vec<Path>> {
    match &route.action {
        LabelAction::LookUp => Some(vec![tables.get(&route.vrf)?.entrance()]),
        LabelAction::Forward(set) => {
            Some(Resolver::new(tables, route.vrf, watch)?.gateways(set)?.paths)
        }
    }
}
