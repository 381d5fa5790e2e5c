//! XR's best-path selection.
//!
//! MED is compared only between paths from one neighbouring AS, so paths have no total order.
//! Selection is therefore an elimination in three rounds: by [`Preference`], by MED within each
//! group that may compare it, and by [`Tiebreak`].

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{AsPath, Asn, Origin};
use config::BestPath;
use oper::bgp::PathKind;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::gateways::GatewayId;
use super::routes::PathId;
use super::source::Source;

/// A path with this MED is invalid.
const INFINITE_MED: u32 = u32::MAX;

/// What selection needs of an attribute set, worked out once when the set is interned.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub gateway: GatewayId,
    /// `set next-hop discard`: the gateway is advertised, but not used.
    pub discard: bool,
    pub weight: u16,
    pub med: Option<u32>,
    local_pref: Option<u32>,
    as_path_length: u16,
    origin: Origin,
    med_group: MedGroup,
    originator_id: Option<Ipv4Addr>,
    cluster_list_length: u16,
}

/// Paths in one group compare their MEDs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
enum MedGroup {
    Neighbor(Asn),
    /// An empty path, or one that starts with a set.
    Internal,
    /// Confederation segments and no sequence: no group at all, unless `med confed`.
    Confederation,
}

impl MedGroup {
    fn of(path: &AsPath) -> Self {
        match path.first_as() {
            Some(asn) => Self::Neighbor(asn),
            None if path.has_confederation_segments() => Self::Confederation,
            None => Self::Internal,
        }
    }
}

impl Summary {
    pub fn of(route: &rpl::Route, gateway: GatewayId) -> Self {
        let attributes = &route.attributes;
        Self {
            gateway,
            discard: route.effects.next_hop == Some(rpl::NextHopChoice::Discard),
            weight: route.weight,
            med: attributes.med,
            local_pref: attributes.local_pref,
            as_path_length: attributes.as_path.length().try_into().unwrap_or(u16::MAX),
            origin: attributes.origin,
            med_group: MedGroup::of(&attributes.as_path),
            originator_id: attributes.originator_id,
            cluster_list_length: attributes.cluster_list.len() as u16,
        }
    }

    pub fn neighbor_as(&self) -> Option<Asn> {
        if let MedGroup::Neighbor(asn) = self.med_group { Some(asn) } else { None }
    }
}

/// The steps before MED. Less is better, and the first field that differs decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Preference {
    weight: Reverse<u16>,
    local_pref: Reverse<u32>,
    learned: bool,
    as_path_length: u16,
    origin: Origin,
}

/// The steps after MED, likewise.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tiebreak {
    internal: bool,
    igp_metric: u32,
    router_id: Ipv4Addr,
    cluster_list_length: u16,
    neighbor: Option<IpAddr>,
    /// Between our own two paths, so that the order of arrival never decides.
    redistributed: bool,
}

/// A valid path.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub path: PathId,
    pub summary: &'a Summary,
    pub source: &'a Source,
    igp_metric: u32,
}

impl<'a> Candidate<'a> {
    /// `None` if the path is invalid. `igp_metric` is absent for an unreachable next hop.
    #[inline]
    pub fn new(
        path: PathId,
        summary: &'a Summary,
        source: &'a Source,
        igp_metric: Option<u32>,
    ) -> Option<Self> {
        let igp_metric = if source.is_local() { 0 } else { igp_metric? };
        let valid = !source.gone && summary.med != Some(INFINITE_MED);
        valid.then_some(Self { path, summary, source, igp_metric })
    }

    #[inline]
    pub fn preference(&self, options: &BestPath) -> Preference {
        Preference {
            weight: Reverse(self.summary.weight),
            local_pref: Reverse(self.summary.local_pref.unwrap_or(options.default_local_pref)),
            learned: !self.source.is_local(),
            as_path_length: if options.as_path_ignore { 0 } else { self.summary.as_path_length },
            origin: self.summary.origin,
        }
    }

    fn med(&self, options: &BestPath) -> u32 {
        self.summary.med.unwrap_or(if options.med_missing_as_worst { u32::MAX } else { 0 })
    }

    fn med_group(&self, options: &BestPath) -> Option<MedGroup> {
        match self.summary.med_group {
            _ if options.med_always => Some(MedGroup::Internal),
            MedGroup::Confederation => options.med_confed.then_some(MedGroup::Internal),
            group => Some(group),
        }
    }

    /// Of the router that brought the path into the AS.
    pub fn router_id(&self) -> Ipv4Addr {
        let peer = self.source.peer.as_ref().map(|peer| peer.router_id);
        self.summary.originator_id.or(peer).unwrap_or(Ipv4Addr::UNSPECIFIED)
    }

