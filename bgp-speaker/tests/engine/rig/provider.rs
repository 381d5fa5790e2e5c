//! VRFs, labels, and neighbours that speak the provider's families.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bgp_speaker::{Direction, Endpoints, FromRib, Input, ToRib};
use bgp_wire::{
    Destination, Entry, ExtendedCommunity, Family, Label, PerFamily, VrfName, encode_end_of_rib,
    encode_keepalive,
};
use ipnet::IpNet;
use oper::route::{BgpRoute, Gateway, LabelRoute, LocalRoute, Protocol, Reachability};
use oper::{DataPlane, Interface};

use super::{LOCAL_AS, Rig, Route, address, neighbor, net, open};

/// What the RIB holds besides the default VRF's routes.
#[derive(Default)]
pub struct Provider {
    pub routes: BTreeMap<(VrfName, IpNet), BgpRoute>,
    pub labels: BTreeMap<Label, LabelRoute>,
}

impl Provider {
    pub(super) fn hear(&mut self, vrf: VrfName, message: ToRib) -> Option<Input> {
        let answer = match message {
            ToRib::Routes(batch) => {
                for change in batch.changes() {
                    match change.route {
                        Some(route) => drop(self.routes.insert((vrf, change.prefix), route)),
                        None => assert!(self.routes.remove(&(vrf, change.prefix)).is_some()),
                    }
                }
                return Some(Input::Rib(FromRib::RoutesTaken));
            }
            ToRib::Track(all) => FromRib::Gateways(
                all.into_iter().map(|it| (it, Reachability::Reachable { metric: 0 })).collect(),
            ),
            ToRib::Confirm(fence) => FromRib::Confirmed(fence),
            _ => return None,
        };
        Some(Input::Rib(FromRib::InVrf(vrf, answer.into())))
    }

    pub(super) fn set_labels(&mut self, changes: Vec<(Label, Option<LabelRoute>)>) -> Input {
        for (label, route) in changes {
            match route {
                Some(route) => self.labels.insert(label, route),
                None => self.labels.remove(&label),
            };
        }
        Input::Rib(FromRib::RoutesTaken)
    }
}

pub fn rt(text: &str) -> ExtendedCommunity {
    ExtendedCommunity::route_target(text).unwrap()
}

/// A route through neighbour `n`, with a route target.
pub fn in_vpn(n: u8, target: &str) -> Route {
    Route::via(n, "").with(|it| it.extended_communities.push(rt(target)))
}

/// `vrf NAME`, with these lines in both families.
pub fn vrf(name: &str, lines: &[&str]) -> String {
    let lines: String = lines.iter().map(|line| format!("  {line}\n")).collect();
    format!(
        "vrf {name}\n address-family ipv4 unicast\n{lines} address-family ipv6 unicast\n{lines}"
    )
}

/// The same under `router bgp`, where `blocks` are its neighbours.
pub fn vrf_under_bgp(name: &str, rd: &str, lines: &[&str], blocks: &[&str]) -> String {
    let lines = [lines, &["redistribute static"]].concat();
    format!("{} rd {rd}\n{}", vrf(name, &lines), indented(&blocks.concat()))
}

pub fn indented(block: &str) -> String {
    block.lines().map(|line| format!(" {line}\n")).collect()
}

/// A customer's router.
pub fn ce(n: u8) -> String {
    neighbor(n, 65000 + u32::from(n), &[], &[])
}

/// An iBGP neighbour with these families, and these lines in each.
pub fn pe(n: u8, families: &[Family], lines: &[&str]) -> String {
    let lines: String = lines.iter().map(|line| format!("  {line}\n")).collect();
    let families = families.iter().map(|it| format!(" address-family {}\n{lines}", it.keywords()));
    format!("neighbor 10.0.0.{n}\n remote-as {LOCAL_AS}\n{}", families.collect::<String>())
}

