//! The paths of one family, and the best one to each prefix.

use std::cmp::Ordering;

use bgp_wire::Nlri;
use config::BestPath;
use serde::{Deserialize, Serialize};

use super::attributes::{AttributeStore, AttributesId};
use super::best_path::{self, Candidate};
use super::prefixes::{PrefixId, PrefixSet, Prefixes};
use super::source::{Source, SourceId};
use crate::store::{HashKey, Id, Slab};

pub(crate) type PathId = Id<Path>;

/// One source's route to one prefix, in a list of that prefix's paths.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Path {
    next: Option<PathId>,
    pub source: SourceId,
    pub versions: Versions,
}

const _: () = assert!(size_of::<Path>() == 16);

/// A path's attributes after and before inbound policy. A path with neither does not exist.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Versions {
    pub accepted: Option<AttributesId>,
    pub received: Option<AttributesId>,
}

impl Versions {
    const NONE: Self = Self { accepted: None, received: None };

    fn ids(self) -> impl Iterator<Item = AttributesId> {
        self.accepted.into_iter().chain(self.received)
    }
}

/// The best path to a prefix. Prefixes with equal ones fare alike in all but prefix tests.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Best {
    pub source: SourceId,
    pub attributes: AttributesId,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Routes<N> {
    pub prefixes: Prefixes<N>,
    pub paths: Slab<Path>,
    pub attributes: AttributeStore,
    pub sources: Slab<Source>,
    pub options: BestPath,
    /// Prefixes whose best path has changed, for the table to pass on.
    pub changed: Vec<PrefixId>,
    /// Prefixes without paths. Their ids stay until everyone has heard of the withdrawal.
    pub vacant: PrefixSet,
    /// Prefixes with a path whose gateway the RIB has not answered for.
    pub unresolved: PrefixSet,
}

impl<N: Nlri> Routes<N> {
    pub fn new(key: HashKey) -> Self {
        Self {
            prefixes: Prefixes::new(key),
            paths: Slab::default(),
            attributes: AttributeStore::new(key),
            sources: Slab::default(),
            options: BestPath::default(),
            changed: Vec::new(),
            vacant: PrefixSet::default(),
            unresolved: PrefixSet::default(),
        }
    }

    pub fn all(&self) -> &PrefixSet {
        self.prefixes.destinations.ids()
    }

    #[inline]
    pub fn prefix(&self, id: PrefixId) -> N {
        self.prefixes.destinations[id].prefix
    }

    #[inline]
    pub fn best(&self, id: PrefixId) -> Option<Best> {
        let path = &self.paths[self.prefixes.destinations[id].best_path?];
        Some(Best { source: path.source, attributes: path.versions.accepted? })
    }

    /// `prefixes`, sorted so that those with equal best paths, or with none, lie together.
    pub fn sorted_by_best(&self, prefixes: Vec<PrefixId>) -> Vec<(Option<Best>, PrefixId)> {
        let mut sorted: Vec<_> = prefixes.into_iter().map(|id| (self.best(id), id)).collect();
        sorted.sort_by_key(|&(best, _)| best);
        sorted
    }

    #[inline]
    pub fn paths_to(&self, id: PrefixId) -> impl Iterator<Item = PathId> {
        let first = self.prefixes.destinations[id].first_path;
        std::iter::successors(first, |&path| self.paths[path].next)
    }

    #[inline]
    pub fn path_from(&self, source: SourceId, id: PrefixId) -> Option<PathId> {
        self.paths_to(id).find(|&path| self.paths[path].source == source)
    }

