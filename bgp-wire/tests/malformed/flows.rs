//! Flow specifications: the RFCs' examples, their order, and what a bad one costs.

use std::cmp::Ordering;

use bgp_wire::flow::{Component, Condition};
use bgp_wire::*;
use proptest::prelude::*;

use crate::common::*;

const IPV4: Family = Family::Ipv4Flowspec;
const IPV6: Family = Family::Ipv6Flowspec;

fn reach(next_hop: &str, flows: &str) -> Vec<u8> {
    let value = hex(&format!("000185 {next_hop} 00 {flows}"));
    let len = (value.len() as u16).to_be_bytes();
    let attributes = [&[0x90, 14], &len, &value[..], &hex(ORIGIN), &hex(AS_PATH)].concat();
    [&[0, 0], &(attributes.len() as u16).to_be_bytes(), &attributes[..]].concat()
}

fn announced(update: &Update<'_>) -> Vec<String> {
    let flows = update.announced.iter().flat_map(|(_, block)| block.destinations());
    flows.map(|entry| entry.nlri.to_string()).collect()
}

#[test]
fn the_examples_of_the_rfcs_read_and_write() {
    for (family, bytes, text) in [
        (IPV4, "0118c00002 038106 048119", "Dest:192.0.2.0/24,Proto:=6,Port:=25"),
        (
            IPV4,
            "0118c00002 0218cb0071 040389458b911f90",
            "Dest:192.0.2.0/24,Source:203.0.113.0/24,Port:>=137&<=139|=8080",
        ),
        (IPV4, "0120c0000201 0c8005", "Dest:192.0.2.1/32,Frag:~DF:FF"),
        (IPV4, "09 0102 c210", "TCPFlags:=0x02&!~0x10"),
        (
            IPV6,
            "01200020010db8 026840123456789a 038106",
            "Dest:2001:db8::/0-32,Source:::1234:5678:9a00:0/64-104,NH:=6",
        ),
        (IPV6, "0268412468acf134", "Source:::1234:5678:9a00:0/65-104"),
    ] {
        let flow = Flow::from_bytes(family, &hex(bytes)).unwrap();
        assert_eq!((flow.to_string(), flow.as_bytes()), (text.to_owned(), &hex(bytes)[..]));
        assert_eq!(text.parse(), Ok(flow));
    }
}

#[test]
fn bits_that_must_be_ignored_make_no_other_flow() {
    let flow = |bytes| Flow::from_bytes(IPV4, &hex(bytes)).unwrap();
    assert_eq!(flow("0109c0ff 03c906 0b81ee 0c8cf2"), flow("0109c080 038106 0b812e 0c8002"));
}

#[test]
fn a_bad_flow_costs_only_itself() {
    let too_long = format!("f0f3 05 {} 8101", "0101".repeat(120));
    let bad = [
        "00",
        "03 0e8101",
        "03 0d8101",
        "06 048119 038106",
        "06 038106 038111",
        "03 030106",
        "07 0121c000020100",
        "04 0c910001",
        &too_long,
    ];
    for flow in bad {
        let body = reach("00", &format!("03038106 {flow} f003038111"));
        let update = Update::decode(&body, INTERNAL).unwrap();
        assert_eq!(announced(&update), ["Proto:=6", "Proto:=17"], "{flow}");
        assert_eq!(update.malformed.unwrap().remedy, Remedy::DiscardRoute, "{flow}");
    }
    for cut_short in ["04038106", "f0", "ffff038106"] {
        let error = Update::decode(&reach("00", cut_short), INTERNAL).unwrap_err();
        assert_eq!(error.kind, ErrorKind::OPTIONAL_ATTRIBUTE_ERROR);
    }
}

#[test]
fn a_next_hop_is_ignored_and_never_sent() {
    let body = reach("04 c0000201", "03038106");
    let update = Update::decode(&body, INTERNAL).unwrap();
    let (next_hop, block) = update.announced[0];
    assert!(next_hop.address.is_unspecified() && update.malformed.is_none());

    let (attributes, mut sent) = (hex(&[ORIGIN, AS_PATH].concat()), Vec::new());
    let announcer = Announcer { attributes: &attributes, next_hop: [192, 0, 2, 1].into() };
    announcer.encode_entries(IPV4, MAX_MESSAGE_LEN, block.entries::<Flow>(), &mut sent);
    assert_eq!(sent[HEADER_LEN..], reach("00", "03038106"));
}

