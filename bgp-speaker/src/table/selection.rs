//! The paths of a prefix that matter besides the best one. All are worked out when asked for, so
//! a table that uses none of them pays nothing.

use std::collections::BTreeSet;

use bgp_wire::{AsPath, Attributes, Nlri};
use config::Bgp;
use oper::bgp::{PathKind, Step};
use rpl::PathSelection;
use smallvec::SmallVec;

use super::best_path::{self, Candidate};
use super::filter::path_context;
use super::prefixes::PrefixId;
use super::routes::{PathId, Routes};

impl<N: Nlri> Routes<N> {
    /// The valid paths, best first, each the winner among those left. The first costs nothing.
    pub fn ranking(&self, id: PrefixId) -> impl Iterator<Item = PathId> {
        let best = self.best_path(id);
        let others = move || {
            best_path::rank(self.candidates(id).filter(|it| Some(it.path) != best), &self.options)
        };
        best.into_iter().chain(std::iter::once_with(others).flatten())
    }

    /// The paths that share the traffic, the best first. Without `maximum-paths` it is alone.
    pub fn multipaths(&self, id: PrefixId) -> SmallVec<[PathId; 4]> {
        let mut chosen = SmallVec::from_iter(self.best_path(id));
        let Some(best) = self.best_candidate(id) else { return chosen };
        let limit = best.multipath_limit(&self.options);
        if limit == 1 {
            return chosen;
        }
        let as_path = (!self.options.multipath_relax).then(|| self.as_path(best.path));
        let mut equals: SmallVec<[_; 8]> = (self.candidates(id))
            .filter(|it| it.path != best.path && it.is_as_good_as(&best, &self.options))
            .filter(|it| as_path.as_ref().is_none_or(|wanted| *wanted == self.as_path(it.path)))
            .collect();
        equals.sort_by_cached_key(|it| it.tiebreak(&self.options));
        let mut gateways = SmallVec::<[_; 8]>::from_elem(best.summary.gateway, 1);
        for equal in equals {
            if chosen.len() < limit && !gateways.contains(&equal.summary.gateway) {
                gateways.push(equal.summary.gateway);
                chosen.push(equal.path);
            }
        }
        chosen
    }

    /// The best learned path that shares neither next hop nor router with any of the multipaths.
    pub fn backup(&self, id: PrefixId) -> Option<PathId> {
        let in_use = self.multipaths(id).into_iter().filter_map(|path| self.candidate(id, path));
        let in_use: SmallVec<[_; 4]> = in_use.collect();
        let is_apart = |it: &Candidate<'_>| {
            in_use.iter().all(|used| {
                used.summary.gateway != it.summary.gateway && used.router_id() != it.router_id()
            })
        };
        let spare = self.candidates(id).filter(|it| !it.source.is_local() && is_apart(it));
        best_path::select(spare, None, &self.options)
    }

    /// The best of the paths that came over eBGP, which may be the best path itself.
    pub fn best_external(&self, id: PrefixId) -> Option<PathId> {
        let is_external =
            |it: &Candidate<'_>| !it.source.is_local() && it.source.kind != PathKind::Internal;
        match self.best_candidate(id).filter(is_external) {
            Some(best) => Some(best.path),
            None => best_path::select(self.candidates(id).filter(is_external), None, &self.options),
        }
    }

    /// The best path from each neighbouring AS, best first.
    pub fn group_best(&self, id: PrefixId) -> impl Iterator<Item = PathId> {
        let mut seen = BTreeSet::new();
        self.ranking(id).filter(move |&path| {
            self.candidate(id, path).is_some_and(|it| seen.insert(it.summary.neighbor_as()))
        })
    }

    /// Why each valid path but the best is not the best.
    pub fn losses(&self, id: PrefixId) -> Vec<(PathId, Step)> {
        let Some(best) = self.best_candidate(id) else { return Vec::new() };
        best_path::losses(&self.candidates(id).collect::<Vec<_>>(), &best, &self.options)
    }

    /// What `additional-paths selection` asks for the prefix, judging by its best path.
    pub fn path_selection(&self, id: PrefixId, bgp: &Bgp) -> PathSelection {
        let policy = bgp.family(self.family).and_then(|it| it.path_selection.as_ref());
        let judged = policy.zip(self.best(id)).and_then(|(policy, best)| {
            let context = path_context(bgp, best, &self.sources, &self.attributes);
            policy.evaluate(
                self.prefix(id).into(),
                &self.attributes.decode(best.attributes),
                context,
            )
        });
        let mut selection = judged.map(|route| route.effects.path_selection).unwrap_or_default();
        let wants_backup = selection.install_backup || selection.advertise_backup;
        // Multipaths protect one another.
        if wants_backup && !selection.multipath_protect && self.multipaths(id).len() > 1 {
            (selection.install_backup, selection.advertise_backup) = (false, false);
        }
        selection
    }

    /// Whether an aggregate withholds the prefix from neighbours that do not `unsuppress-route`.
    #[inline]
    pub fn is_suppressed(&self, id: PrefixId) -> bool {
        self.prefixes.suppressed.contains(id)
    }

    fn best_candidate(&self, id: PrefixId) -> Option<Candidate<'_>> {
        self.candidate(id, self.best_path(id)?)
    }

    fn candidates(&self, id: PrefixId) -> impl Iterator<Item = Candidate<'_>> {
        self.paths_to(id).filter_map(move |path| self.candidate(id, path))
    }

    fn as_path(&self, path: PathId) -> Option<AsPath> {
        let set = self.paths[path].versions.accepted?;
        Some(Attributes::from_encoded(self.attributes.sets.bytes(set)).as_path)
    }
}
