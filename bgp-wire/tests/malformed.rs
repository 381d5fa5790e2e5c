//! Each case of RFC 7606, and of the later RFCs that say what a malformed attribute costs.
//!
//! Section 6 is about logs, and the check of the first AS in 7.2 needs the neighbour's number:
//! both are the speaker's.

mod common;
#[path = "malformed/families.rs"]
mod families;
#[path = "malformed/flows.rs"]
mod flows;

use bgp_wire::*;
use ipnet::Ipv6Net;

use self::Outcome::*;
use self::common::*;

const EXTERNAL: Peering = Peering { external: true, ..INTERNAL };

const IPV4_PREFIX: &str = "18 c63364";
const IPV6_NEXT_HOP: &str = "20010db8 00000000 00000000 00000001";
const REACH: &str = "800e1a 000201 10 20010db8 00000000 00000000 00000001 00 20 20010db8";
const UNREACH: &str = "800f08 000201 20 20010db9";

const BAD_LIST: Outcome = Reset(ErrorKind::MALFORMED_ATTRIBUTE_LIST);
const BAD_NETWORK: Outcome = Reset(ErrorKind::INVALID_NETWORK);
const BAD_OPTIONAL: Outcome = Reset(ErrorKind::OPTIONAL_ATTRIBUTE_ERROR);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    /// The route stands, with more than its mandatory attributes.
    Kept,
    /// It stands with only those, and nothing is reported.
    Ignored,
    /// It stands with only those, and the fault is reported.
    Discarded,
    Withdrawn,
    Reset(ErrorKind),
}

fn update(withdrawn: &str, attributes: &[&str], announced: &str) -> Vec<u8> {
    let field = |bytes: Vec<u8>| [(bytes.len() as u16).to_be_bytes().to_vec(), bytes].concat();
    [field(hex(withdrawn)), field(hex(&attributes.concat())), hex(announced)].concat()
}

/// How many prefixes are announced, and how many withdrawn.
fn counts(update: &Update<'_>) -> [usize; 2] {
    let count = |it: &NlriBlock<'_>| it.destinations().count();
    let announced = update.announced.iter().map(|(_, block)| count(block));
    [announced.sum(), update.withdrawn.iter().map(count).sum()]
}

/// Of an UPDATE that announces one prefix.
fn outcome(body: &[u8], peering: Peering) -> Outcome {
    let update = match Update::decode(body, peering) {
        Ok(update) => update,
        Err(notification) => return Reset(notification.kind),
    };
    let mandatory = Attributes { as_path: "64496".parse().unwrap(), ..Attributes::default() };
    let remedy = update.malformed.map(|it| it.remedy);
    match (remedy, counts(&update), update.attributes == mandatory) {
        (None, [1, 0], false) => Kept,
        (None, [1, 0], true) => Ignored,
        (Some(Remedy::DiscardAttribute), [1, 0], true) => Discarded,
        (Some(Remedy::TreatAsWithdraw), [0, 1], _) => Withdrawn,
        _ => panic!("no approach of RFC 7606 gives {update:?}"),
    }
}

/// Each attribute follows the mandatory ones, of an IPv4 route and of an IPv6 route.
fn check_added(peering: Peering, cases: &[(&str, &str, Outcome)]) {
    let path = if peering.as_width == AsWidth::TwoBytes { "400204 0201 fbf0" } else { AS_PATH };
    for &(section, added, expected) in cases {
        let ipv4 = announcement(&[ORIGIN, path, NEXT_HOP, added]);
        assert_eq!(outcome(&ipv4, peering), expected, "{section}: {added}");
        let ipv6 = update("", &[REACH, ORIGIN, path, added], "");
        assert_eq!(outcome(&ipv6, peering), expected, "{section}, IPv6: {added}");
    }
}

fn check_bodies(peering: Peering, cases: &[(&str, Vec<u8>, Outcome)]) {
    for (section, body, expected) in cases {
        assert_eq!(outcome(body, peering), *expected, "{section}: {body:02x?}");
    }
}

