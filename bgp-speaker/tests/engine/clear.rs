//! `clear bgp`.

use bgp_speaker::Input;
use bgp_wire::{Asn, ErrorKind, Family, GracefulRestart, PerFamily};
use oper::clear::{Clear, Reset, Which};
use oper::debug::Flow;

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, open};

pub fn clear(rig: &mut Rig, which: Which, family: Option<Family>, reset: Reset) {
    rig.apply(Input::Clear(Clear::Neighbors { which, family, reset }));
    rig.settle();
}

pub fn named(n: u8) -> Which {
    Which::Named(address(n).to_string())
}

fn router() -> Rig {
    let keeping = neighbor(2, 2, &[], &["soft-reconfiguration inbound always"]);
    let neighbors = [&neighbor(1, 1, &[], &[]), &keeping, &neighbor(3, LOCAL_AS, &[], &[])];
    let mut rig = Rig::new(&config("", &neighbors.map(String::as_str)));
    rig.establish([1, 2, 3]);
    rig.announce(1, "20.0.0.0/8", &Route::via(1, "1"));
    rig.announce(2, "21.0.0.0/8", &Route::via(2, "2"));
    rig.switch_over();
    rig.settle();
    rig
}

#[test]
fn a_hard_clear_resets_exactly_the_chosen_sessions() {
    for (which, reset) in [
        (named(1), [true, false, false]),
        (Which::InAs(Asn(2)), [false, true, false]),
        (Which::External, [true, true, false]),
        (Which::All, [true, true, true]),
    ] {
        let mut rig = router();
        clear(&mut rig, which, None, Reset::Hard);
        assert_eq!([1, 2, 3].map(|n| rig.peer(n).is_closed), reset);
        let ceased = |n| rig.peer(n).notification == Some(ErrorKind::ADMINISTRATIVE_RESET);
        assert_eq!([1, 2, 3].map(ceased), reset);
        assert_eq!(rig.best("20.0.0.0/8").is_none(), reset[0]);
    }
}

#[test]
fn a_soft_clear_asks_only_those_whose_routes_are_not_kept_and_sends_all_again() {
    let mut rig = router();
    let before = rig.peer(3).announcements;
    clear(&mut rig, Which::External, Some(Family::Ipv6Unicast), Reset::Soft(vec![Flow::In]));
    assert_eq!(rig.peer(1).refresh_requests, [Family::Ipv6Unicast]);
    clear(&mut rig, named(2), None, Reset::Soft(vec![Flow::In]));
    assert_eq!(rig.peer(2).refresh_requests, []);
    assert_eq!(rig.peer(3).announcements, before);

    clear(&mut rig, named(3), None, Reset::Soft(vec![Flow::Out]));
    assert_eq!((rig.peer(3).announcements, rig.peer(3).withdrawals), (before + 2, 0));
    assert_eq!([1, 2, 3].map(|n| rig.peer(n).is_closed), [false; 3]);
}

#[test]
fn a_graceful_clear_keeps_the_routes_and_a_hard_one_then_drops_them() {
    let mut rig = Rig::new(&config("", &["bgp graceful-restart", &neighbor(1, 1, &[], &[])]));
    let mut open = open(1, 1);
    open.capabilities.graceful_restart = Some(GracefulRestart {
        restart_time: 30,
        survives_notification: true,
        preserved: PerFamily::from_fn(|_| Some(true)),
        restarting: false,
    });
    rig.establish_with(1, open);
    rig.announce(1, "20.0.0.0/8", &Route::via(1, "1"));
    clear(&mut rig, named(1), None, Reset::Graceful);
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::ADMINISTRATIVE_RESET));
    assert!(rig.best("20.0.0.0/8").is_some());
    clear(&mut rig, named(1), None, Reset::Hard);
    assert_eq!(rig.best("20.0.0.0/8"), None);
}

#[test]
fn clearing_the_prefix_filter_sends_it_again() {
    let policy = "route-policy WANT\nif orf prefix in (40.0.0.0/8) then pass endif\nend-policy";
    let mut rig = Rig::new(&config(
        policy,
        &[&neighbor(1, 1, &[], &["capability orf prefix send", "orf route-policy WANT"])],
    ));
    let mut open = open(1, 1);
    open.capabilities.prefix_orf[Family::Ipv4Unicast].receive = true;
    rig.establish_with(1, open);
    // A filter takes two messages or more, and a plain request one.
    let filters = |rig: &Rig| rig.neighbor(1).sent.route_refreshes;
    let first = filters(&rig);
    clear(&mut rig, named(1), Some(Family::Ipv4Unicast), Reset::PrefixFilter);
    assert!(first > 1 && filters(&rig) == 2 * first);
}

#[test]
fn members_that_are_cleared_together_stay_in_one_subgroup() {
    let mut rig = router();
    let reset = Reset::Soft(vec![Flow::Out]);
    rig.apply(Input::Clear(Clear::Neighbors { which: Which::External, family: None, reset }));
    let group = rig.view().update_groups(Family::Ipv4Unicast).remove(0);
    let [subgroup] = &group.subgroups[..] else { panic!("{group:?}") };
    assert_eq!((subgroup.up_to_date, subgroup.neighbors.len()), (false, 2));
}
