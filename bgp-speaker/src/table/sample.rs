//! A few prefixes of a table, as a little table of their own on which a commit can be tried.

use std::collections::BTreeMap;

use bgp_wire::Nlri;
use oper::route::{LocalRoute, Reachability};
use serde::{Deserialize, Serialize};

use super::Table;
use super::attributes::{AttributesId, describe};
use super::export::Preview;
use super::import::Import;
use super::originate::Originator;
use super::prefixes::{PrefixId, PrefixSet};
use super::routes::{Routes, Versions};
use super::source::{Peer, SourceId};
use crate::impact::{Changes, Impacts};
use crate::settings::{Env, Settings};
use crate::store::HashKey;

/// A sample ends with the prefix that brings it to this many prefixes and paths together.
const SAMPLE_SIZE: usize = 4096;

#[derive(Serialize, Deserialize)]
#[serde(bound = "N: Nlri")]
pub(crate) struct Sample<N> {
    routes: Routes<N>,
    imports: Vec<Import>,
    originator: Originator,
}

impl<N: Nlri> Table<N> {
    /// The prefixes from the one numbered `start`, and the number with which to go on.
    pub fn sample(&self, start: u32) -> (Sample<N>, Option<u32>) {
        let mut routes = Routes::new(self.family(), HashKey(0));
        (routes.sources, routes.options) = (self.routes.sources.clone(), self.routes.options);
        let mut copier = Copier { from: &self.routes, to: routes, sets: BTreeMap::new() };
        let mut ids = self.routes.all().iter_from(start as usize);
        let mut size = 0;
        while size < SAMPLE_SIZE
            && let Some(id) = ids.next()
        {
            size += 1 + copier.copy_prefix(id);
        }
        let imports =
            self.imports.values().filter(|it| !it.is_away()).map(Import::without_backlog).collect();
        let sample = Sample { routes: copier.to, imports, originator: self.originator.blank() };
        (sample, ids.next().map(|id| id.index() as u32))
    }

    /// Each local route belongs to one sample: its prefix's, or else the last.
    pub fn is_in_sample(&self, route: &LocalRoute, start: u32, next: Option<u32>) -> bool {
        let Some(prefix) = N::from_prefix(route.prefix) else { return false };
        self.routes.prefixes.find(prefix).map_or(next.is_none(), |id| {
            (start..next.unwrap_or(u32::MAX)).contains(&(id.index() as u32))
        })
    }
}

struct Copier<'a, N> {
    from: &'a Routes<N>,
    to: Routes<N>,
    sets: BTreeMap<AttributesId, AttributesId>,
}

impl<N: Nlri> Copier<'_, N> {
    /// Returns the number of paths.
    fn copy_prefix(&mut self, id: PrefixId) -> usize {
        let (from, prefix) = (self.from, self.from.prefix(id));
        let paths =
            from.paths_to(id).map(|path| (from.sender(path), from.paths[path], from.label(path)));
        let mut count = 0;
        for (sender, path, label) in paths.filter(|(_, path, _)| !from.sources[path.source].gone) {
            let accepted = path.versions.accepted.map(|set| self.copy_set(set));
            let received = path.versions.received.map(|set| self.copy_set(set));
            self.to.set_labeled(prefix, sender, Versions { accepted, received }, label);
            count += 1;
        }
        if let Some(copy) = self.to.prefixes.find(prefix) {
            self.to.prefixes.suppressed.set(copy, from.is_suppressed(id));
            self.to.local_labels.set(copy, from.local_labels.get(id));
        }
        // Between equals, the path that is best already stays so.
        if let Some((best, copy)) =
            from.prefixes.destinations[id].best_path.zip(self.to.prefixes.find(prefix))
        {
            self.to.prefixes.destinations[copy].best_path =
                self.to.path_from(from.sender(best), copy);
        }
        count
    }

    /// The copy keeps a user for good, so its id never comes to mean another set.
    fn copy_set(&mut self, set: AttributesId) -> AttributesId {
        *self.sets.entry(set).or_insert_with(|| self.to.attributes.copy(set, &self.from.attributes))
    }
}

