//! The codec against messages written out by hand, and against itself.

mod common;

use std::net::{Ipv4Addr, Ipv6Addr};

use bgp_wire::*;
use ipnet::{Ipv4Net, Ipv6Net};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use self::common::*;

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

#[test]
fn an_announcement_has_its_attributes_in_order() {
    let attributes =
        Attributes { as_path: "64496".parse().unwrap(), med: Some(7), ..Attributes::default() };
    let (mut encoded, mut out) = (Vec::new(), Vec::new());
    attributes.encode(AsWidth::FourBytes, &mut encoded);
    let announcer = Announcer { attributes: &encoded, next_hop: [192, 0, 2, 1].into() };
    announcer.encode(["198.51.100.0/24".parse::<Ipv4Net>().unwrap()], &mut out);
    assert_eq!(out, message(2, &announcement(&[ORIGIN, AS_PATH, NEXT_HOP, "800404 00000007"])));
}

#[test]
fn a_bad_header_names_its_fault() {
    let mut unmarked = message(4, &[]);
    unmarked[3] = 0;
    for (bytes, kind) in [
        (unmarked, ErrorKind::NOT_SYNCHRONIZED),
        (message(4, &[0]), ErrorKind::BAD_MESSAGE_LENGTH),
        (message(2, &[0; 4078]), ErrorKind::BAD_MESSAGE_LENGTH),
        (message(9, &[]), ErrorKind::BAD_MESSAGE_TYPE),
        (message(1, &hex("03 fbf0 005a c0000201 00")), ErrorKind::UNSUPPORTED_VERSION),
        (message(1, &hex("04 fbf0 005a c0000201 02 0100")), ErrorKind::UNSUPPORTED_PARAMETER),
        (message(1, &hex("04 fbf0 005a c0000201 04 0202 4104")), ErrorKind::MALFORMED_OPEN),
    ] {
        assert_eq!(Message::decode(&bytes).unwrap_err().kind, kind);
    }
    assert_eq!(Message::decode(&message(2, &[0; 4])[..22]), Ok(None));
}

#[test]
fn an_open_without_capabilities_speaks_ipv4_and_unknown_ones_are_ignored() {
    for parameters in ["00", "06 0204 c802abcd"] {
        let bytes = message(1, &hex(&format!("04 fbf0 005a c0000201 {parameters}")));
        let Ok(Some((Message::Open(open), _))) = Message::decode(&bytes) else {
            panic!("{parameters}")
        };
        let families = PerFamily::from_fn(|family| family == Family::Ipv4Unicast);
        assert_eq!(
            (open.asn, open.capabilities),
            (Asn(64496), Capabilities { families, ..Default::default() })
        );
    }
}

#[test]
fn the_capability_decides_the_width_of_a_path_that_parses_either_way() {
    let body = announcement(&[ORIGIN, "40020a 0202 0001 0002 0201 0003", NEXT_HOP]);
    let path = |peering| Update::decode(&body, peering).unwrap().attributes.as_path.to_string();
    assert_eq!((path(TWO_BYTE), path(INTERNAL)), ("1 2 3".to_owned(), "65538 33619971".to_owned()));
}

#[test]
fn as4_path_replaces_the_tail_unless_it_is_longer_or_stale() {
    const OLD_PATH: &str = "400208 0203 0001 5ba0 0003";
    for (extra, expected) in [
        ("c0110a 0202 00011170 00000003", "1 70000 3"),
        ("c01112 0204 00011170 00011170 00011170 00000003", "1 23456 3"),
        (
            "c0110a 0202 00011170 00000003  c00706 0009c0000201  c01208 00011170c0000201",
            "1 23456 3",
        ),
    ] {
        let body = announcement(&[ORIGIN, OLD_PATH, NEXT_HOP, extra]);
        assert_eq!(
            Update::decode(&body, TWO_BYTE).unwrap().attributes.as_path.to_string(),
            expected
        );
    }
}

#[test]
fn end_of_rib_is_recognised_for_each_family() {
    for family in Family::UNICAST {
        let mut out = Vec::new();
        encode_end_of_rib(family, &mut out);
        assert_eq!(Update::decode(&out[HEADER_LEN..], INTERNAL).unwrap().end_of_rib, Some(family));
    }
}

fn any_path() -> impl Strategy<Value = AsPath> {
    let asn = || prop_oneof![1..100u32, 65536..70000u32].prop_map(Asn);
    (vec(asn(), 0..300), vec(asn(), 0..3)).prop_map(|(sequence, set)| {
        let mut path = AsPath::sequence(sequence);
        path.push_segment(SegmentKind::Set, set);
        path
    })
}

