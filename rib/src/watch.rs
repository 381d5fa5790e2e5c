//! What resolution has depended on, so that a change unsettles only the VRFs that it may affect.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bgp_wire::VrfName;
use ipnet::IpNet;

/// What has been asked of one table since it last changed.
#[derive(Default)]
pub struct Consulted {
    /// Only a route that covers one of them can change an answer.
    pub addresses: BTreeSet<IpAddr>,
    /// The other VRFs whose searches have come here.
    pub readers: BTreeSet<VrfName>,
}

impl Consulted {
    pub fn has_address_in(&self, prefix: IpNet) -> bool {
        let next = self.addresses.range(prefix.addr()..).next();
        next.is_some_and(|address| prefix.contains(address))
    }
}

#[derive(Default)]
pub struct Watch {
    consulted: BTreeMap<VrfName, Consulted>,
    unsettled: BTreeSet<VrfName>,
}

impl Watch {
    pub fn of(&mut self, vrf: VrfName) -> &mut Consulted {
        self.consulted.entry(vrf).or_default()
    }

    pub fn unsettle(&mut self, vrf: VrfName) {
        self.unsettled.insert(vrf);
    }

    pub fn is_unsettled(&self, vrf: VrfName) -> bool {
        self.unsettled.contains(&vrf)
    }

    /// The VRFs in which everything must be resolved again. A search notes every table that it
    /// enters, so the readers of readers need not follow.
    pub fn take_due(&mut self) -> BTreeSet<VrfName> {
        let mut due = std::mem::take(&mut self.unsettled);
        let forgotten: Vec<_> = due.iter().filter_map(|vrf| self.consulted.remove(vrf)).collect();
        due.extend(forgotten.into_iter().flat_map(|consulted| consulted.readers));
        due
    }
}
