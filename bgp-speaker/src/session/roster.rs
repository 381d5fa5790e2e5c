//! Who the neighbours are: those that are configured, those that have called from a range, and
//! those that are found on a link.

use std::net::{IpAddr, Ipv6Addr};

use bgp_wire::{Asn, ErrorKind};
use config::{LinkName, NeighborId};
use oper::InterfaceIndex;
use oper::bgp::SessionState;

use super::Sessions;
use super::neighbor::Neighbor;
use super::terms::Terms;
use crate::output::Port;
use crate::settings::{Env, Settings};
use crate::{ConnectionId, Endpoints, Notice, Transport};

/// A link on which a neighbour is to be found by its router advertisements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnnumberedLink {
    pub neighbor: NeighborId,
    pub scope: InterfaceIndex,
    pub own_address: IpAddr,
    /// Where the neighbour was last heard from.
    pub far_address: Option<IpAddr>,
}

impl Sessions {
    /// Drops the neighbours that the settings no longer allow, and adds those that they name.
    pub(super) fn update_roster(&mut self, settings: &Settings, port: &mut Port) {
        let gone = self.neighbors.keys().copied().filter(|&who| settings.neighbor(who).is_none());
        for who in gone.collect::<Vec<_>>() {
            self.reset(who, ErrorKind::PEER_DECONFIGURED, None, port);
            self.forget(who);
        }
        self.callers.clear();
        let Some(env) = Env::of(settings) else { return };
        for (&who, config) in
            env.bgp.neighbors.iter().filter(|(who, _)| !matches!(who, NeighborId::Range(_)))
        {
            self.neighbors
                .entry(who)
                .or_insert_with(|| Neighbor::new(who, Terms::of(who, config, env), port.now));
        }
        for neighbor in self.neighbors.values_mut() {
            neighbor.follow_config(env);
            if let Some(range) = neighbor.range() {
                *self.callers.entry(range).or_default() += 1;
            }
        }
    }

    /// Which neighbour a connection would be with, if there were one.
    pub(super) fn identify(&self, endpoints: Endpoints, settings: &Settings) -> NeighborId {
        let by_address = NeighborId::Address(endpoints.remote.ip());
        let access =
            self.neighbors.get(&by_address).and_then(|it| Some(&it.terms.as_ref().ok()?.access));
        let scope = endpoints.scope.filter(|_| access.is_none_or(|it| it.scope != endpoints.scope));
        scope.and_then(|scope| named_by_link(scope, settings)).unwrap_or(by_address)
    }

    /// The socket options for a connection that has come in. `None` if it would be closed.
    pub fn transport_for(&self, endpoints: Endpoints, settings: &Settings) -> Option<Transport> {
        let who = self.identify(endpoints, settings);
        match self.neighbors.get(&who) {
            Some(neighbor) => Some(neighbor.terms.as_ref().ok()?.access.transport.clone()),
            None => Some(terms_of_caller(who, Env::of(settings)?)?.access.transport),
        }
    }

    /// Makes a neighbour of a caller from a range, if there is room for it.
    pub(super) fn enrol(&mut self, who: NeighborId, env: Env<'_>, port: &mut Port) {
        let Some((range, config)) =
            env.bgp.range_of(who).filter(|_| !self.neighbors.contains_key(&who))
        else {
            return;
        };
        let Some(terms) = terms_of_caller(who, env) else { return };
        let (count, limit) =
            (self.callers.entry(range).or_default(), config.range_limits.maximum_peers);
        if *count >= limit {
            return port.log_sparingly(
                &mut self.full_range_quiet_until,
                Notice::RangeFull(who, range, limit),
            );
        }
        *count += 1;
        let mut neighbor = Neighbor::new(who, Ok(terms), port.now);
        port.alarm.ring_by(port.now + config.range_limits.idle_watch_time);
        neighbor.follow_config(env);
        self.neighbors.insert(who, neighbor);
    }

    /// Forgets the callers that have stayed away for their `idle-watch-time`, but for those that
    /// are `still_needed`.
    pub fn forget_idle_callers(
        &mut self,
        port: &mut Port,
        still_needed: impl Fn(NeighborId) -> bool,
    ) {
        if self.callers.is_empty() {
            return;
        }
        let idle = self.neighbors.values_mut().filter_map(|neighbor| {
            let is_needed = |who| self.holds.contains_key(&who) || still_needed(who);
            neighbor.has_stayed_away(port, is_needed).then_some(neighbor.id)
        });
        for who in idle.collect::<Vec<_>>() {
            self.forget(who);
        }
    }

    fn forget(&mut self, who: NeighborId) {
        self.holds.remove(&who);
        if let Some(range) = self.neighbors.remove(&who).and_then(|neighbor| neighbor.range()) {
            self.callers.entry(range).and_modify(|count| *count -= 1);
        }
    }

    /// With `remote-as-list`, an OPEN says which of the ASes the neighbour is in.
    pub fn learn_as(&mut self, id: ConnectionId, asn: Asn, settings: &Settings) {
        let Some(who) = self.neighbor_of(id) else { return };
        let Some(neighbor) = self.neighbors.get_mut(&who) else { return };
        let list = settings.neighbor(who).and_then(|config| config.remote_as_list.as_ref());
        let is_settled = neighbor
            .connections
            .iter()
            .any(|id| self.connections[id].session_state() > SessionState::OpenSent);
        if let Ok(terms) = &mut neighbor.terms
            && list.is_some_and(|list| list.contains(&asn) && !is_settled)
        {
            (terms.remote_as, neighbor.chosen_as) = (asn, Some(asn));
        }
    }

    /// A neighbour that has a connection is where that says, whoever else is on its link.
    pub fn hear_router(
        &mut self,
        scope: InterfaceIndex,
        address: Ipv6Addr,
        settings: &Settings,
        port: &mut Port,
    ) {
        let neighbor = named_by_link(scope, settings).and_then(|who| self.neighbors.get_mut(&who));
        if let Some(neighbor) = neighbor.filter(|it| it.connections.is_empty())
            && neighbor.address.replace(address.into()) != Some(address.into())
        {
            neighbor.start_over(port);
            let who = neighbor.id;
            Env::of(settings).into_iter().for_each(|env| self.aim_bfd(who, None, env));
        }
    }

    pub fn unnumbered_links(&self) -> impl Iterator<Item = UnnumberedLink> {
        let unnumbered = self.neighbors.values().filter(|it| it.id.address().is_none());
        unnumbered.filter_map(|neighbor| {
            let access = &neighbor.terms.as_ref().ok()?.access;
            let (scope, own_address) = access.scope.zip(access.source)?;
            Some(UnnumberedLink {
                neighbor: neighbor.id,
                scope,
                own_address,
                far_address: neighbor.address,
            })
        })
    }
}

fn named_by_link(scope: InterfaceIndex, settings: &Settings) -> Option<NeighborId> {
    LinkName::new(&settings.interfaces.numbered(scope)?.name).map(NeighborId::Interface)
}

fn terms_of_caller(who: NeighborId, env: Env<'_>) -> Option<Terms> {
    Terms::of(who, env.bgp.range_of(who)?.1, env).ok()
}
