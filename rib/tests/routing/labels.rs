//! Labels that are pushed, and our own.

use bgp_wire::{Label, VrfName};
use ipc::fib::{self, ForeignRoute, Forwarding, LabelStack, Path};
use ipc::rib::{Query, Reply, Request};
use oper::Obstacle;
use oper::route::{Gateway, GatewaySet, LabelAction, LabelRoute};

use crate::bench::*;
use crate::vrfs::{BLUE, all_interfaces, by, vrf};

fn labelled(address: &str, label: u32) -> Gateway {
    Gateway { label: Some(Label::new(label)), ..gateway(address) }
}

fn across_the_core(label: u32) -> Gateway {
    Gateway { vrf: Some(VrfName::DEFAULT), ..labelled("192.0.2.2", label) }
}

fn path(link: u32, neighbor: &str, labels: &[u32]) -> Vec<Path> {
    let labels =
        labels.iter().map(|&it| Label::new(it)).try_fold(LabelStack::EMPTY, LabelStack::over);
    vec![Path { labels: labels.unwrap(), ..Path::new(link, neighbor.parse().ok()) }]
}

fn allocate(label: u32, name: &str, action: LabelAction) -> Request {
    let route = LabelRoute { vrf: vrf(name), prefix: None, action };
    Request::Labels(vec![(Label::new(label), Some(route))])
}

fn installed(bench: &mut Bench, label: u32) -> Option<Vec<Path>> {
    bench.run();
    bench.agent.labels.get(&Label::new(label)).cloned()
}

#[test]
fn labels_stack_over_bgp_and_over_other_programs() {
    let mut bench = Bench::provider_edge();
    let vpn = vec![by("20.0.0.0/8", across_the_core(300)), by("3fff::/20", across_the_core(600))];
    bench.announce_in("blue", vpn);
    bench.announce_in("default", vec![by("192.0.2.2/32", labelled("192.0.2.9", 200))]);
    let route = ForeignRoute { metric: 20, paths: path(2, "10.2.0.2", &[100]) };
    let foreign = vec![("192.0.2.9/32".parse().unwrap(), route)];
    bench.rib.handle_fib_reply(fib::Reply::ForeignRoutes(foreign));

    for (prefix, label) in [("20.0.0.0/8", 300), ("3fff::/20", 600)] {
        let expected = Forwarding::Paths(path(2, "10.2.0.2", &[100, 200, label]));
        assert_eq!(bench.installed_in(BLUE, prefix), Some(expected));
    }
}

#[test]
fn a_route_that_no_packet_could_take_is_unreachable() {
    let mut bench = Bench::provider_edge();
    bench.announce_in("default", vec![bgp("3fff::/20", "10.1.0.2")]);
    assert_eq!(bench.shown_in("default", "3fff::/20"), None);

    let full = ForeignRoute { metric: 0, paths: path(1, "10.1.0.2", &[99; 8]) };
    let foreign = vec![("192.0.2.2/32".parse().unwrap(), full)];
    bench.rib.handle_fib_reply(fib::Reply::ForeignRoutes(foreign));
    bench.announce_in("blue", vec![by("20.0.0.0/8", across_the_core(300))]);
    assert_eq!(bench.shown_in("blue", "20.0.0.0/8"), None);
}

#[test]
fn a_label_goes_to_no_router_but_the_one_that_gave_it() {
    for (core_route, is_used) in [("192.0.2.0/24", false), ("192.0.2.2/32", true)] {
        let mut bench = Bench::provider_edge();
        bench.announce_in("default", vec![bgp(core_route, "10.1.0.2")]);
        bench.announce_in("blue", vec![by("20.0.0.0/8", across_the_core(300))]);
        assert_eq!(bench.shown_in("blue", "20.0.0.0/8").is_some(), is_used);
    }
}

#[test]
fn local_labels_swap_pop_and_look_up() {
    let mut bench = Bench::provider_edge();
    bench.send(allocate(16, "blue", LabelAction::LookUp));
    bench.send(allocate(17, "blue", LabelAction::Forward(gateway("10.1.0.2").into())));
    let backup = Some(labelled("10.1.0.2", 201));
    let swap = GatewaySet { backup, ..labelled("10.2.0.2", 200).into() };
    bench.send(allocate(18, "default", LabelAction::Forward(swap)));
    assert_eq!(installed(&mut bench, 16), Some(path(BLUE.link, "", &[])));
    assert_eq!(installed(&mut bench, 17), Some(path(3, "10.1.0.2", &[])));
    assert_eq!(installed(&mut bench, 18), Some(path(2, "10.2.0.2", &[200])));

    let mut interfaces = all_interfaces();
    (interfaces[1].up, interfaces[2].up) = (false, false);
    bench.set_interfaces(&interfaces);
    bench.send(Request::Labels(vec![(Label::new(16), None)]));
    assert_eq!([16, 17].map(|label| installed(&mut bench, label)), [None, None]);
    assert_eq!(installed(&mut bench, 18), Some(path(1, "10.1.0.2", &[201])));
}

#[test]
fn a_label_that_is_not_restated_forwards_until_bgp_has_converged() {
    let mut bench = Bench::provider_edge();
    (16..18).for_each(|label| bench.send(allocate(label, "blue", LabelAction::LookUp)));
    bench.send(Request::Hello { epoch: 2 });
    bench.send(allocate(16, "blue", LabelAction::LookUp));
    bench.heard.clear();
    bench.send(Request::TableSent);
    bench.heard.retain(|it| matches!(it, Reply::InheritedLabels(_) | Reply::DataPlane(_)));
    let [Reply::InheritedLabels(inherited), Reply::DataPlane(_)] = &bench.heard[..] else {
        panic!()
    };
    assert_eq!(inherited[..], [16, 17].map(Label::new));
    assert_eq!(bench.agent.labels.len(), 2);
    bench.send(Request::Converged);
    assert!(bench.agent.labels.keys().eq([&Label::new(16)]));
}

#[test]
fn without_mpls_labelled_routes_are_shown_and_not_downloaded() {
    let mut bench = Bench::converged(&[]);
    bench.announce_in("default", vec![by("20.0.0.0/8", labelled("10.1.0.2", 200))]);
    bench.send(allocate(16, "default", LabelAction::LookUp));
    assert_eq!((bench.installed("20.0.0.0/8"), installed(&mut bench, 16)), (None, None));
    let lack = Some(Obstacle::KernelLacksMpls);
    assert_eq!(bench.shown_in("default", "20.0.0.0/8").unwrap().not_programmed, lack);
    let Reply::Labels(page) = bench.show(Query::Labels { from: None }) else { panic!() };
    assert_eq!(page.items[0].not_programmed, lack);

    bench.set_plane(true, &[]);
    assert!(bench.installed("20.0.0.0/8").is_some() && installed(&mut bench, 16).is_some());
    assert!(bench.heard.iter().any(|it| matches!(it, Reply::DataPlane(plane) if plane.mpls)));
}
