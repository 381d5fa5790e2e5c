//! From a peer's UPDATE into the table: the protocol's rules, then inbound policy.

mod again;
mod rehearsal;
mod retained_targets;
mod rules;
mod staleness;
mod validity;

use std::net::IpAddr;

use bgp_wire::{NextHop, Nlri, Refresh, RefreshKind, Update};
use serde::{Deserialize, Serialize};

use self::rules::Rules;
pub(super) use self::staleness::Fate;
use self::staleness::Staleness;
use super::filter::{Filter, Verdicts, base_context};
use super::prefix_filter::{PrefixFilter, changes_for};
use super::prefixes::PrefixSet;
use super::quota::Quota;
use super::routes::{Routes, Sender, Versions};
use super::source::{Peer, SourceId};
use crate::session::Outlet;
use crate::settings::Env;

/// A prefix's paths are a list, which one peer must not make long.
const MAX_PATHS_FOR_PREFIX: usize = 256;

/// One session's way into one table.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Import {
    pub source: SourceId,
    pub peer: Peer,
    pub denied: u64,
    pub quota: Quota,
    rules: Rules,
    /// What we have asked the peer to leave out, which it may not do.
    wanted: PrefixFilter,
    /// Every route that the peer has sent is kept as it was received.
    copy_is_whole: bool,
    /// Prefixes whose kept copies must pass the rules again, or whose stale paths must be marked.
    outdated: PrefixSet,
    pub staleness: Option<Staleness>,
}

impl Import {
    pub fn new(source: SourceId, peer: Peer, env: Env<'_>) -> Option<Self> {
        let (rules, _) = Rules::of(&peer, env)?;
        Some(Self {
            source,
            peer,
            denied: 0,
            quota: Quota::new(&peer, env),
            wanted: wanted(&peer, env),
            copy_is_whole: rules.keep_received,
            rules,
            outdated: PrefixSet::default(),
            staleness: None,
        })
    }

    pub fn receive<N: Nlri>(&mut self, update: &Update<'_>, routes: &mut Routes<N>, env: Env<'_>) {
        let (source, family) = (self.source, self.peer.family);
        let withdrawn = update.withdrawn.iter().filter(|block| block.family == family);
        for (path_id, prefix) in withdrawn.flat_map(|block| block.paths()) {
            routes.note_withdrawal(prefix, Sender { source, path_id });
            routes.withdraw(prefix, Sender { source, path_id });
        }
        for (next_hop, block) in update.announced.iter().filter(|(_, it)| it.family == family) {
            let route = rpl::Route::new(
                update.attributes.clone(),
                forwarding_address(*next_hop, &self.peer),
            );
            let (mut denied, mut quota) = (0, self.quota);
            self.validate_and_judge(
                route,
                block.entries().map(|it| ((it.path_id.unwrap_or(0), it.label), it.nlri)),
                routes,
                env,
                |routes, (path_id, label), prefix, versions| {
                    let sender = Sender { source, path_id };
                    let has_room = path_id == 0 || has_room(routes, sender, prefix);
                    denied += u64::from(versions.accepted.is_none() || !has_room);
                    if has_room {
                        routes.note_announcement(prefix, sender, versions.accepted);
                        let versions = quota.ration(versions, (prefix, sender), routes);
                        routes.set_labeled(prefix, sender, versions, label);
                    }
                },
            );
            self.denied += denied;
            self.quota = quota;
        }
    }

    /// Follows a commit, with the peer's help if the kept copy will not do.
    pub fn reconfigure<N: Nlri>(
        &mut self,
        routes: &mut Routes<N>,
        env: Env<'_>,
        outlet: &mut Outlet<'_>,
    ) {
        let Some((rules, _)) = Rules::of(&self.peer, env) else { return };
        let before = std::mem::replace(&mut self.rules, rules);
        if before == self.rules {
            return;
        }
        routes.dampener.excuse(self.source, routes.prefixes.destinations.ids());
        if before.keep_received {
            self.outdated.insert_all(routes.all());
        }
        let filter_has_changed = before.orf != self.rules.orf;
        if filter_has_changed {
            self.wanted = wanted(&self.peer, env);
        }
        let copy_will_do =
            self.copy_is_whole && before.attribute_filter == self.rules.attribute_filter;
        if !((filter_has_changed && self.send_filter(env, outlet)) || copy_will_do) {
            outlet.request_refresh(self.peer.connection, self.peer.family);
        }
        self.copy_is_whole &= self.rules.keep_received;
    }