#[test]
fn section_3_revises_the_checks_of_the_whole_message() {
    let unknown_well_known = Reset(ErrorKind::UNKNOWN_WELL_KNOWN_ATTRIBUTE);
    check_bodies(
        INTERNAL,
        &[
            ("3.b withdrawn routes too long", hex("0005 00 0000"), BAD_LIST),
            ("3.b attributes too long", hex("0000 0005 40010100"), BAD_LIST),
            ("3.d no ORIGIN", announcement(&[AS_PATH, NEXT_HOP]), Withdrawn),
            ("3.d no AS_PATH", announcement(&[ORIGIN, NEXT_HOP]), Withdrawn),
            ("3.d no NEXT_HOP", announcement(&[ORIGIN, AS_PATH]), Withdrawn),
            ("3.d nothing at all", announcement(&[]), Withdrawn),
            ("3.d no ORIGIN", update("", &[REACH, AS_PATH], ""), Withdrawn),
            ("3.d no AS_PATH", update("", &[REACH, ORIGIN], ""), Withdrawn),
            ("3.d NEXT_HOP is not needed", update("", &[REACH, ORIGIN, AS_PATH], ""), Ignored),
            ("3.g MP_REACH twice", update("", &[REACH, REACH, ORIGIN, AS_PATH], ""), BAD_LIST),
            ("3.g MP_UNREACH twice", update("", &[UNREACH, UNREACH], ""), BAD_LIST),
            ("3.i withdrawn prefix too long", update("21 0000000000", &[], ""), BAD_NETWORK),
            ("3.i withdrawn prefix cut short", update("18 c633", &[], ""), BAD_NETWORK),
            ("3.j unreadable NLRI", update("", &["400101 03"], "18 c633"), BAD_NETWORK),
            ("3.j unreadable MP_REACH", announcement(&[ORIGIN, "800eff 000201"]), BAD_LIST),
            ("3.j unreadable MP_UNREACH", announcement(&[ORIGIN, "800fff 000201"]), BAD_LIST),
        ],
    );
    check_added(
        INTERNAL,
        &[
            ("3.a a reset that RFC 4271 6.3 keeps", "40c800", unknown_well_known),
            ("3.g the first counts", "400101 02", Discarded),
            ("3.g a repetition is not read", "400102 0909", Discarded),
            ("3.g an unknown one twice", "80c800 80c800", Discarded),
            ("3.h two discards", "400601 00 c00700", Discarded),
            ("3.h discard, then withdraw", "400601 00 800400", Withdrawn),
            ("3.h withdraw, then discard", "800400 400601 00", Withdrawn),
            ("3.h withdraw, then reset", "800400 800f00", BAD_OPTIONAL),
        ],
    );
}

#[test]
fn section_3_c_withdraws_for_either_wrong_flag_and_minds_no_other() {
    let sound = [
        ORIGIN,
        "400204 0201 fbf0",
        NEXT_HOP,
        "800404 00000001",
        "400504 00000001",
        "400600",
        "c00706 fbf0 c0000201",
        "c00804 00010002",
        "800904 c0000201",
        "800a04 c0000201",
        "c01008 00020001 00000002",
        "c01106 0201 00010000",
        "c01208 00010000 c0000201",
        "c0200c 00000001 00000002 00000003",
        "c02304 0000fbf0",
    ];
    for (at, attribute) in sound.iter().enumerate() {
        for (flipped, expected) in
            [(0x80, Withdrawn), (0x40, Withdrawn), (0x20, Kept), (0x0f, Kept)]
        {
            let altered = format!("{:02x}{}", hex(attribute)[0] ^ flipped, &attribute[2..]);
            let mut attributes = sound;
            attributes[at] = &altered;
            assert_eq!(outcome(&announcement(&attributes), TWO_BYTE), expected, "{altered}");
        }
    }
}

#[test]
fn section_4_trusts_the_total_length_over_an_attributes_own() {
    check_added(
        INTERNAL,
        &[
            ("4 overrun", "c00808 00000001", Withdrawn),
            ("4 overrun, extended length", "d0080100 00000001", Withdrawn),
            ("4 overrun of one that is otherwise discarded", "c00708 0000", Withdrawn),
            ("4 one byte left", "c0", Withdrawn),
            ("4 two bytes left", "c008", Withdrawn),
            ("4 three bytes left, extended length", "d00800", Withdrawn),
            ("4 a short value with an extended length", "d0080004 00000001", Kept),
            ("4 ATOMIC_AGGREGATE may be empty", "400600", Kept),
            ("4 empty AGGREGATOR", "c00700", Discarded),
        ],
    );
    for empty in ["800400", "400500", "c00800", "800900", "800a00", "c01000", "c02000", "c02300"] {
        check_added(INTERNAL, &[("4 empty", empty, Withdrawn)]);
    }
    check_bodies(
        INTERNAL,
        &[
            ("4 AS_PATH may be empty", announcement(&[ORIGIN, "400200", NEXT_HOP]), Kept),
            ("4 empty ORIGIN", announcement(&["400100", AS_PATH, NEXT_HOP]), Withdrawn),
            ("4 empty NEXT_HOP", announcement(&[ORIGIN, AS_PATH, "400300"]), Withdrawn),
        ],
    );
}

