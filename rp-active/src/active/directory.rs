//! Finding the connection that a segment belongs to.

use std::collections::HashMap;

use bgp_speaker::{ConnectionId, Endpoints};
use bgp_wire::VrfName;

/// For each set of addresses and ports, the connection that has it in each VRF.
#[derive(Default)]
pub(super) struct Directory(HashMap<Endpoints, Vec<(VrfName, ConnectionId)>>);

impl Directory {
    /// The peer may open another connection from the same port, which then takes the place.
    pub fn insert(&mut self, endpoints: Endpoints, id: ConnectionId) {
        let users = self.0.entry(without_vrf(endpoints)).or_default();
        users.retain(|&(vrf, _)| vrf != endpoints.vrf);
        users.push((endpoints.vrf, id));
    }

    pub fn remove(&mut self, endpoints: Endpoints, id: ConnectionId) {
        let key = without_vrf(endpoints);
        let users = self.0.entry(key).or_default();
        users.retain(|&(_, user)| user != id);
        if users.is_empty() {
            self.0.remove(&key);
        }
    }

    pub fn get(&self, endpoints: Endpoints) -> Option<ConnectionId> {
        let mut users = self.0.get(&without_vrf(endpoints))?.iter();
        users.find_map(|&(vrf, id)| (vrf == endpoints.vrf).then_some(id))
    }

    /// A RST that no socket has sent bears no mark, and so seems to be the default VRF's.
    pub fn could_be_reset_by(&self, endpoints: Endpoints) -> bool {
        self.0.contains_key(&endpoints) || self.get(endpoints).is_some()
    }
}

fn without_vrf(endpoints: Endpoints) -> Endpoints {
    Endpoints { vrf: VrfName::DEFAULT, ..endpoints }
}
