//! The sessions with RPKI caches: versions, timers, faults, and the choice among several.

use std::time::Duration;

use bgp_speaker::{CacheEvent, CacheOrder, Input};
use bgp_wire::OriginState::{Invalid, NotFound, Valid};
use oper::clear::Clear;
use oper::rpki::ServerState;

use super::cache::*;
use super::{DROP_INVALID, SERVER, seen, text};
use crate::rig::{Rig, Route, address};

const PREFIX: &str = "32.0.0.0/24";

/// Holds a route to [`PREFIX`] from AS 1.
fn rig(servers: &str) -> Rig {
    let mut rig = super::rig(&text(DROP_INVALID, &[], &[servers]));
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    rig
}

/// The route is valid, and the server has these further lines.
fn loaded(lines: &str) -> (Rig, Cache) {
    let (mut rig, mut cache) = (rig(&format!("{SERVER}\n {lines}")), Cache::new(100));
    cache.load(&mut rig, &[roa(PREFIX, 24, 1)]);
    (rig, cache)
}

fn lose(rig: &mut Rig, cache: &Cache) {
    cache.tell(rig, CacheEvent::Lost("gone".to_owned()));
}

fn wait(rig: &mut Rig, seconds: u64) {
    rig.wait(Duration::from_secs(seconds));
}

#[test]
fn older_versions_are_found_however_the_cache_declines() {
    let (mut rig, mut cache) = (rig(SERVER), Cache::new(100));
    assert_eq!(cache.await_query(&mut rig), [2, RESET_QUERY]);
    cache.version = 1;
    cache.send(&mut rig, &[error_report(4)]);
    assert_eq!(cache.await_query(&mut rig), [1, RESET_QUERY]);
    lose(&mut rig, &cache);
    cache.version = 0;
    cache.load(&mut rig, &[roa(PREFIX, 24, 1)]);
    assert_eq!(seen(&rig, PREFIX), Valid);

    rig.apply(Input::Clear(Clear::RpkiServer(None)));
    assert_eq!(cache.await_query(&mut rig), [2, RESET_QUERY]);
    assert_eq!(seen(&rig, PREFIX), Valid);
    cache.version = 1;
    cache.answer(&mut rig, &[]);
    assert_eq!((seen(&rig, PREFIX), cache.shown(&rig).session.unwrap().version), (NotFound, 1));
}

#[test]
fn a_hang_up_does_not_lower_a_version_that_the_cache_has_spoken() {
    let (mut rig, cache) = loaded("");
    rig.apply(Input::Clear(Clear::RpkiServer(None)));
    assert_eq!(cache.await_query(&mut rig), [2, RESET_QUERY]);
    lose(&mut rig, &cache);
    assert_eq!(cache.await_query(&mut rig), [2, RESET_QUERY]);
}

