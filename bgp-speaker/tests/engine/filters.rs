//! What narrows the routes that a peer gets: its own filter, a condition, and a limit.

use std::time::Duration;

use bgp_wire::{FilterChange, FilterEntry, PerFamily, RefreshKind, Ways};

use crate::rig::{Rig, Route, config, neighbor, net};

const PREFIXES: [&str; 3] = ["32.0.0.0/16", "32.0.1.0/24", "33.0.0.0/24"];

fn entry(sequence: u32, permit: bool, prefix: &str, min_len: u8, max_len: u8) -> FilterEntry {
    FilterEntry { prefix: net(prefix), sequence, permit, min_len, max_len }
}

fn text(top: &str, family: &[&str]) -> String {
    config(top, &[&neighbor(1, 1, &[], &[]), &neighbor(2, 2, &[], family)])
}

/// Neighbour 1 has announced the prefixes, and 2 has come up with these ways for filters.
fn rig(top: &str, family: &[&str], ways: Ways) -> Rig {
    let mut rig = Rig::new(&text(top, family));
    rig.establish([1]);
    PREFIXES.iter().for_each(|prefix| rig.announce(1, prefix, &Route::via(1, "1")));
    rig.establish_offering(2, |it| it.prefix_orf = PerFamily::from_fn(|_| ways));
    rig
}

fn heard(rig: &Rig) -> [bool; 3] {
    PREFIXES.map(|prefix| rig.heard(2, prefix).is_some())
}

fn change(rig: &mut Rig, immediate: bool, changes: &[FilterChange]) {
    rig.send_refresh(2, RefreshKind::Filter { immediate, changes: changes.to_vec() });
}

#[test]
fn a_peers_filter_is_awaited_and_then_obeyed() {
    let mut rig = rig("", &[], Ways { send: true, receive: false });
    let (narrow, wide) =
        (entry(5, false, "32.0.0.0/8", 24, 0), entry(10, true, "32.0.0.0/8", 0, 32));
    change(&mut rig, false, &[FilterChange::Add(wide)]);
    assert_eq!(rig.peer(2).announcements, 0);
    change(&mut rig, true, &[FilterChange::Add(narrow)]);
    assert_eq!((heard(&rig), rig.peer(2).announcements), ([true, false, false], 1));

    rig.switch_over();
    rig.commit(&text("", &["send-community-ebgp"]));
    change(&mut rig, true, &[FilterChange::Remove(narrow)]);
    assert_eq!(heard(&rig), [true, true, false]);
    change(&mut rig, true, &[FilterChange::RemoveAll]);
    assert_eq!(heard(&rig), [true; 3]);
}

#[test]
fn a_filter_that_never_comes_or_is_too_large_lets_everything_out() {
    let mut rig = rig("", &[], Ways { send: true, receive: false });
    rig.wait(Duration::from_secs(11));
    assert_eq!(heard(&rig), [true; 3]);
    let flood: Vec<_> =
        (0..300).map(|n| FilterChange::Add(entry(n, false, "0.0.0.0/0", 0, 32))).collect();
    change(&mut rig, true, &flood);
    assert!(heard(&rig) == [true; 3] && rig.has_logged("ORF_TOO_LARGE"));
}

#[test]
fn our_filter_is_sent_when_it_changes_and_holds_against_a_peer_that_ignores_it() {
    let policy =
        |set| format!("route-policy WANT\nif orf prefix in ({set}) then pass endif\nend-policy");
    let lines = ["orf route-policy WANT"];
    let mut rig = rig(&policy("40.0.0.0/8 le 24"), &lines, Ways { send: false, receive: true });
    let sent = |rig: &mut Rig| -> Vec<_> {
        let filters = rig.peer_mut(2).refreshes.drain(..).flat_map(|(kind, _)| match kind {
            RefreshKind::Filter { changes, .. } => changes,
            other => panic!("{other:?}"),
        });
        filters.filter(|it| matches!(it, FilterChange::Add(entry) if entry.permit)).collect()
    };
    assert_eq!(sent(&mut rig), [FilterChange::Add(entry(1, true, "40.0.0.0/8", 0, 24))]);
    rig.announce_all(2, &[net("40.0.0.0/24"), net("41.0.0.0/24")], &Route::via(2, "2"));
    rig.settle();
    assert_eq!(["40.0.0.0/24", "41.0.0.0/24"].map(|it| rig.best(it).is_some()), [true, false]);

    rig.commit(&text(&policy("41.0.0.0/24"), &lines));
    rig.settle();
    assert_eq!(sent(&mut rig), [FilterChange::Add(entry(1, true, "41.0.0.0/24", 0, 0))]);
}

#[test]
fn a_condition_on_the_rib_advertises_and_withdraws_other_routes() {
    let policy = "route-policy IF\nif destination in (33.0.0.0/24) and not rib-has-route in (40.0.0.0/8 le 24) then pass endif\nend-policy";
    let mut rig = rig(policy, &["route-policy IF out"], Ways::default());
    assert_eq!(heard(&rig), [false, false, true]);
    ["40.0.0.0/24", "40.0.1.0/24"]
        .iter()
        .for_each(|prefix| rig.announce(1, prefix, &Route::via(1, "1")));
    for (gone, is_advertised) in [("40.0.0.0/24", false), ("40.0.1.0/24", true)] {
        rig.switch_over();
        rig.withdraw(1, net(gone));
        rig.settle();
        assert_eq!(heard(&rig)[2], is_advertised);
    }
}

#[test]
fn the_outbound_limit_withholds_routes_until_there_is_room() {
    let mut rig = rig("", &["maximum-prefix-out 2"], Ways::default());
    assert!(heard(&rig) == [true, true, false] && rig.has_logged("MAXPFX_OUT"));
    rig.withdraw(1, net(PREFIXES[0]));
    rig.settle();
    assert_eq!(heard(&rig), [false, true, true]);
    for limit in [1, 2] {
        rig.commit(&text("", &[&format!("maximum-prefix-out {limit}")]));
        rig.settle();
        assert_eq!(rig.peer(2).routes.len(), limit);
    }
}
