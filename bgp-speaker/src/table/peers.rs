//! Sessions come to a table, speak to it and leave it.

use bgp_wire::{Nlri, RefreshKind, Update};
use config::NeighborId;
use oper::conduct::StalePaths;

use super::Table;
use super::import::{Fate, Import};
use super::source::{Peer, Source};
use crate::output::Port;
use crate::session::{Outlet, Parting};
use crate::settings::Env;
use crate::{ConnectionId, Notice, Time};

impl<N: Nlri> Table<N> {
    /// A peer that has restarted gracefully gets its old source back, so that a route which it
    /// sends again unchanged changes nothing.
    pub fn add_peer(&mut self, peer: Peer, env: Env<'_>, outlet: &mut Outlet<'_>) {
        let earlier = self.ageing.get(&peer.id).and_then(|id| self.imports.get(id));
        let resumed = earlier.and_then(|it| it.resumed_by(peer, env, outlet.port));
        let import = match resumed {
            Some(import) => {
                let earlier = self.ageing.insert(peer.id, peer.connection);
                earlier.map(|connection| self.imports.remove(&connection));
                self.routes.sources[import.source].peer = Some(peer);
                self.to_revisit.push(peer.connection);
                Some(import)
            }
            None => {
                self.forget(peer.id, outlet.port);
                Import::new(self.routes.sources.insert(Source::of_peer(peer)), peer, env)
            }
        };
        let Some(import) = import else { return };
        import.send_filter(env, outlet);
        self.export.join(import.source, peer, &self.routes, env);
        self.export.await_filter(import.source, outlet.port);
        self.imports.insert(peer.connection, import);
        self.note_whom_to_trust(env);
    }

    pub fn remove_peer(
        &mut self,
        connection: ConnectionId,
        parting: Parting,
        env: Option<Env<'_>>,
        port: &mut Port,
    ) {
        let Some(import) = self.imports.get_mut(&connection) else { return };
        self.export.leave(import.source);
        let fate = import.lose_session(parting, &mut self.routes, env, port);
        self.ageing.insert(import.peer.id, connection);
        self.carry_out(connection, fate, port);
    }

    pub fn has_stale_paths(&self, who: NeighborId) -> bool {
        self.ageing.contains_key(&who)
    }

    pub fn stale_paths(&self, who: NeighborId, now: Time) -> Option<StalePaths> {
        let import = self.imports.get(self.ageing.get(&who)?)?;
        let (staleness, count) =
            (import.staleness?, self.routes.sources[import.source].stale_paths());
        Some(StalePaths {
            count,
            phase: staleness.phase,
            seconds_left: (staleness.until - now).as_secs(),
        })
    }

    /// Drops the routes that are kept for a neighbour that is away.
    pub fn forget(&mut self, who: NeighborId, port: &mut Port) {
        let away = self.ageing.get(&who).filter(|id| self.imports[*id].is_away());
        if let Some(&connection) = away {
            self.carry_out(connection, Fate::Removed, port);
        }
    }

    pub fn peer(&self, connection: ConnectionId) -> Option<Peer> {
        self.imports.get(&connection).map(|import| import.peer)
    }

    /// Takes what the UPDATE holds for this family, if the session speaks it.
    pub fn receive(
        &mut self,
        connection: ConnectionId,
        update: &Update<'_>,
        env: Env<'_>,
        port: &mut Port,
    ) {
        let Some(import) = self.imports.get_mut(&connection) else { return };
        self.to_recount.extend(import.quota.is_limited().then_some(connection));
        import.receive(update, &mut self.routes, env);
        if update.end_of_rib == Some(import.peer.family) && import.is_recovering() {
            self.carry_out(connection, Fate::Removed, port);
        }
    }

    pub fn hear_refresh(
        &mut self,
        connection: ConnectionId,
        kind: &RefreshKind,
        env: Env<'_>,
        outlet: &mut Outlet<'_>,
    ) {
        let Some(import) = self.imports.get_mut(&connection) else { return };
        match kind {
            RefreshKind::Begin => {
                if import.begin_refresh(&mut self.routes, env, outlet.port) {
                    self.ageing.insert(import.peer.id, connection);
                }
            }
            RefreshKind::End if import.is_refreshing() => {
                self.carry_out(connection, Fate::Removed, outlet.port)
            }
            RefreshKind::End => {}
            RefreshKind::Request => self.refresh(&[connection], outlet),
            RefreshKind::Filter { immediate, changes } => {
                if !self.export.change_filter(import.source, changes) {
                    outlet.port.log(Notice::FilterTooLarge(import.peer.id, import.peer.family));
                }
                if *immediate {
                    self.refresh(&[connection], outlet);
                }
            }
        }
    }

    /// Sends the peers everything again.
    pub fn refresh(&mut self, connections: &[ConnectionId], outlet: &mut Outlet<'_>) {
        let sources = connections.iter().filter_map(|id| Some(self.imports.get(id)?.source));
        self.export.refresh(&sources.collect(), &self.routes, outlet);
    }

    pub(super) fn reconfigure_imports(&mut self, env: Env<'_>, outlet: &mut Outlet<'_>) {
        self.to_revisit.clear();
        for (&connection, import) in &mut self.imports {
            import.reconfigure(&mut self.routes, env, outlet);
            self.to_revisit.extend(import.is_outdated().then_some(connection));
        }
        self.age_stale_paths(Some(env), outlet.port);
    }

    pub(super) fn age_stale_paths(&mut self, env: Option<Env<'_>>, port: &mut Port) {
        for connection in self.ageing.values().copied().collect::<Vec<_>>() {
            let import = self.imports.get_mut(&connection);
            if let Some(fate) = import.and_then(|it| it.age(&self.routes, env, port)) {
                self.carry_out(connection, fate, port);
            }
        }
    }

    fn carry_out(&mut self, connection: ConnectionId, fate: Fate, port: &mut Port) {
        let Some(import) = self.imports.get_mut(&connection) else { return };
        let (who, id) = (import.peer.id, import.source);
        let source = &mut self.routes.sources[id];
        let stale = source.stale_paths();
        if let Some(text) = fate.text().filter(|_| stale > 0) {
            port.log(Notice::StalePaths(who, import.peer.family, stale, text));
        }
        let mut needs_purge = stale > 0 && source.oldest_kept > 0;
        if matches!(fate, Fate::Dropped | Fate::Removed) {
            source.oldest_kept = source.generation;
            source.gone = fate == Fate::Dropped || import.is_away();
            needs_purge = if source.gone { source.paths > 0 } else { stale > 0 };
            import.end_staleness();
            self.ageing.remove(&who);
        }
        if source.gone {
            self.routes.attributes.gateways.abandon_those_of(id);
            self.imports.remove(&connection);
            self.routes.forget_if_spent(id);
        } else if import.is_outdated() && !self.to_revisit.contains(&connection) {
            self.to_revisit.push(connection);
        }
        if needs_purge {
            self.to_purge.insert_all(self.routes.all());
        }
    }
}
