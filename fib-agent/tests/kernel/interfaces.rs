//! Names, addresses, link states and sysctls, and undoing them.

use oper::Node;

use crate::harness::*;

fn sysctl(name: &str) -> String {
    std::fs::read_to_string(format!("/proc/sys/net/{name}")).unwrap().trim().to_owned()
}

#[test]
fn interfaces_are_found_by_any_name_and_absent_ones_wait() {
    in_namespace(|router| {
        ip("link set eth1 name Gi0-0-0-0");
        ip("link property add dev eth2 altname uplink");
        let config = "\
interface GigabitEthernet0/0/0/0\n ipv4 address 10.1.0.1 255.255.255.0\n!
interface uplink\n ipv6 address 2001:db8:2::1/64\n!
interface late\n ipv4 address 10.3.0.1 255.255.255.0\n!
interface Loopback0\n ipv4 address 192.0.2.1 255.255.255.255\n!\n";
        router.start(config, &[]);
        expect("address show Gi0-0-0-0 up", "10.1.0.1/24");
        expect("address show eth2 up -tentative", "2001:db8:2::1/64");
        expect("address show lo up", "192.0.2.1/32");
        ip("link add late type veth peer name other");
        expect("address show late up", "10.3.0.1/24");
        assert_eq!(ip("link show other up"), "");
    });
}

#[test]
fn addresses_and_shutdown_follow_commits() {
    in_namespace(|router| {
        let loopbacks = "\
interface Loopback0\n ipv4 address 192.0.2.1 255.255.255.255\n!
interface Loopback1\n ipv4 address 192.0.2.2 255.255.255.255\n!\n";
        let first = format!("{CONFIG}{loopbacks}");
        router.start(&first, &[]);
        ip("address add 10.1.0.77/24 dev eth1");

        let shut =
            first.replace("eth2\n", "eth2\n shutdown\n").replace("back1\n", "back1\n shutdown\n");
        router.commit(&shut.replace("10.1.0.1 ", "10.1.0.9 "));
        expect_no("link show up", "eth2@");
        let addresses = ip("address show up");
        for (address, present) in [
            ("10.1.0.1/", false),
            ("10.1.0.9/", true),
            ("10.1.0.77/", true),
            ("192.0.2.1/", true),
            ("192.0.2.2/", false),
        ] {
            assert_eq!(addresses.contains(address), present, "{address} in {addresses}");
        }

        router.commit(&first);
        expect("address show eth2 up -tentative", "2001:db8:2::1/64");
        expect("address show lo", "192.0.2.2/32");
    });
}

#[test]
fn an_unnamed_interface_is_left_alone_but_its_subnet_is_connected() {
    in_namespace(|router| {
        ip("address add 10.9.0.1/24 dev eth1");
        ip("link set eth1 up");
        ip("link set lo up");
        std::fs::write("/proc/sys/net/ipv4/conf/eth1/forwarding", "0").unwrap();
        router.start(
            "hostname r\n",
            &[bgp("192.0.2.0/24", "10.9.0.2"), bgp("20.0.0.0/8", "127.0.0.2")],
        );
        expect("route get 192.0.2.1", "via 10.9.0.2 dev eth1");
        expect_route_count(1);
        assert_eq!(sysctl("ipv4/conf/eth1/forwarding"), "0");
        assert_eq!(ip("link show eth2 up"), "");
    });
}

#[test]
fn clean_up_undoes_what_we_did_and_nothing_else() {
    in_namespace(|router| {
        ip("address add 10.1.0.1/24 dev eth1");
        ip("route add blackhole 198.51.100.0/24");
        std::fs::write("/proc/sys/net/ipv4/conf/eth2/forwarding", "0").unwrap();
        let routes = [table(0..500, "10.1.0.2"), table(0..500, "2001:db8:2::2")].concat();
        router.start(&with_statics("192.0.2.0/24 Null0"), &routes);
        expect_route_count(1001);
        assert_eq!(sysctl("ipv4/conf/eth2/forwarding"), "1");

        // A restarted agent must still know which addresses are not its own.
        router.restart(Node::Lc0);
        router.announce(&table(500..501, "10.1.0.2"));
        expect_route_count(1002);
        router.kill(Node::Lc0);
        fib_agent::clean_up(router.state_dir.path()).unwrap();

        assert_eq!((our_routes(), ip("nexthop")), (String::new(), String::new()));
        let addresses = ip("address");
        assert!(addresses.contains("10.1.0.1/24"));
        assert!(!addresses.contains("10.2.0.1") && !addresses.contains("2001:db8:"));
        assert_eq!(sysctl("ipv4/conf/eth2/forwarding"), "0");
        assert!(ip("route").contains("blackhole 198.51.100.0/24"));
    });
}

#[test]
fn a_damaged_record_does_not_stop_the_agent() {
    in_namespace(|router| {
        std::fs::write(router.state_dir.path().join("fib-agent.json"), "{\"version\":").unwrap();
        router.start(CONFIG, &table(0..1, "10.1.0.2"));
        expect_route_count(1);
    });
}
