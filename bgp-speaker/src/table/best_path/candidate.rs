//! A valid path, and the keys by which it is compared.

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Origin, OriginState};
use config::BestPath;
use oper::bgp::{PathKind, Step};

use super::summary::{Costs, MedGroup, Metrics, Summary};
use crate::table::attributes::{AttributeStore, AttributesId};
use crate::table::routes::PathId;
use crate::table::source::Source;

/// A path with this MED is invalid.
const INFINITE_MED: u32 = u32::MAX;

/// Declares a key whose fields are steps of selection. Less is better, and the first field that
/// differs decides.
macro_rules! steps {
    ($(#[$doc:meta])* $key:ident { $($field:ident: $kind:ty => $step:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) struct $key {
            $($field: $kind,)*
        }

        impl $key {
            pub fn first_difference(&self, other: &Self) -> Option<Step> {
                None$(.or((self.$field != other.$field).then_some(Step::$step)))*
            }
        }
    };
}

steps! {
    /// The steps before MED.
    Preference {
        is_not_export: bool => Local,
        long_lived_stale: bool => LongLivedStale,
        validity: OriginState => OriginValidity,
        cost: Costs => PreBestpathCost,
        weight: Reverse<u16> => Weight,
        local_pref: Reverse<u32> => LocalPreference,
        provenance: Provenance => Local,
        aigp: u64 => Aigp,
        as_path_length: u16 => AsPath,
        origin: Origin => Origin,
    }
}

steps! {
    /// The steps after MED. The last two see to it that the order of arrival never decides.
    Tiebreak {
        internal: bool => External,
        igp_metric: u32 => IgpMetric,
        cost: Costs => IgpCost,
        router_id: Ipv4Addr => RouterId,
        cluster_list_length: u16 => ClusterList,
        neighbor: Option<(IpAddr, Option<u32>)> => NeighborAddress,
        redistributed: bool => Network,
        received_id: u32 => PathId,
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Provenance {
    Originated,
    Aggregated,
    Learned,
}

#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub path: PathId,
    pub summary: &'a Summary,
    pub source: &'a Source,
    igp_metric: u32,
    /// The id that add-path gave it.
    received_id: u32,
    /// Its attributes in wire form, if they hold [`Metrics`].
    metrics: Option<&'a [u8]>,
}

impl<'a> Candidate<'a> {
    /// `None` if the path is invalid. `igp_metric` is absent for an unreachable next hop.
    #[inline]
    pub fn new(
        (path, received_id): (PathId, u32),
        (set, store): (AttributesId, &'a AttributeStore),
        source: &'a Source,
        igp_metric: Option<u32>,
    ) -> Option<Self> {
        let summary = store.sets.header(set);
        let igp_metric = if source.is_local() { 0 } else { igp_metric? };
        let metrics = summary.has_metrics.then(|| store.sets.bytes(set));
        let valid = !source.gone && summary.med != Some(INFINITE_MED);
        valid.then_some(Self { path, summary, source, igp_metric, received_id, metrics })
    }

    #[inline]
    fn metrics(&self, options: &BestPath) -> Metrics {
        let Some(all) = self.metrics.map(Metrics::read) else { return Metrics::NONE };
        let aigp = all.aigp.filter(|_| !options.aigp_ignore);
        Metrics { aigp, ..if options.cost_community_ignore { Metrics::NONE } else { all } }
    }

    /// As selection counts it. Our AS's own routes are valid, since those that never leave it are
    /// often longer than its ROAs allow.
    #[inline]
    fn validity(&self, options: &BestPath) -> OriginState {
        if !options.use_validity || self.source.is_local() || self.summary.as_path_length == 0 {
            return OriginState::Valid;
        }
        self.summary.validity.origin().unwrap_or(OriginState::NotFound)
    }

    #[inline]
    pub fn is_allowed(&self, options: &BestPath) -> bool {
        self.validity(options) != OriginState::Invalid || options.allow_invalid
    }

    #[inline]
    pub fn preference(&self, options: &BestPath) -> Preference {
        let Metrics { pre_bestpath_cost, aigp, .. } = self.metrics(options);
        // Any AIGP metric is better than none (RFC 7311 4.1).
        let whole_way = |aigp: u64| aigp.saturating_add(self.igp_metric.into()).min(u64::MAX - 1);
        Preference {
            // Its VRF has already weighed it against the others.
            is_not_export: !self.source.is_export(),
            long_lived_stale: self.summary.long_lived_stale,
            validity: self.validity(options),
            cost: pre_bestpath_cost,
            weight: Reverse(self.summary.weight),
            local_pref: Reverse(self.summary.local_pref.unwrap_or(options.default_local_pref)),
            provenance: match self.source.kind {
                PathKind::Network | PathKind::Redistributed => Provenance::Originated,
                PathKind::Aggregate => Provenance::Aggregated,
                _ => Provenance::Learned,
            },
            aigp: aigp.map_or(u64::MAX, whole_way),
            as_path_length: if options.as_path_ignore { 0 } else { self.summary.as_path_length },
            origin: self.summary.origin,
        }
    }

    pub(super) fn med(&self, options: &BestPath) -> u32 {
        self.summary.med.unwrap_or(if options.med_missing_as_worst { u32::MAX } else { 0 })
    }

    pub(super) fn med_group(&self, options: &BestPath) -> Option<MedGroup> {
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

    pub fn tiebreak(&self, options: &BestPath) -> Tiebreak {
        Tiebreak {
            internal: matches!(self.source.kind, PathKind::Internal | PathKind::Confederation),
            igp_metric: if options.igp_metric_ignore { 0 } else { self.igp_metric },
            cost: self.metrics(options).igp_cost,
            router_id: self.router_id(),
            cluster_list_length: self.summary.cluster_list_length,
            neighbor: self.source.peer.as_ref().map(|peer| (peer.address, peer.link)),
            redistributed: self.source.kind == PathKind::Redistributed,
            received_id: self.received_id,
        }
    }

    /// An external best path is not given up for the sake of a lower router id (RFC 5004).
    pub(super) fn outlasts(&self, challenger: &Self, options: &BestPath) -> bool {
        !options.compare_router_id
            && [self, challenger].iter().all(|path| path.source.kind == PathKind::External)
            && self.tiebreak(options).first_difference(&challenger.tiebreak(options))
                == Some(Step::RouterId)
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
        let [own, other] = [self, best].map(|it| it.tiebreak(options));
        let any_metric = limits.unequal_cost && best.source.kind == PathKind::Internal;
        let is_as_near = self.source.kind == best.source.kind
            && (any_metric || own.igp_metric == other.igp_metric);
        (is_as_near || limits.eibgp > 1)
            && !self.summary.discard
            && own.cost == other.cost
            && self.preference(options) == best.preference(options)
            && self.med(options) == best.med(options)
    }
}
