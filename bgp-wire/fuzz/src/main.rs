//! The first byte chooses the session's options. The rest is tried as a stream, as the body of each
//! kind of message, as an attribute list, and as the routes of a family. Whatever decodes must
//! encode, and decode the same.
#![no_main]

use bgp_wire::*;
use ipnet::{Ipv4Net, Ipv6Net};

const UPDATE: u8 = 2;
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;

struct Session {
    peering: Peering,
    max_len: usize,
    filter: AttributeFilter,
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&options, bytes)) = input.split_first() else { return };
    let session = Session::new(options);
    session.check_stream(bytes);
    for kind in 1..=5 {
        session.check_stream(&framed(kind, bytes));
    }
    let len = (bytes.len() as u16).to_be_bytes();
    session.check_stream(&framed(UPDATE, &[&[0, 0], &len, bytes, &[0; 5]].concat()));
    if let Some((&choice, routes)) = bytes.split_first() {
        let family = Family::ALL[usize::from(choice) % Family::ALL.len()];
        for code in [MP_REACH, MP_UNREACH] {
            session.check_stream(&framed(UPDATE, &multiprotocol(code, family, routes)));
        }
    }
});

/// The body of an UPDATE in which only what follows the AFI and SAFI can be wrong.
fn multiprotocol(code: u8, family: Family, rest: &[u8]) -> Vec<u8> {
    let field = |bytes: Vec<u8>| [&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat();
    let [high, low, _, safi] = family.to_padded_bytes();
    let mut attributes = [vec![0x90, code], field([&[high, low, safi], rest].concat())].concat();
    Attributes::default().encode(AsWidth::FourBytes, &mut attributes);
    [vec![0, 0], field(attributes)].concat()
}

fn framed(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &((HEADER_LEN + body.len()) as u16).to_be_bytes(), &[kind], body].concat()
}

impl Session {
    fn new(options: u8) -> Self {
        let has = |bit: u8| options & 1 << bit != 0;
        let remedies = [(4..=9, Remedy::DiscardAttribute), (8..=40, Remedy::TreatAsWithdraw)];
        let chosen = remedies.into_iter().zip([has(5), has(6)]);
        Self {
            peering: Peering {
                as_width: if has(0) { AsWidth::TwoBytes } else { AsWidth::FourBytes },
                external: has(1),
                path_ids: PerFamily::from_fn(|family| has(2 + u8::from(!family.is_ipv4()))),
            },
            max_len: if has(4) { MAX_EXTENDED_MESSAGE_LEN } else { MAX_MESSAGE_LEN },
            filter: AttributeFilter(chosen.filter_map(|(it, on)| on.then_some(it)).collect()),
        }
    }

    fn check_stream(&self, mut stream: &[u8]) {
        loop {
            let (message, len) = match Message::decode_up_to(self.max_len, stream) {
                Ok(Some(decoded)) => decoded,
                Ok(None) => return,
                Err(notification) => return check_notification(notification),
            };
            match message {
                Message::Open(open) => check_open(open),
                Message::Update(body) => self.check_update(body),
                Message::Notification(notification) => check_notification(notification),
                Message::RouteRefresh(Some(refresh)) => check_refresh(refresh),
                Message::RouteRefresh(None) | Message::Keepalive => {}
            }
            stream = &stream[len..];
        }
    }

    fn check_update(&self, body: &[u8]) {
        let update = match Update::decode_filtered(body, self.peering, &self.filter) {
            Ok(update) => update,
            Err(notification) => return check_notification(notification),
        };
        let mut stored = Vec::new();
        update.attributes.encode(AsWidth::FourBytes, &mut stored);
        if stored.len() <= MAX_EXTENDED_MESSAGE_LEN {
            assert_eq!(Attributes::from_encoded(&stored), update.attributes);
        }
        let mut faults = update.malformed.iter().chain(&update.filtered);
        let is_withdrawn = faults.any(|it| it.remedy == Remedy::TreatAsWithdraw);
        assert!(!is_withdrawn || update.announced.is_empty());

        let withdrawn = update.withdrawn.iter().map(|&block| (block, None));
        let announced = update.announced.iter().map(|&(next_hop, block)| (block, Some(next_hop)));
        for (block, next_hop) in withdrawn.chain(announced) {
            let route = next_hop.map(|next_hop| (&update.attributes, next_hop));
            self.resend::<Ipv4Net>(block, route);
            self.resend::<Ipv6Net>(block, route);
            self.resend::<VpnPrefix>(block, route);
            self.resend::<Membership>(block, route);
            self.resend::<Flow>(block, route);
        }
    }

