//! How much of a table's memory is due to each peer.

use std::collections::BTreeMap;

use bgp_wire::Nlri;

use super::Table;
use crate::ConnectionId;

/// So many paths stand for all.
const SAMPLE: usize = 16384;
/// Roughly: a path with its share of a prefix and of the adverts, and an attribute set's fixed
/// part.
const PATH_BYTES: u64 = 48;
const SET_BYTES: u64 = 64;

impl<N: Nlri> Table<N> {
    pub fn paths_held(&self) -> u64 {
        self.routes.paths.ids().len() as u64
    }

    /// Whether paths of sessions that have ended are still on their way out.
    pub fn is_dropping_paths(&self) -> bool {
        self.routes.sources.iter().any(|(_, source)| source.gone)
    }

    /// Adds an estimate of each session's bytes. A few paths with long attributes can weigh more
    /// than many with short ones.
    pub fn weigh_peers(&self, sizes: &mut BTreeMap<ConnectionId, u64>) {
        let (paths, sets) = (&self.routes.paths, &self.routes.attributes.sets);
        let stride = paths.ids().len().div_ceil(SAMPLE).max(1);
        for (_, path) in paths.iter().step_by(stride) {
            let Some(peer) = &self.routes.sources[path.source].peer else { continue };
            let own_sets = [path.versions.accepted, path.versions.received].into_iter().flatten();
            let shares = own_sets
                .map(|set| (SET_BYTES + sets.bytes(set).len() as u64) / u64::from(sets.users(set)));
            *sizes.entry(peer.connection).or_default() +=
                (PATH_BYTES + shares.sum::<u64>()) * stride as u64;
        }
    }
}
