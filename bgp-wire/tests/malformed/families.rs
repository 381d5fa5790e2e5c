//! The same for multicast, labelled, VPN and route-target routes.

use super::*;

const MULTICAST: &str = "000102";
const LABELED: &str = "000104";
const LABELED_IPV6: &str = "000204";
const VPNV4: &str = "000180";
const VPNV6: &str = "000280";
const RT_FILTER: &str = "000184";

const HOP: &str = "c0000201";
const VPN_HOP: &str = "00000000 00000000 c0000201";
const VPNV6_HOP: &str = "00000000 00000000 20010db8 00000000 00000000 00000001";
const MAPPED_HOP: &str = "00000000 00000000 0000ffff c0000201";

/// A family, a next hop and a route. The label is 100, and the distinguisher 1:1.
const SOUND: [[&str; 3]; 7] = [
    [MULTICAST, HOP, IPV4_PREFIX],
    [LABELED, HOP, "30 000641 c63364"],
    [LABELED_IPV6, MAPPED_HOP, "38 000641 20010db8"],
    [VPNV4, VPN_HOP, "70 000641 0000000100000001 c63364"],
    [VPNV6, VPNV6_HOP, "78 000641 0000000100000001 20010db8"],
    [RT_FILTER, HOP, "60 0000fbf0 0002000100000001"],
    [RT_FILTER, HOP, "00"],
];

fn sized(text: &str) -> String {
    format!("{:02x} {text}", hex(text).len())
}

fn reach([family, next_hop, route]: [&str; 3]) -> String {
    format!("800e {}", sized(&format!("{family} {} 00 {route}", sized(next_hop))))
}

fn announced(parts: [&str; 3], added: &str) -> Outcome {
    outcome(&update("", &[&reach(parts), ORIGIN, AS_PATH, added], ""), INTERNAL)
}

fn withdrawal(family: &str, route: &str) -> Vec<u8> {
    update("", &["800f", &sized(&format!("{family} {route}"))], "")
}

#[test]
fn a_damaged_attribute_withdraws_the_routes_of_any_family() {
    for parts in SOUND {
        assert_eq!(announced(parts, ""), Ignored, "{parts:?}");
        assert_eq!(announced(parts, "c01007 00020001000000"), Withdrawn, "7.14: {parts:?}");
        assert_eq!(announced(parts, "400601 00"), Discarded, "7.6: {parts:?}");
        assert_eq!(outcome(&update("", &[&reach(parts), AS_PATH], ""), INTERNAL), Withdrawn);
    }
}

#[test]
fn section_5_3_resets_for_routes_that_cannot_be_read() {
    for (fault, parts @ [family, _, route]) in [
        ("33 bits", [MULTICAST, HOP, "21 c6336400 00"]),
        ("half a label", [LABELED, HOP, "10 0006"]),
        ("33 bits after the label", [LABELED, HOP, "39 000641 c6336400 00"]),
        ("a second label, unasked for", [LABELED, HOP, "48 000640 000651 c63364"]),
        ("cut short", [LABELED_IPV6, MAPPED_HOP, "38 000641 2001"]),
        ("no distinguisher", [VPNV4, VPN_HOP, "30 000641 c63364"]),
        ("a bit short of one", [VPNV4, VPN_HOP, "57 000641 0000000100000001"]),
        ("33 bits after it", [VPNV4, VPN_HOP, "79 000641 0000000100000001 c6336400 00"]),
        ("cut short", [VPNV6, VPNV6_HOP, "d8 000641 0000000100000001 20010db8"]),
        ("97 bits", [RT_FILTER, HOP, "61 0000fbf0 0002000100000001 00"]),
        ("less than an AS (RFC 4684 4)", [RT_FILTER, HOP, "10 0000"]),
        ("cut short", [RT_FILTER, HOP, "60 0000fbf0"]),
    ] {
        assert_eq!(announced(parts, ""), BAD_OPTIONAL, "{family}: {fault}");
        assert_eq!(
            outcome(&withdrawal(family, route), INTERNAL),
            BAD_OPTIONAL,
            "{family}: {fault}"
        );
    }
}

#[test]
fn section_7_11_resets_for_a_next_hop_of_the_wrong_length() {
    for [family, next_hop, route] in SOUND {
        let other_kind = if family.ends_with("80") { HOP } else { VPN_HOP };
        for wrong in ["", &format!("{next_hop} 00"), other_kind] {
            assert_eq!(announced([family, wrong, route], ""), BAD_OPTIONAL, "{family}: {wrong}");
        }
    }
}

/// RFC 8277 2.2 and 2.4.
#[test]
fn no_bit_of_a_label_can_be_wrong() {
    for label in ["800000", "000000", "000640", "ffffff"] {
        let route = format!("70 {label} 0000000100000001 c63364");
        assert_eq!(announced([VPNV4, VPN_HOP, &route], ""), Ignored, "{label}");
        let body = withdrawal(VPNV4, &route);
        let update = Update::decode(&body, INTERNAL).unwrap();
        let gone: Vec<_> =
            update.withdrawn[0].destinations().map(|it| it.nlri.to_string()).collect();
        assert_eq!(gone, ["1:1:198.51.100.0/24"], "{label}");
    }
}

/// RFC 6368 5.
#[test]
fn a_malformed_attribute_set_withdraws_the_route() {
    let with = |value: &str| announced(SOUND[3], &format!("c080 {}", sized(value)));
    assert_eq!(with(&format!("0000fbf0 {ORIGIN} {AS_PATH}")), Kept);
    assert_eq!(with("0000fb"), Withdrawn);
    for inner in [
        REACH,
        UNREACH,
        NEXT_HOP,
        "c08004 0000fbf0",
        "c01106 0201 0000fbf0",
        "800403 000000",
        "8004",
    ] {
        assert_eq!(with(&format!("0000fbf0 {ORIGIN} {AS_PATH} {inner}")), Withdrawn, "{inner}");
    }
}
