//! The paths of one family, and the best one to each prefix.

use bgp_wire::{Family, Label, Nlri};
use config::BestPath;
use serde::{Deserialize, Serialize};

use super::attributes::{AttributeStore, AttributesId};
use super::best_path::{self, Candidate, Duel};
use super::dampening::Dampener;
use super::feasibility::Feasibility;
use super::prefixes::{Destination, Prefix, PrefixId, PrefixSet, Prefixes, SourceMask};
use super::source::{Source, SourceId};
use crate::store::{Column, HashKey, Id, Slab};
use crate::tap::Tap;

pub(crate) type PathId = Id<Path>;

/// One source's route to one prefix, in a list of that prefix's paths.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Path {
    next: Option<PathId>,
    pub source: SourceId,
    pub versions: Versions,
}

const _: () = assert!(size_of::<Path>() == 16);

/// What tells a prefix's paths apart: their source, and the id that it gave under add-path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Sender {
    pub source: SourceId,
    pub path_id: u32,
}

impl From<SourceId> for Sender {
    fn from(source: SourceId) -> Self {
        Self { source, path_id: 0 }
    }
}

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
    pub family: Family,
    pub prefixes: Prefixes<N>,
    pub paths: Slab<Path>,
    /// Apart from the paths, since most tables need none of them.
    path_ids: Column<Path, u32>,
    generations: Column<Path, u32>,
    labels: Column<Path, Option<Label>>,
    /// Those that we have given to prefixes.
    pub local_labels: Column<Prefix, Option<Label>>,
    pub attributes: AttributeStore,
    pub sources: Slab<Source>,
    pub options: BestPath,
    pub dampener: Dampener,
    pub feasibility: Feasibility,
    /// Prefixes whose best path has changed, for the table to pass on.
    pub changed: Vec<PrefixId>,
    /// Prefixes of whose other paths one has, or may have.
    pub reshuffled: Vec<PrefixId>,
    /// Prefixes without paths. Their ids stay until everyone has heard of the withdrawal.
    pub vacant: PrefixSet,
    /// Prefixes with a path whose gateway the RIB has not answered for.
    pub unresolved: PrefixSet,
    /// Prefixes whose best path waits for the kernel, under `update wait-install`.
    pub uninstalled: PrefixSet,
    #[serde(skip)]
    pub tap: Tap<super::Change>,
}

