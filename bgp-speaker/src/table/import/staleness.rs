//! Paths that are kept though the peer has not sent them again: through its restart (RFC 4724,
//! 8538), long after it (RFC 9494 or route retention), or through a refresh (RFC 7313).
//!
//! A path is stale if it is of an earlier generation than its source, so becoming stale costs
//! nothing. Only the marks of the long phases, and the removal, walk the table.

use std::time::Duration;

use bgp_wire::{Community, Nlri};
use oper::conduct::StalePhase;
use serde::{Deserialize, Serialize};

use super::Import;
use crate::Time;
use crate::output::Port;
use crate::session::Parting;
use crate::settings::Env;
use crate::table::filter::{Filter, FilterId};
use crate::table::prefixes::PrefixId;
use crate::table::routes::{Routes, Versions};
use crate::table::source::Peer;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Staleness {
    pub phase: StalePhase,
    pub until: Time,
    /// The session is down.
    is_away: bool,
    /// When `stalepath-time` ends, from the peer's first return. Flaps do not put it off.
    limit: Option<Time>,
    /// The retention policy with which the paths are marked.
    retention: Option<FilterId>,
}

/// What has just become of a session's stale paths.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fate {
    /// The session has ended, and nothing is kept.
    Dropped,
    Kept(StalePhase),
    Removed,
}

impl Fate {
    /// For the log.
    pub fn text(self) -> Option<&'static str> {
        match self {
            Self::Dropped | Self::Kept(StalePhase::Refreshing) => None,
            Self::Kept(StalePhase::Restarting) => Some("kept for graceful restart"),
            Self::Kept(StalePhase::LongLived) => Some("kept as long-lived"),
            Self::Kept(StalePhase::Retained) => Some("kept under the retention policy"),
            Self::Removed => Some("now removed"),
        }
    }
}

/// How long each phase lasts for one peer and family, if it applies.
struct Grace<'a> {
    restart: Option<Duration>,
    stale: Duration,
    long_lived: Option<Duration>,
    retention: Option<&'a config::Retention>,
}

impl<'a> Grace<'a> {
    fn of(peer: &Peer, env: Env<'a>) -> Option<Self> {
        let neighbor = env.neighbor(peer)?;
        let (config, ours) = (neighbor.families[peer.family].as_ref()?, neighbor.conduct.restart);
        let theirs = peer
            .capabilities
            .graceful_restart
            .filter(|it| ours.enabled && it.preserved[peer.family].is_some());
        let long_lived =
            peer.capabilities.long_lived.and_then(|it| it[peer.family]).zip(config.long_lived);
        let long_lived = long_lived.map(|(theirs, ours)| theirs.stale_time.min(ours.accept));
        Some(Self {
            restart: theirs.map(|it| Duration::from_secs(it.restart_time.into())),
            stale: Duration::from_secs(ours.stale_time.into()),
            long_lived: long_lived.filter(|&it| it > 0).map(|it| Duration::from_secs(it.into())),
            retention: config.retention.as_ref().filter(|_| theirs.is_some()),
        })
    }

    fn long_phase(&self) -> Option<(StalePhase, Duration)> {
        let retained = self.retention.map(|it| (StalePhase::Retained, it.time));
        self.long_lived.map(|time| (StalePhase::LongLived, time)).or(retained)
    }

    fn allows(&self, phase: StalePhase) -> bool {
        match phase {
            StalePhase::Refreshing => true,
            StalePhase::Restarting => self.restart.is_some(),
            long => self.long_phase().is_some_and(|(phase, _)| phase == long),
        }
    }
}

impl Import {
    pub fn is_away(&self) -> bool {
        self.staleness.is_some_and(|it| it.is_away)
    }

    pub fn is_refreshing(&self) -> bool {
        self.staleness.is_some_and(|it| it.phase == StalePhase::Refreshing)
    }

    /// The peer is back, and its End-of-RIB is awaited.
    pub fn is_recovering(&self) -> bool {
        self.staleness.is_some() && !self.is_refreshing()
    }

    pub fn end_staleness(&mut self) {
        self.staleness = None;
    }

    /// Returns whether the marker counts, which it does not before End-of-RIB (RFC 7313 4).
    pub fn begin_refresh<N: Nlri>(
        &mut self,
        routes: &mut Routes<N>,
        env: Env<'_>,
        port: &mut Port,
    ) -> bool {
        let counts = self.peer.capabilities.enhanced_refresh && !self.is_recovering();
        let Some(grace) = Grace::of(&self.peer, env).filter(|_| counts) else {
            return false;
        };
        routes.sources[self.source].start_generation();
        self.enter(StalePhase::Refreshing, port.now + grace.stale, false, port);
        true
    }

