//! A table as MRT records.

use bgp_wire::{Nlri, mrt};
use oper::monitoring::{DumpCursor, DumpSlice};

use super::Table;
use super::routes::PathId;
use super::source::Peer;

/// A slice ends with the prefix that brings it to either.
const PATHS_IN_SLICE: usize = 4096;
const BYTES_IN_SLICE: usize = 1 << 20;

impl<N: Nlri> Table<N> {
    /// Also those that are away, while their routes are kept.
    pub fn dumped_peers(&self) -> impl Iterator<Item = mrt::Peer> {
        self.imports.values().map(|import| indexed(&import.peer))
    }

    /// Adds the next records to `slice`, and returns where those after them start.
    pub fn dump(&self, cursor: &mut DumpCursor, slice: &mut DumpSlice) -> Option<u32> {
        let mut ids = self.routes.all().iter_from(cursor.start as usize);
        let (mut paths, mut looked_at) = (Vec::new(), 0);
        while looked_at < PATHS_IN_SLICE && slice.bytes.len() < BYTES_IN_SLICE {
            let id = ids.next()?;
            let all = self.routes.paths_to(id).inspect(|_| looked_at += 1);
            paths.clear();
            paths.extend(all.filter_map(|path| self.dumped_path(path, &cursor.peers)));
            let DumpCursor { unix_time, sequence, .. } = cursor;
            let prefix = self.routes.prefix(id);
            mrt::encode_paths(*unix_time, sequence, prefix, &mut paths, &mut slice.bytes);
            slice.paths += paths.len() as u64;
            looked_at += 1;
        }
        ids.next().map(|id| id.index() as u32)
    }

    /// The first of `peers` is the router itself. One that has come since the start is left out.
    fn dumped_path(&self, id: PathId, peers: &[mrt::Peer]) -> Option<mrt::Path<'_>> {
        let (path, attributes) = (&self.routes.paths[id], &self.routes.attributes);
        let source = &self.routes.sources[path.source];
        let (set, peer) = (path.versions.accepted.filter(|_| !source.gone)?, source.peer.as_ref());
        let has_id = peer.is_some_and(|peer| peer.capabilities.add_path[peer.family].receive);
        let dumped = mrt::Path {
            peer: peer.map_or(Ok(0), |peer| peers.binary_search(&indexed(peer))).ok()? as u16,
            path_id: has_id.then(|| self.routes.sender(id).path_id),
            attributes: attributes.sets.bytes(set),
            next_hop: attributes.gateway(set).gateway.address,
        };
        dumped.fits().then_some(dumped)
    }
}

fn indexed(peer: &Peer) -> mrt::Peer {
    mrt::Peer { address: peer.address, asn: peer.asn, router_id: peer.router_id }
}