    pub fn tiebreak(&self, _: &BestPath) -> Tiebreak {
        let peer = self.source.peer.as_ref();
        Tiebreak {
            internal: self.source.kind == PathKind::Internal,
            igp_metric: self.igp_metric,
            router_id: self.router_id(),
            cluster_list_length: self.summary.cluster_list_length,
            neighbor: peer.map(|peer| peer.address),
            redistributed: self.source.kind == PathKind::Redistributed,
        }
    }

    /// How many paths may share the traffic while this one is the best.
    pub fn multipath_limit(&self, options: &BestPath) -> usize {
        let limits = options.maximum_paths;
        usize::from(match self.source.kind {
            _ if self.source.is_local() || self.summary.discard => 1,
            PathKind::Internal => limits.ibgp.max(limits.eibgp),
            _ => limits.ebgp.max(limits.eibgp),
        })
    }

    /// Whether it may share traffic with `best`, as far as that does not depend on the AS path.
    pub fn is_as_good_as(&self, best: &Self, options: &BestPath) -> bool {
        let limits = options.maximum_paths;
        let any_metric = limits.unequal_cost && best.source.kind == PathKind::Internal;
        let is_as_near = self.source.kind == best.source.kind
            && (any_metric || self.igp_metric == best.igp_metric);
        (is_as_near || limits.eibgp > 1)
            && !self.summary.discard
            && self.preference(options) == best.preference(options)
            && self.med(options) == best.med(options)
    }

    /// An external best path is not given up for the sake of a lower router id (RFC 5004).
    fn outlasts(&self, challenger: &Self) -> bool {
        [self, challenger].iter().all(|path| path.source.kind == PathKind::External)
            && self.igp_metric == challenger.igp_metric
            && self.router_id() != challenger.router_id()
    }
}

pub(crate) fn select<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    incumbent: Option<PathId>,
    options: &BestPath,
) -> Option<PathId> {
    let mut finalists = most_preferred(candidates, options);
    if let [only] = &finalists[..] {
        return Some(only.path);
    }
    keep_lowest_meds(&mut finalists, options);
    let winner = finalists.iter().min_by_key(|finalist| finalist.tiebreak(options))?;
    let incumbent = finalists.iter().find(|finalist| Some(finalist.path) == incumbent);
    let stays = incumbent.filter(|old| !options.compare_router_id && old.outlasts(winner));
    Some(stays.unwrap_or(winner).path)
}

/// Each path in turn that [`select`] would choose among those left.
///
/// Sorted, the paths of one preference and MED group form a queue with its best at the head, and
/// the next winner is the best of the heads.
pub(crate) fn rank<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    options: &BestPath,
) -> Vec<PathId> {
    let keyed = candidates.map(|it| {
        let group = it.med_group(options);
        let queue = (it.preference(options), group);
        (queue, group.map(|_| it.med(options)), it.tiebreak(options), it.path)
    });
    let mut sorted: Vec<_> = keyed.collect();
    sorted.sort_unstable();
    let head = |at: usize| Reverse((sorted[at].0.0, &sorted[at].2, at));
    let continues = |at: usize| at > 0 && sorted.get(at).is_some_and(|it| it.0 == sorted[at - 1].0);
    let mut heads: BinaryHeap<_> =
        (0..sorted.len()).filter(|&at| !continues(at)).map(head).collect();
    let mut ranking = Vec::with_capacity(sorted.len());
    while let Some(Reverse((_, _, at))) = heads.pop() {
        ranking.push(sorted[at].3);
        heads.extend(continues(at + 1).then(|| head(at + 1)));
    }
    ranking
}

type Finalists<'a> = SmallVec<[Candidate<'a>; 16]>;

fn most_preferred<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    options: &BestPath,
) -> Finalists<'a> {
    let mut finalists = Finalists::new();
    let mut best = None;
    for candidate in candidates {
        let preference = candidate.preference(options);
        if best.is_none_or(|best| preference < best) {
            best = Some(preference);
            finalists.clear();
        }
        if best == Some(preference) {
            finalists.push(candidate);
        }
    }
    finalists
}

fn keep_lowest_meds(finalists: &mut Finalists<'_>, options: &BestPath) {
    finalists.sort_unstable_by_key(|path| (path.med_group(options), path.med(options)));
    let mut leader = None;
    finalists.retain(|path| {
        let Some(group) = path.med_group(options) else { return true };
        leader.take_if(|(leading_group, _)| *leading_group != group);
        leader.get_or_insert((group, path.med(options))).1 == path.med(options)
    });
}