#[test]
fn section_5_1_takes_prefixes_in_any_place_and_sends_them_first() {
    for (origin, expected) in [(ORIGIN, [2, 2]), ("400101 03", [0, 4])] {
        let body = update("08 0a", &[origin, AS_PATH, NEXT_HOP, UNREACH, REACH], IPV4_PREFIX);
        assert_eq!(counts(&Update::decode(&body, INTERNAL).unwrap()), expected);
    }
    let (attributes, mut out) = (hex(&[ORIGIN, AS_PATH].concat()), Vec::new());
    let announcer = Announcer { attributes: &attributes, next_hop: [1_u16; 8].into() };
    announcer.encode([Ipv6Net::default()], &mut out);
    assert_eq!(out[HEADER_LEN + 4..][..2], hex("900e"));
}

#[test]
fn section_5_2_resets_where_damage_may_have_swallowed_the_prefixes() {
    let reach_of_nothing = format!("800e15 000201 10 {IPV6_NEXT_HOP} 00");
    check_bodies(
        INTERNAL,
        &[
            ("5.2 no prefixes", update("", &["400101 03", AS_PATH, NEXT_HOP], ""), BAD_LIST),
            ("5.2 only withdrawals", update("08 0a", &[UNREACH, "800400"], ""), BAD_LIST),
            ("5.2 an overrun before MP_REACH", update("", &["c008ff", REACH], ""), BAD_LIST),
            ("5.2 an empty MP_REACH", update("", &[&reach_of_nothing, "800400"], ""), BAD_LIST),
        ],
    );
    for harmless in [&[UNREACH, "400601 00"][..], &[UNREACH, ORIGIN, AS_PATH]] {
        assert_eq!(counts(&Update::decode(&update("", harmless, ""), INTERNAL).unwrap()), [0, 1]);
    }
}

#[test]
fn section_5_3_resets_for_prefixes_that_cannot_be_read() {
    let ipv4 = |prefixes| update("", &[ORIGIN, AS_PATH, NEXT_HOP], prefixes);
    let with = |attribute: &str| update("", &[attribute, ORIGIN, AS_PATH], "");
    let multiprotocol =
        |head, value: &str| with(&format!("{head}{:02x} {value}", hex(value).len()));
    let reach = |rest: &str| multiprotocol("800e", &format!("000201 10 {IPV6_NEXT_HOP} 00 {rest}"));
    let next_hop = |family, len: usize| {
        multiprotocol("800e", &format!("{family} {len:02x} {} 00 08 20", "20".repeat(len)))
    };
    let too_long = format!("81 {IPV6_NEXT_HOP} 00");
    check_bodies(
        INTERNAL,
        &[
            ("5.3 longer than 32", ipv4("21 c6336400 00"), BAD_NETWORK),
            ("5.3 cut short", ipv4("18 c63364 18 c633"), BAD_NETWORK),
            ("5.3 longer than 128", reach(&too_long), BAD_OPTIONAL),
            ("5.3 cut short in MP_REACH", reach("20 20010d"), BAD_OPTIONAL),
            ("5.3 transitive MP_REACH", with(&REACH.replacen("80", "c0", 1)), BAD_OPTIONAL),
            ("5.3 well-known MP_UNREACH", with(&UNREACH.replacen("80", "40", 1)), BAD_OPTIONAL),
            ("5.3 MP_REACH under 5 bytes", with("800e04 000201 00"), BAD_OPTIONAL),
            ("5.3 the same, of a foreign family", with("800e04 001946 00"), BAD_OPTIONAL),
            ("5.3 MP_UNREACH under 3 bytes", with("800f02 0002"), BAD_OPTIONAL),
            ("7.11 IPv6 through 4 bytes", next_hop("000201", 4), BAD_OPTIONAL),
            ("7.11 IPv6 through 24 bytes", next_hop("000201", 24), BAD_OPTIONAL),
            ("7.11 IPv6 through nothing", next_hop("000201", 0), BAD_OPTIONAL),
            ("7.11 IPv4 through 5 bytes", next_hop("000101", 5), BAD_OPTIONAL),
            ("7.11 the next hop overruns", with("800e06 000201 10 2001"), BAD_OPTIONAL),
            ("7.11 with a link-local address", next_hop("000201", 32), Ignored),
            ("7.11 IPv4 through IPv4", next_hop("000101", 4), Ignored),
            ("7.11 IPv4 through IPv6 (RFC 8950)", next_hop("000101", 16), Ignored),
            ("7.12 too long", multiprotocol("800f", &format!("000201 {too_long}")), BAD_OPTIONAL),
            ("7.12 cut short", multiprotocol("800f", "000201 40 20"), BAD_OPTIONAL),
        ],
    );
    check_bodies(
        Peering { path_ids: PerFamily::from_fn(|_| true), ..INTERNAL },
        &[
            ("5.3 with a path id", ipv4("00000001 18 c63364"), Ignored),
            ("5.3 only a path id", ipv4("00000001"), BAD_NETWORK),
            ("5.3 half a path id", reach("0000"), BAD_OPTIONAL),
        ],
    );
}

