//! A table's side of the commands that list paths. See [`oper::listing`].

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use bgp_wire::{
    AsFormat, AspaState, Attributes, Community, Destination, LargeCommunity, Nlri, OriginState,
};
use config::NeighborId;
use ipnet::IpNet;
use oper::bgp::Route;
use oper::listing::{Announcement, Fate, Fetched, Found, Stage, Wanted};
use rpl::{AttachPoint, PathRegex, Policy};

use super::Table;
use super::dampening::Record;
use super::filter::path_context;
use super::import::Import;
use super::prefixes::PrefixId;
use super::routes::{Best, PathId, Routes};
use super::show::texts;
use crate::Time;
use crate::settings::Env;

/// An answer ends with the prefix that brings it to this many paths looked at.
const PATHS_IN_ANSWER: usize = 4096;

/// What is [`Wanted`], ready to run.
pub(crate) enum Sieve {
    All,
    Within(IpNet),
    Covering(IpNet),
    Policy(Arc<Policy>),
    Regexp(PathRegex),
    Communities(Vec<Community>, bool),
    LargeCommunities(Vec<LargeCommunity>, bool),
    Neighbor(NeighborId, Stage),
    Dampened,
    Flapping,
    OriginState(OriginState),
    AspaState(AspaState),
}

impl Sieve {
    /// An error is worded for the operator.
    pub fn new(wanted: &Wanted, env: Env<'_>) -> Result<Self, String> {
        Ok(match *wanted {
            Wanted::All => Self::All,
            Wanted::Dampened => Self::Dampened,
            Wanted::Flapping => Self::Flapping,
            Wanted::OriginState(state) => state.map_or(Self::All, Self::OriginState),
            Wanted::AspaState(state) => state.map_or(Self::All, Self::AspaState),
            Wanted::Within(prefix) => Self::Within(prefix),
            Wanted::Covering(prefix) => Self::Covering(prefix),
            Wanted::Policy(ref call) => {
                let policy = env.settings.compile(call, AttachPoint::Show);
                Self::Policy(policy.map_err(|error| error.with_quote())?)
            }
            Wanted::Regexp(ref source) => Self::Regexp(
                PathRegex::new(source, env.bgp.as_format == AsFormat::AsDot)
                    .map_err(|_| format!("'{source}' is not a valid regular expression"))?,
            ),
            Wanted::Communities { ref values, exact } => Self::Communities(list(values)?, exact),
            Wanted::LargeCommunities { ref values, exact } => {
                Self::LargeCommunities(list(values)?, exact)
            }
            Wanted::Neighbor(ref name, stage) => Self::Neighbor(name.parse()?, stage),
        })
    }
}

fn list<T: FromStr<Err: Display>>(text: &str) -> Result<Vec<T>, String> {
    text.split_whitespace().map(|word| word.parse().map_err(|it: T::Err| it.to_string())).collect()
}

/// With none wanted, any will do.
fn carries<T: PartialEq>(present: &[T], wanted: &[T], exact: bool) -> bool {
    !present.is_empty()
        && wanted.iter().all(|it| present.contains(it))
        && (!exact || present.iter().all(|it| wanted.contains(it)))
}

impl<N: Nlri> Table<N> {
    pub fn find(&self, sieve: &Sieve, start: u32, env: Env<'_>) -> Result<Found, String> {
        let import = self.import_for(sieve);
        let has_wanted = |id| match (sieve, import) {
            (&Sieve::Neighbor(_, stage @ (Stage::Received | Stage::Advertised)), Some(import)) => {
                !self.exchanged(id, import, stage).is_empty()
            }
            _ => {
                self.routes.paths_to(id).any(|path| self.passes(id, path, sieve, env))
                    || self.wanted_history(id, sieve).next().is_some()
            }
        };
        if matches!(sieve, Sieve::Neighbor(_, Stage::Received))
            && import.is_some_and(|it| !it.keeps_received())
        {
            return Err("Routes are not kept as received: that takes \
                        'soft-reconfiguration inbound always'"
                .to_owned());
        }
        let mut ids = self.routes.all().iter_from(start as usize);
        let (mut prefixes, mut looked_at) = (Vec::new(), 0);
        while looked_at < PATHS_IN_ANSWER
            && let Some(id) = ids.next()
        {
            looked_at += self.routes.paths_to(id).count().max(1);
            prefixes.extend(has_wanted(id).then(|| self.routes.prefix(id).destination()));
        }
        Ok(Found { prefixes, next: ids.next().map(|id| id.index() as u32) })
    }

    pub fn fetch_routes(
        &self,
        sieve: &Sieve,
        prefixes: &[Destination],
        env: Env<'_>,
        now: Time,
    ) -> Fetched<Route> {
        self.fetch(prefixes, |id| {
            let mut route = self.route(id, |path| self.passes(id, path, sieve, env), env, now);
            route.paths.extend(self.wanted_history(id, sieve).map(|it| self.history(it, now)));
            (!route.paths.is_empty()).then_some(route)
        })
    }

