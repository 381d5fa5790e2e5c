//! VRF devices and VLANs, as they come and go.

use std::process::Command;

use oper::Node;

use super::{EDGE, sysctl};
use crate::harness::*;
use crate::traffic::{exchange, host};

const MORE: &str = "\
vrf a-name-too-long-for-linux
interface eth2.10
 vrf a-name-too-long-for-linux
 ipv4 address 10.1.0.1 255.255.255.0
 encapsulation dot1q 35
interface Loopback1
 vrf blue
 ipv4 address 192.0.2.1 255.255.255.255
 ipv6 address 2001:db8::1/128
router static
 address-family ipv4 unicast
  0.0.0.0/0 10.2.0.2
 vrf blue
  address-family ipv4 unicast
   20.0.1.0/24 10.1.0.2
";

fn can_route(arguments: &str) -> bool {
    let arguments = ["route", "get"].into_iter().chain(arguments.split(' '));
    Command::new("ip").args(arguments).output().unwrap().status.success()
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn vrfs_and_vlans_are_made_adopted_and_removed() {
    in_guest(|router| {
        let rules = ip("rule");
        let config = format!("{EDGE}{MORE}");
        router.start(&config, &[]);
        expect("route show vrf vrf-blue", "via 10.1.0.2 dev eth1");
        expect("address show vrf-blue", "192.0.2.1/32");
        expect("-d link show eth2.10", "802.1Q id 35");
        expect("address show up dev eth2.10", "master vrf_");
        // Neither the default VRF's routes nor its addresses can be reached from a VRF.
        assert!(can_route("20.0.1.1 from 10.1.0.9 iif eth1"));
        for outside in ["203.0.113.1", "10.2.0.1"] {
            assert!(!can_route(&format!("{outside} from 10.1.0.9 iif eth1")), "{outside}");
        }
        assert!(!can_route("2001:db8:2::1 from 2001:db8:1::9 iif eth1"));

        let (links, monitor) = (ip("-o link show group 211"), Monitor::start());
        router.restart(Node::Lc0);
        router.become_active(Node::Rp1, 2, &[]);
        router.converge();
        assert_eq!((ip("-o link show group 211"), monitor.changes()), (links, 0));

        router.commit(&config.replace("dot1q 35", "dot1q 36"));
        expect("-d link", "802.1Q id 36");
        router.commit(EDGE);
        eventually("only blue is left", || ip("-o link show group 211").lines().count() == 1);
        expect_route_count(2);

        router.commit(&config);
        expect("-d link", "802.1Q id 35");
        router.await_installed();
        router.kill(Node::Lc0);
        fib_agent::clean_up(router.state_dir.path()).unwrap();
        assert_eq!(ip("-o link show group 211") + &our_routes(), "");
        assert!(ip("rule").starts_with(rules.lines().next().unwrap()), "{}", ip("rule"));
        assert_eq!(sysctl("mpls/platform_labels"), "0");
    });
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn an_interface_moves_between_vrfs_and_is_down_without_one() {
    in_guest(|router| {
        router.start(&format!("{EDGE}{MORE}"), &[]);
        expect("route show vrf vrf-blue", "via 10.1.0.2");
        let in_red = EDGE.replace(" vrf blue", " vrf red").replace("vrf blue\n", "");
        router.commit(&in_red);
        expect_no("link", "vrf-blue");
        assert_eq!(ip("link show up dev eth1") + &ip("-4 address show eth1"), "");
        expect_route_count(0);

        router.commit(&format!("vrf red\n{in_red}"));
        expect("link", "master vrf-red");
        expect("-6 route show vrf vrf-red", "2001:db8:1::/64 dev eth1");
        router.commit(&format!("vrf red\n{CONFIG}"));
        expect("-6 route", "2001:db8:1::/64 dev eth1");
        expect("route", "10.1.0.0/24 dev eth1");
    });
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn a_customer_never_falls_into_the_default_vrf_and_the_hosts_own_vrf_is_left_alone() {
    in_guest(|router| {
        ip("link add mgmt type vrf table 77");
        ip("link set eth2 master mgmt");
        router.start(EDGE, &[]);
        expect("route show vrf vrf-blue", "unreachable default");
        expect("link show up dev eth1", "master vrf-blue");
        ip("route flush vrf vrf-blue type unreachable");
        expect("route show vrf vrf-blue", "unreachable default");

        router.commit("vrf blue\ninterface eth2\n");
        expect_no("link show dev eth1", "vrf-blue");
        assert_eq!(ip("link show up dev eth1"), "");
        assert!(ip("link show dev eth2").contains("master mgmt"));
    });
}

#[test]
#[ignore = "needs VRFs and MPLS: scripts/test-provider-edge"]
fn packets_leak_only_where_routes_say() {
    in_guest(|router| {
        let (left, right) = (host(1), host(2));
        let leaks = "\
router static
 address-family ipv4 unicast
  20.0.1.0/24 vrf blue
  20.0.2.0/24 10.2.0.2
 address-family ipv6 unicast
  3fff:0:1::/48 vrf blue
  3fff:0:2::/48 2001:db8:2::2
 vrf blue
  address-family ipv4 unicast
   20.0.1.0/24 10.1.0.2
   20.0.2.0/24 vrf default
  address-family ipv6 unicast
   3fff:0:1::/48 2001:db8:1::2
   3fff:0:2::/48 vrf default
";
        router.start(&format!("{EDGE}{leaks}"), &[]);
        expect_route_count(8 + 2);
        exchange(&left, &right);
        assert!(!can_route("10.2.0.2 from 10.1.0.2 iif eth1"));

        let named = leaks.replace("/24 vrf default", "/24 vrf default 10.2.0.2");
        router.commit(&format!(
            "{EDGE}{}",
            named.replace("/48 vrf blue", "/48 vrf blue 2001:db8:1::2")
        ));
        expect("route show vrf vrf-blue", "via 10.2.0.2 dev eth2");
        router.await_installed();
        exchange(&left, &right);
    });
}