impl Rig {
    /// On a kernel that can do all, where each VRF has the very same addresses.
    pub fn provider_edge(config: &str) -> Self {
        let mut rig = Self::new(config);
        rig.apply(Input::Rib(FromRib::DataPlane(DataPlane { vrf: true, vlan: true, mpls: true })));
        let interfaces =
            (2..).zip(["default", "red", "blue", "green"]).map(|(index, vrf)| Interface {
                name: format!("eth{}", index - 2),
                index,
                up: true,
                loopback: false,
                addresses: vec![net("10.0.0.254/24"), net("2001:db8::fe/64")],
                vrf: vrf.parse().unwrap(),
            });
        rig.apply(Input::Rib(FromRib::Interfaces(interfaces.collect())));
        rig.settle();
        rig
    }

    /// Brings up a session with all the families that are configured.
    pub fn establish_in(&mut self, vrf: &str, n: u8) {
        let vrf = vrf.parse().unwrap();
        let configured = self.view_in(vrf).neighbor(address(n)).unwrap();
        let mut open = open(n, configured.remote_as.0);
        open.capabilities.families = PerFamily::from_fn(|_| true);
        let (local, remote) =
            (SocketAddr::new(address(254), 179), SocketAddr::new(address(n), 1024));
        self.connect_between(n, Endpoints { local, remote, scope: None, vrf }, Direction::Accepted);
        self.peer_mut(n).keeps_alive = true;
        self.send(n, |out| open.encode(out));
        self.send(n, encode_keepalive);
        self.settle();
    }

    pub fn view_in(&self, vrf: VrfName) -> bgp_speaker::View<'_> {
        self.active.view_in(vrf, self.active.now()).unwrap()
    }

    /// Announces a route under a label, or withdraws it, without letting it spread.
    pub fn send_nlri(&mut self, n: u8, family: Family, text: &str, route: Option<(&Route, u32)>) {
        let label = route.map(|(_, label)| Label::new(label)).filter(|_| family.is_labeled());
        let (entry, route) = (Entry { path_id: None, label, nlri: () }, route.map(|(it, _)| it));
        let nlri = if family.is_vpn() { text.parse().map(Destination::Vpn) } else { text.parse() };
        match nlri.unwrap() {
            Destination::Prefix(IpNet::V4(it)) => {
                self.send_entry(n, family, entry.map(|()| it), route)
            }
            Destination::Prefix(IpNet::V6(it)) => {
                self.send_entry(n, family, entry.map(|()| it), route)
            }
            Destination::Vpn(it) => self.send_entry(n, family, entry.map(|()| it), route),
            Destination::Membership(it) => self.send_entry(n, family, entry.map(|()| it), route),
            other => panic!("{other}"),
        }
    }

    pub fn announce_nlri(&mut self, n: u8, family: Family, text: &str, route: &Route, label: u32) {
        self.send_nlri(n, family, text, Some((route, label)));
        self.settle();
    }

    pub fn withdraw_nlri(&mut self, n: u8, family: Family, text: &str) {
        self.send_nlri(n, family, text, None);
        self.settle();
    }

    pub fn send_end_of_rib(&mut self, n: u8, family: Family) {
        self.send(n, |out| encode_end_of_rib(family, out));
        self.settle();
    }

    pub fn set_static_route_in(&mut self, vrf: &str, prefix: &str) {
        let (prefix, protocol) = (net(prefix), Protocol::Static);
        let route =
            LocalRoute { prefix, protocol, next_hop: None, metric: 0, tag: 0, has_label: false };
        let change = FromRib::LocalChanges(vec![(prefix, Some(route))]);
        self.apply(Input::Rib(FromRib::InVrf(vrf.parse().unwrap(), change.into())));
        self.settle();
    }

    /// The NLRI that neighbour `n` holds in families other than unicast.
    pub fn held_by(&self, n: u8) -> Vec<&str> {
        self.peer(n).others.keys().map(String::as_str).collect()
    }

    pub fn label_heard(&self, n: u8, nlri: &str) -> Label {
        self.peer(n).others[nlri].1.unwrap()
    }

    /// Where the RIB sends a VRF's prefix.
    pub fn gateways_in(&self, vrf: &str, prefix: &str) -> Vec<Gateway> {
        let route = self.provider.routes.get(&(vrf.parse().unwrap(), net(prefix)));
        route.iter().flat_map(|it| it.gateways.gateways()).collect()
    }
}