/// No family of ours has typed NLRI, so all of it is unknown.
#[test]
fn section_5_4_leaves_out_prefixes_of_an_unknown_type() {
    let evpn = "800e0d 001946 04 c0000201 00 ff02abcd";
    check_bodies(INTERNAL, &[("5.4", announcement(&[evpn, ORIGIN, AS_PATH, NEXT_HOP]), Ignored)]);
}

#[test]
fn section_7_withdraws_for_a_malformed_mandatory_attribute() {
    let origin = |it| announcement(&[it, AS_PATH, NEXT_HOP]);
    let path = |it| announcement(&[ORIGIN, it, NEXT_HOP]);
    let next_hop = |it| announcement(&[ORIGIN, AS_PATH, it]);
    check_bodies(
        INTERNAL,
        &[
            ("7.1 length", origin("400102 0000"), Withdrawn),
            ("7.1 undefined value", origin("400101 03"), Withdrawn),
            ("7.2 segment type 0", path("400206 0001 0000fbf0"), Withdrawn),
            ("7.2 segment type 5", path("400206 0501 0000fbf0"), Withdrawn),
            ("7.2 overrun", path("400206 0202 0000fbf0"), Withdrawn),
            ("7.2 underrun", path("400207 0201 0000fbf0 02"), Withdrawn),
            ("7.2 empty segment", path("400202 0200"), Withdrawn),
            ("RFC 7607 2, in a sequence", path("400206 0201 00000000"), Withdrawn),
            ("RFC 7607 2, in a set", path("40020a 0102 00000001 00000000"), Withdrawn),
            ("7.3 short", next_hop("400303 c00002"), Withdrawn),
            ("7.3 long", next_hop("400305 c000020100"), Withdrawn),
        ],
    );
}

#[test]
fn section_7_has_a_remedy_for_each_other_attribute() {
    check_added(
        INTERNAL,
        &[
            ("7.4 MED", "800404 00000001", Kept),
            ("7.4 short", "800403 000001", Withdrawn),
            ("7.4 long", "800405 0000000001", Withdrawn),
            ("7.6 ATOMIC_AGGREGATE with a value", "400601 00", Discarded),
            ("7.7 AGGREGATOR", "c00708 0000fbf0 c0000201", Kept),
            ("7.7 of the other width", "c00706 fbf0 c0000201", Discarded),
            ("RFC 7607 2, AGGREGATOR", "c00708 00000000 c0000201", Discarded),
            ("7.8 communities", "c00808 00010002 00010003", Kept),
            ("7.8 not a multiple of 4", "c00806 00010002 0001", Withdrawn),
            ("7.14 not a multiple of 8", "c0100c 00020001 00000002 00000000", Withdrawn),
            ("7.14 an unknown type", "c01008 3f7f0001 00000002", Kept),
            ("RFC 8092 6, not a multiple of 12", "c02008 00000001 00000002", Withdrawn),
            ("RFC 8092 6, a reserved AS", "c0200c 00000000 00000002 00000003", Kept),
            ("RFC 9234 5, OTC", "c02304 0000fbf0", Kept),
            ("RFC 9234 5, short", "c02302 fbf0", Withdrawn),
            ("RFC 9234 5, long", "c02308 0000fbf0 0000fbf0", Withdrawn),
        ],
    );
}

