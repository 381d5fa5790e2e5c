//! Tables for VRFs, and next hops that lead from one into another.

use bgp_wire::{Family, VrfName};
use config::ForwardingConfig;
use ipc::fib::{self, Forwarding, Plane, TableId, VrfDevice};
use ipc::rib::{Query, Reply, Request};
use oper::bfd::{News, Verdict};
use oper::route::{BgpRoute, Fence, Gateway, Lookup, Reachability, RibEntry, RouteChange};
use oper::{DataPlane, Interface, Obstacle};

use crate::bench::*;

pub const BLUE: VrfDevice = VrfDevice { link: 101, table: 1001 };
pub const RED: VrfDevice = VrfDevice { link: 102, table: 1002 };

pub fn vrf(name: &str) -> VrfName {
    name.parse().unwrap()
}

pub fn by(prefix: &str, gateway: Gateway) -> RouteChange {
    let route = BgpRoute { gateways: gateway.into(), distance: 20, metric: 0 };
    RouteChange { prefix: prefix.parse().unwrap(), route: Some(route) }
}

/// `eth3` in blue and `eth4` in red, both on 10.1.0.0/24 as `eth1` is.
pub fn all_interfaces() -> Vec<Interface> {
    let like_first = |index, name| Interface {
        name: format!("eth{index}"),
        index,
        vrf: vrf(name),
        ..interfaces().remove(0)
    };
    [interfaces(), vec![like_first(3, "blue"), like_first(4, "red")]].concat()
}

impl Bench {
    /// With [`all_interfaces`], on a kernel that can do everything.
    pub fn provider_edge() -> Self {
        let mut bench = Self::converged(&[]);
        bench.configure("");
        bench.set_plane(true, &[("blue", BLUE), ("red", RED)]);
        bench.set_interfaces(&all_interfaces());
        bench.run();
        bench
    }

    fn configure(&mut self, statics: &str) {
        let text = format!("vrf blue\nvrf red\nrouter static\n{statics}");
        let config = ForwardingConfig::from_text(&text).unwrap();
        self.rib.set_vrfs(config.vrfs);
        self.rib.set_static_routes(config.static_routes);
    }

    pub fn set_plane(&mut self, is_capable: bool, vrfs: &[(&str, VrfDevice)]) {
        let features = DataPlane { vrf: is_capable, vlan: is_capable, mpls: is_capable };
        let vrfs = vrfs.iter().map(|&(name, device)| (vrf(name), device)).collect();
        self.rib.handle_fib_reply(fib::Reply::Plane(Plane { features, vrfs }));
    }

    pub fn announce_in(&mut self, name: &str, changes: Vec<RouteChange>) {
        self.send(routes(changes).in_vrf(vrf(name)));
    }

    pub fn installed_in(&mut self, device: VrfDevice, prefix: &str) -> Option<Forwarding> {
        self.run();
        self.agent.table(device.table).remove(&prefix.parse().unwrap())
    }

    pub fn shown_in(&mut self, name: &str, prefix: &str) -> Option<RibEntry> {
        let query = Query::Route(Lookup::Exact(prefix.parse().unwrap()));
        match self.rib.handle_request(Request::Show(query).in_vrf(vrf(name))) {
            Some(Reply::Route(entry)) => entry,
            other => panic!("{other:?}"),
        }
    }

    /// What the speaker has heard of a VRF since the last call.
    fn heard_of(&mut self, name: &str) -> Vec<Reply> {
        self.run();
        let inside = |reply| match reply {
            Reply::InVrf(of, inner) if of == vrf(name) => Some(*inner),
            _ => None,
        };
        self.heard.drain(..).filter_map(inside).collect()
    }
}