    /// Announces the entries of `block` with `route`, or withdraws them, and reads that back.
    fn resend<N: Nlri>(&self, block: NlriBlock<'_>, route: Option<(&Attributes, NextHop)>) {
        if !N::serves(block.family) {
            return;
        }
        let (family, entries) = (block.family, block.entries::<N>());
        block.entries::<N>().for_each(|entry| check_text(entry.nlri));
        // The label of a withdrawal means nothing.
        let paths = |block: NlriBlock<'_>| -> Vec<_> {
            block.entries::<N>().map(|it| Entry { label: route.and(it.label), ..it }).collect()
        };
        let (mut attributes, mut out) = (Vec::new(), Vec::new());
        if let Some((decoded, next_hop)) = route {
            decoded.encode(self.peering.as_width, &mut attributes);
            let announcer = Announcer { attributes: &attributes, next_hop };
            if announcer.room(family, self.max_len) < Entry::<N>::MAX_WIRE_LEN {
                return;
            }
            announcer.encode_entries(family, self.max_len, entries, &mut out);
        } else {
            encode_withdrawn_entries(family, entries, &mut out);
        }
        let mut heard = Vec::new();
        for message in messages(self.max_len, &out) {
            let Message::Update(body) = message else { panic!("{message:?}") };
            let update = Update::decode(body, self.peering).unwrap();
            assert_eq!(update.malformed, None);
            let Some((attributes, next_hop)) = route else {
                heard.extend(paths(update.withdrawn[0]));
                continue;
            };
            assert_eq!(update.announced[0].0, next_hop);
            assert_eq!(self.comparable(&update.attributes), self.comparable(attributes));
            heard.extend(paths(update.announced[0].1));
        }
        // A flow that is malformed within its length is passed over.
        assert!(!heard.is_empty() || family.is_flowspec());
        assert_eq!(heard, paths(block));
    }

    /// AS4_PATH cuts sequences in other places, and cannot carry confederation segments.
    fn comparable(&self, attributes: &Attributes) -> Attributes {
        let mut attributes = attributes.clone();
        if self.peering.as_width == AsWidth::TwoBytes {
            let path = &mut attributes.as_path;
            if path.asns().any(|asn| asn.0 > u16::MAX.into()) {
                *path = path.without_confederation_segments();
            }
            *path = path.to_string().parse().unwrap();
        }
        attributes
    }
}

/// What `show` prints must read back, since JSON carries it so.
fn check_text<N: Nlri>(nlri: N) {
    let text = nlri.destination().to_string();
    assert!(text.parse::<Destination>().is_ok(), "{text}");
}

fn messages(max_len: usize, mut stream: &[u8]) -> Vec<Message<'_>> {
    let mut messages = Vec::new();
    while !stream.is_empty() {
        let (message, len) = Message::decode_up_to(max_len, stream).unwrap().unwrap();
        messages.push(message);
        stream = &stream[len..];
    }
    messages
}

fn check_open(open: Open) {
    // An OPEN that names only foreign families cannot be told from one that names none.
    if open.capabilities.families != PerFamily::NONE {
        let mut out = Vec::new();
        open.encode(&mut out);
        assert_eq!(messages(MAX_MESSAGE_LEN, &out), [Message::Open(open)]);
    }
}

fn check_notification(notification: Notification) {
    let mut out = Vec::new();
    notification.encode(&mut out);
    assert_eq!(notification.hard().unwrapped().kind, notification.kind);
    assert_eq!(messages(MAX_MESSAGE_LEN, &out), [Message::Notification(notification)]);
}

/// A long filter comes back in several messages, of which only the last is immediate.
fn check_refresh(refresh: Refresh) {
    let mut out = Vec::new();
    refresh.encode(&mut out);
    let mut whole: Option<Refresh> = None;
    for message in messages(MAX_MESSAGE_LEN, &out) {
        let Message::RouteRefresh(Some(mut part)) = message else { panic!("{message:?}") };
        if let (Some(earlier), RefreshKind::Filter { changes, .. }) = (whole, &mut part.kind) {
            let RefreshKind::Filter { immediate: false, changes: before } = earlier.kind else {
                panic!("{earlier:?}")
            };
            changes.splice(..0, before);
        }
        whole = Some(part);
    }
    assert_eq!(whole, Some(refresh));
}