impl<N: Nlri> Routes<N> {
    pub fn new(family: Family, key: HashKey) -> Self {
        Self {
            family,
            prefixes: Prefixes::new(key),
            paths: Slab::default(),
            path_ids: Column::default(),
            generations: Column::default(),
            labels: Column::default(),
            local_labels: Column::default(),
            attributes: AttributeStore::new(key),
            sources: Slab::default(),
            options: BestPath::default(),
            dampener: Dampener::default(),
            feasibility: Feasibility::default(),
            changed: Vec::new(),
            reshuffled: Vec::new(),
            vacant: PrefixSet::default(),
            unresolved: PrefixSet::default(),
            uninstalled: PrefixSet::default(),
            tap: Tap::default(),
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

    #[inline]
    pub fn best_path(&self, id: PrefixId) -> Option<PathId> {
        self.prefixes.destinations[id].best_path
    }

    /// The one that came with the path.
    #[inline]
    pub fn label(&self, path: PathId) -> Option<Label> {
        self.labels.get(path)
    }

    #[inline]
    pub fn best_label(&self, id: PrefixId) -> Option<Label> {
        self.label(self.best_path(id)?)
    }

    #[inline]
    pub fn paths_to(&self, id: PrefixId) -> impl Iterator<Item = PathId> {
        let first = self.prefixes.destinations[id].first_path;
        std::iter::successors(first, |&path| self.paths[path].next)
    }

    #[inline]
    pub fn paths_from(&self, source: SourceId, id: PrefixId) -> impl Iterator<Item = PathId> {
        let Destination { first_path, sources, .. } = self.prefixes.destinations[id];
        let first = first_path.filter(|_| sources.may_hold(source));
        let paths = std::iter::successors(first, |&path| self.paths[path].next);
        paths.filter(move |&path| self.paths[path].source == source)
    }

    #[inline]
    pub fn path_from(&self, sender: impl Into<Sender>, id: PrefixId) -> Option<PathId> {
        let Sender { source, path_id } = sender.into();
        self.paths_from(source, id).find(|&path| self.path_ids.get(path) == path_id)
    }

    #[inline]
    pub fn sender(&self, path: PathId) -> Sender {
        Sender { source: self.paths[path].source, path_id: self.path_ids.get(path) }
    }

    /// Whether it is left from before a restart or a refresh.
    pub fn is_stale(&self, path: PathId) -> bool {
        self.generations.get(path) != self.sources[self.paths[path].source].generation
    }

    #[inline(always)]
    pub fn candidate(&self, prefix: PrefixId, id: PathId) -> Option<Candidate<'_>> {
        let path = &self.paths[id];
        let set = path.versions.accepted.filter(|_| !self.is_dampened(prefix, id))?;
        let summary = self.attributes.sets.header(set);
        let gateway = self.attributes.gateways.get(summary.gateway);
        let is_circular = gateway.rests_on(|| self.prefix(prefix).into())
            && !summary.discard
            && self.family.is_unicast();
        let metric = match N::serves(Family::Ipv4Flowspec) {
            true => self.is_feasible(prefix, summary, path.source).then_some(0),
            false => self.attributes.metric(summary).filter(|_| !is_circular),
        };
        Candidate::new(
            (id, self.path_ids.get(id)),
            (set, &self.attributes),
            &self.sources[path.source],
            metric,
        )
        .filter(|it| it.is_allowed(&self.options))
    }

    /// Whether the RIB has yet to say if one of the prefix's paths is valid.
    #[inline]
    pub fn is_undecided(&self, id: PrefixId) -> bool {
        let sets = || self.paths_to(id).filter_map(|path| self.paths[path].versions.accepted);
        self.unresolved.contains(id)
            && sets().any(|set| self.attributes.gateway(set).reachability.is_none())
    }

    /// Adds, replaces or removes the sender's path to `prefix`, and selects again.
    pub fn set(&mut self, prefix: N, sender: impl Into<Sender>, versions: Versions) {
        self.set_labeled(prefix, sender.into(), versions, None);
    }

    #[inline]
    pub fn set_labeled(
        &mut self,
        prefix: N,
        sender: Sender,
        versions: Versions,
        label: Option<Label>,
    ) {
        if versions == Versions::NONE {
            return self.withdraw(prefix, sender);
        }
        let id = self.prefixes.intern(prefix);
        match self.path_from(sender, id) {
            None => self.add_path(id, sender, versions, label),
            Some(path) => {
                let source = &mut self.sources[sender.source];
                source.fresh +=
                    u64::from(self.generations.set(path, source.generation) != source.generation);
                if self.label(path) == label {
                    return self.amend(id, path, versions);
                }
                self.edit(id, |routes| {
                    routes.labels.set(path, label);
                    routes.set_versions(id, path, versions);
                });
            }
        }
    }

    /// Changes or removes a path that its source has not sent again, and selects again.
    pub fn amend(&mut self, id: PrefixId, path: PathId, versions: Versions) {
        if versions == Versions::NONE {
            self.edit(id, |routes| routes.remove_paths(id, |_, other| other == path));
        } else if self.paths[path].versions != versions {
            self.edit(id, |routes| routes.set_versions(id, path, versions));
        }
    }

    /// Gives the prefix an id, whether or not it has paths.
    pub fn reserve(&mut self, prefix: N) -> PrefixId {
        let id = self.prefixes.intern(prefix);
        self.vacant.set(id, self.prefixes.destinations[id].first_path.is_none());
        id
    }

    pub fn withdraw(&mut self, prefix: N, sender: impl Into<Sender>) {
        if let Some(id) = self.prefixes.find(prefix)
            && let Some(path) = self.path_from(sender, id)
        {
            self.amend(id, path, Versions::NONE);
        }
    }

    pub fn withdraw_where(&mut self, prefix: N, is_doomed: impl Fn(&Source, Sender) -> bool) {
        let is_doomed = |routes: &Self, path| {
            is_doomed(&routes.sources[routes.paths[path].source], routes.sender(path))
        };
        if let Some(id) = self.prefixes.find(prefix)
            && self.paths_to(id).any(|path| is_doomed(self, path))
        {
            self.edit(id, |routes| routes.remove_paths(id, is_doomed));
        }
    }

    /// Selects again, after a change to what selection rests on.
    pub fn review(&mut self, id: PrefixId) {
        self.edit(id, |_| {});
    }

    /// Drops the paths of sessions that have ended, and those that have been stale for too long.
    pub fn purge(&mut self, id: PrefixId) {
        if self.paths_to(id).any(|path| self.is_doomed(path)) {
            self.edit(id, |routes| routes.remove_paths(id, Self::is_doomed));
        }
    }

    #[inline]
    fn is_doomed(&self, path: PathId) -> bool {
        let source = &self.sources[self.paths[path].source];
        source.gone || self.generations.get(path) < source.oldest_kept
    }

    fn add_path(
        &mut self,
        id: PrefixId,
        Sender { source, path_id }: Sender,
        versions: Versions,
        label: Option<Label>,
    ) {
        let destination = &mut self.prefixes.destinations[id];
        let path = self.paths.insert(Path {
            next: destination.first_path,
            source,
            versions: Versions::NONE,
        });
        destination.first_path = Some(path);
        destination.sources.add(source);
        let incumbent = destination.best_path;
        self.vacant.remove(id);
        self.sources[source].paths += 1;
        self.sources[source].fresh += 1;
        self.path_ids.set(path, path_id);
        self.labels.set(path, label);
        self.generations.set(path, self.sources[source].generation);
        self.set_versions(id, path, versions);

        // A newcomer that clearly wins or loses spares us a look at the other paths.
        let Some(newcomer) = self.candidate(id, path) else { return self.reshuffled.push(id) };
        let outcome = match incumbent.map(|it| self.candidate(id, it)) {
            None => Duel::Won,
            Some(None) => Duel::Open,
            Some(Some(incumbent)) => best_path::duel(&newcomer, &incumbent, &self.options),
        };
        match outcome {
            Duel::Won => self.crown(id, self.labeled_best(id), Some(path)),
            Duel::Open => self.edit(id, |_| {}),
            Duel::Lost => self.reshuffled.push(id),
        }
    }

    /// Makes a change to the paths of one prefix, and selects again.
    #[inline]
    fn edit(&mut self, id: PrefixId, change: impl FnOnce(&mut Self)) {
        let before = self.labeled_best(id);
        change(self);
        let candidates = self.paths_to(id).filter_map(|path| self.candidate(id, path));
        let incumbent = self.prefixes.destinations[id].best_path;
        self.crown(id, before, best_path::select(candidates, incumbent, &self.options));
    }

    #[inline]
    fn labeled_best(&self, id: PrefixId) -> Option<(Best, Option<Label>)> {
        Some((self.best(id)?, self.best_label(id)))
    }

    #[inline]
    fn crown(
        &mut self,
        id: PrefixId,
        before: Option<(Best, Option<Label>)>,
        winner: Option<PathId>,
    ) {
        self.prefixes.destinations[id].best_path = winner;
        let after = self.labeled_best(id);
        if after != before {
            before.into_iter().for_each(|(old, _)| self.sources[old.source].best -= 1);
            after.into_iter().for_each(|(new, _)| self.sources[new.source].best += 1);
            self.changed.push(id);
        } else {
            self.reshuffled.push(id);
        }
    }

    #[inline]
    fn set_versions(&mut self, id: PrefixId, path: PathId, new: Versions) {
        self.tap_path(id, path, new);
        if new.accepted.is_some_and(|set| self.attributes.gateway(set).reachability.is_none()) {
            self.unresolved.insert(id);
        }
        let Path { source, versions, .. } = &mut self.paths[path];
        let old = std::mem::replace(versions, new);
        new.accepted.into_iter().for_each(|set| self.attributes.note_supplier(set, *source));
        let accepted = &mut self.sources[*source].accepted;
        *accepted =
            *accepted + u64::from(new.accepted.is_some()) - u64::from(old.accepted.is_some());
        new.ids().for_each(|set| self.attributes.sets.retain(set));
        old.ids().for_each(|set| self.attributes.release(set));
    }

    fn remove_paths(&mut self, id: PrefixId, is_doomed: impl Fn(&Self, PathId) -> bool) {
        let (mut previous, mut sources) = (None, SourceMask::default());
        let mut cursor = self.prefixes.destinations[id].first_path;
        while let Some(path) = cursor {
            let Path { next, source, .. } = self.paths[path];
            cursor = next;
            if !is_doomed(self, path) {
                previous = Some(path);
                sources.add(source);
                continue;
            }
            match previous {
                Some(previous) => self.paths[previous].next = next,
                None => self.prefixes.destinations[id].first_path = next,
            }
            self.set_versions(id, path, Versions::NONE);
            self.sources[source].fresh -= u64::from(!self.is_stale(path));
            self.paths.remove(path);
            self.sources[source].paths -= 1;
            self.forget_if_spent(source);
            self.vacant.set(id, previous.is_none() && next.is_none());
        }
        self.prefixes.destinations[id].sources = sources;
    }

    /// Frees a source that has gone and has no paths left.
    pub fn forget_if_spent(&mut self, source: SourceId) {
        if self.sources[source].gone && self.sources[source].paths == 0 {
            self.sources.remove(source);
        }
    }
}
