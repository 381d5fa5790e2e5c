//! Pushing, swapping and popping.

use std::fs;

use bgp_wire::{Label, VrfName};
use ipc::rib::Request;
use oper::Node;
use oper::route::{BgpRoute, Gateway, GatewaySet, LabelAction, LabelRoute, RouteChange, Share};

use super::{EDGE, sysctl};
use crate::harness::*;
use crate::traffic::{exchange, host, host_with, under_traffic};

fn gateway(address: &str, label: Option<u32>) -> Gateway {
    Gateway { label: label.map(Label::new), ..Gateway::new(address.parse().unwrap(), None) }
}

fn route(vrf: &str, prefix: &str, gateway: Gateway) -> Request {
    let route = Some(BgpRoute { gateways: gateway.into(), distance: 20, metric: 0 });
    let change = RouteChange { prefix: prefix.parse().unwrap(), route };
    Request::Routes([change].into_iter().collect()).in_vrf(vrf.parse().unwrap())
}

fn label(label: u32, vrf: &str, action: LabelAction) -> Request {
    let route = LabelRoute { vrf: vrf.parse().unwrap(), prefix: None, action };
    Request::Labels(vec![(Label::new(label), Some(route))])
}

/// Takes labels 100 and 200 off, and sends IPv4 with label 24000 and IPv6 with 24001.
fn be_the_far_edge() {
    ip("link set lo up");
    for (name, value) in
        [("platform_labels", "999"), ("conf/far2/input", "1"), ("conf/lo/input", "1")]
    {
        fs::write(format!("/proc/sys/net/mpls/{name}"), value).unwrap();
    }
    [100, 200].iter().for_each(|label| _ = ip(&format!("-M route add {label} dev lo")));
    ip("route add 20.0.1.0/24 encap mpls 24000 via 10.2.0.1");
    ip("route add 3fff:0:1::/48 encap mpls 24001 via 2001:db8:2::1");
}

/// What BGP would say of a customer in `vrf`, with a site on `eth1` and one beyond the core.
fn speak(router: &mut Router, vrf: &str, node: Node, epoch: u64) {
    let far = Gateway { vrf: Some(VrfName::DEFAULT), ..gateway("192.0.2.2", Some(200)) };
    router.say_hello(node, epoch);
    let table = [
        route("default", "192.0.2.2/32", gateway("10.2.0.2", Some(100))),
        route(vrf, "20.0.1.0/24", gateway("10.1.0.2", None)),
        route(vrf, "3fff:0:1::/48", gateway("2001:db8:1::2", None)),
        route(vrf, "20.0.2.0/24", far),
        route(vrf, "3fff:0:2::/48", far),
        label(24000, vrf, LabelAction::LookUp),
        label(24001, vrf, LabelAction::Forward(gateway("2001:db8:1::2", None).into())),
        Request::TableSent,
    ];
    table.into_iter().for_each(|request| router.send(request));
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn no_labelled_packet_is_lost_in_restarts_and_nothing_is_written() {
    in_guest(|router| {
        let (customer, far) = (host(1), host_with(2, be_the_far_edge));
        router.start(EDGE, &[]);
        speak(router, "blue", Node::Rp0, 1);
        router.converge();
        expect("-6 route show vrf vrf-blue", "100/200 via ::ffff:10.2.0.2");
        expect("route show vrf vrf-blue", "100/200 via 10.2.0.2");
        assert_eq!([sysctl("mpls/conf/eth1/input"), sysctl("mpls/conf/eth2/input")], ["0", "1"]);
        exchange(&customer, &far);

        let monitor = Monitor::start();
        under_traffic(&customer, &far, || {
            for epoch in 2..5 {
                router.restart(Node::ALL[epoch % 3]);
                speak(router, "blue", Node::ALL[epoch % 2], epoch as u64);
                router.converge();
            }
        });
        assert_eq!(monitor.changes(), 0);

        // What the next speaker lacks stays until the sweep, though the agent has restarted.
        router.restart(Node::Lc0);
        router.become_active(Node::Rp1, 5, &[]);
        router.await_installed();
        exchange(&customer, &far);
        router.converge();
        assert_eq!(ip("-M route") + &ip("nexthop"), "");
    });
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn the_default_vrf_pushes_and_looks_up_too() {
    in_guest(|router| {
        let (customer, far) = (host(1), host_with(2, be_the_far_edge));
        router.start(&EDGE.replace(" vrf blue\n", ""), &[]);
        speak(router, "default", Node::Rp0, 1);
        router.converge();
        exchange(&customer, &far);
        router.send(label(24001, "default", LabelAction::LookUp));
        expect("-M route", "24001 dev lo");
        exchange(&customer, &far);
    });
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn a_label_is_swapped_over_other_programs_labels_and_repaired() {
    in_guest(|router| {
        router.start(EDGE, &[]);
        ip("route add 192.0.2.2/32 encap mpls 100/101 via 10.2.0.2");
        ip("-M route add 500 via inet 10.2.0.9");
        let shares = [gateway("10.2.0.3", Some(300)), gateway("192.0.2.2", Some(200))];
        let shares = shares.map(|gateway| Share { gateway, weight: 1 }).to_vec();
        router.send(label(
            24000,
            "default",
            LabelAction::Forward(GatewaySet { shares, backup: None }),
        ));
        let expect_both = || {
            expect("-M route", "as to 100/101/200 via inet 10.2.0.2");
            expect("-M route", "as to 300 via inet 10.2.0.3");
        };
        expect_both();
        ip("-M route del 24000");
        expect_both();

        router.send(label(500, "default", LabelAction::LookUp));
        router.send(label(501, "default", LabelAction::LookUp));
        expect("-M route", "501 dev lo");
        router.send(Request::Labels(vec![(Label::new(500), None)]));
        router.await_installed();
        expect("-M route", "500 via inet 10.2.0.9");

        router.commit(&format!("{EDGE} mpls activate\n  interface eth1\n"));
        eventually("eth1 takes labels", || sysctl("mpls/conf/eth1/input") == "1");
        router.commit(EDGE);
        eventually("eth1 takes no labels", || sysctl("mpls/conf/eth1/input") == "0");
    });
}
