//! The gateways of the routes in one batch.

use std::collections::BTreeMap;

use bgp_wire::{Attributes, Label, Nlri};
use config::Bgp;
use oper::bgp::PathKind;
use oper::route::{Gateway, GatewaySet, RouteBatch, SetIndex, Share};
use smallvec::SmallVec;

use crate::table::prefixes::PrefixId;
use crate::table::routes::{Best, PathId, Routes};

/// A prefix's best path and then all its valid ones. Prefixes that arrived together have equal
/// ones.
type Paths = SmallVec<[Labeled; 8]>;
type Labeled = (Best, Option<Label>);

#[derive(Default)]
pub struct GatewaySets {
    known: BTreeMap<GatewaySet, SetIndex>,
    last_best: Option<(Labeled, SetIndex)>,
    last_paths: Option<(Paths, SetIndex)>,
    lone: BTreeMap<Gateway, SetIndex>,
}

impl GatewaySets {
    #[inline]
    pub fn of_best_path<N: Nlri>(
        &mut self,
        id: PrefixId,
        best: Best,
        routes: &Routes<N>,
        batch: &mut RouteBatch,
    ) -> SetIndex {
        let best = (best, routes.best_label(id));
        if let Some((_, index)) = self.last_best.filter(|(last, _)| *last == best) {
            return index;
        }
        let gateway = routes
            .best_path(id)
            .and_then(|path| routes.gateway_of(path))
            .unwrap_or(Gateway::DISCARD);
        let index = *self.lone.entry(gateway).or_insert_with(|| batch.add_set(gateway.into()));
        self.last_best.insert((best, index)).1
    }

    /// With the multipaths and the backup.
    pub fn of_all_paths<N: Nlri>(
        &mut self,
        id: PrefixId,
        best: Best,
        routes: &Routes<N>,
        bgp: &Bgp,
        batch: &mut RouteBatch,
    ) -> SetIndex {
        let valid = routes.paths_to(id).filter(|&path| routes.candidate(id, path).is_some());
        let valid = valid.filter_map(|path| Some((as_best(path, routes)?, routes.label(path))));
        let paths: Paths = [(best, routes.best_label(id))].into_iter().chain(valid).collect();
        let is_alone = paths[1..].iter().all(|path| *path == paths[0]);
        let source = &routes.sources[best.source];
        let is_valid = paths[1..].contains(&paths[0]);
        if is_alone
            || !is_valid
            || source.is_local()
            || routes.attributes.sets.header(best.attributes).discard
        {
            return self.of_best_path(id, best, routes, batch);
        }
        let policy = bgp.family(routes.family).and_then(|it| it.path_selection.as_ref());
        if let Some((last, index)) = &self.last_paths
            && *last == paths
            && !policy.is_some_and(|policy| policy.reads_prefix())
        {
            return *index;
        }
        let backup = routes.path_selection(id, bgp).install_backup.then(|| routes.backup(id));
        let backup = backup.flatten().and_then(|path| routes.gateway_of(path));
        let set = GatewaySet { shares: shares(id, routes), backup };
        let index = *self.known.entry(set).or_insert_with_key(|set| batch.add_set(set.clone()));
        self.last_paths.insert((paths, index)).1
    }
}

fn as_best<N: Nlri>(path: PathId, routes: &Routes<N>) -> Option<Best> {
    let path = &routes.paths[path];
    Some(Best { source: path.source, attributes: path.versions.accepted? })
}

impl<N: Nlri> Routes<N> {
    /// Where the path sends packets, and under which label. `None` if it drops them.
    pub(in crate::table) fn gateway_of(&self, path: PathId) -> Option<Gateway> {
        let (set, source) =
            (self.paths[path].versions.accepted?, &self.sources[self.paths[path].source]);
        let gateway = self.attributes.gateway(set).gateway;
        let is_aggregate = source.kind == PathKind::Aggregate;
        match gateway.vrf {
            _ if self.attributes.sets.header(set).discard => None,
            Some(vrf) if is_aggregate || gateway.address.is_unspecified() => {
                Some(Gateway::look_up_in(vrf))
            }
            _ if is_aggregate => None,
            _ => Some(Gateway { label: self.label(path).and_then(Label::on_packets), ..gateway }),
        }
    }
}

/// Weighted by link bandwidth only if every path has one.
fn shares<N: Nlri>(id: PrefixId, routes: &Routes<N>) -> Vec<Share> {
    let paths = routes.multipaths(id);
    let gateways = paths.iter().map(|&path| routes.gateway_of(path).unwrap_or(Gateway::DISCARD));
    let mut shares: Vec<_> = gateways.map(|gateway| Share { gateway, weight: 1 }).collect();
    let bandwidths: Option<Vec<_>> = paths.iter().map(|&path| bandwidth(path, routes)).collect();
    if let Some(bandwidths) = bandwidths.filter(|all| all.iter().any(|it| *it != all[0])) {
        let most = bandwidths.iter().copied().fold(0.0, f32::max);
        for (share, bandwidth) in shares.iter_mut().zip(bandwidths) {
            share.weight = ((bandwidth / most * f32::from(u8::MAX)).round() as u8).max(1);
        }
    }
    shares.sort_unstable();
    shares
}

fn bandwidth<N: Nlri>(path: PathId, routes: &Routes<N>) -> Option<f32> {
    let set = routes.paths[path].versions.accepted?;
    let attributes = Attributes::from_encoded(routes.attributes.sets.bytes(set));
    attributes.extended_communities.iter().find_map(|community| community.bandwidth())
}
