//! Seeded checks against plain readings of the specifications.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bgp_wire::{AsPath, Asn, AspaState, OriginState, Vrp};
use config::{RefreshTime, RpkiServer};
use fastrand::Rng;
use ipnet::IpNet;
use oper::rpki::Record;

use crate::update::Update;
use crate::{Client, Direction, Event, Records, Union};

/// So few that they often nest.
fn prefix(rng: &mut Rng) -> IpNet {
    let address = match rng.bool() {
        true => [rng.u8(..), 0, 0, 0].into(),
        false => [rng.u16(..), 0, 0, 0, 0, 0, 0, 0].into(),
    };
    IpNet::new(address, rng.u8(0..7).max(rng.u8(0..7))).unwrap().trunc()
}

fn vrp(rng: &mut Rng) -> Vrp {
    let prefix = prefix(rng);
    Vrp { prefix, origin: Asn(rng.u32(0..4)), max_len: prefix.prefix_len() + rng.u8(0..3) }
}

fn vrps(rng: &mut Rng) -> BTreeSet<Vrp> {
    (0..rng.usize(0..60)).map(|_| vrp(rng)).collect()
}

fn records<'a>(vrps: impl IntoIterator<Item = &'a Vrp>) -> Arc<Records> {
    Arc::new(vrps.into_iter().copied().map(Record::Origin).collect())
}

fn finish<T>(mut work: impl FnMut() -> Option<T>) -> T {
    std::iter::repeat_with(&mut work).flatten().next().unwrap()
}

#[test]
fn validation_is_that_of_rfc_6811() {
    for mut rng in (0..200).map(Rng::with_seed) {
        let vrps = vrps(&mut rng);
        let records = records(&vrps);
        for _ in 0..50 {
            let (prefix, origin) = (prefix(&mut rng), rng.u32(0..5).checked_sub(1).map(Asn));
            let covering = || vrps.iter().filter(|it| it.prefix.contains(&prefix));
            let matches = |it: &Vrp| {
                Some(it.origin) == origin && it.origin.0 != 0 && prefix.prefix_len() <= it.max_len
            };
            let expected = match (covering().any(matches), covering().count()) {
                (true, _) => OriginState::Valid,
                (_, 0) => OriginState::NotFound,
                _ => OriginState::Invalid,
            };
            assert_eq!(records.validate(prefix, origin), expected, "{prefix} {origin:?} {vrps:?}");
        }
    }
}

#[test]
fn updates_and_unions_are_those_of_sets() {
    for mut rng in (0..200).map(Rng::with_seed) {
        let (old, other) = (vrps(&mut rng), vrps(&mut rng));
        let (mut update, mut new) = (Update::of(records(&old)), old.clone());
        for vrp in old.iter().copied().step_by(3).chain(vrps(&mut rng)) {
            if rng.bool() {
                update.announce(vrp);
                new.insert(vrp);
            } else {
                assert_eq!(update.withdraw(vrp).is_ok(), new.remove(&vrp));
            }
        }
        let merged = Arc::new(finish(|| update.work()));
        assert_eq!(merged.all(), records(&new).all());

        let mut union = Union::new([merged, records(&other)], records(&old));
        let ((joined, changes), all) = (finish(|| union.work()), &new | &other);
        assert_eq!(joined.all(), records(&all).all());
        for prefix in (0..50).map(|_| prefix(&mut rng)) {
            let is_affected = all.symmetric_difference(&old).any(|it| it.prefix.contains(&prefix));
            assert_eq!(changes.cover(prefix), is_affected);
        }
    }
}

#[test]
fn a_path_may_climb_cross_once_and_descend() {
    use AspaState::{Invalid, Unknown, Valid};
    // 1 is under 2, which is under 3; 6 is under 5, which is under 4. 3 and 4 have no provider.
    let records: Records = [(1, 2), (2, 3), (3, 0), (4, 0), (5, 4), (6, 5)]
        .map(|(customer, it)| Record::Provider { customer: Asn(customer), provider: Asn(it) })
        .into_iter()
        .collect();
    for (path, upstream, downstream) in [
        ("9", Valid, Valid),
        ("3 2 2 2 1", Valid, Valid),
        ("9 8", Unknown, Valid),
        ("9 8 7", Unknown, Unknown),
        ("4 3 2 1", Invalid, Valid),
        ("6 5 4 3 2 1", Invalid, Valid),
        ("6 5 4 9 3 2 1", Invalid, Invalid),
        ("9 5 4 3", Invalid, Unknown),
        ("1 2 5", Invalid, Valid),
        ("2 1 5", Invalid, Invalid),
        ("2 {1}", Invalid, Invalid),
        ("", Invalid, Invalid),
    ] {
        let parsed: AsPath = path.parse().unwrap();
        let states =
            [Direction::Upstream, Direction::Downstream].map(|it| records.verify(&parsed, it));
        assert_eq!(states, [upstream, downstream], "{path}");
    }
}

/// Mostly well framed, so that it reaches the decoders.
fn noise(rng: &mut Rng) -> Vec<u8> {
    let kinds = [(3, 0), (4, 12), (6, 24), (7, 16), (11, 8), (rng.u8(0..13), rng.u8(0..30))];
    let (kind, len) = kinds[rng.usize(..kinds.len())];
    let mut bytes = vec![2, kind, u8::from(kind == 11), 0, 0, 0, 0, 8 + len];
    bytes.extend((0..len).map(|_| rng.u8(0..2)));
    if rng.u8(0..4) == 0 {
        let at = rng.usize(..bytes.len());
        bytes[at] = rng.u8(..);
    }
    bytes
}

#[test]
fn no_bytes_make_a_client_panic_or_stall() {
    let config = RpkiServer {
        port: 323,
        source: None,
        preference: 1,
        refresh: RefreshTime::AsTheCacheSays,
        response_time: Some(Duration::from_secs(30)),
        purge_time: None,
        shutdown: false,
    };
    let (mut rng, mut client) = (Rng::with_seed(1), Client::new(config, Duration::ZERO));
    let mut updates = 0;
    for now in (0..50_000).map(|step| Duration::from_secs(10 * step)) {
        client.on_time(now);
        client.handle(&Event::Connected, now);
        client.handle(&Event::Received(noise(&mut rng)), now);
        client.work();
        client.actions();
        updates += usize::from(client.take_news());
        assert!(client.deadline().is_some());
    }
    assert!(updates > 10, "{updates}");
}
