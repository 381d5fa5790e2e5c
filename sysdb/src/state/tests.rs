//! What each command does to the replicated state.

use super::*;

fn by(session: SessionId) -> CommitInfo {
    CommitInfo { session, ..CommitInfo::default() }
}

fn commit(session: SessionId, base: CommitId, text: &str) -> Order {
    Order::Commit(Commit { base, text: text.to_owned(), info: by(session) })
}

fn trial(session: SessionId, base: CommitId, text: &str) -> Order {
    let info = CommitInfo { trial_seconds: Some(30), ..by(session) };
    Order::Commit(Commit { base, text: text.to_owned(), info })
}

#[test]
fn a_repeat_gets_its_first_outcome_and_a_rival_is_refused() {
    let mut state = State::default();
    assert_eq!(state.obey(7, commit(1, 0, "a")), Ok(1));
    assert_eq!(state.obey(8, commit(2, 0, "b")), Err(Refusal::Conflict { running: 1 }));
    assert_eq!(state.obey(9, commit(2, 1, "c")), Ok(2));
    assert_eq!(state.obey(7, commit(1, 0, "a")), Ok(1));
    assert_eq!(state.running(), RunningConfig { commit: 2, text: "c".into() });
}

#[test]
fn the_history_is_bounded_in_commits_and_in_bytes() {
    let mut state = State::default();
    for base in 0..150 {
        state.obey(base, commit(1, base, "small")).unwrap();
    }
    assert!(matches!(state.answer(Query::History), Answer::History(it) if it[99].id == 51));
    assert_eq!(state.answer(Query::TextAt(49)), Answer::Text(None));
    assert_eq!(state.answer(Query::TextAt(50)), Answer::Text(Some("small".into())));
    for base in 150..153 {
        state.obey(base, commit(1, base, &"x".repeat(Commit::TEXT_LIMIT))).unwrap();
    }
    assert_eq!((state.history.len(), state.last_commit()), (2, 153));
}

#[test]
fn a_lock_keeps_others_out_until_its_own_session_leaves() {
    let mut state = State::default();
    state.obey(1, Order::Lock(by(1))).unwrap();
    state.obey(2, Order::Leave { session: 2, time: 0 }).unwrap();
    assert_eq!(state.obey(3, Order::Lock(by(2))), Err(Refusal::Locked));
    assert_eq!(state.obey(4, commit(1, 0, "a")), Ok(1));
    assert_eq!(state.obey(5, commit(2, 1, "b")), Err(Refusal::Locked));
    state.obey(6, Order::Leave { session: 1, time: 0 }).unwrap();
    assert_eq!(state.obey(7, commit(2, 1, "b")), Ok(2));
}

#[test]
fn trials_in_a_row_go_back_to_before_the_first() {
    let mut state = State::default();
    state.obey(0, commit(1, 0, "sound")).unwrap();
    for base in 1..150 {
        state.obey(base, trial(1, base, "risky")).unwrap();
    }
    assert_eq!(state.obey(200, commit(2, 150, "b")), Err(Refusal::Locked));
    assert_eq!(state.obey(201, Order::RollBack { trial: 149, time: 0 }), Ok(150));
    assert_eq!(state.obey(202, Order::RollBack { trial: 150, time: 0 }), Ok(151));
    assert_eq!((&*state.running().text, &state.hold), ("sound", &None));
    assert_eq!(state.obey(203, Order::Confirm(150)), Err(Refusal::Conflict { running: 151 }));
}

#[test]
fn a_rollback_that_comes_after_the_confirmation_is_void() {
    let mut state = State::default();
    state.obey(1, trial(1, 0, "a")).unwrap();
    state.obey(2, Order::Confirm(1)).unwrap();
    assert_eq!(state.obey(3, Order::RollBack { trial: 1, time: 0 }), Ok(1));
    assert_eq!(state.obey(4, Order::Leave { session: 1, time: 0 }), Ok(1));
}
