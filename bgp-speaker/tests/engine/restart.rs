//! Graceful restart, its long-lived forms, and enhanced refresh.

use std::time::Duration;

use bgp_speaker::{Direction, FromRib, Input};
use bgp_wire::{
    Asn, Capabilities, Community, ErrorKind, Family, GracefulRestart, LongLived, Notification,
    PerFamily, RefreshKind, Ways, encode_keepalive,
};
use oper::clear::{Clear, Reset, Which};
use oper::conduct::{StalePaths, StalePhase};

use crate::rig::{Rig, Route, config, neighbor, net, open};

const KEPT: &str = "32.0.0.0/24";
const LEFT_OUT: &str = "32.0.1.0/24";
const LONG_LIVED: &str = "long-lived-graceful-restart stale-time send 100 accept 1000";

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Graceful restart within 30 s, and long-lived for 5,000 s.
fn restartable(preserved: bool) -> impl Fn(&mut Capabilities) {
    move |it| {
        let families = PerFamily::from_fn(|_| Some(preserved));
        it.graceful_restart =
            Some(GracefulRestart { restart_time: 30, preserved: families, ..Default::default() });
        it.long_lived =
            Some(PerFamily::from_fn(|_| Some(LongLived { preserved, stale_time: 5000 })));
        it.enhanced_refresh = true;
    }
}

fn with_n_bit(it: &mut Capabilities) {
    restartable(true)(it);
    it.graceful_restart.iter_mut().for_each(|it| it.survives_notification = true);
}

fn text(global: &str, session: &[&str], family: &[&str]) -> String {
    let top = "route-policy OLD\nif destination in (32.0.0.0/24) then set local-preference 5 endif\nend-policy";
    let hearers = neighbor(2, 2, &[], &[]) + &neighbor(3, 3, &[], &[]);
    config(top, &["bgp update-delay 0", global, &neighbor(1, 1, session, family), &hearers])
}

/// Neighbour 1 has sent its table. Of the two hearers, 3 takes long-lived stale routes.
fn rig_with(text: &str, offer: impl FnOnce(&mut Capabilities)) -> Rig {
    let mut rig = Rig::new(text);
    rig.establish([2]);
    rig.establish_offering(3, restartable(true));
    rig.wait(seconds(1));
    rig.establish_offering(1, offer);
    rig.announce_all(1, &[net(KEPT), net(LEFT_OUT)], &Route::via(1, "1"));
    rig.send_ends_of_rib(1);
    rig
}

fn rig(family: &[&str]) -> Rig {
    rig_with(&text("bgp graceful-restart", &[], family), restartable(true))
}

fn lose(rig: &mut Rig) {
    rig.disconnect(1);
    rig.settle();
}

fn heard(rig: &Rig, n: u8) -> [bool; 2] {
    [KEPT, LEFT_OUT].map(|prefix| rig.heard(n, prefix).is_some())
}

#[test]
fn a_restart_shows_only_in_the_routes_that_do_not_come_back() {
    let mut rig = rig(&[]);
    lose(&mut rig);
    rig.wait(seconds(29));
    rig.switch_over();
    rig.establish_offering(1, restartable(true));
    rig.announce(1, KEPT, &Route::via(1, "1"));
    rig.wait(seconds(60));
    assert_eq!((heard(&rig, 2), rig.rib.len()), ([true, true], 2));
    rig.send_ends_of_rib(1);
    assert_eq!(
        (heard(&rig, 2), rig.peer(2).announcements, rig.peer(2).withdrawals),
        ([true, false], 2, 1)
    );
}

#[test]
fn stale_paths_go_when_the_peer_stays_away_stalls_or_has_lost_its_forwarding() {
    let endings: [fn(&mut Rig); 6] = [
        |rig| {
            rig.establish_offering(1, |it| {
                restartable(true)(it);
                it.families[Family::Ipv4Unicast] = false;
            })
        },
        |rig| rig.wait(seconds(31)),
        |rig| rig.establish_offering(1, restartable(false)),
        |rig| rig.establish([1]),
        |rig| {
            rig.establish_offering(1, restartable(true));
            rig.wait(seconds(361));
        },
        |rig| rig.commit(&text("bgp graceful-restart", &["shutdown"], &[])),
    ];
    for (at, end) in endings.into_iter().enumerate() {
        let mut rig = rig(&[]);
        lose(&mut rig);
        assert_eq!(heard(&rig, 2), [true, true]);
        end(&mut rig);
        rig.settle();
        assert_eq!((heard(&rig, 2), rig.rib.len()), ([false, false], 0), "ending {at}");
    }
}

