//! The state machine, its timers and collisions.

use std::time::Duration;

use bgp_speaker::{Direction, Input, ToRib};
use bgp_wire::{ErrorKind, Family, Notification, Open, encode_end_of_rib, encode_keepalive};
use oper::bgp::{IdleReason, SessionState};

use crate::rig::{LOCAL_AS, Rig, Route, config, neighbor, net, open};

const SECOND: Duration = Duration::from_secs(1);

fn one_neighbor(session: &[&str]) -> String {
    config("", &[&neighbor(1, 1, session, &[])])
}

#[test]
fn an_unacceptable_open_is_refused_with_its_reason() {
    let good = open(1, 1);
    let mut no_common_family = good;
    no_common_family.capabilities.families[Family::Ipv4Unicast] = false;
    let ipv4_only =
        "neighbor 10.0.0.1\n remote-as 1\n timers 60 180 30\n address-family ipv4 unicast";
    for (offer, error) in [
        (open(1, 2), ErrorKind::BAD_PEER_AS),
        (Open { router_id: [0; 4].into(), ..good }, ErrorKind::BAD_IDENTIFIER),
        (Open { hold_time: 2, ..good }, ErrorKind::UNACCEPTABLE_HOLD_TIME),
        (Open { hold_time: 29, ..good }, ErrorKind::UNACCEPTABLE_HOLD_TIME),
        (no_common_family, ErrorKind::UNSUPPORTED_CAPABILITY),
    ] {
        let mut rig = Rig::new(&config("", &[ipv4_only]));
        rig.establish_with(1, offer);
        assert_eq!(rig.peer(1).notification, Some(error));
        assert!(rig.peer(1).is_closed && rig.has_logged(&error.to_string()));
    }
}

#[test]
fn an_update_before_established_is_an_error_and_reaches_no_table() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    rig.connect(1, Direction::Accepted);
    rig.send(1, |out| open(1, 1).encode(out));
    rig.announce(1, "192.0.2.0/24", &Route::via(1, "1"));
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::UNEXPECTED_IN_OPEN_CONFIRM));
    assert_eq!(rig.view().table(Family::Ipv4Unicast).paths, 0);
}

#[test]
fn a_shorter_hold_time_speeds_keepalives_up_and_ends_a_silent_session() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    rig.establish_with(1, Open { hold_time: 3, ..open(1, 1) });
    rig.wait(10 * SECOND);
    assert_eq!(rig.peer(1).keepalives, 11);

    rig.peer_mut(1).keeps_alive = false;
    rig.wait(3 * SECOND - Duration::from_millis(1));
    assert!(!rig.peer(1).is_closed);
    rig.wait(Duration::from_millis(1));
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::HOLD_TIMER_EXPIRED));
}

#[test]
fn a_hold_time_of_zero_needs_no_keepalives() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    rig.establish_with(1, Open { hold_time: 0, ..open(1, 1) });
    rig.peer_mut(1).keeps_alive = false;
    rig.wait(3600 * SECOND);
    assert_eq!((rig.neighbor(1).state, rig.peer(1).keepalives), (SessionState::Established, 1));
}

#[test]
fn a_peer_that_never_reads_is_dropped_by_the_send_hold_timer() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    rig.establish([1]);
    rig.peer_mut(1).is_stuck = true;
    rig.wait(480 * SECOND);
    assert_eq!(
        (rig.neighbor(1).state, rig.peer(1).bytes_in_flight()),
        (SessionState::Established, 19)
    );
    rig.wait(31 * SECOND);
    assert!(rig.peer(1).is_closed && rig.has_logged("send hold time expired"));
}

