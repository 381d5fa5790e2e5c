//! The paths of one family, and the best one to each prefix.

mod editing;

use bgp_wire::{Family, Label, Nlri};
use config::BestPath;
use serde::{Deserialize, Serialize};

use super::attributes::{AttributeStore, AttributesId};
use super::best_path::Candidate;
use super::dampening::Dampener;
use super::feasibility::Feasibility;
use super::prefixes::{Destination, Prefix, PrefixId, PrefixSet, Prefixes};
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
}