#[test]
fn every_stale_path_of_a_prefix_goes_also_for_a_dynamic_neighbour() {
    let fixed = text("bgp graceful-restart", &[], &["additional-paths receive"]);
    let dynamic = fixed.replace("neighbor 10.0.0.1\n", "neighbor 10.0.0.0/31\n");
    for text in [fixed, dynamic] {
        let mut rig = Rig::new(&text);
        let mut open = open(1, 1);
        restartable(true)(&mut open.capabilities);
        open.capabilities.add_path = PerFamily::from_fn(|_| Ways { send: true, receive: false });
        rig.establish_with(1, open);
        [1, 2]
            .into_iter()
            .for_each(|id| rig.send_path(1, net(KEPT), id, Some(&Route::via(id as u8, "1"))));
        lose(&mut rig);
        rig.wait(seconds(29));
        let paths = |rig: &Rig| rig.view().table(Family::Ipv4Unicast).paths;
        assert_eq!(paths(&rig), 2);
        rig.wait(seconds(2));
        assert_eq!((paths(&rig), rig.rib.len()), (0, 0));
    }
}

#[test]
fn a_second_loss_drops_what_was_stale_already() {
    let mut rig = rig(&[]);
    lose(&mut rig);
    rig.establish_offering(1, restartable(true));
    rig.announce(1, KEPT, &Route::via(1, "1"));
    lose(&mut rig);
    assert_eq!(heard(&rig, 2), [true, false]);
}

#[test]
fn a_notification_keeps_routes_only_with_the_n_bit_and_no_hard_reset() {
    let cease = Notification::from(ErrorKind::ADMINISTRATIVE_RESET);
    for (has_n_bit, notification, are_kept) in
        [(false, &cease, false), (true, &cease, true), (true, &cease.hard(), false)]
    {
        let offer = |it: &mut _| if has_n_bit { with_n_bit(it) } else { restartable(true)(it) };
        let mut rig = rig_with(&text("bgp graceful-restart", &[], &[]), offer);
        rig.send(1, |out| notification.encode(out));
        rig.settle();
        assert_eq!(heard(&rig, 2), [are_kept; 2]);
        assert!(rig.has_logged("received, administrative reset"));
    }
}

#[test]
fn our_own_resets_are_hard_unless_graceful_reset_is_configured() {
    let graceful = "bgp graceful-restart\nbgp graceful-restart graceful-reset";
    let cases = [
        ("bgp graceful-restart", true, Some(ErrorKind::HARD_RESET), false),
        (graceful, true, Some(ErrorKind::CONFIGURATION_CHANGE), true),
        (graceful, false, None, true),
    ];
    for (global, has_n_bit, notification, are_kept) in cases {
        let offer = |it: &mut _| if has_n_bit { with_n_bit(it) } else { restartable(true)(it) };
        let mut rig = rig_with(&text(global, &[], &[]), offer);
        rig.commit(&text(global, &["ebgp-multihop 2"], &[]));
        rig.settle();
        assert!(rig.peer(1).is_closed);
        assert_eq!((rig.peer(1).notification, heard(&rig, 2)), (notification, [are_kept; 2]));
    }
}

#[test]
fn clear_bgp_keeps_routes_only_if_it_is_graceful_and_show_counts_them() {
    let mut rig = rig(&[]);
    let mut clear = |reset| {
        rig.apply(Input::Clear(Clear::Neighbors {
            which: Which::InAs(Asn(1)),
            family: None,
            reset,
        }));
        rig.settle();
        (heard(&rig, 2), rig.neighbor(1).families[0].conduct.stale)
    };
    let stale = StalePaths { count: 2, phase: StalePhase::Restarting, seconds_left: 30 };
    assert_eq!(clear(Reset::Graceful), ([true, true], Some(stale)));
    assert_eq!(clear(Reset::Hard), ([false, false], None));
}

#[test]
fn only_a_peer_that_says_it_has_restarted_displaces_its_established_session() {
    for restarting in [false, true] {
        let mut rig = rig(&[]);
        let mut again = open(1, 1);
        restartable(true)(&mut again.capabilities);
        again.capabilities.graceful_restart.iter_mut().for_each(|it| it.restarting = restarting);
        let id = rig.connect(1, Direction::Accepted);
        rig.send_on(id, |out| again.encode(out));
        rig.send_on(id, encode_keepalive);
        rig.settle();
        assert_eq!(rig.connection(id).is_closed, !restarting);
        assert_eq!(rig.neighbor(1).connections_established, 1 + u64::from(restarting));
        assert_eq!((heard(&rig, 2), rig.peer(2).withdrawals), ([true, true], 0));
    }
}

