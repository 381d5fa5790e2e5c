//! The far end of a connection: it decodes what it is sent and keeps the table.

use std::collections::BTreeMap;

use bgp_wire::{
    Announcer, AsWidth, Asn, Attributes, Capabilities, ErrorKind, Family, Label, Message, NextHop,
    Nlri, NlriBlock, Open, Peering, PerFamily, Refresh, RefreshKind, Update, Ways,
};
use bytes::Bytes;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::address;

pub fn open(n: u8, asn: u32) -> Open {
    let capabilities = Capabilities {
        families: PerFamily::from_fn(Family::is_unicast),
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
    /// What it has offered.
    pub capabilities: Capabilities,
    /// Without add-path.
    pub routes: BTreeMap<IpNet, Route>,
    /// With it.
    pub paths: BTreeMap<(IpNet, u32), Route>,
    /// Of the families other than unicast, by the text of their NLRI.
    pub others: BTreeMap<String, (Route, Option<Label>)>,
    /// Every ROUTE-REFRESH, with the count of announcements before it.
    pub refreshes: Vec<(RefreshKind, usize)>,
    pub keepalives: usize,
    pub updates: usize,
    pub announcements: usize,
    pub withdrawals: usize,
    pub ends_of_rib: Vec<Family>,
    /// At the End-of-RIB of IPv4.
    pub announcements_before_end: Option<usize>,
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
            let (message, len) = Message::decode_up_to(self.max_len(), rest).unwrap().unwrap();
            rest = &rest[len..];
            match message {
                Message::Open(open) => self.open = Some(open),
                Message::Keepalive => self.keepalives += 1,
                Message::Notification(notification) => self.notification = Some(notification.kind),
                Message::RouteRefresh(refresh) => self.note_refresh(refresh.unwrap()),
                Message::Update(body) => self.learn(body),
            }
        }
        Some(bytes.len() as u64)
    }

    fn max_len(&self) -> usize {
        if self.capabilities.extended_messages { 65535 } else { 4096 }
    }

    /// Which ways it may use path ids.
    pub fn add_path(&self, family: Family) -> Ways {
        let ours = self.open.map(|open| open.capabilities.add_path[family]);
        self.capabilities.add_path[family].agreed_with(ours.unwrap_or_default())
    }

    /// All routes to a prefix, whatever their path ids, in the order of their AS paths.
    pub fn paths_to(&self, prefix: IpNet) -> Vec<Route> {
        let paths = self.paths.range((prefix, 0)..=(prefix, u32::MAX)).map(|(_, route)| route);
        let mut routes: Vec<_> = paths.chain(self.routes.get(&prefix)).cloned().collect();
        routes.sort_by_cached_key(|route| (route.path(), format!("{route:?}")));
        routes
    }

    fn note_refresh(&mut self, Refresh { family, kind }: Refresh) {
        if matches!(kind, RefreshKind::Request | RefreshKind::Filter { immediate: true, .. }) {
            self.refresh_requests.push(family);
        }
        self.refreshes.push((kind, self.announcements));
    }

    fn learn_others(&mut self, update: &Update<'_>) {
        let entries = |block: NlriBlock<'_>| -> Vec<_> {
            block.destinations().filter(|_| !block.family.is_unicast()).collect()
        };
        for entry in update.withdrawn.iter().copied().flat_map(entries) {
            self.withdrawals += 1;
            self.others.remove(&entry.nlri.to_string());
        }
        for &(next_hop, block) in &update.announced {
            for entry in entries(block) {
                self.announcements += 1;
                let route = Route { next_hop, attributes: update.attributes.clone() };
                self.others.insert(entry.nlri.to_string(), (route, entry.label));
            }
        }
    }

    fn learn(&mut self, body: &[u8]) {
        let path_ids = PerFamily::from_fn(|family| self.add_path(family).receive);
        let peering = Peering { as_width: self.as_width(), external: false, path_ids };
        let update = Update::decode(body, peering).unwrap();
        assert_eq!(update.malformed, None);
        self.ends_of_rib.extend(update.end_of_rib);
        if update.end_of_rib == Some(Family::Ipv4Unicast) {
            self.announcements_before_end = Some(self.announcements);
        }
        self.updates += usize::from(update.end_of_rib.is_none());
        self.learn_others(&update);
        for (id, prefix) in update.withdrawn.iter().copied().flat_map(paths) {
            self.withdrawals += 1;
            self.routes.remove(&prefix);
            self.paths.remove(&(prefix, id));
        }
        for &(next_hop, block) in &update.announced {
            for (id, prefix) in paths(block) {
                self.announcements += 1;
                let route = Route { next_hop, attributes: update.attributes.clone() };
                if path_ids[block.family] {
                    self.paths.insert((prefix, id), route);
                } else {
                    self.routes.insert(prefix, route);
                }
            }
        }
    }
}

pub(super) fn paths(block: NlriBlock<'_>) -> impl Iterator<Item = (u32, IpNet)> {
    let ipv4 = block.paths::<Ipv4Net>().map(|(id, prefix)| (id, prefix.into()));
    let all = ipv4.chain(block.paths::<Ipv6Net>().map(|(id, prefix)| (id, prefix.into())));
    all.filter(move |_| block.family.is_unicast())
}
