//! The sessions as a client of BFD.

use std::time::Duration;

use bgp_speaker::{Direction, Input};
use bgp_wire::{ErrorKind, GracefulRestart, PerFamily};
use oper::bfd::{News, Verdict};

use crate::rig::{Rig, Route, address, config, neighbor};

const PREFIX: &str = "32.0.0.0/24";
const FAILED: Verdict = Verdict::Failed { is_independent: false };
const PATH_FAILED: Verdict = Verdict::Failed { is_independent: true };

fn text(session: &[&str]) -> String {
    config("", &["bgp update-delay 0", "bgp graceful-restart", &neighbor(1, 1, session, &[])])
}

fn tell(rig: &mut Rig, verdict: Verdict) {
    let verdicts = rig.bfd_wishes().into_keys().map(|path| (path, verdict)).collect();
    rig.apply(Input::Bfd(News { is_whole: true, verdicts }));
    rig.settle();
}

/// BFD is up, and the neighbour has sent a route and can restart gracefully.
fn restartable(survives_notification: bool) -> Rig {
    let mut rig = Rig::new(&text(&["bfd fast-detect"]));
    let preserved = PerFamily::from_fn(|_| Some(true));
    let restart =
        GracefulRestart { restart_time: 30, preserved, survives_notification, restarting: false };
    rig.establish_offering(1, |it| it.graceful_restart = Some(restart));
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    tell(&mut rig, Verdict::Up);
    rig
}

#[test]
fn only_a_failure_after_up_ends_a_session() {
    let mut rig = Rig::new(&text(&["bfd fast-detect"]));
    assert!(rig.bfd_wishes().is_empty());
    rig.establish([1]);
    rig.announce(1, PREFIX, &Route::via(1, "1"));
    for verdict in [Verdict::Unknown, Verdict::Up, Verdict::Unknown, Verdict::Up] {
        tell(&mut rig, verdict);
    }
    rig.switch_over();
    assert!(rig.neighbor(1).bfd.unwrap().up && !rig.peer(1).is_closed);

    tell(&mut rig, FAILED);
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::BFD_DOWN));
    assert!(rig.best(PREFIX).is_none() && rig.has_logged("BFD down"));

    rig.establish([1]);
    tell(&mut rig, FAILED);
    assert!(!rig.peer(1).is_closed);
}

#[test]
fn strict_mode_has_a_session_only_while_bfd_is_up() {
    let mut rig = Rig::new(&text(&["bfd fast-detect strict-mode"]));
    rig.wait(Duration::from_secs(60));
    let early = rig.connect(1, Direction::Accepted);
    assert!(rig.connection(early).is_closed && rig.dials.is_empty());
    assert_eq!(rig.neighbor(1).down.unwrap().reason, "BFD session not up");

    tell(&mut rig, Verdict::Up);
    rig.wait(Duration::ZERO);
    assert_eq!(rig.dials.len(), 1);
    rig.establish([1]);
    tell(&mut rig, Verdict::Unknown);
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::BFD_DOWN));
}

#[test]
fn the_c_bit_decides_whether_graceful_restart_goes_ahead() {
    for (n_bit, verdict, notification, is_kept) in [
        (false, FAILED, None, true),
        (true, FAILED, Some(ErrorKind::BFD_DOWN), true),
        (false, PATH_FAILED, Some(ErrorKind::BFD_DOWN), false),
        (true, PATH_FAILED, Some(ErrorKind::HARD_RESET), false),
    ] {
        let mut rig = restartable(n_bit);
        tell(&mut rig, verdict);
        assert!(rig.peer(1).is_closed);
        assert_eq!((rig.peer(1).notification, rig.best(PREFIX).is_some()), (notification, is_kept));
    }
    for (verdict, is_kept) in [(FAILED, true), (PATH_FAILED, false)] {
        let mut rig = restartable(false);
        rig.disconnect(1);
        rig.settle();
        tell(&mut rig, verdict);
        assert_eq!(rig.best(PREFIX).is_some(), is_kept);
    }
}

#[test]
fn the_wishes_follow_commits_and_reset_nothing() {
    let mut rig = Rig::new(&text(&[]));
    rig.establish([1]);
    let mut wished = |session: &[&str]| {
        rig.commit(&text(session));
        let wish = rig.bfd_wishes().pop_first();
        let is_closed = rig.peer(1).is_closed;
        (
            wish.map(|(path, timers)| (path.local, path.link.is_some(), timers.interval_ms)),
            is_closed,
        )
    };
    let (own, on) = (address(254), "bfd fast-detect");
    assert_eq!(wished(&[on]), (Some((own, true, 300)), false));
    assert_eq!(wished(&[on, "bfd minimum-interval 50"]), (Some((own, true, 50)), false));
    assert_eq!(wished(&["bfd fast-detect disable"]), (None, false));
    assert_eq!(wished(&[on, "ebgp-multihop 2"]), (Some((own, false, 300)), true));
    assert_eq!(wished(&[on, "shutdown"]).0, None);
}

#[test]
fn a_new_engine_keeps_a_session_that_is_already_running() {
    let paths = restartable(false).bfd_wishes().into_keys();
    let mut rig = Rig::new(&text(&["bfd fast-detect"]));
    let verdicts = paths.map(|path| (path, Verdict::Up)).collect();
    rig.apply(Input::Bfd(News { is_whole: true, verdicts }));
    assert_eq!(rig.bfd_wishes().len(), 1);
}
