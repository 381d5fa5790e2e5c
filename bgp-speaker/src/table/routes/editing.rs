//! Changing a prefix's paths. Each change selects again, and leaves the prefix in `changed` or in
//! `reshuffled`.

use bgp_wire::{Label, Nlri};

use super::{Best, Path, PathId, Routes, Sender, Versions};
use crate::table::best_path::{self, Duel};
use crate::table::prefixes::{PrefixId, SourceMask};
use crate::table::source::{Source, SourceId};

impl<N: Nlri> Routes<N> {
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

    #[inline]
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
