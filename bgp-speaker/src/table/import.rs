//! From a peer's UPDATE into the table: the protocol's rules, then inbound policy.

mod again;
mod rehearsal;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_wire::{Attributes, Family, NextHop, Nlri, Update, is_link_local};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::filter::{Filter, FilterId, Verdicts, base_context};
use super::prefixes::PrefixSet;
use super::routes::{Routes, Versions};
use super::source::{Peer, SourceId};
use crate::settings::Env;

/// One session's way into one table.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Import {
    pub source: SourceId,
    pub peer: Peer,
    pub denied: u64,
    rules: Rules,
    /// Every route that the peer has sent is kept as it was received.
    copy_is_whole: bool,
    /// Prefixes whose kept copies must pass the rules again.
    outdated: PrefixSet,
}

/// All that decides what becomes of a received route.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Rules {
    filter: FilterId,
    default_local_pref: u32,
    cluster_id: Ipv4Addr,
    enforce_first_as: bool,
    martian_check: bool,
    keep_received: bool,
}

impl Rules {
    fn of<'a>(peer: &Peer, family: Family, env: Env<'a>) -> Option<(Self, Filter<'a>)> {
        let neighbor = env.neighbor(peer)?;
        let config = neighbor.families[family].as_ref()?;
        let filter = Filter::for_neighbor(&config.policy_in, peer.external, env.bgp);
        let rules = Self {
            filter: filter.id(),
            default_local_pref: env.bgp.best_path.default_local_pref,
            cluster_id: env.settings.cluster_id()?,
            enforce_first_as: neighbor.enforce_first_as,
            martian_check: env.bgp.families[family].as_ref()?.martian_check,
            keep_received: config.keep_received || !peer.route_refresh,
        };
        Some((rules, filter))
    }
}

impl Import {
    pub fn new(source: SourceId, peer: Peer, family: Family, env: Env<'_>) -> Option<Self> {
        let (rules, _) = Rules::of(&peer, family, env)?;
        let copy_is_whole = rules.keep_received;
        Some(Self { source, peer, denied: 0, rules, copy_is_whole, outdated: PrefixSet::default() })
    }

    pub fn receive<N: Nlri>(&mut self, update: &Update<'_>, routes: &mut Routes<N>, env: Env<'_>) {
        for block in &update.withdrawn {
            block.prefixes().for_each(|prefix| routes.withdraw(prefix, self.source));
        }
        for (next_hop, block) in update.announced.iter().filter(|(_, it)| it.family == N::FAMILY) {
            let route = rpl::Route {
                attributes: update.attributes.clone(),
                next_hop: forwarding_address(*next_hop),
                weight: 0,
                effects: rpl::Effects::default(),
            };
            self.denied += self.admit(&route, block.prefixes(), routes, env);
        }
    }

    /// Follows a commit. Returns whether the peer must be asked to send its routes again.
    pub fn reconfigure<N: Nlri>(&mut self, routes: &Routes<N>, env: Env<'_>) -> bool {
        let Some((rules, _)) = Rules::of(&self.peer, N::FAMILY, env) else { return false };
        let before = std::mem::replace(&mut self.rules, rules);
        if before == rules {
            return false;
        }
        if before.keep_received {
            self.outdated.insert_all(routes.all());
        }
        let needs_refresh = !self.copy_is_whole;
        self.copy_is_whole &= rules.keep_received;
        needs_refresh
    }

    pub fn is_outdated(&self) -> bool {
        !self.outdated.is_empty()
    }

    /// Runs about `budget` kept routes through the present rules.
    pub fn revisit<N: Nlri>(&mut self, budget: usize, routes: &mut Routes<N>, env: Env<'_>) {
        let kept = |id| {
            let received = routes.paths[routes.path_from(self.source, id)?].versions.received?;
            Some((received, routes.prefix(id)))
        };
        let mut kept: Vec<_> = self.outdated.take(budget).into_iter().filter_map(kept).collect();
        kept.sort_by_key(|&(received, _)| received);
        for run in kept.chunk_by(|a, b| a.0 == b.0) {
            let route = routes.attributes.decode(run[0].0);
            self.admit(&route, run.iter().map(|&(_, prefix)| prefix), routes, env);
        }
    }