#[test]
fn in_a_collision_the_higher_router_id_keeps_its_dial_whichever_open_comes_first() {
    for (their_id, survivor) in [(1, 0), (255, 1)] {
        for order in [[0, 1], [1, 0]] {
            let mut rig = Rig::new(&one_neighbor(&[]));
            let both = [Direction::Dialled, Direction::Accepted]
                .map(|direction| rig.connect(1, direction));
            order.iter().for_each(|&at| rig.send_on(both[at], |out| open(their_id, 1).encode(out)));
            rig.settle();
            assert_eq!(
                rig.connection(both[1 - survivor]).notification,
                Some(ErrorKind::CONNECTION_COLLISION)
            );
            rig.send_on(both[survivor], encode_keepalive);
            rig.settle();
            assert_eq!(rig.neighbor(1).state, SessionState::Established);
        }
    }
}

#[test]
fn a_silent_connection_neither_blocks_a_session_nor_ends_one() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    let silent = rig.connect(1, Direction::Dialled);
    rig.establish([1]);
    let late = rig.connect(1, Direction::Accepted);
    rig.settle();
    assert!(rig.connection(silent).is_closed && rig.connection(late).is_closed);
    assert_eq!(
        (rig.neighbor(1).state, rig.neighbor(1).connections_dropped),
        (SessionState::Established, 0)
    );
}

#[test]
fn dials_back_off_with_jitter_and_a_passive_neighbor_gets_none() {
    let passive = neighbor(2, 2, &["session-open-mode passive-only"], &[]);
    let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[]), &passive]));
    rig.wait(200 * SECOND);
    assert!(rig.dials.iter().all(|(_, to)| *to == crate::rig::address(1)));
    let pauses: Vec<_> = rig.dials.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    assert!(pauses[0] <= SECOND && pauses[..5].is_sorted(), "{pauses:?}");
    assert!(
        pauses[4..].iter().all(|pause| (12 * SECOND..=16 * SECOND).contains(pause)),
        "{pauses:?}"
    );
    assert!(pauses[4..].iter().any(|pause| *pause != pauses[4]), "{pauses:?}");
}

#[test]
fn a_notification_that_comes_with_the_close_is_the_reason_given() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    rig.establish([1]);
    rig.send(1, |out| Notification::from(ErrorKind::MAXIMUM_PREFIXES).encode(out));
    rig.disconnect(1);
    rig.settle();
    let reason = rig.neighbor(1).last_reset.unwrap().reason;
    assert_eq!(reason, "BGP Notification received, maximum number of prefixes reached");
}

#[test]
fn a_commit_resets_a_session_only_if_it_changes_its_terms() {
    let spelled_out = ["description upstream", "timers 60 180", "session-open-mode both"];
    for (next, error) in [
        (one_neighbor(&spelled_out), None),
        (one_neighbor(&["shutdown"]), Some(ErrorKind::ADMINISTRATIVE_SHUTDOWN)),
        (one_neighbor(&["remote-as 2"]), Some(ErrorKind::CONFIGURATION_CHANGE)),
        (one_neighbor(&["password clear secret"]), Some(ErrorKind::CONFIGURATION_CHANGE)),
        (config("", &[]), Some(ErrorKind::PEER_DECONFIGURED)),
        (String::new(), Some(ErrorKind::PEER_DECONFIGURED)),
    ] {
        let mut rig = Rig::new(&one_neighbor(&[]));
        rig.establish([1]);
        rig.announce(1, "192.0.2.0/24", &Route::via(1, "1"));
        rig.commit(&next);
        rig.settle();
        assert_eq!(rig.peer(1).notification, error, "{next}");
        assert_eq!(rig.rib.contains_key(&net("192.0.2.0/24")), error.is_none(), "{next}");
    }
}

#[test]
fn an_adjacent_external_neighbor_goes_down_with_its_subnet() {
    let others = [neighbor(2, 2, &["ebgp-multihop 2"], &[]), neighbor(3, LOCAL_AS, &[], &[])];
    let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[]), &others[0], &others[1]]));
    rig.establish(1..=3);
    rig.set_addresses(&[]);
    assert_eq!(rig.neighbor(1).idle_reason, Some(IdleReason::NotConnected));
    assert_eq!([1, 2, 3].map(|n| rig.peer(n).is_closed), [true, false, false]);
}

