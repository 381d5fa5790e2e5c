//! What the VPN tables need to know about the VRFs and the neighbours.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use bgp_wire::{ExtendedCommunity, Family, Membership, PerFamily, RouteDistinguisher, VrfName};
use config::{Bgp, Neighbor, RdChoice};
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Vpns {
    /// The route targets that some VRF imports, by VPN family.
    pub imported: PerFamily<Arc<BTreeSet<ExtendedCommunity>>>,
    /// A route reflector keeps routes that no VRF of its own wants.
    pub is_reflector: PerFamily<bool>,
    owners: BTreeMap<RouteDistinguisher, VrfName>,
    rds: BTreeMap<VrfName, RouteDistinguisher>,
    /// Those of `rd auto`. A VRF keeps its own while others come and go.
    numbers: BTreeMap<VrfName, u16>,
}

impl Vpns {
    pub fn reconfigure(&mut self, bgp: Option<&Bgp>, router_id: Option<Ipv4Addr>) {
        let Some(bgp) = bgp else { return *self = Self::default() };
        let vrfs = || bgp.vrfs.iter().filter_map(|(&name, it)| Some((name, it.vrf.as_ref()?)));
        for family in Family::VPN {
            let families = vrfs().filter_map(|(_, vrf)| vrf.families[family.unicast()].as_ref());
            self.imported[family] =
                Arc::new(families.flat_map(|it| &it.import_targets).copied().collect());
            self.is_reflector[family] = bgp.neighbors.values().any(|it| is_client(it, family));
        }
        self.assign_rds(
            vrfs().filter_map(|(name, vrf)| Some((name, vrf.rd?))).collect(),
            router_id,
        );
    }

    fn assign_rds(&mut self, choices: BTreeMap<VrfName, RdChoice>, router_id: Option<Ipv4Addr>) {
        let given = choices.iter().filter_map(|(&name, choice)| match choice {
            RdChoice::Given(rd) => Some((*rd, name)),
            RdChoice::Auto => None,
        });
        self.owners = given.collect();
        if let Some(router_id) = router_id {
            let rd = |number| RouteDistinguisher::of_address(router_id, number);
            self.numbers.retain(|name, number| {
                choices.get(name) == Some(&RdChoice::Auto)
                    && !self.owners.contains_key(&rd(*number))
            });
            let taken: BTreeSet<_> = self.numbers.values().copied().collect();
            let mut free = (0..=u16::MAX)
                .filter(|it| !taken.contains(it) && !self.owners.contains_key(&rd(*it)));
            for (&name, _) in choices.iter().filter(|(_, choice)| **choice == RdChoice::Auto) {
                let number = self.numbers.get(&name).copied().or_else(|| free.next());
                self.numbers.extend(number.map(|number| (name, number)));
            }
            self.owners.extend(self.numbers.iter().map(|(&name, &number)| (rd(number), name)));
        }
        self.rds = self.owners.iter().map(|(&rd, &name)| (name, rd)).collect();
    }

    pub fn rd_of(&self, vrf: VrfName) -> Option<RouteDistinguisher> {
        self.rds.get(&vrf).copied()
    }

    pub fn owner_of(&self, rd: RouteDistinguisher) -> Option<VrfName> {
        self.owners.get(&rd).copied()
    }

    /// What we ask for under route-target constraint. We need every route if we are to retain
    /// more than we import, or reflect to a peer that cannot say what it needs.
    pub fn memberships(&self, bgp: &Bgp, has_silent_peer: bool) -> BTreeSet<Membership> {
        let retains = |family| bgp.family(family).is_some_and(|it| it.retained_targets.is_some());
        let needs_all = has_silent_peer || Family::VPN.into_iter().any(retains);
        let targets = Family::VPN.into_iter().flat_map(|family| self.imported[family].iter());
        (targets.map(|&target| Membership::new(bgp.public_as(), target)))
            .chain(needs_all.then(Membership::default))
            .collect()
    }
}

fn is_client(neighbor: &Neighbor, family: Family) -> bool {
    neighbor.families[family].as_ref().is_some_and(|it| it.route_reflector_client)
}