#[test]
fn the_same_addresses_mean_other_things_in_each_vrf() {
    let mut bench = Bench::provider_edge();
    for name in ["default", "blue", "red"] {
        bench.announce_in(name, vec![bgp("192.0.2.0/24", "10.1.0.2")]);
    }
    bench.announce_in("blue", vec![bgp("198.51.100.0/24", "10.2.0.2")]);
    assert_eq!(bench.installed("192.0.2.0/24"), via(&[(1, "10.1.0.2")]));
    assert_eq!(bench.installed_in(BLUE, "192.0.2.0/24"), via(&[(3, "10.1.0.2")]));
    assert_eq!(bench.installed_in(RED, "192.0.2.0/24"), via(&[(4, "10.1.0.2")]));
    assert_eq!(bench.installed_in(BLUE, "198.51.100.0/24"), None);
}

#[test]
fn the_speaker_hears_of_each_vrf_by_itself() {
    let mut bench = Bench::provider_edge();
    bench.heard.clear();
    bench.start_session(2, Vec::new());
    assert!(matches!(&bench.heard_of("red")[..], [Reply::LocalRoutes(all)] if all.len() == 4));

    bench.send(Request::Track(vec![gateway("10.1.0.2")]).in_vrf(vrf("blue")));
    bench.send(
        Request::Confirm(Fence { family: Family::Ipv4Unicast, number: 7 }).in_vrf(vrf("blue")),
    );
    let heard = bench.heard_of("blue");
    assert!(matches!(heard[..], [Reply::Gateways(_), Reply::Confirmed(Fence { number: 7, .. })]));

    let mut interfaces = all_interfaces();
    interfaces[2].up = false;
    bench.set_interfaces(&interfaces);
    let heard = bench.heard_of("blue");
    let [Reply::LocalChanges(gone), Reply::Gateways(answers)] = &heard[..] else { panic!() };
    assert_eq!((gone.len(), answers[0].1), (4, Reachability::Unreachable));
}

#[test]
fn a_next_hop_in_another_vrf_follows_that_vrfs_routes() {
    let mut bench = Bench::provider_edge();
    let in_red = Gateway { vrf: Some(vrf("red")), ..gateway("192.0.2.1") };
    bench.announce_in("blue", vec![by("198.51.100.0/24", in_red)]);
    assert_eq!(bench.installed_in(BLUE, "198.51.100.0/24"), None);

    // By way of a third.
    let in_default = Gateway { vrf: Some(VrfName::DEFAULT), ..gateway("203.0.113.1") };
    bench.announce_in("red", vec![by("192.0.2.0/24", in_default)]);
    for (link, neighbor) in [(1, "10.1.0.2"), (2, "10.2.0.2")] {
        bench.announce_in("default", vec![bgp("203.0.113.0/24", neighbor)]);
        assert_eq!(bench.installed_in(BLUE, "198.51.100.0/24"), via(&[(link, neighbor)]));
    }
}

#[test]
fn static_routes_lead_into_other_vrfs() {
    let mut bench = Bench::provider_edge();
    bench.configure(
        " vrf blue\n  address-family ipv4 unicast
   0.0.0.0/0 vrf default 10.2.0.2
   10.2.0.0/16 vrf default
   192.0.2.0/24 vrf red eth4 10.1.0.9
   198.51.100.0/24 vrf red
   203.0.113.0/24 eth4 10.1.0.9",
    );
    assert_eq!(bench.installed_in(BLUE, "0.0.0.0/0"), via(&[(2, "10.2.0.2")]));
    assert_eq!(bench.installed_in(BLUE, "192.0.2.0/24"), via(&[(4, "10.1.0.9")]));
    assert_eq!(bench.installed_in(BLUE, "198.51.100.0/24"), via(&[(RED.link, "")]));
    assert_eq!(bench.installed_in(BLUE, "203.0.113.0/24"), None);

    // A next hop behind a route that hands over is looked up on the other side.
    bench.announce_in("blue", vec![bgp("20.0.0.0/8", "10.2.0.7")]);
    assert_eq!(bench.installed_in(BLUE, "20.0.0.0/8"), via(&[(2, "10.2.0.7")]));
}

