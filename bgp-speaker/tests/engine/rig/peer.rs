//! The far end of a connection: it decodes what it is sent and keeps the table.

use std::collections::BTreeMap;

use bgp_wire::{
    Announcer, AsWidth, Asn, Attributes, Capabilities, ErrorKind, Family, Message, NextHop, Nlri,
    NlriBlock, Open, Peering, PerFamily, Update,
};
use bytes::Bytes;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::address;

pub fn open(n: u8, asn: u32) -> Open {
    let capabilities = Capabilities {
        families: PerFamily::from_fn(|_| true),
        route_refresh: true,
        four_byte_as: true,
        ..Capabilities::default()
    };
    Open { asn: Asn(asn), hold_time: 90, router_id: [10, 0, 0, n].into(), capabilities }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub next_hop: NextHop,
    pub attributes: Attributes,
}

impl Route {
    /// Through neighbour `n`.
    pub fn via(n: u8, as_path: &str) -> Self {
        let attributes = Attributes { as_path: as_path.parse().unwrap(), ..Attributes::default() };
        Self { next_hop: address(n).into(), attributes }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Attributes)) -> Self {
        change(&mut self.attributes);
        self
    }

    pub fn path(&self) -> String {
        self.attributes.as_path.to_string()
    }

    pub fn encode(&self, prefixes: &[IpNet], width: AsWidth, out: &mut Vec<u8>) {
        let mut attributes = Vec::new();
        self.attributes.encode(width, &mut attributes);
        let announcer = Announcer { attributes: &attributes, next_hop: self.next_hop };
        announcer.encode(prefixes.iter().copied().filter_map(Ipv4Net::from_prefix), out);
        announcer.encode(prefixes.iter().copied().filter_map(Ipv6Net::from_prefix), out);
    }
}

#[derive(Default)]
pub struct Peer {
    pub(super) in_flight: Vec<Bytes>,
    pub is_two_byte: bool,
    /// It does not read.
    pub is_stuck: bool,
    pub keeps_alive: bool,
    pub is_closed: bool,
    pub open: Option<Open>,
    pub notification: Option<ErrorKind>,
    pub routes: BTreeMap<IpNet, Route>,
    pub keepalives: usize,
    pub updates: usize,
    pub announcements: usize,
    pub withdrawals: usize,
    pub ends_of_rib: Vec<Family>,
    pub refresh_requests: Vec<Family>,
}

impl Peer {
    pub fn as_width(&self) -> AsWidth {
        if self.is_two_byte { AsWidth::TwoBytes } else { AsWidth::FourBytes }
    }

    pub fn bytes_in_flight(&self) -> usize {
        self.in_flight.iter().map(Bytes::len).sum()
    }

    /// Reads all that was sent, and returns its length.
    pub(super) fn read(&mut self) -> Option<u64> {
        if self.is_stuck || self.in_flight.is_empty() {
            return None;
        }
        let bytes = std::mem::take(&mut self.in_flight).concat();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let (message, len) = Message::decode(rest).unwrap().unwrap();
            rest = &rest[len..];
            match message {
                Message::Open(open) => self.open = Some(open),
                Message::Keepalive => self.keepalives += 1,
                Message::Notification(notification) => self.notification = Some(notification.kind),
                Message::RouteRefresh(family) => {
                    self.refresh_requests.extend(family.map(|it| it.family))
                }
                Message::Update(body) => self.learn(body),
            }
        }
        Some(bytes.len() as u64)
    }

    fn learn(&mut self, body: &[u8]) {
        let update =
            Update::decode(body, Peering { as_width: self.as_width(), ..Peering::default() })
                .unwrap();
        assert_eq!(update.malformed, None);
        self.ends_of_rib.extend(update.end_of_rib);
        self.updates += usize::from(update.end_of_rib.is_none());
        for prefix in update.withdrawn.iter().copied().flat_map(prefixes) {
            self.withdrawals += 1;
            self.routes.remove(&prefix);
        }
        for &(next_hop, block) in &update.announced {
            for prefix in prefixes(block) {
                self.announcements += 1;
                self.routes
                    .insert(prefix, Route { next_hop, attributes: update.attributes.clone() });
            }
        }
    }
}

fn prefixes(block: NlriBlock<'_>) -> impl Iterator<Item = IpNet> {
    block.prefixes::<Ipv4Net>().map(IpNet::from).chain(block.prefixes::<Ipv6Net>().map(IpNet::from))
}