    #[inline]
    pub fn candidate(&self, prefix: PrefixId, id: PathId) -> Option<Candidate<'_>> {
        let path = &self.paths[id];
        let summary = self.attributes.sets.header(path.versions.accepted?);
        let is_circular = !summary.discard
            && self.attributes.gateways.get(summary.gateway).rests_on(self.prefix(prefix).into());
        let metric = self.attributes.metric(summary).filter(|_| !is_circular);
        Candidate::new(id, summary, &self.sources[path.source], metric)
    }

    /// Whether the RIB has yet to say if one of the prefix's paths is valid.
    #[inline]
    pub fn is_undecided(&self, id: PrefixId) -> bool {
        let mut sets = self.paths_to(id).filter_map(|path| self.paths[path].versions.accepted);
        self.unresolved.contains(id)
            && sets.any(|set| self.attributes.gateway(set).reachability.is_none())
    }

    /// Adds, replaces or removes the path from `source` to `prefix`, and selects again.
    pub fn set(&mut self, prefix: N, source: SourceId, versions: Versions) {
        if versions == Versions::NONE {
            return self.withdraw(prefix, source);
        }
        let id = self.prefixes.intern(prefix);
        if versions.accepted.is_some_and(|set| self.attributes.gateway(set).reachability.is_none())
        {
            self.unresolved.insert(id);
        }
        match self.path_from(source, id) {
            None => self.add_path(id, source, versions),
            Some(path) if self.paths[path].versions == versions => {}
            Some(path) => self.edit(id, |routes| routes.set_versions(path, versions)),
        }
    }

    /// Gives the prefix an id, whether or not it has paths.
    pub fn reserve(&mut self, prefix: N) -> PrefixId {
        let id = self.prefixes.intern(prefix);
        self.vacant.set(id, self.prefixes.destinations[id].first_path.is_none());
        id
    }

    pub fn withdraw(&mut self, prefix: N, source: SourceId) {
        let Some(id) = self.prefixes.find(prefix) else { return };
        if self.path_from(source, id).is_some() {
            self.edit(id, |routes| routes.remove_paths(id, |_, from| from == source));
        }
    }

    /// Drops the paths of sessions that have ended, and selects again.
    pub fn review(&mut self, id: PrefixId) {
        self.edit(id, |routes| routes.remove_paths(id, |source, _| source.gone));
    }

    fn add_path(&mut self, id: PrefixId, source: SourceId, versions: Versions) {
        let destination = &mut self.prefixes.destinations[id];
        let path = self.paths.insert(Path {
            next: destination.first_path,
            source,
            versions: Versions::NONE,
        });
        destination.first_path = Some(path);
        let incumbent = destination.best_path;
        self.vacant.remove(id);
        self.sources[source].paths += 1;
        self.set_versions(path, versions);

        // A newcomer that clearly wins or loses spares us a look at the other paths.
        let preference = |path| self.candidate(id, path).map(|it| it.preference(&self.options));
        let Some(newcomer) = preference(path) else { return };
        let outcome = match incumbent {
            None => Ordering::Less,
            Some(incumbent) => {
                preference(incumbent).map_or(Ordering::Equal, |it| newcomer.cmp(&it))
            }
        };
        match outcome {
            Ordering::Less => {
                let before = self.best(id);
                self.crown(id, before, Some(path));
            }
            Ordering::Equal => self.edit(id, |_| {}),
            Ordering::Greater => {}
        }
    }

    /// Makes a change to the paths of one prefix, and selects again.
    #[inline]
    fn edit(&mut self, id: PrefixId, change: impl FnOnce(&mut Self)) {
        let before = self.best(id);
        change(self);
        let candidates = self.paths_to(id).filter_map(|path| self.candidate(id, path));
        let incumbent = self.prefixes.destinations[id].best_path;
        self.crown(id, before, best_path::select(candidates, incumbent, &self.options));
    }

    #[inline]
    fn crown(&mut self, id: PrefixId, before: Option<Best>, winner: Option<PathId>) {
        self.prefixes.destinations[id].best_path = winner;
        let after = self.best(id);
        if after != before {
            before.into_iter().for_each(|old| self.sources[old.source].best -= 1);
            after.into_iter().for_each(|new| self.sources[new.source].best += 1);
            self.changed.push(id);
        }
    }

    #[inline]
    fn set_versions(&mut self, path: PathId, new: Versions) {
        let Path { source, versions, .. } = &mut self.paths[path];
        let old = std::mem::replace(versions, new);
        let accepted = &mut self.sources[*source].accepted;
        *accepted =
            *accepted + u64::from(new.accepted.is_some()) - u64::from(old.accepted.is_some());
        new.ids().for_each(|set| self.attributes.sets.retain(set));
        old.ids().for_each(|set| self.attributes.release(set));
    }

    fn remove_paths(&mut self, id: PrefixId, is_doomed: impl Fn(&Source, SourceId) -> bool) {
        let mut previous = None;
        let mut cursor = self.prefixes.destinations[id].first_path;
        while let Some(path) = cursor {
            let Path { next, source, .. } = self.paths[path];
            cursor = next;
            if !is_doomed(&self.sources[source], source) {
                previous = Some(path);
                continue;
            }
            match previous {
                Some(previous) => self.paths[previous].next = next,
                None => self.prefixes.destinations[id].first_path = next,
            }
            self.set_versions(path, Versions::NONE);
            self.paths.remove(path);
            self.sources[source].paths -= 1;
            self.forget_if_spent(source);
            self.vacant.set(id, previous.is_none() && next.is_none());
        }
    }

    /// Frees a source that has gone and has no paths left.
    pub fn forget_if_spent(&mut self, source: SourceId) {
        if self.sources[source].gone && self.sources[source].paths == 0 {
            self.sources.remove(source);
        }
    }
}
