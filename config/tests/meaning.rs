//! What a configuration means, and which ones are refused.

use std::time::Duration;

use bgp_wire::Family::{Ipv4Unicast, Ipv6Unicast};
use config::{Config, Context, Document, Secret, StaticTarget, Timers};

const SAMPLE: &str = include_str!("sample.cfg");

fn edited(commands: &str) -> Document {
    Document::from_text(&format!("{SAMPLE}{commands}")).unwrap()
}

#[test]
fn empty_text_is_the_empty_configuration() {
    assert_eq!(Config::from_text("").unwrap(), Config::default());
}

#[test]
fn the_view_has_the_values_and_the_defaults() {
    let config = Config::from_text(SAMPLE).unwrap();
    let addresses = &config.interfaces["GigabitEthernet0/0/0/2"].addresses;
    assert_eq!(format!("{addresses:?}"), "[198.51.100.1/30, 198.51.100.9/29, 2001:db8::1/64]");
    let [default, discard, _] = &config.static_routes[..] else { panic!("three routes") };
    assert_eq!((default.distance, default.tag), (200, 7));
    assert_eq!((&discard.target, discard.distance), (&StaticTarget::Discard, 1));

    let bgp = config.bgp.unwrap();
    assert!(bgp.nsr && bgp.families[Ipv6Unicast].is_none());
    let [internal, external] = bgp.neighbors.values().collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!(internal.timers, Timers { keepalive: 1, hold: 3, min_hold: 3 });
    assert_eq!(internal.advertisement_interval, Duration::ZERO);
    assert_eq!(external.timers, Timers { keepalive: 10, hold: 30, min_hold: 3 });
    assert_eq!(external.advertisement_interval, Duration::from_secs(30));
    assert_eq!(external.ebgp_multihop, Some(255));
    assert_eq!(external.key, Some(config::Key::Password(Secret(b"cisco".to_vec()))));
    let family = external.families[Ipv4Unicast].as_ref().unwrap();
    assert!(family.keep_received && family.policy_in.is_some() && family.policy_out.is_some());
}

#[test]
fn contradictions_are_refused_at_their_line() {
    let neighbor = "router bgp 64496 neighbor 198.51.100.2";
    for (command, reason) in [
        ("router bgp 64496 neighbor 192.0.2.9", "needs a remote-as"),
        ("router bgp 1", "one AS only"),
        ("router bgp 64496 timers bgp 1 2", "3 seconds or more"),
        ("router bgp 64496 timers bgp 1 9 10", "cannot exceed"),
        ("router bgp 64496 bgp router-id 0.0.0.0", "cannot be 0.0.0.0"),
        (&format!("{neighbor} address-family ipv6 unicast"), "under 'router bgp'"),
        (&format!("{neighbor} address-family ipv4 unicast route-reflector-client"), "iBGP"),
        (&format!("{neighbor} address-family ipv4 unicast route-policy NONE in"), "NONE"),
        ("router bgp 64496 address-family ipv4 unicast table-policy PREFER(1)", "table-policy"),
        ("interface eth0 ipv4 address 198.51.100.2/30", "overlaps with 198.51.100.1/30"),
        ("interface eth0 ipv4 address 10.0.0.0/8", "cannot be an interface's address"),
        ("interface eth0 ipv4 address 10.0.0.1/8 secondary", "needs a primary"),
        ("router static address-family ipv6 unicast ::/0 fe80::1", "needs an interface"),
        ("router static address-family ipv4 unicast 10.0.0.0/8 null0 10.0.0.1", "no next hop"),
    ] {
        let error = edited(command).to_config().unwrap_err().to_string();
        let line = format!("line {}: ", SAMPLE.lines().count() + 1);
        assert!(error.starts_with(&line) && error.contains(reason), "{command}: {error}");
    }
}

#[test]
fn no_removes_what_it_names_and_nothing_else() {
    let uplink = "interface GigabitEthernet0/0/0/2";
    for (command, removed) in [
        ("no hostname", "no hostname edge"),
        ("no route-policy PREFER", "no route-policy PREFER"),
        ("router bgp 64496\nno neighbor 192.0.2.2", "no neighbor 192.0.2.2"),
        ("no router bgp 64496 neighbor 192.0.2.2 timers", "no timers 1 3"),
        ("no router static address-family ipv4 unicast 203.0.113.0/24", "no 203.0.113.0/24 Null0"),
        (&format!("{uplink} no ipv4 address"), "no ipv4 address 198.51.100.1 255.255.255.252"),
        (&format!("{uplink} no ipv4 address 198.51.100.9/29"), ""),
        ("no interface eth9 shutdown", ""),
    ] {
        let diff = edited("").diff(&edited(command));
        let removals: Vec<_> =
            diff.lines().map(str::trim).filter(|it| it.starts_with("no ")).collect();
        assert_eq!(removals.join("\n"), removed, "{command}");
    }
    for vague in ["no", "no router", "no router bgp", "no interface"] {
        assert!(Document::from_text(vague).is_err(), "{vague}");
    }
}

#[test]
fn help_follows_the_mode() {
    let mut context = Context::default();
    context.enter("router bgp 1 nei 192.0.2.1").unwrap();
    assert_eq!(context.mode_name(), "config-bgp-nbr");
    let words = |line, partial| -> Vec<_> {
        context.hints(line, partial).into_iter().map(|hint| hint.word).collect()
    };
    assert_eq!(words("", "t"), ["tcp", "timers", "ttl-security"]);
    assert_eq!(words("no ebgp-m ", ""), ["<1-255>", "inheritance-disable", "<cr>"]);
    assert_eq!(words("bgp bestpath med ", "m"), ["missing-as-worst"]);
}

