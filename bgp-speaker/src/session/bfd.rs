//! The sessions as a client of BFD (RFC 5882): which paths to watch, and what a failure ends.

use std::net::IpAddr;

use bgp_wire::ErrorKind;
use config::{BfdTimers, NeighborId};
use oper::bfd::{NeighborBfd, News, Path, Timers, Verdict, Verdicts, Wishes, merge_wishes};
use serde::{Deserialize, Serialize};

use super::neighbor::Neighbor;
use super::{Sessions, Transition};
use crate::Endpoints;
use crate::output::Port;
use crate::settings::Env;

/// A neighbour's `bfd fast-detect`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Watch {
    /// `None` while either address is unknown.
    path: Option<Path>,
    timers: Timers,
    is_strict: bool,
    verdict: Verdict,
}

impl Sessions {
    /// Unless it is strict, BFD starts after a neighbour's first session, as on XR. FRR would reset
    /// a session that came up after its BFD. What a speaker before a cold start left running is
    /// kept.
    pub fn bfd_wishes(&self) -> Wishes {
        let in_use = self.neighbors.values().filter(|neighbor| neighbor.terms.is_ok());
        let watches = in_use.filter_map(|neighbor| {
            let has_begun = neighbor.history.established > 0;
            let watch = neighbor.bfd.as_ref();
            watch.filter(|it| it.is_strict || has_begun || it.verdict != Verdict::Unknown)
        });
        merge_wishes(watches.filter_map(|watch| Some((watch.path.clone()?, watch.timers))))
    }

    /// Follows a change of the settings or of the neighbour's address. `caller` is a connection
    /// that has just been made.
    pub(super) fn aim_bfd(&mut self, who: NeighborId, caller: Option<Endpoints>, env: Env<'_>) {
        let session = self.session_of(who).map(|id| self.connections[&id].endpoints.local.ip());
        if let Some(neighbor) = self.neighbors.get_mut(&who) {
            let is_admitted =
                |it: &_| neighbor.terms.as_ref().is_ok_and(|terms| terms.access.admits(*it));
            let caller = caller.filter(is_admitted);
            neighbor.bfd = neighbor.watch(session, caller, &self.verdicts, env);
        }
    }

    pub fn hear_bfd(&mut self, news: &News, port: &mut Port) {
        self.verdicts.hear(news);
        let changes = self.neighbors.values_mut().filter_map(|neighbor| {
            let watch = neighbor.bfd.as_mut()?;
            let verdict = self.verdicts.of(watch.path.as_ref()?);
            let was_up = std::mem::replace(&mut watch.verdict, verdict) == Verdict::Up;
            (was_up != (verdict == Verdict::Up)).then_some((neighbor.id, verdict, watch.is_strict))
        });
        for (who, verdict, is_strict) in changes.collect::<Vec<_>>() {
            match verdict {
                Verdict::Up => self.dial_at_once(who, port),
                Verdict::Failed { is_independent } => self.end_by_bfd(who, !is_independent, port),
                Verdict::Unknown if is_strict => self.end_by_bfd(who, false, port),
                Verdict::Unknown => {}
            }
        }
    }

    fn dial_at_once(&mut self, who: NeighborId, port: &mut Port) {
        let neighbor = self.neighbors.get_mut(&who).filter(|it| it.connections.is_empty());
        neighbor.into_iter().for_each(|neighbor| neighbor.start_over(port));
    }

    /// A peer whose BFD shares the fate of its BGP may only be restarting, so graceful restart goes
    /// ahead. Otherwise the path has failed, and any restart is given up (RFC 5882 4.3).
    fn end_by_bfd(&mut self, who: NeighborId, may_be_restarting: bool, port: &mut Port) {
        if may_be_restarting {
            self.arrange_restart(who);
        } else {
            self.transitions.push(Transition::Forget(who));
        }
        let connections = self.neighbors.get(&who).map(|it| it.connections.clone());
        for id in connections.into_iter().flatten() {
            self.notify(id, ErrorKind::BFD_DOWN.into(), port);
        }
    }
}

impl Neighbor {
    /// In strict mode, whether it may have no connection now. Until the path is known, one is
    /// needed to learn it.
    pub(super) fn awaits_bfd(&self) -> bool {
        let holds_back =
            |it: &Watch| it.is_strict && it.path.is_some() && it.verdict != Verdict::Up;
        self.bfd.as_ref().is_some_and(holds_back)
    }

    pub(super) fn describe_bfd(&self) -> Option<NeighborBfd> {
        let Watch { path, timers, is_strict, verdict } = self.bfd.as_ref()?;
        Some(NeighborBfd {
            up: *verdict == Verdict::Up,
            strict: *is_strict,
            multihop: path.as_ref().is_some_and(|path| path.link.is_none()),
            interval_ms: timers.interval_ms,
            multiplier: timers.multiplier,
        })
    }

    /// Under an established `session` the path stays, even if its link loses its addresses.
    fn watch(
        &self,
        session: Option<IpAddr>,
        caller: Option<Endpoints>,
        verdicts: &Verdicts,
        env: Env<'_>,
    ) -> Option<Watch> {
        let config = env.bgp.neighbor(self.id)?;
        let config::NeighborBfd { timers: BfdTimers { interval_ms, multiplier }, strict } =
            config.bfd?;
        let earlier = self.bfd.as_ref().and_then(|watch| watch.path.as_ref());
        let path = earlier.filter(|_| session.is_some()).cloned().or_else(|| {
            let peer = caller.map(|it| it.remote.ip()).or(self.address)?;
            let local = session.or(caller.map(|it| it.local.ip()));
            self.path(peer, local.or_else(|| self.likely_source(earlier, env)), config, env)
        });
        let verdict = path.as_ref().map(|path| verdicts.of(path)).unwrap_or_default();
        Some(Watch { path, timers: Timers { interval_ms, multiplier }, is_strict: strict, verdict })
    }

    /// The address of the last connection, while that could be used again.
    fn likely_source(&self, earlier: Option<&Path>, env: Env<'_>) -> Option<IpAddr> {
        let access = &self.terms.as_ref().ok()?.access;
        let interfaces = &env.settings.interfaces;
        let last = earlier.map(|path| path.local).filter(|&local| match access.scope {
            Some(scope) => interfaces.numbered(scope).is_some_and(|it| it.has_address(local)),
            None => access.source.is_none() && interfaces.owner_of(local).is_some(),
        });
        last.or(access.source)
    }

    fn path(
        &self,
        peer: IpAddr,
        local: Option<IpAddr>,
        config: &config::Neighbor,
        env: Env<'_>,
    ) -> Option<Path> {
        let interfaces = &env.settings.interfaces;
        if let Some(scope) = self.terms.as_ref().ok()?.access.scope {
            return Some(Path::single_hop(peer, local?, interfaces.numbered(scope)?));
        }
        let local =
            local.or_else(|| Some(Path::on_subnet(peer, interfaces.towards(peer)?)?.local))?;
        let is_near = config.ebgp_multihop.is_none_or(|hops| hops == 1);
        let link = interfaces.owner_of(local).filter(|it| Path::on_subnet(peer, it).is_some());
        Some(match link.filter(|_| is_near) {
            Some(interface) => Path::single_hop(peer, local, interface),
            None => Path::multihop(
                peer,
                local,
                interfaces.owner_of(local).map(|it| it.vrf).unwrap_or_default(),
            ),
        })
    }
}
