//! Working out what one update group says of some prefixes: choosing paths, running policy over
//! those that fare alike, and interning the outcome.

use bgp_wire::{AsWidth, ExtendedCommunity, Label, Nlri};
use oper::bgp::PathKind;
use rpl::Route;
use smallvec::SmallVec;

use super::adverts::{Advert, OutboundId, OutboundStore};
use super::rewrite::{Passage, Via};
use super::rules::{Choice, Rules};
use crate::settings::Env;
use crate::table::attributes::MAX_ENCODED_LEN;
use crate::table::filter::{Filter, Verdicts, path_context};
use crate::table::prefix_filter::PrefixFilter;
use crate::table::prefixes::PrefixId;
use crate::table::routes::{Best, PathId, Routes};
use crate::table::source::{Peer, SourceId};

/// The most paths to one prefix that are advertised, or tried for a route server's client.
const MAX_PATHS: usize = 128;

/// A route as it is sent.
#[derive(Clone, Copy)]
pub(crate) struct Outbound {
    /// The member that is not to hear it.
    pub source: Option<SourceId>,
    set: OutboundId,
    pub label: Option<Label>,
}

impl Outbound {
    #[inline]
    pub fn advert(self) -> Advert {
        Advert { source: self.source, attributes: Some(self.set) }
    }
}

/// A path that is put to policy.
#[derive(Clone, Copy)]
struct Offer {
    path: Best,
    /// The bits of a link bandwidth that replaces the path's own.
    bandwidth: Option<u32>,
    label: Option<Label>,
}

impl Offer {
    /// Offers that agree in this fare alike in all but prefix tests.
    #[inline]
    fn kind(self) -> (Best, Option<u32>, bool) {
        (self.path, self.bandwidth, self.label.is_some())
    }
}

pub(crate) struct Examiner<'a, N> {
    pub rules: &'a Rules,
    pub filter: Filter<'a>,
    /// Any member, since the rules are equal.
    pub peer: Peer,
    /// What the member has asked for, if it is alone and has.
    pub wanted: &'a PrefixFilter,
    pub rib_conditions: u64,
    pub routes: &'a Routes<N>,
    pub env: Env<'a>,
    pub store: &'a mut OutboundStore,
    pub scratch: Vec<u8>,
    /// The sets that it has interned, each of which it is still a user of.
    pub interned: Vec<OutboundId>,
}

