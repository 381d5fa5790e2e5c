//! BMP and MRT, judged by a station's tables and by the records.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_wire::{ErrorKind, Notification, encode_keepalive, mrt};
use fastrand::Rng;
use ipnet::IpNet;

use crate::rig::{LOCAL_AS, Rig, Route, Station, Table, config, neighbor, net, open};

const PREFIX: &str = "32.0.0.0/24";
const ACTIVATE: &str = "bmp-activate server 1";
const SECOND: Duration = Duration::from_secs(1);

/// Neighbour 1 sends path ids, and 3 takes them. Inbound policy drops paths through AS `dropped`,
/// and 2 is sent the MED `med`.
fn text(dropped: u32, med: u32, activation_of_2: &[&str]) -> String {
    let top = format!(
        "route-policy IN\n if as-path passes-through '{dropped}' then\n drop\n endif\n \
         set med 7\nend-policy\nroute-policy OUT\n set med {med}\nend-policy\n\
         route-policy ALL\n set path-selection all advertise\nend-policy\n\
         bmp server all\n route-monitoring inbound pre-policy\n route-monitoring local-rib\n \
         route-monitoring policy post inbound\n route-monitoring outbound post-policy\n\
         bmp server 1\n host 192.0.2.1 port 5000\n stats-reporting-period 30"
    );
    let neighbors = [
        "address-family ipv4 unicast\n additional-paths selection route-policy ALL",
        "session-group WATCHED\n bmp-activate server 1",
        &neighbor(1, 1, &[ACTIVATE], &["route-policy IN in", "additional-paths receive"]),
        &neighbor(2, 2, activation_of_2, &["route-policy IN in", "route-policy OUT out"]),
        &neighbor(3, LOCAL_AS, &["use session-group WATCHED"], &["additional-paths send"]),
    ];
    config(&top, &neighbors)
}

fn rig() -> Rig {
    let mut rig = Rig::new(&text(9, 1, &[ACTIVATE]));
    for n in 1..=3 {
        establish(&mut rig, n);
    }
    rig
}

fn establish(rig: &mut Rig, n: u8) {
    if n == 2 {
        rig.establish([n])
    } else {
        rig.establish_with_add_path(n)
    }
    rig.send_ends_of_rib(n);
}

fn numbered(range: std::ops::Range<u32>) -> Vec<IpNet> {
    range.map(|n| net(&format!("32.{}.{}.0/24", n >> 8, n & 255))).collect()
}

/// The subtype and the body of each.
fn records(mut bytes: &[u8]) -> Vec<(u8, &[u8])> {
    std::iter::from_fn(|| {
        let record = bytes.split_off(..mrt::record_len(*bytes.first_chunk()?) as usize).unwrap();
        Some((record[7], &record[mrt::HEADER_LEN..]))
    })
    .collect()
}

#[test]
fn a_station_gets_the_real_open_each_table_and_then_its_end() {
    let mut rig = Rig::new(&text(9, 1, &[ACTIVATE]));
    // With a capability that we do not know, and so could not make up again.
    let mut bytes = Vec::new();
    open(2, 2).encode(&mut bytes);
    bytes.extend([2, 2, 200, 0]);
    (bytes[17], bytes[28]) = (bytes[17] + 4, bytes[28] + 4);
    rig.connect(2, bgp_speaker::Direction::Accepted);
    rig.send(2, |out| out.extend(&bytes));
    rig.send(2, encode_keepalive);
    rig.announce(2, PREFIX, &Route::via(2, "2"));
    rig.announce(2, "33.0.0.0/8", &Route::via(2, "2 9"));
    rig.switch_over();
    rig.connect_station();
    let station = rig.station();
    assert_eq!(station.opens[&2][1], bytes);
    assert_eq!(station.events[..3], ["initiation", "up 0", "up 2"]);
    let sizes = [(2, Station::PRE), (2, Station::POST), (0, Station::PRE)];
    assert_eq!(sizes.map(|(peer, flags)| station.table(peer, flags).len()), [2, 1, 1]);
    assert!(!station.events.iter().any(|it| it.starts_with("end 2 0x0")));

    rig.send_ends_of_rib(2);
    establish(&mut rig, 1);
    establish(&mut rig, 3);
    rig.wait(31 * SECOND);
    let station = rig.station();
    assert_eq!(station.events.iter().filter(|it| it.starts_with("end")).count(), 2 * (1 + 3 * 3));
    let last_bytes =
        [(2, 0), (2, 7), (2, 8), (3, 15), (0, 8)].map(|it| station.statistics[&it].last());
    assert_eq!(last_bytes, [1, 2, 1, 1, 1].each_ref().map(Some));
    assert!(rig.watch.observer.progress(1).synchronized);
}