#[test]
fn bfd_takes_out_only_the_route_of_its_own_vrf() {
    let mut bench = Bench::provider_edge();
    let watched =
        |it| format!(" vrf {it} address-family ipv4 unicast 0.0.0.0/0 10.1.0.2 bfd fast-detect\n");
    bench.configure(&(watched("blue") + &watched("red")));
    let paths = bench.rib.bfd_wishes().unwrap().keys();
    let in_blue = paths.filter(|path| path.vrf == vrf("blue"));
    let verdicts =
        in_blue.map(|path| (path.clone(), Verdict::Failed { is_independent: false })).collect();
    bench.rib.hear_bfd(&News { is_whole: false, verdicts });
    assert_eq!(bench.installed_in(BLUE, "0.0.0.0/0"), None);
    assert_eq!(bench.installed_in(RED, "0.0.0.0/0"), via(&[(4, "10.1.0.2")]));
}

#[test]
fn two_vrfs_that_point_at_each_other_resolve_nothing() {
    let mut bench = Bench::provider_edge();
    for (name, other) in [("blue", "red"), ("red", "blue")] {
        let hand_over = by("192.0.2.0/24", Gateway::look_up_in(vrf(other)));
        bench.announce_in(name, vec![hand_over, bgp("20.0.0.0/8", "192.0.2.1")]);
    }
    assert_eq!(bench.installed_in(BLUE, "192.0.2.0/24"), via(&[(RED.link, "")]));
    assert_eq!(bench.installed_in(BLUE, "20.0.0.0/8"), None);
}

#[test]
fn routes_wait_for_their_vrf_and_go_with_it() {
    let mut bench = Bench::converged(&[]);
    bench.announce_in("blue", vec![by("192.0.2.0/24", Gateway::DISCARD)]);
    let obstacle =
        |bench: &mut Bench| bench.shown_in("blue", "192.0.2.0/24").unwrap().not_programmed;
    assert_eq!(obstacle(&mut bench), Some(Obstacle::VrfNotConfigured));
    bench.configure("");
    assert_eq!(obstacle(&mut bench), Some(Obstacle::KernelLacksVrf));

    bench.set_plane(true, &[("red", RED)]);
    for device in [BLUE, VrfDevice { table: 7000, ..BLUE }] {
        bench.run();
        bench.set_plane(true, &[("blue", device)]);
        assert_eq!(bench.installed_in(device, "192.0.2.0/24"), Some(Forwarding::Discard));
        assert_eq!(obstacle(&mut bench), None);
    }
    assert!(bench.agent.table(BLUE.table).is_empty());
}

#[test]
fn a_change_in_one_of_a_thousand_vrfs_touches_no_other() {
    let mut bench = Bench::provider_edge();
    let names: Vec<_> = (0..1000).map(|n| format!("v{n}")).collect();
    let device = |n: TableId| VrfDevice { link: 1000 + n, table: 5000 + n };
    let devices: Vec<_> = names.iter().zip(0..).map(|(it, n)| (it.as_str(), device(n))).collect();
    bench.set_plane(true, &devices);
    let core = Gateway { vrf: Some(VrfName::DEFAULT), ..gateway("192.0.2.1") };
    names.iter().for_each(|name| bench.announce_in(name, vec![by("20.0.0.0/8", core)]));

    let before = bench.agent.writes;
    bench.announce_in("default", vec![bgp("192.0.2.1/32", "10.1.0.2")]);
    assert_eq!(bench.agent.writes - before, 2 + 1000, "one next hop for each VRF, and no route");
    assert_eq!(bench.installed_in(device(999), "20.0.0.0/8"), via(&[(1, "10.1.0.2")]));

    let before = bench.agent.writes;
    bench.announce_in("v7", vec![by("30.0.0.0/8", core)]);
    assert_eq!(bench.agent.writes - before, 1);
}