    /// Stores `route` for each prefix, and returns how many were refused.
    fn admit<N: Nlri>(
        &self,
        route: &rpl::Route,
        prefixes: impl Iterator<Item = N>,
        routes: &mut Routes<N>,
        env: Env<'_>,
    ) -> u64 {
        let filter = match Rules::of(&self.peer, N::FAMILY, env) {
            Some((_, filter)) if self.is_admissible(route, env) => filter,
            _ => Filter::DropAll,
        };
        let link = self.peer.link;
        let received = self.rules.keep_received.then(|| routes.attributes.intern(route, link));
        let mut verdicts = Verdicts::new(filter, route, self.context(env));
        let mut denied = 0;
        for prefix in prefixes {
            let accepted = match prefix.into() {
                martian if self.rules.martian_check && is_martian(martian) => None,
                prefix => verdicts.get(prefix, |edited| routes.attributes.intern(edited, link)),
            };
            denied += u64::from(accepted.is_none());
            routes.set(prefix, self.source, Versions { accepted, received });
        }
        verdicts.outcomes().chain(received).for_each(|set| routes.attributes.release(set));
        denied
    }

    fn context(&self, env: Env<'_>) -> rpl::Context {
        rpl::Context {
            peer: Some(self.peer.for_policy()),
            source: Some(self.peer.address),
            learned_externally: self.peer.external,
            ..base_context(env.bgp)
        }
    }

    fn is_admissible(&self, route: &rpl::Route, env: Env<'_>) -> bool {
        let Attributes { as_path, originator_id, cluster_list, .. } = &route.attributes;
        let has_looped = as_path.asns().any(|asn| asn == env.bgp.asn)
            || originator_id.is_some_and(|id| Some(id) == env.settings.router_id)
            || cluster_list.contains(&self.rules.cluster_id);
        let wrong_first_as =
            self.rules.enforce_first_as && as_path.first_as() != Some(self.peer.asn);
        let bad_path =
            self.peer.external && (wrong_first_as || as_path.has_confederation_segments());
        let bad_next_hop = route.next_hop.is_unspecified()
            || route.next_hop.is_multicast()
            || route.next_hop == self.peer.local_address
            || (is_link_local(route.next_hop) && self.peer.link.is_none());
        !(has_looped || bad_path || bad_next_hop)
    }
}

/// Some speakers give `::` and a link-local address, for want of a global one.
fn forwarding_address(next_hop: NextHop) -> IpAddr {
    match next_hop.link_local {
        Some(link_local) if next_hop.address.is_unspecified() => link_local.into(),
        _ => next_hop.address,
    }
}

#[inline]
fn is_martian(prefix: IpNet) -> bool {
    const fn ipv4(first: u8, len: u8) -> Ipv4Net {
        Ipv4Net::new_assert(Ipv4Addr::new(first, 0, 0, 0), len)
    }
    const fn ipv6(first: u16, sixth: u16, len: u8) -> Ipv6Net {
        Ipv6Net::new_assert(Ipv6Addr::new(first, 0, 0, 0, 0, sixth, 0, 0), len)
    }
    const IPV4: [Ipv4Net; 3] = [ipv4(0, 8), ipv4(127, 8), ipv4(224, 4)];
    const IPV6: [Ipv6Net; 4] =
        [ipv6(0, 0, 112), ipv6(0, 0xffff, 96), ipv6(0xfe80, 0, 10), ipv6(0xff00, 0, 8)];
    match prefix {
        IpNet::V4(prefix) => IPV4.iter().any(|martian| martian.contains(&prefix)),
        IpNet::V6(prefix) => IPV6.iter().any(|martian| martian.contains(&prefix)),
    }
}