#[test]
fn peer_down_gives_the_reason() {
    let mut rig = rig();
    rig.connect_station();
    rig.wait(SECOND);
    rig.station().events.clear();
    rig.commit(&text(9, 1, &[]));
    rig.station();
    rig.commit(&text(9, 1, &[ACTIVATE]));
    rig.station();
    rig.disconnect(1);
    rig.settle();
    rig.send(2, |out| Notification::from(ErrorKind::ADMINISTRATIVE_RESET).encode(out));
    rig.settle();
    rig.send(3, |out| out.extend([0; 19]));
    rig.settle();
    let expected = ["down 2 5 []", "up 2", "down 1 4 []", "down 2 3 [6, 4]", "down 3 1 [1, 1]"];
    assert_eq!(rig.station().events, expected);
}

#[test]
fn a_stuck_station_costs_no_more_than_the_table_and_hears_only_the_latest() {
    let mut rig = rig();
    rig.connect_station();
    rig.announce_all(2, &numbered(0..100), &Route::via(2, "2"));
    rig.settle();
    let heard = std::mem::take(&mut rig.station().routes_heard);
    rig.station().is_stuck = true;
    for round in 0..20 {
        numbered(round * 100..round * 100 + 100).into_iter().for_each(|it| rig.withdraw(2, it));
        rig.announce_all(2, &numbered(round * 100 + 100..round * 100 + 200), &Route::via(2, "2"));
        rig.wait(3 * SECOND);
        assert_eq!(rig.watch.observer.progress(1).routes_pending, 2 * heard);
        assert_eq!(rig.peer(3).paths.len(), 100);
    }
    for _ in 0..20 {
        rig.disconnect(1);
        rig.settle();
        establish(&mut rig, 1);
    }
    rig.station().events.clear();
    rig.station().is_stuck = false;
    let station = rig.station();
    assert_eq!(station.routes_heard, heard);
    assert_eq!(station.events[..2], ["down 1 4 []", "up 1"]);
    assert!(station.table(0, 0).keys().map(|key| key.0).eq(numbered(2000..2100)));
}

fn check(rig: &mut Rig, sent: &BTreeMap<u8, Table>, dropped: u32, prefixes: &[IpNet]) {
    rig.station().is_stuck = false;
    (1..=3).for_each(|n| rig.peer_mut(n).is_stuck = false);
    rig.wait(SECOND);
    for n in 1..=3 {
        let peer = rig.peer(n);
        let plain = peer.routes.iter().map(|(&prefix, route)| ((prefix, 0), route.clone()));
        let heard: Table = plain.chain(peer.paths.clone()).collect();
        assert_eq!(rig.station().table(n, Station::OUT), heard, "sent to {n}");
    }
    for (&n, sent) in sent {
        assert_eq!(rig.station().table(n, Station::PRE), *sent, "received from {n}");
        let passed = sent.iter().filter(|(_, it)| !it.path().ends_with(&format!(" {dropped}")));
        let accepted = rig.station().table(n, Station::POST);
        assert!(accepted.values().all(|route| route.attributes.med == Some(7)));
        let summary = |(key, route): (&(IpNet, u32), &Route)| (*key, route.path());
        assert!(accepted.iter().map(summary).eq(passed.map(summary)), "accepted from {n}");
    }
    let best = rig.station().table(0, 0);
    for &prefix in prefixes {
        let expected = rig.best(&prefix.to_string()).map(|path| path.as_path);
        assert_eq!(best.get(&(prefix, 0)).map(Route::path), expected, "{prefix}");
    }
}

