//! Groups, ranges and key chains: what they come to, and what is refused.

use bgp_wire::Family::{Ipv4Unicast, Ipv6Unicast};
use config::{Bgp, Config, Document, GroupKind, GroupName, Heir, Key, NeighborId};
use ipnet::IpNet;

const GROUPS: &str = "\
key chain K
 key 1
  key-string clear one
  send-lifetime 00:00:10 january 01 1970 duration 20
  cryptographic-algorithm MD5
 key 2
  accept-lifetime 00:00:20 1 Jan 1970 00:00:25 january 01 1970
  key-string clear two
  cryptographic-algorithm md5
router bgp 1
 address-family ipv4 unicast
 address-family ipv6 unicast
 af-group A address-family ipv4 unicast
  next-hop-self inheritance-disable
 session-group BASE
  timers 1 10
  password clear base
  precedence critical
 session-group S
  use session-group BASE
  keychain K
 neighbor-group N
  remote-as 2
  timers 2 20
  dscp af41
  description group
  ttl-security
  address-family ipv4 unicast
   next-hop-self
   send-community-ebgp
  address-family ipv6 unicast
   next-hop-self
 neighbor 192.0.2.1
  use neighbor-group N
  use session-group S
  description own
  ttl-security inheritance-disable
  address-family ipv4 unicast
   use af-group A
 neighbor 192.0.2.2
  use neighbor-group N
";

fn bgp(text: &str) -> Bgp {
    Config::from_text(text).unwrap().bgp.unwrap()
}

fn id(text: &str) -> NeighborId {
    text.parse().unwrap()
}

#[test]
fn a_neighbor_comes_before_its_session_and_family_groups_and_those_before_its_neighbor_group() {
    let bgp = bgp(GROUPS);
    let [own, plain] = ["192.0.2.1", "192.0.2.2"].map(|it| bgp.neighbor(id(it)).unwrap());
    assert_eq!((own.description.as_deref(), own.timers.hold, own.dscp), (Some("own"), 10, 40));
    assert_eq!((own.ttl_security, &own.key), (false, &Some(Key::Chain("K".to_owned()))));
    assert_eq!((plain.ttl_security, plain.timers.hold, plain.dscp), (true, 20, 34));
    let [ipv4, ipv6] = [Ipv4Unicast, Ipv6Unicast].map(|it| own.families[it].as_ref().unwrap());
    assert!(!ipv4.next_hop_self && ipv4.send_community_ebgp && ipv6.next_hop_self);
}

#[test]
fn the_heritage_says_where_each_command_comes_from() {
    let document = Document::from_text(GROUPS).unwrap();
    let names =
        |groups: &[GroupName]| groups.iter().map(|it| &*it.name).collect::<Vec<_>>().join(" ");
    let heritage = document.heritage(&Heir::Neighbor(Default::default(), id("192.0.2.1"))).unwrap();
    let parts: Vec<_> = heritage.inheritance.iter().map(|it| names(&it.groups)).collect();
    assert_eq!(parts, ["S BASE N", "A N", "N"]);
    let timers = heritage.configuration.iter().find(|it| it.command == "timers 1 10").unwrap();
    assert_eq!(names(&timers.via), "S BASE");
    let base = Heir::Group(GroupName { kind: GroupKind::SessionGroup, name: "BASE".to_owned() });
    assert_eq!(document.heritage(&base).unwrap().users, ["session-group S", "neighbor 192.0.2.1"]);
}

#[test]
fn what_cannot_work_is_refused_at_its_line() {
    for (command, reason) in [
        ("session-group BASE use session-group S", "would inherit from itself"),
        ("neighbor-group UNUSED use neighbor-group NONE", "neighbor-group NONE does not exist"),
        ("neighbor-group N address-family ipv6 unicast use af-group A", "another address family"),
        ("af-group A address-family ipv6 unicast", "also given for another family"),
        (
            "neighbor-group N address-family ipv4 unicast route-reflector-client",
            "inherited by neighbor 192.0.2.1",
        ),
        ("neighbor-group N precedence 1", "exclude each other"),
        ("neighbor 192.0.2.2 keychain NONE", "key chain NONE does not exist"),
        ("neighbor 192.0.2.2 remote-as-list NONE", "as-list NONE does not exist"),
        ("as-list L 1\nrouter bgp 1 neighbor 192.0.2.2 remote-as-list L", "holds our own AS"),
        ("neighbor 192.0.2.2 maximum-peers 5", "only for a range"),
        ("neighbor fe80::1 remote-as 2", "needs update-source"),
        ("neighbor fe80::/64 remote-as 2", "neighbor INTERFACE"),
        (&format!("neighbor {} remote-as 2", "e".repeat(33)), "up to 32 bytes"),
        (&format!("neighbor 192.0.2.2 shutdown message {}", "é".repeat(128)), "up to 255 bytes"),
    ] {
        let text = format!("{GROUPS}router bgp 1 {command}\n");
        let errors = Config::from_text(&text).expect_err(command).diagnostics;
        let is_it = |it: &config::Diagnostic| {
            it.line == text.lines().count() && it.message.contains(reason)
        };
        assert!(errors.iter().any(is_it), "{command}: {errors:?}");
    }
    let signed_range = "router bgp 1 neighbor 192.0.2.0/24\n remote-as 2\n keychain K\n";
    let error = Config::from_text(&format!("{GROUPS}{signed_range}")).unwrap_err().to_string();
    assert!(error.contains("192.0.2.2 needs a key"), "{error}");
}

#[test]
fn a_chain_always_has_a_key_and_prefers_the_youngest_that_is_alive() {
    let chain = &bgp(GROUPS).key_chains["K"];
    assert_eq!([0, 10, 20, 25, 99].map(|now| chain.key_at(now).unwrap().id), [1, 1, 2, 1, 1]);
    assert_eq!([0, 20, 30].map(|now| chain.next_change(now)), [Some(10), Some(25), None]);
}

#[test]
fn an_address_belongs_to_the_narrowest_range_that_holds_it() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let range = |_| IpNet::new_assert([10, 0, 0, rng.u8(..)].into(), rng.u8(25..=32)).trunc();
        let ranges: Vec<_> = (0..12).map(range).collect();
        let block = |range| format!("router bgp 1 neighbor {range} remote-as 2\n");
        let bgp = bgp(&ranges.iter().map(block).collect::<String>());
        for address in (0..=255).map(|n| std::net::IpAddr::from([10, 0, 0, n])) {
            let expected =
                ranges.iter().filter(|it| it.contains(&address)).max_by_key(|it| it.prefix_len());
            assert_eq!(
                bgp.range_of(address.into()).map(|it| it.0),
                expected.copied(),
                "seed {seed}"
            );
        }
    }
}