#[test]
fn ttl_security_allows_an_internal_neighbor_the_hops_that_it_names() {
    let blocks = [(1, "ttl-security"), (2, "ttl-security hops 3")];
    let blocks = blocks.map(|(n, line)| neighbor(n, LOCAL_AS, &[line], &[]));
    let mut rig = Rig::new(&config("", &[&blocks.concat()]));
    rig.establish([1, 2]);
    assert_eq!([1, 2].map(|n| rig.transport(n).min_ttl), [Some(255), Some(253)]);
}

#[test]
fn the_router_id_is_the_highest_loopback_and_stays_while_it_is_valid() {
    let with_loopbacks = |hosts: &[u8]| {
        let loopbacks: String = hosts
            .iter()
            .map(|n| format!("interface Loopback{n}\n ipv4 address 192.0.2.{n}/32\n"))
            .collect();
        config(&loopbacks, &[&neighbor(1, 1, &[], &[])]).replace(" bgp router-id 10.0.0.254\n", "")
    };
    let mut rig = Rig::new(&with_loopbacks(&[]));
    assert_eq!(rig.neighbor(1).idle_reason, Some(IdleReason::NoRouterId));
    assert!(rig.has_logged("NO_ROUTER_ID"));
    for (hosts, chosen) in [(&[1, 2][..], 2), (&[1, 2, 3], 2), (&[1, 3], 3)] {
        rig.commit(&with_loopbacks(hosts));
        assert_eq!(rig.view().table(Family::Ipv4Unicast).router_id.octets(), [192, 0, 2, chosen]);
    }
}

#[test]
fn the_rib_hears_of_convergence_once_every_neighbor_has_sent_its_table() {
    let mut rig =
        Rig::new(&config("", &[&neighbor(1, 1, &[], &[]), &neighbor(2, 2, &["shutdown"], &[])]));
    rig.establish([1]);
    rig.peer_mut(1).keeps_alive = false;
    rig.send(1, |out| encode_end_of_rib(Family::Ipv4Unicast, out));
    rig.wait(SECOND);
    assert_eq!(rig.rib_milestones, [ToRib::TableSent]);
    rig.send(1, |out| encode_end_of_rib(Family::Ipv6Unicast, out));
    rig.wait(SECOND);
    assert_eq!(rig.rib_milestones, [ToRib::TableSent, ToRib::Converged]);
}

#[test]
fn shutting_down_tells_every_peer() {
    let mut rig = Rig::new(&one_neighbor(&[]));
    rig.establish([1]);
    rig.apply(Input::Shutdown);
    rig.wait(60 * SECOND);
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::ADMINISTRATIVE_SHUTDOWN));
    assert!(rig.dials.is_empty());
}

#[test]
fn damaged_bytes_from_a_peer_cost_at_most_its_own_session() {
    let mut random = fastrand::Rng::with_seed(1);
    let two_byte = neighbor(2, 2, &["capability suppress 4-byte-as"], &[]);
    let mut rig = Rig::new(&config("", &[&neighbor(1, LOCAL_AS, &[], &[]), &two_byte]));
    rig.establish([1, 2]);
    rig.peer_mut(2).is_two_byte = true;
    let route =
        Route::via(1, "70000 7 {8,9}").with(|it| it.communities.push("1:2".parse().unwrap()));
    for _ in 0..3000 {
        let mut bytes = Vec::new();
        route.encode(
            &[net("192.0.2.0/24"), net("2001:db8:1::/48")],
            bgp_wire::AsWidth::FourBytes,
            &mut bytes,
        );
        for _ in 0..random.usize(1..4) {
            let at = random.usize(19..bytes.len());
            bytes[at] = random.u8(..);
        }
        rig.send(1, |out| *out = bytes);
        rig.settle();
        if rig.peer(1).is_closed {
            rig.establish([1]);
        }
    }
    assert!(!rig.peer(2).is_closed && rig.peer(2).announcements > 100);
    assert_eq!(rig.log.iter().filter(|line| line.contains("MALFORM_UPDATE")).count(), 1);
}