#[test]
fn json_follows_the_commands() {
    let json = edited("").to_json();
    assert_eq!(json["hostname"]["name"], "edge");
    let neighbor = &json["router_bgp"][0]["neighbor"][1];
    assert_eq!(neighbor["remote_as"]["as"], 64497);
    let family = &neighbor["address_family_ipv4_unicast"];
    assert_eq!(family["route_policy_out"]["policy"], "EXPORT");
    assert_eq!(family["soft_reconfiguration_inbound"]["always"], true);
}

#[test]
fn the_manual_has_the_current_command_reference() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/configuration.md");
    let manual = std::fs::read_to_string(path).unwrap();
    let (prose, _) = manual.split_once("\n### Top level").unwrap();
    let current = format!("{prose}{}", config::reference());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, current).unwrap();
    } else {
        assert!(manual == current, "stale: run UPDATE_DOCS=1 cargo test -p config");
    }
}

#[test]
fn a_set_that_has_not_changed_is_not_read_again() {
    let text =
        |prefix| format!("prefix-set A\n {prefix}\nend-set\nprefix-set B\n 10.0.0.0/8\nend-set\n");
    let old = Config::from_text(&text("1.0.0.0/8")).unwrap();
    let moved = text("1.0.0.0/8,\n 2.0.0.0/8");
    let new = old.followed_by(&moved).unwrap();
    assert_eq!(new, Config::from_text(&moved).unwrap());
    let pairs = old.library.definitions().zip(new.library.definitions());
    let shared: Vec<_> = pairs.map(|(old, new)| std::ptr::eq(old.name(), new.name())).collect();
    assert_eq!(shared, [false, true]);
}

#[test]
fn no_route_policy_under_a_neighbor_does_not_delete_the_policy() {
    let mut context = config::Context::default();
    for line in ["router bgp 1 neighbor 192.0.2.1", "address-family ipv4 unicast"] {
        context.enter(line).unwrap();
        let problem = context.enter("no route-policy P").unwrap_err().mismatch.problem;
        assert_eq!(problem, config::syntax::Problem::Incomplete);
    }
    assert!(context.enter("no route-policy P in").is_ok());
    assert!(config::Context::default().enter("no route-policy P").is_ok());
}

#[test]
fn asdot_prints_as_numbers_alone_with_a_dot_and_leaves_json_plain() {
    let text = "as-format asdot\nrouter bgp 65538\n bgp default local-preference 65538\n!\nend\n";
    let document = config::Document::from_text(text).unwrap();
    assert_eq!(document.to_string(), text.replace("bgp 65538", "bgp 1.2"));
    assert_eq!(config::Document::from_text(&document.to_string()).unwrap(), document);
    assert_eq!(document.to_json()["router_bgp"][0]["as"], 65538);
}

#[test]
fn no_form_of_maximum_prefix_is_skipped() {
    for line in ["maximum-prefix 10 80 some-day", "maximum-prefixes 10", "maximum-prefix 0"] {
        let text = format!(
            "router bgp 1\n neighbor 192.0.2.1\n  address-family ipv4 unicast\n   {line}\n"
        );
        let options = config::Options { skip_unsupported: true };
        assert!(config::Document::default().merge(text.as_bytes(), options).is_err(), "{line}");
    }
}

#[test]
fn vrfs_keep_interfaces_and_static_routes_apart() {
    let subinterface = |name: &str, vrf: &str, vlan: u16| {
        format!(
            "interface {name}\n vrf {vrf}\n ipv4 address 10.0.0.1/24\n encapsulation dot1q {vlan}\n"
        )
    };
    let statics = |route| format!("router static vrf A address-family ipv4 unicast {route}\n");
    let first = subinterface("eth0.1", "A", 10);
    let second = subinterface("eth0.2", "B", 20) + &statics("0.0.0.0/0 vrf default");
    let config = Config::from_text(&format!("{first}{second}")).unwrap();
    assert_eq!(
        config.interfaces["eth0.2"].vlan,
        Some(config::Vlan { parent: "eth0".into(), id: 20 })
    );
    let route = &config.static_routes[0];
    assert_eq!((route.vrf.as_str(), &route.target), ("A", &StaticTarget::LookUp));

    for (second, mistake) in [
        (subinterface("eth0.2", "A", 20), "overlaps with 10.0.0.1/24 on eth0.1"),
        (subinterface("eth0.2", "B", 10), "VLAN 10 is in use by eth0.1"),
        (subinterface("eth1", "B", 20), "only a subinterface"),
        (statics("0.0.0.0/0 vrf A"), "its own VRF"),
        (statics("0.0.0.0/0 vrf B 10.0.0.2 bfd fast-detect"), "in another VRF"),
    ] {
        let error = Config::from_text(&format!("{first}{second}")).unwrap_err().to_string();
        assert!(error.contains(mistake), "{error}");
    }
}

#[test]
fn the_data_plane_learns_whether_bgp_uses_labels_and_where() {
    let read = |lines| {
        let text = format!("vrf A\nrouter bgp 1\n address-family ipv4 unicast\n !\n{lines}");
        config::ForwardingConfig::without_policies(&text).unwrap()
    };
    assert!(!read("").uses_labels);
    let config = read(
        " address-family vpnv4 unicast
 mpls activate
  interface eth1
 vrf A
  mpls activate
   interface eth2",
    );
    assert!(config.uses_labels);
    assert_eq!(Vec::from_iter(config.mpls_interfaces), ["eth1", "eth2"]);
}
