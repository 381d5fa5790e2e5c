//! Attribute sets, interned in wire form beside the few numbers that best path needs.

use bgp_wire::{AsWidth, Attributes, is_link_local};
use oper::InterfaceIndex;
use oper::route::{Gateway, Reachability};
use serde::{Deserialize, Serialize};

use super::best_path::Summary;
use super::gateways::{Gateways, Tracked};
use super::source::SourceId;
use crate::store::{HashKey, Id, Interned, Interner};

/// Within this, the length of each attribute fits its field. No message could hold more.
pub(crate) const MAX_ENCODED_LEN: usize = bgp_wire::MAX_EXTENDED_MESSAGE_LEN;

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

    /// For a peer's route, which is refused if its attributes are too long to be read back.
    pub fn try_intern(
        &mut self,
        route: &rpl::Route,
        link: Option<InterfaceIndex>,
    ) -> Option<AttributesId> {
        self.try_intern_via(route, gateway_on(route, link))
    }

    pub fn try_intern_via(&mut self, route: &rpl::Route, gateway: Gateway) -> Option<AttributesId> {
        let id = self.intern_via(route, gateway);
        if self.sets.bytes(id).len() > MAX_ENCODED_LEN {
            self.release(id);
            return None;
        }
        Some(id)
    }

    /// The caller becomes a user of the set. `link` is where a link-local next hop lies.
    pub fn intern(&mut self, route: &rpl::Route, link: Option<InterfaceIndex>) -> AttributesId {
        self.intern_via(route, gateway_on(route, link))
    }

    fn intern_via(&mut self, route: &rpl::Route, gateway: Gateway) -> AttributesId {
        let gateway = self.gateways.id_of(gateway);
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

    #[inline]
    pub fn note_supplier(&mut self, id: AttributesId, source: SourceId) {
        self.gateways.note_supplier(self.sets.header(id).gateway, source);
    }

    /// The IGP metric, if traffic has somewhere to go.
    #[inline]
    pub fn metric(&self, summary: &Summary) -> Option<u32> {
        if summary.discard { Some(0) } else { self.gateways.get(summary.gateway).metric() }
    }

    /// Takes a set from another store, with what is known there of its gateway.
    pub fn copy(&mut self, id: AttributesId, from: &Self) -> AttributesId {
        let Tracked { gateway, reachability, .. } = *from.gateway(id);
        let mut summary = *from.sets.header(id);
        summary.gateway = self.gateways.id_of(gateway);
        self.gateways.retain(summary.gateway);
        self.gateways.answer(gateway, reachability.unwrap_or(Reachability::Unreachable));
        self.sets.intern(summary, from.sets.bytes(id)).0
    }

    pub fn decode(&self, id: AttributesId) -> rpl::Route {
        let discard = self.sets.header(id).discard.then_some(rpl::NextHopChoice::Discard);
        rpl::Route {
            attributes: Attributes::from_encoded(self.sets.bytes(id)),
            next_hop: self.gateway(id).gateway.address,
            weight: self.sets.header(id).weight,
            validity: self.sets.header(id).validity,
            effects: rpl::Effects { next_hop: discard, ..rpl::Effects::default() },
        }
    }
}

fn gateway_on(route: &rpl::Route, link: Option<InterfaceIndex>) -> Gateway {
    Gateway::new(route.next_hop, link.filter(|_| is_link_local(route.next_hop)))
}

/// A route on one line, for people.
pub(crate) fn describe(
    rpl::Route { attributes, next_hop, weight, effects, .. }: &rpl::Route,
) -> String {
    let next_hop = match effects.next_hop {
        Some(rpl::NextHopChoice::Discard) => "discard".to_owned(),
        _ if next_hop.is_unspecified() => "self".to_owned(),
        _ => next_hop.to_string(),
    };
    let origin = format!("{:?}", attributes.origin).to_lowercase();
    let mut parts =
        vec![format!("next-hop {next_hop}, path [{}], origin {origin}", attributes.as_path)];
    parts.extend(attributes.med.map(|med| format!("med {med}")));
    parts.extend(attributes.local_pref.map(|preference| format!("local-pref {preference}")));
    parts.extend((*weight != 0).then(|| format!("weight {weight}")));
    let communities: Vec<_> = (attributes.communities.iter().map(ToString::to_string))
        .chain(attributes.extended_communities.iter().map(ToString::to_string))
        .chain(attributes.large_communities.iter().map(ToString::to_string))
        .collect();
    parts.extend(
        (!communities.is_empty()).then(|| format!("communities {}", communities.join(" "))),
    );
    parts.join(", ")
}