impl<N: Nlri> Sample<N> {
    pub fn assess(mut self, running: &Settings, candidate: &Settings, impacts: &mut Impacts) {
        self.routes.prefixes.reindex();
        self.routes.attributes.sets.reindex();
        self.originator.reconcile(&mut self.routes, running);
        let (Some(old_env), new_env) = (Env::of(running), Env::of(candidate)) else { return };
        let before = self.routes.clone();
        let old_peers: Vec<_> = self.imports.iter().map(|it| (it.source, it.peer)).collect();

        let (mut new_peers, mut touched) = (Vec::new(), BTreeMap::new());
        for import in &mut self.imports {
            let impact = impacts.of(import.peer.id, import.peer.family);
            match new_env.and_then(|env| Some((survivor(import.peer, old_env, env)?, env))) {
                Some((peer, env)) => {
                    new_peers.push((import.source, peer));
                    self.routes.sources[import.source].peer = Some(peer);
                    let guessed = import.rehearse(&mut self.routes, old_env, env);
                    impact.inbound_is_estimate |= guessed.is_some();
                    touched.insert(import.source, guessed.unwrap_or_default());
                }
                None => {
                    (impact.session_ends, self.routes.sources[import.source].gone) = (true, true)
                }
            }
        }
        self.select_again(candidate);

        let after = &self.routes;
        let told = [
            Preview::new(&old_peers, &before, Some(old_env)),
            Preview::new(&new_peers, after, new_env),
        ];
        for (source, peer) in old_peers {
            let impact = impacts.of(peer.id, peer.family);
            let touched = touched.remove(&source).unwrap_or_default();
            compare_paths(source, [&before, after], &touched, &mut impact.inbound);
            Preview::compare(&told, source, after, &mut impact.outbound);
        }
    }

    fn select_again(&mut self, candidate: &Settings) {
        self.originator.reconcile(&mut self.routes, candidate);
        self.routes.options =
            candidate.bgp().map(|bgp| bgp.best_path_in(self.routes.family)).unwrap_or_default();
        // Only the RIB could tell about a next hop that the candidate brings in.
        self.routes.attributes.gateways.answer_the_rest(Reachability::Reachable { metric: 0 });
        for id in self.routes.all().clone().iter() {
            self.routes.purge(id);
            self.routes.review(id);
        }
    }
}

/// The peer under the candidate, if its routes stay.
fn survivor(peer: Peer, running: Env<'_>, candidate: Env<'_>) -> Option<Peer> {
    let neighbor = candidate.neighbor(&peer)?;
    let reflector_client = neighbor.families[peer.family].as_ref()?.route_reflector_client;
    let same_ases = neighbor.may_be_in(peer.asn) && running.bgp.asn == candidate.bgp.asn;
    (same_ases && !neighbor.shutdown).then_some(Peer { reflector_client, ..peer })
}

/// The second table has grown from the first, so ids are the same in both. `touched` count as
/// changed though they look alike.
fn compare_paths<N: Nlri>(
    source: SourceId,
    tables: [&Routes<N>; 2],
    touched: &PrefixSet,
    changes: &mut Changes,
) {
    for id in tables[0].all().iter() {
        for sender in tables[0].paths_from(source, id).map(|path| tables[0].sender(path)) {
            let paths = tables.map(|routes| {
                let set = routes.paths[routes.path_from(sender, id)?].versions.accepted?;
                Some((&routes.attributes, set))
            });
            let [before, after] = paths.map(|path| path.map(|(_, set)| set));
            if before != after || touched.contains(id) {
                changes.note(tables[0].prefix(id).into(), paths, |(store, set)| {
                    describe(&store.decode(set))
                });
            }
        }
    }
}
