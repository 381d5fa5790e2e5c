//! `router static`.

use bgp_wire::{Family, VrfName, is_link_local};

use super::interfaces::is_unicast;
use super::{Checker, address_family};
use crate::document::{Block, Entry};
use crate::{StaticRoute, StaticTarget};

impl Checker {
    pub(super) fn static_routes(&mut self, root: &Block) -> Vec<StaticRoute> {
        let Some(block) = root.inside("router static") else { return Vec::new() };
        let mut routes = self.static_routes_of(VrfName::DEFAULT, block);
        for entry in block.all("vrf") {
            if let Some((vrf, block)) = self.vrf_name(entry).zip(entry.block()) {
                routes.extend(self.static_routes_of(vrf, block));
            }
        }
        routes
    }

    fn static_routes_of(&mut self, vrf: VrfName, block: &Block) -> Vec<StaticRoute> {
        let families =
            Family::UNICAST.into_iter().filter_map(|it| address_family(block, it)?.block());
        let routes = families.flat_map(|family| family.all("route")).filter_map(|entry| {
            let next_hop_vrf = entry.vrf("vrf").filter(|&other| other != vrf);
            if entry.has("bfd") && next_hop_vrf.is_some() {
                self.error(entry, "BFD is not supported for a next hop in another VRF");
            }
            let target = target(entry, next_hop_vrf);
            Some(StaticRoute {
                vrf,
                prefix: entry.prefix("prefix")?,
                target: target.map_err(|message| self.error(entry, message)).ok()?,
                next_hop_vrf,
                distance: entry.number("distance").unwrap_or(1),
                tag: entry.number("tag").unwrap_or(0),
                bfd: self.static_bfd(entry),
            })
        });
        routes.collect()
    }
}

fn target(route: &Entry, other_vrf: Option<VrfName>) -> Result<StaticTarget, &'static str> {
    match (route.text("interface"), route.address("next-hop")) {
        (_, Some(next_hop)) if !is_unicast(next_hop) => Err("a next hop must be a unicast address"),
        (Some("Null0"), None) => Ok(StaticTarget::Discard),
        (Some("Null0"), Some(_)) => Err("a route to Null0 takes no next hop"),
        (Some(name), next_hop) => Ok(StaticTarget::Interface { name: name.to_owned(), next_hop }),
        (None, Some(next_hop)) if !is_link_local(next_hop) => Ok(StaticTarget::Recursive(next_hop)),
        (None, Some(_)) => Err("a link-local next hop needs an interface"),
        (None, None) if other_vrf.is_some() => Ok(StaticTarget::LookUp),
        (None, None) => Err("a route cannot leave its packets to its own VRF"),
    }
}