impl<N: Nlri> Examiner<'_, N> {
    /// The one route for each prefix. `passed_over` hears of those whose best path was refused.
    pub fn choose_one(
        &mut self,
        ids: &[PrefixId],
        mut passed_over: impl FnMut(PrefixId),
    ) -> Vec<(PrefixId, Option<Outbound>)> {
        let mut outcomes = self.judge(ids.iter().map(|&id| (self.first_offer(id), id)).collect());
        if self.rules.choice != Choice::FirstPermitted {
            return outcomes;
        }
        let routes = self.routes;
        let refused = outcomes
            .iter()
            .enumerate()
            .filter(|(_, (id, outbound))| outbound.is_none() && routes.best(*id).is_some());
        let mut open: Vec<_> = refused
            .map(|(at, &(id, _))| (at, id, routes.ranking(id).take(MAX_PATHS).skip(1)))
            .collect();
        open.iter().for_each(|&(_, id, _)| passed_over(id));
        while !open.is_empty() {
            let mut offers = Vec::new();
            open.retain_mut(|(at, id, rest)| {
                rest.next().map(|path| offers.push((self.offer(path), (*id, *at)))).is_some()
            });
            self.judge_tagged(offers, |(id, _)| id, |(_, at), outbound| outcomes[at].1 = outbound);
            open.retain(|&(at, ..)| outcomes[at].1.is_none());
        }
        outcomes
    }

    /// The routes for each prefix under add-path, in the order of `ids`, and the best first.
    pub fn choose_several(&mut self, ids: &[PrefixId]) -> Vec<SmallVec<[Outbound; 2]>> {
        let mut offers = Vec::new();
        for (at, &id) in ids.iter().enumerate() {
            let paths = self.selected_paths(id).into_iter().enumerate();
            offers.extend(paths.map(|(rank, path)| (self.offer(path), (at, rank))));
        }
        let mut passed = Vec::new();
        self.judge_tagged(
            offers,
            |(at, _)| ids[at],
            |place, outbound| passed.extend(outbound.map(|it| (place, it))),
        );
        passed.sort_unstable_by_key(|&(place, _)| place);
        let mut outcomes = vec![SmallVec::new(); ids.len()];
        passed.into_iter().for_each(|((at, _), outbound)| outcomes[at].push(outbound));
        outcomes
    }

    fn selected_paths(&self, id: PrefixId) -> SmallVec<[PathId; 4]> {
        let (routes, selection) = (self.routes, self.routes.path_selection(id, self.env.bgp));
        if selection.advertise_all {
            return routes.ranking(id).take(MAX_PATHS).collect();
        }
        let multipaths = selection.advertise_multipaths.then(|| routes.multipaths(id));
        let group_best = selection.advertise_group_best.then(|| routes.group_best(id));
        let backup = selection.advertise_backup.then(|| routes.backup(id));
        let others = (multipaths.into_iter().flatten())
            .chain(backup.flatten())
            .chain(group_best.into_iter().flatten());
        let mut paths: SmallVec<_> = routes.ranking(id).take(1).collect();
        for path in others {
            if paths.len() < MAX_PATHS && !paths.contains(&path) {
                paths.push(path);
            }
        }
        paths
    }

    #[inline]
    fn first_offer(&self, id: PrefixId) -> Option<Offer> {
        let path = self.routes.best(id)?;
        let source = &self.routes.sources[path.source];
        if self.rules.choice == Choice::BestExternal && !self.rules.admits_source(source, self.env)
        {
            return self.offer(self.routes.best_external(id)?);
        }
        let is_summed = self.rules.rewrite.sums_bandwidth
            && (source.kind == PathKind::External || self.rules.rewrite.is_external());
        let bandwidth = is_summed.then(|| self.total_bandwidth(id)).flatten();
        Some(Offer { path, bandwidth, label: self.routes.best_label(id) })
    }

    fn offer(&self, path: PathId) -> Option<Offer> {
        let (label, path) = (self.routes.label(path), self.routes.paths[path]);
        Some(Offer {
            path: Best { source: path.source, attributes: path.versions.accepted? },
            bandwidth: None,
            label,
        })
    }

    /// The sum over the multipaths, if there are several and each has a bandwidth.
    fn total_bandwidth(&self, id: PrefixId) -> Option<u32> {
        let paths = Some(self.routes.multipaths(id)).filter(|paths| paths.len() > 1)?;
        let bandwidth = |&path: &PathId| {
            let route = self.routes.attributes.decode(self.routes.paths[path].versions.accepted?);
            route.attributes.extended_communities.iter().find_map(|it| it.bandwidth())
        };
        Some(paths.iter().map(bandwidth).sum::<Option<f32>>()?.min(f32::MAX).to_bits())
    }

    fn judge(
        &mut self,
        offers: Vec<(Option<Offer>, PrefixId)>,
    ) -> Vec<(PrefixId, Option<Outbound>)> {
        let mut outcomes = Vec::with_capacity(offers.len());
        self.judge_tagged(offers, |id| id, |id, outbound| outcomes.push((id, outbound)));
        outcomes
    }

    fn judge_tagged<T: Copy>(
        &mut self,
        mut offers: Vec<(Option<Offer>, T)>,
        prefix_of: impl Fn(T) -> PrefixId,
        mut note: impl FnMut(T, Option<Outbound>),
    ) {
        let Self { routes, env, .. } = *self;
        offers.sort_by_key(|&(offer, _)| offer.map(Offer::kind));
        for run in offers.chunk_by(|a, b| a.0.map(Offer::kind) == b.0.map(Offer::kind)) {
            let Some((path, route)) = &run[0].0.and_then(|offer| self.admitted(offer)) else {
                run.iter().for_each(|&(_, tag)| note(tag, None));
                continue;
            };
            let has_label = run[0].0.is_some_and(|offer| offer.label.is_some());
            let context = rpl::Context {
                peer: Some(self.peer.for_policy()),
                rib_conditions: self.rib_conditions,
                ..path_context(env.bgp, *path, &routes.sources, &routes.attributes)
            };
            let mut verdicts = Verdicts::new(self.filter, route, context);
            for &(offer, tag) in run {
                let (id, prefix) = (prefix_of(tag), routes.prefix(prefix_of(tag)));
                let is_wanted = self.wanted.permits(prefix.into());
                let build = |edited: &Route| {
                    (
                        self.intern(edited, path.source, context.igp_metric, has_label),
                        edited.effects.unsuppress,
                    )
                };
                let verdict = is_wanted.then(|| verdicts.get_for(prefix, build)).flatten();
                let set = verdict.and_then(|(set, unsuppress)| {
                    set.filter(|_| unsuppress || !routes.is_suppressed(id))
                });
                let label = offer.and_then(|offer| offer.label);
                note(tag, set.and_then(|set| self.outbound(id, path.source, set, label)));
            }
        }
    }

    /// The route as policy is to see it, if the protocol lets it out.
    fn admitted(&self, Offer { path, bandwidth, .. }: Offer) -> Option<(Best, Route)> {
        if !self.rules.admits_source(&self.routes.sources[path.source], self.env) {
            return None;
        }
        let mut route = self.routes.attributes.decode(path.attributes);
        if let Some(bits) = bandwidth {
            let extended = &mut route.attributes.extended_communities;
            extended.retain(|it| it.bandwidth().is_none());
            extended
                .push(ExtendedCommunity::link_bandwidth(self.env.bgp.asn, f32::from_bits(bits)));
        }
        self.rules.admits_attributes(&route.attributes).then_some((path, route))
    }

    pub fn own_default(
        &mut self,
        id: PrefixId,
        route: &Route,
        source: SourceId,
    ) -> Option<Outbound> {
        let set = self.intern(route, source, 0, false)?;
        self.outbound(id, source, set, None)
    }

    /// `None` if the route leads here, and we could not forward by it.
    #[inline]
    fn outbound(
        &self,
        id: PrefixId,
        source: SourceId,
        set: OutboundId,
        received: Option<Label>,
    ) -> Option<Outbound> {
        let leads_here = || match *self.store.sets.header(set) {
            Via::Ourselves => true,
            Via::Address(address) => self.env.settings.interfaces.owner_of(address).is_some(),
        };
        let label = match received {
            None if !self.rules.family.is_labeled() => None,
            // We would have to push a label that the kernel cannot.
            Some(label) if !self.rules.family.is_labeled() => {
                let is_pushed = label.on_packets().is_some() && leads_here();
                (self.rules.data_plane.mpls || !is_pushed).then_some(None)?
            }
            _ if self.routes.sources[source].is_export() => Some(received?),
            Some(label) if !leads_here() => Some(label),
            _ => Some(self.routes.local_labels.get(id)?),
        };
        Some(Outbound {
            source: self.rules.rewrite.speaks_as.is_none().then_some(source),
            set,
            label,
        })
    }

    /// Turns a route that policy has passed into what the members are told.
    fn intern(
        &mut self,
        route: &Route,
        source: SourceId,
        igp_metric: u32,
        has_label: bool,
    ) -> Option<OutboundId> {
        let constraints = &self.env.settings.constraints;
        if self.rules.is_constrained && !constraints.wants(self.peer.id, &route.attributes) {
            return None;
        }
        let source = &self.routes.sources[source];
        let passage = Passage {
            source,
            cluster: self.rules.reflecting_cluster(source, self.env),
            igp_metric,
            has_label,
        };
        let (via, attributes) = self.rules.rewrite.apply(route, &passage)?;
        self.scratch.clear();
        attributes.encode(AsWidth::FourBytes, &mut self.scratch);
        if self.scratch.len() > MAX_ENCODED_LEN {
            return None;
        }
        let (set, _) = self.store.sets.intern(via, &self.scratch);
        self.interned.push(set);
        Some(set)
    }
}