#[test]
fn validity_does_not_flap_whatever_ends_an_update() {
    let (mut rig, mut cache) = loaded("");
    let (good, announced) = (roa(PREFIX, 24, 1), rig.peer(2).announcements);
    cache.begin_update(&mut rig);
    cache.send(&mut rig, &[withdrawn(good.clone())]);
    rig.switch_over();
    assert_eq!(cache.await_query(&mut rig), [2, SERIAL_QUERY]);
    cache.send(&mut rig, &[pdu(8, 0, &[])]);
    cache.load(&mut rig, std::slice::from_ref(&good));

    for (fault, code) in [
        (withdrawn(roa("33.0.0.0/8", 8, 1)), Some(6)),
        (roa(PREFIX, 23, 1), Some(0)),
        (pdu(7, SESSION + 1, &[1, 1, 1, 1]), Some(0)),
        (pdu(99, 0, &[]), Some(5)),
        (vec![2, 4, 0, 0, 255, 255, 255, 255], Some(0)),
        (vec![1, 8, 0, 0, 0, 0, 0, 8], Some(8)),
        (error_report(1), None),
    ] {
        cache.begin_update(&mut rig);
        cache.say(&mut rig, [withdrawn(good.clone()), fault].concat());
        let mut orders = cache.orders(&mut rig);
        assert_eq!(orders.pop(), Some(CacheOrder::Close));
        let report = orders
            .pop()
            .map(|it| if let CacheOrder::Send(it) = it { (it[1], it[3]) } else { (0, 0) });
        assert_eq!(report, code.map(|code| (10, code)));
        cache.load(&mut rig, &[good.clone(), good.clone()]);
    }
    assert_eq!((rig.peer(2).announcements, rig.peer(2).withdrawals), (announced, 0));
    assert!(rig.has_logged(r#"Down - The cache reports error 1: "a\nb!""#), "{:?}", rig.log);
}

#[test]
fn a_cache_is_asked_in_time_and_given_up_when_silent() {
    for (lines, refresh, response) in
        [("", 300, 30), ("refresh-time 20\n response-time 50", 20, 50)]
    {
        let (mut rig, cache) = loaded(lines);
        wait(&mut rig, refresh - 1);
        assert_eq!(cache.orders(&mut rig), []);
        wait(&mut rig, response);
        assert!(matches!(cache.orders(&mut rig)[..], [CacheOrder::Send(_)]));
        wait(&mut rig, 1);
        assert_eq!(cache.orders(&mut rig), [CacheOrder::Close]);
    }
}

#[test]
fn records_outlive_their_session_until_they_expire_or_are_purged() {
    for (lines, up, life) in
        [("", 100, 800), ("purge-time 40", 100, 40), ("refresh-time off", 2000, 900)]
    {
        let (mut rig, cache) = loaded(lines);
        wait(&mut rig, up);
        lose(&mut rig, &cache);
        wait(&mut rig, life - 1);
        assert_eq!(seen(&rig, PREFIX), Valid, "{lines}");
        wait(&mut rig, 1);
        assert_eq!(seen(&rig, PREFIX), NotFound, "{lines}");
        assert!(rig.has_logged("RPKI_EXPIRED"));
        assert!(rig.log.iter().filter(|it| it.contains("RPKI")).count() <= 4, "{:?}", rig.log);
    }
}

#[test]
fn a_cache_without_data_is_asked_again_on_the_same_connection() {
    let (mut rig, mut cache) = (rig(SERVER), Cache::new(100));
    cache.await_query(&mut rig);
    cache.send(&mut rig, &[error_report(2)]);
    assert_eq!(cache.shown(&rig).state, ServerState::Loading);
    cache.load(&mut rig, &[roa(PREFIX, 24, 9)]);
    assert_eq!((seen(&rig, PREFIX), cache.shown(&rig).counters.connection_attempts), (Invalid, 1));
}

#[test]
fn the_preferred_caches_that_answer_are_joined() {
    let servers =
        |first: &str| format!("{SERVER}\n {first}\nrpki server 10.0.0.101\n preference 5");
    let mut rig = rig(&servers("preference 1"));
    let (mut first, mut second) = (Cache::new(100), Cache::new(101));
    second.load(&mut rig, &[roa(PREFIX, 24, 1)]);
    assert_eq!(seen(&rig, PREFIX), Valid);
    first.load(&mut rig, &[roa(PREFIX, 24, 9)]);
    assert_eq!(seen(&rig, PREFIX), Invalid);

    lose(&mut rig, &first);
    wait(&mut rig, 59);
    assert_eq!(seen(&rig, PREFIX), Invalid);
    wait(&mut rig, 1);
    assert_eq!(seen(&rig, PREFIX), Valid);
    first.update(&mut rig, &[]);
    assert_eq!(seen(&rig, PREFIX), Invalid);

    for (line, roas) in [("preference 5", 2), ("shutdown", 1)] {
        rig.commit(&text(DROP_INVALID, &[], &[&servers(line)]));
        rig.settle();
        assert_eq!((seen(&rig, PREFIX), rig.view().rpki().in_use.ipv4_roas), (Valid, roas));
    }
    rig.commit(&text(DROP_INVALID, &[], &[]));
    rig.settle();
    assert_eq!((seen(&rig, PREFIX), second.orders(&mut rig)), (NotFound, vec![CacheOrder::Close]));
    assert!(rig.peer(1).refresh_requests.is_empty());
}

#[test]
fn a_call_waits_for_its_source_address() {
    let mut rig = rig(&format!("{SERVER}\n transport tcp port 3323\n bind-source interface eth0"));
    let cache = Cache::new(100);
    rig.set_addresses(&[]);
    wait(&mut rig, 10);
    assert!(cache.orders(&mut rig).iter().all(|it| *it == CacheOrder::Close));
    rig.set_addresses(&["10.0.0.254/24"]);
    wait(&mut rig, 10);
    assert_eq!(
        cache.orders(&mut rig),
        [CacheOrder::Connect { port: 3323, source: Some(address(254)) }]
    );
}