#[test]
fn long_lived_routes_are_marked_demoted_and_kept_through_flaps_for_the_accepted_time() {
    let mut rig = rig(&[LONG_LIVED]);
    rig.announce(
        1,
        LEFT_OUT,
        &Route::via(1, "1").with(|it| it.communities.push(Community::NO_LLGR)),
    );
    lose(&mut rig);
    rig.wait(seconds(31));
    assert_eq!([heard(&rig, 2), heard(&rig, 3)], [[false, false], [true, false]]);
    assert_eq!(rig.heard(3, KEPT).unwrap().attributes.communities[..], [Community::LLGR_STALE]);
    rig.announce(2, KEPT, &Route::via(2, "2 2 2"));
    assert_eq!(rig.best(KEPT).unwrap().as_path, "2 2 2");
    rig.withdraw(2, net(KEPT));

    for _ in 0..3 {
        rig.establish_offering(1, restartable(true));
        rig.switch_over();
        lose(&mut rig);
        rig.wait(seconds(330));
        assert_eq!(heard(&rig, 3), [true, false]);
    }
    rig.wait(seconds(11));
    assert_eq!(heard(&rig, 3), [false, false]);
}

#[test]
fn without_graceful_restart_routes_are_long_lived_at_once_until_they_are_sent_again() {
    let mut rig = rig_with(&text("", &[], &[LONG_LIVED]), restartable(true));
    rig.peer_mut(1).keeps_alive = false;
    rig.wait(seconds(91));
    assert_eq!([heard(&rig, 2), heard(&rig, 3)], [[false; 2], [true; 2]]);
    rig.establish_offering(1, restartable(true));
    rig.announce(1, KEPT, &Route::via(1, "1"));
    rig.send_ends_of_rib(1);
    assert_eq!([heard(&rig, 2), heard(&rig, 3)], [[true, false]; 2]);
    assert_eq!(rig.best(KEPT).unwrap().communities, [""; 0]);
}

#[test]
fn retention_follows_the_hold_timer_and_the_restart_time() {
    let mut rig = rig(&[
        "soft-reconfiguration inbound always",
        "route-policy OLD retention retention-time 100",
    ]);
    rig.peer_mut(1).keeps_alive = false;
    rig.wait(seconds(91));
    assert_eq!((heard(&rig, 2), rig.best(KEPT).unwrap().local_pref), ([true, true], None));
    rig.wait(seconds(30));
    assert_eq!((heard(&rig, 2), rig.best(KEPT).unwrap().local_pref), ([true, false], Some(5)));
    rig.wait(seconds(100));
    assert_eq!(heard(&rig, 2), [false, false]);
}

#[test]
fn a_route_left_out_of_a_refresh_goes_at_the_end_marker() {
    for global in ["", "bgp graceful-restart"] {
        let mut rig = rig_with(&text(global, &[], &[]), restartable(true));
        rig.send_refresh(1, RefreshKind::Begin);
        rig.announce(1, KEPT, &Route::via(1, "1"));
        rig.switch_over();
        assert_eq!(heard(&rig, 2), [true, true]);
        rig.send_refresh(1, RefreshKind::End);
        assert_eq!((heard(&rig, 2), rig.peer(2).announcements), ([true, false], 2));
    }
}

#[test]
fn our_refresh_lies_between_markers_for_a_peer_that_takes_them() {
    let mut rig = rig(&[]);
    [2, 3].into_iter().for_each(|n| rig.send_refresh(n, RefreshKind::Request));
    assert_eq!((&rig.peer(2).refreshes[..], rig.peer(2).announcements), (&[][..], 4));
    assert_eq!(rig.peer(3).refreshes, [(RefreshKind::Begin, 2), (RefreshKind::End, 4)]);
}

fn starting() -> Rig {
    let mut rig = Rig::new(&config(
        "",
        &["bgp graceful-restart", &neighbor(1, 1, &[], &[]), &neighbor(2, 2, &[], &[])],
    ));
    rig.establish_offering(2, restartable(true));
    rig.send_ends_of_rib(2);
    rig.wait(seconds(60));
    assert!(rig.peer(2).open.unwrap().capabilities.graceful_restart.unwrap().restarting);
    assert_eq!(rig.peer(2).ends_of_rib, []);
    rig
}