prop_compose! {
    fn any_attributes()(
        as_path in any_path(),
        (med, local_pref, atomic_aggregate) in any::<(Option<u32>, Option<u32>, bool)>(),
        aggregator in option::of((1..100_000u32, any::<Ipv4Addr>())),
        communities in vec(any::<u32>().prop_map(Community), 0..80),
        (originator_id, cluster_list) in (any::<Option<Ipv4Addr>>(), vec(any::<Ipv4Addr>(), 0..3)),
        extended in vec(any::<[u8; 8]>().prop_map(ExtendedCommunity), 0..3),
        large_communities in vec(any::<[u32; 3]>().prop_map(LargeCommunity), 0..3),
        unknown in option::of(vec(any::<u8>(), 0..300)),
    ) -> Attributes {
        Attributes { attr_set: None, partial: u64::from(aggregator.is_some() && atomic_aggregate) << 7, aigp: med.map(u64::from), other_aigp_entries: med.iter().flat_map(|_| [9, 0, 4, 7]).collect(), only_to_customer: med.map(Asn),
            origin: Origin::Egp, as_path, med, local_pref, atomic_aggregate, originator_id, large_communities,
            aggregator: aggregator.map(|(asn, address)| Aggregator { asn: Asn(asn), address }),
            communities: communities.into(),
            cluster_list: cluster_list.into(),
            extended_communities: extended.into(),
            unknown: unknown.into_iter().map(|value| UnknownAttribute { code: 200, value }).collect(),
        }
    }
}

/// Announces and withdraws `prefixes`, and checks that the same comes back.
fn round_trip<N: Unicast>(
    prefixes: &[N],
    attributes: &Attributes,
    next_hop: NextHop,
    peering: Peering,
) {
    let (mut encoded, mut stream) = (Vec::new(), Vec::new());
    attributes.encode(peering.as_width, &mut encoded);
    let count = Announcer { attributes: &encoded, next_hop }
        .encode(prefixes.iter().copied(), &mut stream)
        + encode_withdrawals(prefixes.iter().copied(), &mut stream);
    let (mut announced, mut withdrawn, mut rest) = (Vec::new(), Vec::new(), &stream[..]);
    for _ in 0..count {
        let Ok(Some((Message::Update(body), len))) = Message::decode(rest) else {
            panic!("not an UPDATE")
        };
        let update = Update::decode(body, peering).unwrap();
        withdrawn.extend(update.withdrawn.iter().flat_map(|block| block.prefixes::<N>()));
        for (heard, block) in update.announced {
            assert_eq!((heard, &update.attributes), (next_hop, attributes));
            announced.extend(block.prefixes::<N>());
        }
        rest = &rest[len..];
    }
    assert!(rest.is_empty() && announced == prefixes && withdrawn == prefixes);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn routes_survive_the_wire(
        attributes in any_attributes(),
        ipv4 in vec((any::<Ipv4Addr>(), 0..=32u8), 0..1500),
        ipv6 in vec((any::<Ipv6Addr>(), 0..=128u8), 0..600),
        (global, link_local) in any::<(Ipv6Addr, Option<Ipv6Addr>)>(),
    ) {
        let ipv4: Vec<_> = ipv4.into_iter().map(|(address, len)| Ipv4Net::new_assert(address, len).trunc()).collect();
        let ipv6: Vec<_> = ipv6.into_iter().map(|(address, len)| Ipv6Net::new_assert(address, len).trunc()).collect();
        for peering in [INTERNAL, TWO_BYTE] {
            round_trip(&ipv4, &attributes, [192, 0, 2, 1].into(), peering);
            round_trip(&ipv6, &attributes, NextHop { address: global.into(), link_local }, peering);
        }
    }

    #[test]
    fn a_path_survives_text_and_prepending(path in any_path()) {
        prop_assert_eq!(&path.to_string().parse::<AsPath>()?, &path);
        let mut longer = path.clone();
        longer.prepend(Asn(7));
        prop_assert!(longer.asns().eq([Asn(7)].into_iter().chain(path.asns())));
        prop_assert_eq!(longer.length(), path.length() + 1);
    }

    #[test]
    fn what_decodes_from_a_damaged_update_can_be_stored(
        attributes in any_attributes(),
        damage in vec(any::<(prop::sample::Index, u8)>(), 1..6),
    ) {
        let (mut encoded, mut bytes) = (Vec::new(), Vec::new());
        attributes.encode(AsWidth::TwoBytes, &mut encoded);
        Announcer { attributes: &encoded, next_hop: Ipv6Addr::LOCALHOST.into() }.encode([Ipv6Net::default()], &mut bytes);
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        if let Ok(update) = Update::decode(&bytes[HEADER_LEN..], TWO_BYTE) {
            let mut stored = Vec::new();
            update.attributes.encode(AsWidth::FourBytes, &mut stored);
            prop_assert_eq!(Attributes::from_encoded(&stored), update.attributes);
        }
    }
}
