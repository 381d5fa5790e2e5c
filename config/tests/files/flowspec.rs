//! Class-maps and policy-maps: the rules that they make, and what is refused.

use bgp_wire::Family;
use config::{Config, Document, load};

use crate::SKIP;

/// Line 2 is the first of `matches`.
fn text(afi: &str, matches: &str, action: &str) -> String {
    format!(
        "class-map type traffic match-all A\n {matches}\n end-class-map\n!
policy-map type pbr P\n class type traffic A\n  {action}\n !
 class type traffic class-default\n !\n end-policy-map\n!
router bgp 1\n address-family {afi} flowspec\n !\n!
flowspec\n address-family {afi}\n  service-policy type pbr P\n !\n!\nend\n"
    )
}

fn rule(text: &str) -> String {
    let bgp = Config::from_text(text).unwrap().bgp.unwrap();
    let family = Family::FLOWSPEC.into_iter().find_map(|it| bgp.family(it)).unwrap();
    let (flow, rule) = family.flowspec.rules.first_key_value().unwrap();
    let action = rule.action.and_then(|it| it.flow_action());
    format!("{flow} {}", action.map_or("transmit".to_owned(), |it| it.to_string()))
}

#[test]
fn they_print_with_their_closing_lines() {
    let text = text("ipv4", "match protocol udp", "drop");
    assert_eq!(Document::from_text(&text).unwrap().to_string(), text);
    assert!(
        Document::from_text(&text.replace("class-map\n", "class-map\n match dscp 1\n")).is_err()
    );
}

#[test]
fn each_match_and_action_has_its_meaning() {
    for (afi, matches, action, expected) in [
        (
            "ipv4",
            "match source-port 137-138 53\n match destination-address ipv4 192.0.2.0 255.255.255.0
 match protocol UDP\n match protocol 6 ! both",
            "drop",
            "Dest:192.0.2.0/24,Proto:=6|=17,SPort:>=137&<=138|=53 Traffic-rate: 0 bps",
        ),
        (
            "ipv6",
            "match source-address ipv6 2001:db8::/32\n match ipv6 icmp-type 128\n match dscp af41 ef",
            "police rate 2 mbps",
            "Source:2001:db8::/0-32,ICMPType:=128,DSCP:=34|=46 Traffic-rate: 2000000 bps",
        ),
        (
            "ipv4",
            "match tcp-flag 0x12\n match tcp-flag 5 any\n match packet length 1000-65535",
            "police rate 10 pps",
            "TCPFlags:=0x12|~0x05,Length:>=1000&<=65535 Traffic-rate: 10 pps",
        ),
        (
            "ipv4",
            "match fragment-type is-fragment first-fragment",
            "transmit",
            "Frag:~IsF:FF transmit",
        ),
    ] {
        assert_eq!(rule(&text(afi, matches, action)), expected);
    }
}

#[test]
fn mistakes_are_named_and_never_skipped() {
    let (udp, ports) = ("match protocol udp", format!("match source-port{}", " 1000".repeat(50)));
    let good = text("ipv4", udp, "drop");
    let twice = good.replace("ipv4\n", "ipv4\n  service-policy type pbr Q\n")
        + "policy-map type pbr Q\n class type traffic A\n";
    for (text, line, complaint) in [
        (text("ipv4", "match source-port 9-1", "drop"), 2, "'9-1' is not valid"),
        (text("ipv4", "match dscp 64", "drop"), 2, "from 0 to 63"),
        (text("ipv4", "match tcp-flag 2 bit-mask 3", "drop"), 2, "expected TCP flags"),
        (text("ipv6", "match ipv4 icmp-code 1", "drop"), 6, "not for IPv6 Flowspec"),
        (text("ipv6", "match fragment-type dont-fragment", "drop"), 6, "not for IPv6"),
        (text("ipv4", "description all", "drop"), 6, "has nothing to match"),
        (text("ipv4", &ports, "drop"), 6, "more than the 126 bytes"),
        (text("ipv4", udp, "drop\n  transmit"), 8, "only one of"),
        (good.replace("class-default\n", "class-default\n  drop\n"), 9, "can have no action"),
        (good.replace("ipv4 flowspec", "ipv4 unicast"), 19, "needs 'address-family ipv4 flowspec'"),
        (
            good.replace("  service-policy type pbr P", "  service-policy type pbr X"),
            19,
            "not defined",
        ),
        (twice, 25, "the same flow as A in policy-map P"),
        // Without the match that we lack, the rule would drop more.
        (text("ipv4", "match protocol udp\n match vlan 7", "drop"), 7, "A is not defined"),
    ] {
        let errors = crate::errors(&text);
        assert!(errors[0].line == line && errors[0].message.contains(complaint), "{errors:?}");
    }
}

#[test]
fn an_action_that_we_lack_takes_its_class_along() {
    let loaded = load(text("ipv4", "match dscp 1", "set dscp 0").as_bytes(), SKIP).unwrap();
    assert!(loaded.warnings[0].message.contains("'set' is not supported"), "{:?}", loaded.warnings);
    assert!(!loaded.document.to_string().contains("class type traffic A"));
}