#[test]
fn actions_are_read_from_extended_communities() {
    for (community, text) in [
        ("8006 fbf0 00000000", "Traffic-rate: 0 bps"),
        ("8006 0000 447a0000", "Traffic-rate: 8000 bps"),
        ("8006 0000 c47a0000", "Traffic-rate: 0 bps"),
        ("8006 0000 7fc00000", "Traffic-rate: 0 bps"),
        ("800c 0000 41200000", "Traffic-rate: 10 pps"),
        ("8007 0000 00000003", "Traffic-action: sample, continue"),
        ("8108 c0000201 0007", "Redirect: RT:192.0.2.1:7"),
        ("8009 0000 000000ee", "DSCP: 46"),
    ] {
        let community = ExtendedCommunity(hex(community).try_into().unwrap());
        assert_eq!(community.flow_action().unwrap().to_string(), text);
    }
}

/// RFC 8955 5.1 and RFC 8956 4, step by step.
fn precedence(a: &Flow, b: &Flow) -> Ordering {
    let wire = |it: &Component| Flow::new(a.family(), std::slice::from_ref(it)).unwrap();
    let (mut own, mut others) = (a.components(), b.components());
    loop {
        let (a, b) = match (own.next(), others.next()) {
            (Some(a), Some(b)) if a.field == b.field => (a, b),
            (Some(a), Some(b)) => return a.field.cmp(&b.field),
            (a, b) => return a.is_none().cmp(&b.is_none()),
        };
        let order = match (&a.condition, &b.condition) {
            (
                &Condition::Prefix { prefix: a, offset },
                &Condition::Prefix { prefix: b, offset: other },
            ) => offset.cmp(&other).then(match a.contains(&b) || b.contains(&a) {
                true => b.prefix_len().cmp(&a.prefix_len()),
                false => a.addr().cmp(&b.addr()),
            }),
            _ => {
                let (a, b) = (wire(&a), wire(&b));
                let [a, b] = [a.as_bytes(), b.as_bytes()];
                let common = a.len().min(b.len());
                a[..common].cmp(&b[..common]).then(b.len().cmp(&a.len()))
            }
        };
        if order.is_ne() {
            return order;
        }
    }
}

/// Mostly good ones, with much in common.
fn components(is_ipv6: bool) -> impl Strategy<Value = Vec<u8>> {
    let prefix = move |kind: u8| {
        (0..4u8, 0..2u8, 0..4u8).prop_map(move |(len, offset, bits)| {
            let offset = is_ipv6.then_some(offset);
            [kind, len + 1].into_iter().chain(offset).chain([bits << 6]).collect::<Vec<_>>()
        })
    };
    let terms = |kind: u8| {
        (prop::collection::vec((0..0x80u8, 0..3u8), 1..3)).prop_map(move |terms| {
            let mut bytes = vec![kind];
            terms.iter().for_each(|&(operator, value)| bytes.extend([operator & 0x4f, value]));
            let last = bytes.len() - 2;
            bytes[last] |= 0x80;
            bytes
        })
    };
    use prop::option::of;
    (of(prefix(1)), of(prefix(2)), of(terms(3)), of(terms(9)), of(terms(12)))
        .prop_map(|(a, b, c, d, e)| [a, b, c, d, e].into_iter().flatten().flatten().collect())
}

fn flows() -> impl Strategy<Value = Vec<Flow>> {
    any::<bool>().prop_flat_map(|is_ipv6| {
        let family = Family::FLOWSPEC[usize::from(is_ipv6)];
        prop::collection::vec(components(is_ipv6), 12).prop_map(move |all| {
            all.iter().filter_map(|bytes| Flow::from_bytes(family, bytes).ok()).collect()
        })
    })
}

proptest! {
    #[test]
    fn the_order_is_that_of_the_rfcs(flows in flows()) {
        for (a, b) in flows.iter().flat_map(|a| flows.iter().map(move |b| (a, b))) {
            prop_assert_eq!(a.cmp(b), precedence(a, b), "{} and {}", a, b);
            prop_assert_eq!(a.cmp(b).is_eq(), a == b);
        }
    }

    #[test]
    fn text_and_bytes_lead_back(flows in flows()) {
        for flow in flows {
            prop_assert_eq!(Flow::from_bytes(flow.family(), flow.as_bytes()), Ok(flow));
            prop_assert_eq!(Flow::parse(flow.family(), &flow.to_string()), Ok(flow));
        }
    }

    #[test]
    fn damage_never_panics(mut bytes in components(true), at: prop::sample::Index, new: [u8; 2]) {
        bytes.extend([0xff; 20]);
        let at = at.index(bytes.len() - 1);
        bytes[at..at + 2].copy_from_slice(&new);
        for (family, len) in Family::FLOWSPEC.into_iter().flat_map(|it| (0..40).map(move |len| (it, len))) {
            if let Ok(flow) = Flow::from_bytes(family, &bytes[..len.min(bytes.len())]) {
                prop_assert!(Flow::parse(family, &flow.to_string()).is_ok(), "{}", flow);
            }
        }
    }
}