    pub fn fetch_announcements(
        &self,
        sieve: &Sieve,
        prefixes: &[Destination],
    ) -> Fetched<Announcement> {
        let import = self.import_for(sieve);
        self.fetch(prefixes, |id| match (sieve, import) {
            (&Sieve::Neighbor(_, stage), Some(import)) => self.exchanged(id, import, stage),
            _ => Vec::new(),
        })
    }

    fn fetch<I: IntoIterator>(
        &self,
        prefixes: &[Destination],
        items_of: impl Fn(PrefixId) -> I,
    ) -> Fetched<I::Item> {
        let (mut items, mut covered, mut looked_at) = (Vec::new(), 0, 0);
        while looked_at < PATHS_IN_ANSWER
            && let Some(prefix) = prefixes.get(covered)
        {
            let id =
                N::from_destination(prefix).and_then(|prefix| self.routes.prefixes.find(prefix));
            looked_at += id.map_or(0, |id| self.routes.paths_to(id).count()).max(1);
            items.extend(id.into_iter().flat_map(&items_of));
            covered += 1;
        }
        Fetched { items, covered }
    }

    fn wanted_history(&self, id: PrefixId, sieve: &Sieve) -> impl Iterator<Item = &Record> {
        let is_wanted = matches!(sieve, Sieve::All | Sieve::Flapping);
        self.routes.history(id).filter(move |_| is_wanted)
    }

    fn import_for(&self, sieve: &Sieve) -> Option<&Import> {
        let Sieve::Neighbor(who, _) = sieve else { return None };
        self.imports.values().rfind(|import| import.peer.id == *who)
    }

    fn passes(&self, id: PrefixId, path: PathId, sieve: &Sieve, env: Env<'_>) -> bool {
        let Routes { paths, sources, attributes, .. } = &self.routes;
        let Some(set) = paths[path].versions.accepted else { return false };
        let (prefix, source) = (self.routes.prefix(id).into(), paths[path].source);
        let route = || attributes.decode(set);
        match sieve {
            Sieve::All => true,
            Sieve::Dampened => self.routes.is_dampened(id, path),
            Sieve::Flapping => self.routes.flaps_of(id, path).is_some(),
            Sieve::OriginState(it) => attributes.sets.header(set).validity.origin() == Some(*it),
            Sieve::AspaState(it) => attributes.sets.header(set).validity.aspa() == Some(*it),
            Sieve::Within(covering) => covering.contains(&prefix),
            Sieve::Covering(covered) => IpNet::contains(&prefix, covered),
            Sieve::Policy(policy) => {
                let best = Best { source, attributes: set };
                let context = path_context(env.bgp, best, sources, attributes);
                policy.judge(&route(), context).decide(prefix).is_some()
            }
            Sieve::Regexp(regex) => regex.is_match(&route().attributes.as_path),
            Sieve::Communities(wanted, exact) => {
                carries(&route().attributes.communities, wanted, *exact)
            }
            Sieve::LargeCommunities(wanted, exact) => {
                carries(&route().attributes.large_communities, wanted, *exact)
            }
            Sieve::Neighbor(who, _) => {
                sources[source].guest.is_none()
                    && sources[source].peer.is_some_and(|peer| peer.id == *who)
            }
        }
    }

    /// What the session has been sent, or else what it has brought, for one prefix.
    fn exchanged(&self, id: PrefixId, import: &Import, stage: Stage) -> Vec<Announcement> {
        let (routes, prefix) = (&self.routes, self.routes.prefix(id));
        if stage == Stage::Advertised {
            let told = self.export.heard_by(import.source, id);
            let from = |source| routes.sources[source].peer.map(|peer| peer.address);
            return (told.into_iter())
                .map(|(path_id, source, route)| Announcement {
                    from: source.and_then(from),
                    ..announcement(prefix, path_id, &route)
                })
                .collect();
        }
        let received = routes.paths_from(import.source, id).filter_map(|path| {
            let versions = routes.paths[path].versions;
            let fate = match versions.accepted {
                _ if routes.prefixes.destinations[id].best_path == Some(path) => Fate::Best,
                Some(_) => Fate::Accepted,
                None => Fate::Denied,
            };
            let route = routes.attributes.decode(versions.received?);
            Some(Announcement {
                from: Some(import.peer.address),
                fate: Some(fate),
                ..announcement(prefix, routes.sender(path).path_id, &route)
            })
        });
        received.collect()
    }
}

fn announcement(nlri: impl Nlri, path_id: u32, route: &rpl::Route) -> Announcement {
    let Attributes { as_path, origin, med, local_pref, .. } = &route.attributes;
    let (rd, prefix) = nlri.destination().split_rd();
    Announcement {
        rd,
        prefix,
        path_id,
        from: None,
        fate: None,
        next_hop: route.next_hop,
        as_path: as_path.to_string(),
        origin: *origin,
        med: *med,
        local_pref: *local_pref,
        communities: texts(&route.attributes.communities),
        extended_communities: texts(&route.attributes.extended_communities),
        large_communities: texts(&route.attributes.large_communities),
        origin_validity: route.validity.origin(),
        aspa_validity: route.validity.aspa(),
    }
}
