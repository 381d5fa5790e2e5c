//! What a daemon is configured to do, in no daemon's words.

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::Family;

use crate::plan::{Addressing, ROUTER_ID, Words};
use crate::{Link, PeerPlan, Plan, ROUTER_AS};

pub(crate) struct Setup {
    pub(super) asn: u32,
    pub(super) router_id: Ipv4Addr,
    pub(super) hold_time: u16,
    pub(super) installs_routes: bool,
    /// Whether it passes routes on. A peer sends only its own.
    pub(super) relays: bool,
    pub(super) words: Words,
    pub(super) neighbors: Vec<Neighbor>,
}

pub(super) struct Neighbor {
    pub families: Vec<Family>,
    pub local: IpAddr,
    pub address: IpAddr,
    /// Of a link that has no addresses.
    pub interface: Option<String>,
    pub multihop: bool,
    pub asn: u32,
    /// We wait for it to dial.
    pub passive: bool,
    pub exports: bool,
    /// We reflect routes for it.
    pub is_client: bool,
    pub four_byte_as: bool,
    pub password: Option<&'static str>,
}

impl Setup {
    pub fn of_router(plan: &Plan) -> Self {
        let neighbors = plan.links().flat_map(|(link, peer)| {
            peer.sessions(link).into_iter().map(move |ends| Neighbor {
                families: ends.families,
                local: ends.router,
                address: ends.peer,
                interface: None,
                multihop: false,
                asn: peer.asn,
                passive: peer.dials,
                exports: peer.hears_routes,
                is_client: peer.is_client,
                four_byte_as: true,
                password: peer.password,
            })
        });
        let filtered = |filters: &String| Words {
            global: filters.clone(),
            family: "import filter inbound_$AFI;".to_owned(),
            ..Words::default()
        };
        Self {
            asn: ROUTER_AS,
            router_id: ROUTER_ID,
            hold_time: plan.hold_time,
            installs_routes: plan.installs_routes,
            relays: true,
            words: plan.bird_filters.as_ref().map(filtered).unwrap_or_default(),
            neighbors: neighbors.collect(),
        }
    }

    pub fn of_peer(link: Link, peer: &PeerPlan, hold_time: u16) -> Self {
        let neighbors = peer.sessions(link).into_iter().map(|ends| Neighbor {
            families: ends.families,
            local: ends.peer,
            address: ends.router,
            interface: (peer.addressing == Addressing::Unnumbered).then(|| link.interface()),
            multihop: peer.addressing == Addressing::Loopbacks,
            asn: peer.router_as,
            passive: !peer.dials,
            exports: true,
            is_client: false,
            four_byte_as: !peer.two_byte_as,
            password: peer.password,
        });
        Self {
            asn: peer.asn,
            router_id: link.peer_id(),
            hold_time,
            installs_routes: false,
            relays: false,
            words: peer.own_words.clone(),
            neighbors: neighbors.collect(),
        }
    }
}