#[test]
fn after_our_start_end_of_rib_waits_for_the_other_peers_or_the_timer() {
    let mut rig = starting();
    rig.establish_offering(1, restartable(true));
    rig.announce(1, KEPT, &Route::via(1, "1"));
    assert_eq!(rig.peer(2).announcements, 0);
    rig.send_ends_of_rib(1);
    rig.wait(seconds(1));
    assert_eq!((rig.peer(2).announcements, rig.peer(2).ends_of_rib.len()), (1, 2));

    let mut rig = starting();
    rig.wait(seconds(61));
    assert_eq!(rig.peer(2).ends_of_rib.len(), 2);
    rig.establish([1]);
    assert!(!rig.peer(1).open.unwrap().capabilities.graceful_restart.unwrap().restarting);
}

#[test]
fn our_open_claims_preserved_forwarding_only_if_the_kernel_has_kept_it() {
    let mut rig = starting();
    rig.apply(Input::Rib(FromRib::Forwarding));
    rig.establish([1]);
    let claim = |n| rig.peer(n).open?.capabilities.graceful_restart?.preserved[Family::Ipv4Unicast];
    assert_eq!([2, 1].map(claim), [Some(false), Some(true)]);
}

#[test]
fn a_mere_helper_keeps_routes_but_asks_for_none_to_be_kept() {
    let mut rig = rig_with(&text("", &["graceful-restart helper-only"], &[]), restartable(true));
    let offer = rig.peer(1).open.unwrap().capabilities.graceful_restart.unwrap();
    assert_eq!(offer.preserved, PerFamily::default());
    lose(&mut rig);
    assert_eq!(heard(&rig, 2), [true, true]);
}

#[test]
fn a_peer_that_restarts_with_us_is_not_waited_for() {
    let mut rig = starting();
    rig.establish_offering(1, |it| {
        restartable(true)(it);
        it.graceful_restart.iter_mut().for_each(|it| it.restarting = true);
    });
    rig.wait(seconds(1));
    assert_eq!(rig.peer(1).ends_of_rib.len(), 2);
}

#[test]
fn our_end_of_rib_follows_the_whole_table_however_long_a_helper_takes() {
    let mut rig = starting();
    rig.establish_offering(1, restartable(true));
    (0..3).for_each(|_| rig.send(1, encode_keepalive));
    rig.wait(seconds(1));
    let table: Vec<_> = net("32.0.0.0/10").subnets(24).unwrap().collect();
    rig.announce_all(1, &table, &Route::via(1, "1"));
    rig.send_ends_of_rib(1);
    assert_eq!(rig.peer(2).ends_of_rib, []);
    rig.wait(seconds(1));
    assert_eq!(rig.peer(2).announcements_before_end, Some(table.len()));
}

#[test]
fn after_a_restart_callers_from_a_range_are_waited_for_in_full() {
    let range = neighbor(1, 1, &[], &[]).replace("10.0.0.1\n", "10.0.0.0/28\n");
    let mut rig = Rig::new(&config("", &["bgp graceful-restart", &range]));
    rig.apply(Input::Rib(FromRib::Forwarding));
    rig.establish_with(1, open(1, 1));
    rig.send_ends_of_rib(1);
    for (wait, ends) in [(119, 0), (2, 2)] {
        rig.wait(seconds(wait));
        assert_eq!(rig.peer(1).ends_of_rib.len(), ends);
    }
}

#[test]
fn stale_paths_outlast_a_bounce_of_the_link() {
    let mut rig = rig(&[]);
    lose(&mut rig);
    rig.set_addresses(&[]);
    rig.set_addresses(&["10.0.0.254/24"]);
    rig.settle();
    assert_eq!(rig.view().table(Family::Ipv4Unicast).paths, 2);
}

#[test]
fn stale_paths_leave_room_under_the_prefix_limit() {
    let mut rig = rig(&["maximum-prefix 2"]);
    lose(&mut rig);
    rig.establish_offering(1, restartable(true));
    rig.announce_all(1, &[net("33.0.0.0/24"), net("33.0.1.0/24")], &Route::via(1, "1"));
    rig.send_ends_of_rib(1);
    assert_eq!((rig.peer(1).is_closed, rig.rib.len()), (false, 2));
    rig.announce(1, KEPT, &Route::via(1, "1"));
    assert!(rig.peer(1).is_closed);
}