    pub fn lose_session<N: Nlri>(
        &mut self,
        parting: Parting,
        routes: &mut Routes<N>,
        env: Option<Env<'_>>,
        port: &mut Port,
    ) -> Fate {
        let Some(grace) = env.and_then(|env| Grace::of(&self.peer, env)) else {
            return Fate::Dropped;
        };
        let long_phase = grace.long_phase();
        let source = &mut routes.sources[self.source];
        if parting == Parting::Final
            || (parting == Parting::Silent && long_phase.is_none())
            || source.paths == 0
        {
            return Fate::Dropped;
        }
        let earlier = self.staleness.filter(|it| it.phase != StalePhase::Refreshing);
        let survives_flaps =
            self.peer.capabilities.graceful_restart.is_some_and(|it| it.survives_notification);
        if earlier.is_some() && long_phase.is_none() && !survives_flaps {
            source.oldest_kept = source.generation;
        }
        source.start_generation();
        let (phase, until) = match (earlier, grace.restart, long_phase) {
            (Some(earlier), ..) if earlier.phase != StalePhase::Restarting => {
                (earlier.phase, earlier.until)
            }
            (_, Some(time), _) => {
                let limit = earlier.and_then(|it| it.limit);
                (
                    StalePhase::Restarting,
                    limit.map_or(port.now + time, |it| it.min(port.now + time)),
                )
            }
            (_, None, Some((phase, time))) => (phase, port.now + time),
            (_, None, None) => return Fate::Dropped,
        };
        self.enter(phase, until, true, port);
        self.order_marks(&grace, routes);
        Fate::Kept(phase)
    }

    /// The import of the peer's next session, if the stale paths are to stay until it has sent its
    /// table. They do only if its forwarding has survived, and it is still the same to us.
    pub fn resumed_by(&self, peer: Peer, env: Env<'_>, port: &mut Port) -> Option<Self> {
        let (mut staleness, grace) = (self.staleness?, Grace::of(&peer, env)?);
        let identity = |it: &Peer| {
            (it.family, it.address, it.asn, it.local_as, it.router_id, it.reflector_client)
        };
        let preserved = match staleness.phase {
            StalePhase::LongLived => peer.capabilities.long_lived?[peer.family]?.preserved,
            _ => peer.capabilities.graceful_restart?.preserved[peer.family]?,
        };
        if !preserved || identity(&peer) != identity(&self.peer) {
            return None;
        }
        if staleness.phase != StalePhase::LongLived {
            staleness.until = *staleness.limit.get_or_insert(port.now + grace.stale);
            port.alarm.ring_by(staleness.until);
        }
        Some(Self {
            staleness: Some(Staleness { is_away: false, ..staleness }),
            outdated: self.outdated.clone(),
            ..Self::new(self.source, peer, env)?
        })
    }

    /// Follows the clock and the configuration.
    pub fn age<N: Nlri>(
        &mut self,
        routes: &Routes<N>,
        env: Option<Env<'_>>,
        port: &mut Port,
    ) -> Option<Fate> {
        let Staleness { phase, until, is_away, retention, .. } = self.staleness?;
        let grace = env.and_then(|env| Grace::of(&self.peer, env));
        let Some(grace) = grace.filter(|it| it.allows(phase)) else { return Some(Fate::Removed) };
        if !port.is_due(until) {
            let is_edited = retention.is_some()
                && retention != grace.retention.map(|it| Filter::Policy(&it.policy).id());
            is_edited.then(|| self.order_marks(&grace, routes))?;
            return Some(Fate::Kept(phase));
        }
        let next = grace.long_phase().filter(|_| is_away && phase == StalePhase::Restarting);
        let Some((phase, time)) = next else { return Some(Fate::Removed) };
        self.enter(phase, port.now + time, true, port);
        self.staleness.iter_mut().for_each(|it| it.limit = None);
        self.order_marks(&grace, routes);
        Some(Fate::Kept(phase))
    }

    fn enter(&mut self, phase: StalePhase, until: Time, is_away: bool, port: &mut Port) {
        let limit = self.staleness.and_then(|it| it.limit);
        self.staleness = Some(Staleness { phase, until, is_away, limit, retention: None });
        port.alarm.ring_by(until);
    }

    fn order_marks<N: Nlri>(&mut self, grace: &Grace<'_>, routes: &Routes<N>) {
        if let Some(staleness) =
            self.staleness.as_mut().filter(|it| it.phase != StalePhase::Restarting)
        {
            staleness.retention = grace.retention.map(|it| Filter::Policy(&it.policy).id());
            self.outdated.insert_all(routes.all());
        }
    }

    /// Puts the marks of a long phase on the stale paths to these prefixes.
    pub(super) fn mark_stale_paths<N: Nlri>(
        &self,
        ids: &[PrefixId],
        routes: &mut Routes<N>,
        env: Env<'_>,
    ) {
        let retention = match self.staleness.map(|it| it.phase) {
            Some(StalePhase::LongLived) => None,
            Some(StalePhase::Retained) => Grace::of(&self.peer, env).and_then(|it| it.retention),
            _ => return,
        };
        for &id in ids {
            let stale = routes.paths_from(self.source, id).filter(|&path| routes.is_stale(path));
            for path in stale.collect::<Vec<_>>() {
                let versions = routes.paths[path].versions;
                let Some(mut route) = versions.accepted.map(|set| routes.attributes.decode(set))
                else {
                    continue;
                };
                let marked = match retention {
                    Some(it) => {
                        it.policy.evaluate(routes.prefix(id).into(), &route, self.context(env))
                    }
                    None if route.attributes.communities.contains(&Community::NO_LLGR) => None,
                    None => {
                        route.attributes.add_community(Community::LLGR_STALE);
                        Some(route)
                    }
                };
                let accepted =
                    marked.and_then(|route| routes.attributes.try_intern(&route, self.peer.link));
                routes.amend(id, path, Versions { accepted, ..versions });
                accepted.into_iter().for_each(|set| routes.attributes.release(set));
            }
        }
    }
}