#[test]
fn section_7_drops_internal_attributes_from_an_external_peer_unread() {
    for (section, sound, malformed) in [
        ("7.5 LOCAL_PREF", "400504 00000001", "400503 000001"),
        ("7.9 ORIGINATOR_ID", "800904 c0000201", "800908 c0000201 c0000202"),
        ("7.10 CLUSTER_LIST", "800a08 c0000201 c0000202", "800a06 c0000201 c000"),
    ] {
        check_added(INTERNAL, &[(section, sound, Kept), (section, malformed, Withdrawn)]);
        check_added(EXTERNAL, &[(section, sound, Ignored), (section, malformed, Ignored)]);
    }
}

/// The rules for these bind a speaker that knows them. To us they are as any other (RFC 4271 5).
#[test]
fn section_7_has_two_attributes_that_we_do_not_read() {
    check_added(
        INTERNAL,
        &[
            ("7.13 traffic engineering", "801801 00", Ignored),
            ("7.15 IPv6 extended communities", "c01901 00", Kept),
        ],
    );
}

#[test]
fn four_byte_attributes_are_discarded_when_malformed_or_needless() {
    check_added(
        TWO_BYTE,
        &[
            ("7.7 AGGREGATOR", "c00706 fbf0 c0000201", Kept),
            ("7.7 of the other width", "c00708 0000fbf0 c0000201", Discarded),
            ("RFC 6793 6, AS4_PATH", "c01106 0201 00010000", Kept),
            ("RFC 6793 6, overrun", "c01106 0202 00010000", Discarded),
            ("RFC 6793 6, empty", "c01100", Discarded),
            ("RFC 6793 6, a confederation segment", "c01106 0301 00010000", Ignored),
            ("RFC 6793 6, AS4_AGGREGATOR", "c01206 fbf0 c0000201", Discarded),
            ("RFC 7607 2, AS4_PATH", "c01106 0201 00000000", Discarded),
            ("RFC 7607 2, AS4_AGGREGATOR", "c01208 00000000 c0000201", Discarded),
        ],
    );
    for needless in ["c01106 0201 00010000", "401100", "c01208 00010000 c0000201"] {
        check_added(INTERNAL, &[("RFC 6793 6, from a four-byte peer", needless, Ignored)]);
    }
}

#[test]
fn a_malformed_aigp_is_discarded() {
    check_added(
        INTERNAL,
        &[
            ("RFC 7311 3", "801a0b 01000b 0000000000000007", Kept),
            ("RFC 7311 3.2, transitive", "c01a0b 01000b 0000000000000007", Discarded),
            ("RFC 7311 3.2, the greatest metric", "801a0b 01000b ffffffffffffffff", Discarded),
            ("RFC 7311 3.2, a short metric", "801a07 010007 00000007", Discarded),
            ("RFC 7311 3.2, overrun", "801a07 01000b 00000007", Discarded),
            ("RFC 7311 3.2, shorter than its header", "801a03 010002", Discarded),
            ("RFC 7311 3.2, an unknown entry", "801a0e 090003 01000b 0000000000000007", Kept),
            ("RFC 7311 3.2, two", "801a16 01000b 0000000000000007 01000b ffffffffffffffff", Kept),
        ],
    );
}

/// RFC 8092 3 and 6.
#[test]
fn a_repeated_large_community_is_silently_removed() {
    let [first, second] = ["00000002 00000000 00000000", "00000001 00000000 00000000"];
    let body = announcement(&[ORIGIN, AS_PATH, NEXT_HOP, "c02024", first, second, first]);
    let update = Update::decode(&body, INTERNAL).unwrap();
    assert_eq!(update.malformed, None);
    assert_eq!(update.attributes.large_communities, [[2, 0, 0], [1, 0, 0]].map(LargeCommunity));
}
