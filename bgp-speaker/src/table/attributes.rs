//! Attribute sets, interned in wire form beside the few numbers that best path needs.

use bgp_wire::{AsWidth, Attributes};
use oper::InterfaceIndex;
use oper::route::Gateway;
use serde::{Deserialize, Serialize};

use super::best_path::Summary;
use super::gateways::{Gateways, Tracked};
use crate::settings::is_link_local;
use crate::store::{HashKey, Id, Interned, Interner};

/// Attributes, next hop and weight.
pub(crate) type AttributesId = Id<Interned<Summary>>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AttributeStore {
    pub sets: Interner<Summary>,
    pub gateways: Gateways,
    #[serde(skip)]
    scratch: Vec<u8>,
}

impl AttributeStore {
    pub fn new(key: HashKey) -> Self {
        Self { sets: Interner::new(key), gateways: Gateways::default(), scratch: Vec::new() }
    }

    /// The caller becomes a user of the set. `link` is where a link-local next hop lies.
    pub fn intern(&mut self, route: &rpl::Route, link: Option<InterfaceIndex>) -> AttributesId {
        let scope = link.filter(|_| is_link_local(route.next_hop));
        let gateway = self.gateways.id_of(Gateway { address: route.next_hop, scope });
        self.scratch.clear();
        route.attributes.encode(AsWidth::FourBytes, &mut self.scratch);
        let (id, is_new) = self.sets.intern(Summary::of(route, gateway), &self.scratch);
        if is_new {
            self.gateways.retain(gateway);
        }
        id
    }

    #[inline]
    pub fn release(&mut self, id: AttributesId) {
        if let Some(summary) = self.sets.release(id) {
            self.gateways.release(summary.gateway);
        }
    }

    #[inline]
    pub fn gateway(&self, id: AttributesId) -> &Tracked {
        self.gateways.get(self.sets.header(id).gateway)
    }

    pub fn decode(&self, id: AttributesId) -> rpl::Route {
        rpl::Route {
            attributes: Attributes::from_encoded(self.sets.bytes(id)),
            next_hop: self.gateway(id).gateway.address,
            weight: self.sets.header(id).weight,
            effects: rpl::Effects::default(),
        }
    }
}