#[test]
fn after_any_mix_of_events_a_station_holds_the_tables() {
    let prefixes = [numbered(0..12), vec![net("2001:db8:1::/48"), net("2001:db8:2::/48")]].concat();
    for seed in 0..12 {
        let (mut rig, mut rng, mut dropped) = (rig(), Rng::with_seed(seed), 9);
        let mut sent = BTreeMap::from([(1, Table::new()), (2, Table::new())]);
        rig.connect_station();
        for _ in 0..400 {
            let (n, prefix) = (rng.u8(1..=2), prefixes[rng.usize(..prefixes.len())]);
            let (id, table) = (if n == 1 { rng.u32(..3) } else { 0 }, sent.entry(n).or_default());
            match rng.u8(..40) {
                0..14 => {
                    let mut route = Route::via(n, &format!("{n} {}", rng.u32(7..10)));
                    if prefix.addr().is_ipv6() {
                        route.next_hop = net(&format!("2001:db8::{n}/128")).addr().into();
                    }
                    match n {
                        1 => rig.send_path(n, prefix, id, Some(&route)),
                        _ => rig.announce_all(n, &[prefix], &route),
                    }
                    table.insert((prefix, id), route);
                }
                14..26 => {
                    if n == 1 {
                        rig.send_path(n, prefix, id, None)
                    } else {
                        rig.withdraw(n, prefix)
                    }
                    table.remove(&(prefix, id));
                }
                26..30 => _ = rig.step(),
                30..32 => rig.wait(3 * SECOND),
                32..34 => rig.watch.station.iter_mut().for_each(|it| it.is_stuck ^= true),
                34 => rig.peer_mut(rng.u8(1..=3)).is_stuck ^= true,
                35 => {
                    dropped = rng.u32(8..10);
                    rig.commit(&text(dropped, rng.u32(1..3), &[ACTIVATE]));
                }
                36 => {
                    rig.disconnect(n);
                    rig.settle();
                    establish(&mut rig, n);
                    table.clear();
                }
                37 if rng.bool() => {
                    rig.switch_over();
                    rig.connect_station();
                }
                _ => check(&mut rig, &sent, dropped, &prefixes),
            }
        }
        check(&mut rig, &sent, dropped, &prefixes);
    }
}

#[test]
fn a_table_dump_goes_on_through_a_switchover_but_not_a_restart() {
    let mut rig = rig();
    rig.announce_all(2, &numbered(0..3000), &Route::via(2, "2"));
    rig.send_path(1, net(PREFIX), 77, Some(&Route::via(1, "1")));
    rig.settle();
    let first = rig.view().start_dump(0);
    let mut restarted = bgp_speaker::Engine::new(2);
    restarted.apply(&bgp_speaker::Input::Configure(text(9, 1, &[])));
    assert!(
        restarted
            .view(restarted.now())
            .unwrap()
            .continue_dump(first.next.clone().unwrap())
            .is_err()
    );

    let (mut bytes, mut next, mut slices) = (first.bytes, first.next, 0);
    while let Some(cursor) = next {
        let slice = rig.view().continue_dump(cursor).unwrap();
        bytes.extend(slice.bytes);
        (next, slices) = (slice.next, slices + 1);
        rig.switch_over();
    }
    let records = records(&bytes);
    assert!(slices > 2);
    assert_eq!((records[0].0, records[0].1[7]), (1, 4), "an index of us and three peers");
    assert!(records[1..].iter().zip(0u32..).all(|(it, at)| it.1[..4] == at.to_be_bytes()));
    assert_eq!(records.iter().filter(|it| it.0 == 2).count(), 3000);
    let with_ids: Vec<_> = records.iter().filter(|it| it.0 == 8).map(|it| it.1[19]).collect();
    assert_eq!(with_ids, [77]);
}

#[test]
fn the_log_has_each_update_as_it_came_in_its_sessions_form() {
    let mut rig = Rig::new(&text(9, 1, &[]));
    rig.log_updates();
    rig.establish_offering(1, |it| it.add_path[bgp_wire::Family::Ipv4Unicast].send = true);
    rig.establish_offering(2, |it| it.four_byte_as = false);
    rig.send_path(1, net(PREFIX), 77, Some(&Route::via(1, "1")));
    rig.withdraw(1, net("2001:db8:1::/48"));
    rig.announce(2, PREFIX, &Route::via(2, "2"));
    rig.disconnect(2);
    rig.settle();
    let log = rig.watch.observer.take_log();
    let records = records(&log);
    assert_eq!(records.iter().map(|it| it.0).collect::<Vec<_>>(), [5, 5, 9, 4, 1, 5]);
    let mut update = Vec::new();
    Route::via(2, "2").encode(&[net(PREFIX)], bgp_wire::AsWidth::TwoBytes, &mut update);
    assert_eq!(records[4].1[16..], update);
}