    /// Gives the peer our prefix filter, which asks for its routes too. Returns whether it takes
    /// one.
    pub fn send_filter(&self, env: Env<'_>, outlet: &mut Outlet<'_>) -> bool {
        let family = self.peer.family;
        let takes_one = self.peer.capabilities.prefix_orf[family].send;
        if takes_one {
            let changes = changes_for(orf_policy(&self.peer, env), family);
            let kind = RefreshKind::Filter { immediate: true, changes };
            outlet.send_refresh(self.peer.connection, &Refresh { family, kind });
        }
        takes_one
    }

    pub fn keeps_received(&self) -> bool {
        self.rules.keep_received
    }

    pub fn is_outdated(&self) -> bool {
        !self.outdated.is_empty()
    }

    /// Runs the kept routes to about `budget` prefixes through the present rules.
    pub fn revisit<N: Nlri>(&mut self, budget: usize, routes: &mut Routes<N>, env: Env<'_>) {
        let ids = self.outdated.take(budget);
        let mut kept = Vec::new();
        for &id in &ids {
            let paths = routes.paths_from(self.source, id);
            kept.extend(
                paths.filter_map(|path| Some((routes.paths[path].versions.received?, id, path))),
            );
        }
        kept.sort_by_key(|&(received, ..)| received);
        for run in kept.chunk_by(|a, b| a.0 == b.0) {
            let route = routes.attributes.decode(run[0].0);
            let paths: Vec<_> =
                run.iter().map(|&(_, id, path)| ((id, path), routes.prefix(id))).collect();
            let mut quota = self.quota;
            self.validate_and_judge(
                route,
                paths.into_iter(),
                routes,
                env,
                |routes, (id, path), prefix, versions| {
                    routes.amend(
                        id,
                        path,
                        quota.ration(versions, (prefix, routes.sender(path)), routes),
                    )
                },
            );
            self.quota = quota;
        }
        self.mark_stale_paths(&ids, routes, env);
    }

    /// Works out what to keep of `route` for each prefix, and lets `store` keep it.
    fn judge<N: Nlri, T>(
        &self,
        mut route: rpl::Route,
        prefixes: impl Iterator<Item = (T, N)>,
        routes: &mut Routes<N>,
        env: Env<'_>,
        mut store: impl FnMut(&mut Routes<N>, T, N, Versions),
    ) {
        let Self { rules, peer, .. } = self;
        let filter = match rules::filter(peer, env) {
            Some(filter) if rules.admits(&route, peer) => filter,
            _ => Filter::DropAll,
        };
        let received =
            rules.keep_received.then(|| routes.attributes.try_intern(&route, peer.link)).flatten();
        rules.before_policy(&mut route, peer);
        let mut verdicts = Verdicts::new(filter, &route, self.context(env));
        for (tag, prefix) in prefixes {
            let accepted = match prefix.into() {
                net if rules.is_martian(net) || !self.wanted.permits(net) => None,
                _ => verdicts
                    .get_for(prefix, |edited| {
                        let mut retained = rules.retained_targets.iter();
                        retained.all(|it| it.include(edited, peer.family, env)).then_some(())?;
                        routes.attributes.try_intern(&rules.after_policy(edited), peer.link)
                    })
                    .flatten(),
            };
            store(routes, tag, prefix, Versions { accepted, received });
        }
        verdicts
            .outcomes()
            .flatten()
            .chain(received)
            .for_each(|set| routes.attributes.release(set));
    }

    fn context(&self, env: Env<'_>) -> rpl::Context {
        rpl::Context {
            peer: Some(self.peer.for_policy()),
            source: Some(self.peer.address),
            learned_externally: self.peer.external,
            ..base_context(env.bgp)
        }
    }
}

fn has_room<N: Nlri>(routes: &Routes<N>, sender: Sender, prefix: N) -> bool {
    routes.prefixes.find(prefix).is_none_or(|id| {
        let others = routes.paths_from(sender.source, id).filter(|&it| routes.sender(it) != sender);
        others.count() < MAX_PATHS_FOR_PREFIX
    })
}

fn orf_policy<'a>(peer: &Peer, env: Env<'a>) -> Option<&'a rpl::Policy> {
    env.neighbor(peer)?.families[peer.family].as_ref()?.orf_policy.as_deref()
}

fn wanted(peer: &Peer, env: Env<'_>) -> PrefixFilter {
    let mut filter = PrefixFilter::default();
    for change in changes_for(orf_policy(peer, env), peer.family) {
        filter.change(change);
    }
    filter
}

/// Some speakers give `::` and a link-local address, for want of a global one. On an unnumbered
/// link, a global one is some loopback's, to which there may be no other route.
fn forwarding_address(next_hop: NextHop, peer: &Peer) -> IpAddr {
    match next_hop.link_local {
        Some(link_local)
            if next_hop.address.is_unspecified() || bgp_wire::is_link_local(peer.address) =>
        {
            link_local.into()
        }
        _ => next_hop.address,
    }
}
