//! What the engine's caller needs to know to set up sockets.

use oper::Interface;

use super::Engine;
use crate::{ConnectionId, Endpoints, Transport, UnnumberedLink};

impl Engine {
    /// For a connection that has come in. `None` if it is from no neighbour, or an idle one.
    pub fn transport_for(&self, endpoints: Endpoints) -> Option<Transport> {
        let instance = self.instance(endpoints.vrf)?;
        instance.sessions.transport_for(endpoints, &instance.settings)
    }

    /// For a connection that the engine has. A commit may change its DSCP.
    pub fn transport_of(&self, id: ConnectionId) -> Option<&Transport> {
        self.instance_of(id).sessions.transport_of(id)
    }

    /// The links on which to send router advertisements, and to listen for them.
    pub fn unnumbered_links(&self) -> impl Iterator<Item = UnnumberedLink> {
        self.instances().flat_map(|it| it.sessions.unnumbered_links())
    }

    /// The BFD sessions that the neighbours need. Any input may change them.
    pub fn bfd_wishes(&self) -> oper::bfd::Wishes {
        self.instances().flat_map(|it| it.sessions.bfd_wishes()).collect()
    }

    /// Those of all VRFs.
    pub fn interfaces(&self) -> &[Interface] {
        &self.interfaces
    }
}
