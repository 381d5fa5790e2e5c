//! Taking a session's routes in again, under rules that have not changed.

use bgp_wire::Nlri;

use crate::ConnectionId;
use crate::session::Outlet;
use crate::settings::Env;
use crate::table::Table;

impl<N: Nlri> Table<N> {
    /// Sends the peer our prefix filter again or, if it takes none, just asks for its routes.
    pub fn filter_again(&self, connection: ConnectionId, env: Env<'_>, outlet: &mut Outlet<'_>) {
        if let Some(import) =
            self.imports.get(&connection).filter(|it| !it.send_filter(env, outlet))
        {
            outlet.request_refresh(connection, import.peer.family);
        }
    }

    /// From the kept copy if that is whole, and else from the peer.
    pub fn import_again(&mut self, connection: ConnectionId, outlet: &mut Outlet<'_>) {
        let Some(import) = self.imports.get_mut(&connection) else { return };
        if !import.copy_is_whole {
            return outlet.request_refresh(connection, import.peer.family);
        }
        self.to_revisit.extend((!import.is_outdated()).then_some(connection));
        import.outdated.insert_all(self.routes.all());
    }
}
