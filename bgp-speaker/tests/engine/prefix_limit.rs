//! `maximum-prefix`.

use std::time::Duration;

use bgp_wire::{ErrorKind, Family};
use ipnet::IpNet;
use oper::bgp::IdleReason;
use oper::clear::Reset;

use crate::clear::{clear, named};
use crate::rig::{Rig, Route, config, neighbor, net};

const KEEP: &str = "soft-reconfiguration inbound always";

fn limited(lines: &[&str]) -> String {
    config("", &[&neighbor(1, 1, &[], lines), &neighbor(2, 2, &[], &[])])
}

fn prefixes(count: usize) -> Vec<IpNet> {
    net("32.0.0.0/8").subnets(24).unwrap().take(count).collect()
}

fn send(rig: &mut Rig, prefixes: &[IpNet]) {
    rig.announce_all(1, prefixes, &Route::via(1, "1"));
    rig.settle();
}

/// Neighbour 1 has sent so many prefixes under these lines, and the standby has taken over.
fn router(lines: &[&str], count: usize) -> Rig {
    let mut rig = Rig::new(&limited(lines));
    rig.establish([1, 2]);
    send(&mut rig, &prefixes(count));
    rig.switch_over();
    rig.settle();
    rig
}

fn commit(rig: &mut Rig, lines: &[&str]) {
    rig.commit(&limited(lines));
    rig.settle();
}

fn is_held(rig: &Rig) -> bool {
    rig.neighbor(1).idle_reason == Some(IdleReason::PrefixLimit)
}

#[test]
fn the_limit_itself_is_borne_and_one_more_ends_the_session_until_it_is_cleared() {
    let mut rig = router(&["maximum-prefix 10 80"], 7);
    assert!(!rig.has_logged("MAXPFX"));
    send(&mut rig, &prefixes(10));
    send(&mut rig, &prefixes(10));
    assert!(rig.has_logged("5-MAXPFX : No. of IPv4 Unicast prefixes received from 10.0.0.1 has"));
    assert!(!rig.peer(1).is_closed);

    send(&mut rig, &prefixes(500));
    assert!(rig.has_logged("MAXPFXEXCEED") && rig.has_logged("Down - Peer exceeding maximum"));
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::MAXIMUM_PREFIXES));
    assert_eq!((rig.peer(2).announcements, rig.peer(2).routes.len()), (10, 0));
    rig.switch_over();
    rig.wait(Duration::from_secs(3600));
    commit(&mut rig, &["maximum-prefix 10 90"]);
    assert!(is_held(&rig));
    clear(&mut rig, named(1), None, Reset::Hard);
    rig.establish([1]);
    assert_eq!(rig.neighbor(1).down, None);
}

#[test]
fn a_hold_ends_with_its_restart_time_or_with_a_kinder_limit() {
    let mut rig = router(&["maximum-prefix 10 restart 2"], 11);
    rig.wait(Duration::from_secs(119));
    assert_eq!(rig.neighbor(1).down.unwrap().restart_in_seconds, Some(1));
    rig.wait(Duration::from_secs(2));
    assert!(!is_held(&rig));
    for kinder in [&["maximum-prefix 11"][..], &["maximum-prefix 10 warning-only"], &[]] {
        let mut rig = router(&["maximum-prefix 10"], 11);
        assert!(is_held(&rig));
        commit(&mut rig, kinder);
        assert!(!is_held(&rig));
    }
}

#[test]
fn a_warning_keeps_everything_and_a_lowered_limit_acts_at_once() {
    let mut rig = router(&["maximum-prefix 10 warning-only"], 20);
    assert!(rig.has_logged("20 exceed limit 10") && rig.peer(2).routes.len() == 20);
    commit(&mut rig, &["maximum-prefix 19"]);
    assert!(is_held(&rig));
}

#[test]
fn each_family_has_its_own_count() {
    let mut rig = router(&["maximum-prefix 2"], 2);
    let route = Route { next_hop: net("2001:db8::1/128").addr().into(), ..Route::via(1, "1") };
    for (n, prefix) in (1..).zip(["2001:db8:1::/48", "2001:db8:2::/48", "2001:db8:3::/48"]) {
        rig.announce(1, prefix, &route);
        assert_eq!(is_held(&rig), n > 2);
    }
}

#[test]
fn discarded_paths_are_asked_for_when_room_returns_but_not_at_every_withdrawal() {
    let mut rig = router(&["maximum-prefix 10 discard-extra-paths"], 15);
    let (all, asked) = (prefixes(15), |rig: &Rig| rig.peer(1).refresh_requests.len());
    assert_eq!((rig.peer(2).routes.len(), asked(&rig)), (10, 0));
    assert_eq!(rig.neighbor(1).families[0].maximum_prefix.unwrap().discarded, 5);
    for gone in [0, 1] {
        rig.withdraw(1, all[gone]);
        rig.settle();
        assert_eq!(rig.peer(1).refresh_requests, [Family::Ipv4Unicast]);
        if gone == 0 {
            send(&mut rig, &all[1..]);
        }
    }
    rig.wait(Duration::from_secs(31));
    assert_eq!(asked(&rig), 2);
    send(&mut rig, &all[2..]);
    commit(&mut rig, &["maximum-prefix 20 discard-extra-paths"]);
    assert_eq!(asked(&rig), 3);
}

#[test]
fn a_kept_copy_follows_a_discarding_limit_up_and_down() {
    let mut rig = router(&[KEEP, "maximum-prefix 10 discard-extra-paths"], 15);
    for (maximum, accepted) in [(12, 12), (4, 4), (99, 15)] {
        commit(&mut rig, &[KEEP, &format!("maximum-prefix {maximum} discard-extra-paths")]);
        assert_eq!(rig.peer(2).routes.len(), accepted);
    }
    assert!(rig.peer(1).refresh_requests.is_empty() && !rig.peer(1).is_closed);
}
