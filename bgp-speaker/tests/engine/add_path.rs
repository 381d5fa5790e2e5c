//! Several paths to a prefix, in and out.

use std::time::Duration;

use bgp_wire::{Community, UnknownAttribute};
use oper::route::{Lookup, Reachability};

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net};

const PREFIX: &str = "32.0.0.0/24";
const BOTH: [&str; 2] = ["additional-paths send", "additional-paths receive"];

/// Neighbours 1 to 3 are external, and 9 is an internal one that takes several paths.
fn text(selection: &str, outbound: &str) -> String {
    let top = format!(
        "route-policy PICK\n{selection}\nend-policy\nroute-policy OUT\n{outbound}\nend-policy"
    );
    let pick = "address-family ipv4 unicast\n additional-paths selection route-policy PICK\n maximum-paths ebgp 4\n additional-paths send";
    let taker = neighbor(9, LOCAL_AS, &[], &["route-policy OUT out"]);
    config(
        &top,
        &[
            pick,
            &neighbor(1, 1, &[], &BOTH),
            &neighbor(2, 1, &[], &[]),
            &neighbor(3, 3, &[], &[]),
            &taker,
        ],
    )
}

/// Two equal paths from AS 1, a longer one from there, and a yet longer one from AS 3.
fn rig(selection: &str) -> Rig {
    let mut rig = Rig::new(&text(selection, "pass"));
    rig.establish([2, 3]);
    rig.establish_with_add_path(1);
    rig.establish_with_add_path(9);
    rig.send_path(1, net(PREFIX), 7, Some(&Route::via(1, "1")));
    rig.send_path(1, net(PREFIX), 0, Some(&Route::via(5, "1 5")));
    rig.announce(2, PREFIX, &Route::via(2, "1"));
    rig.announce(3, PREFIX, &Route::via(3, "3 3 3"));
    rig
}

#[test]
fn path_selection_decides_which_paths_are_advertised() {
    let cases: [(&str, &[&str]); 6] = [
        ("pass", &["1"]),
        ("set path-selection all advertise", &["1", "1", "1 5", "3 3 3"]),
        ("set path-selection multipath advertise", &["1", "1"]),
        ("set path-selection group-best advertise", &["1", "3 3 3"]),
        ("set path-selection backup 1 advertise", &["1"]),
        ("set path-selection backup 1 multipath-protect advertise", &["1", "3 3 3"]),
    ];
    let mut running = rig("drop");
    for (selection, expected) in cases {
        assert_eq!(rig(selection).heard_paths(9, PREFIX), expected, "{selection}");
        running.commit(&text(selection, "pass"));
        running.settle();
        assert_eq!(running.heard_paths(9, PREFIX), expected, "after a commit to {selection}");
    }
}

#[test]
fn a_path_is_withdrawn_by_its_id_and_the_others_are_left_alone() {
    let mut rig = rig("set path-selection all advertise");
    let announcements = rig.peer(9).announcements;
    rig.switch_over();
    rig.send_path(1, net(PREFIX), 7, None);
    rig.settle();
    assert_eq!(rig.heard_paths(9, PREFIX), ["1", "1 5", "3 3 3"]);

    rig.commit(&text(
        "set path-selection all advertise",
        "if not community matches-any (1:1) and as-path length le 2 then pass endif",
    ));
    rig.settle();
    assert_eq!(rig.heard_paths(9, PREFIX), ["1", "1 5"]);
    rig.announce(
        2,
        PREFIX,
        &Route::via(2, "1").with(|it| it.communities.push(Community::new(1, 1))),
    );
    assert_eq!(rig.heard_paths(9, PREFIX), ["1 5"]);
    assert_eq!((rig.peer(9).announcements, rig.peer(9).withdrawals), (announcements, 3));
}

#[test]
fn a_path_that_is_not_the_best_goes_and_comes_with_its_next_hop() {
    let mut rig = rig("set path-selection all advertise");
    rig.set_reachability(address(3), Reachability::Unreachable);
    rig.wait(Duration::from_secs(1));
    assert_eq!(rig.heard_paths(9, PREFIX), ["1", "1", "1 5"]);
    rig.set_reachability(address(3), Reachability::Reachable { metric: 0 });
    rig.wait(Duration::from_secs(1));
    assert_eq!(rig.heard_paths(9, PREFIX).len(), 4);
}

#[test]
fn a_peer_hears_all_paths_but_its_own() {
    assert_eq!(
        rig("set path-selection all advertise").heard_paths(1, PREFIX),
        ["64500 1", "64500 3 3 3"]
    );
}

#[test]
fn one_peer_cannot_give_a_prefix_endless_paths() {
    let mut rig = rig("set path-selection all advertise");
    (0..300).for_each(|id| {
        rig.send_path(1, net(PREFIX), id, Some(&Route::via(1, &format!("1 {}", id + 100))))
    });
    rig.settle();
    let paths = rig.view().route(Lookup::Exact(net(PREFIX))).unwrap().route.paths;
    assert_eq!(paths.iter().filter(|it| it.neighbor == Some(address(1))).count(), 256);
    assert_eq!(rig.heard_paths(9, PREFIX).len(), 128);
}

/// The rig's peers refuse any message beyond what they have offered to read.
#[test]
fn no_message_exceeds_what_each_member_of_a_group_can_read() {
    let peers = [7, 8, 9].map(|n| neighbor(n, LOCAL_AS, &[], &BOTH));
    let mut rig = Rig::new(&config("", &[&neighbor(1, 1, &[], &[]), &peers.join("")]));
    rig.establish([1, 7]);
    rig.establish_offering(8, |it| it.extended_messages = true);
    rig.establish_with_add_path(9);
    let prefixes: Vec<_> = net("32.0.0.0/12").subnets(24).unwrap().collect();
    rig.announce_all(1, &prefixes, &Route::via(1, "1"));
    rig.settle();
    assert_eq!(
        [rig.peer(7).routes.len(), rig.peer(8).routes.len(), rig.peer(9).paths.len()],
        [4096; 3]
    );
    assert_eq!([7, 8, 9].map(|n| rig.peer(n).updates), [5, 1, 9]);

    // With LOCAL_PREF this fills 4,096 bytes exactly, which leaves no room for a path id.
    let padding = |len| {
        Route::via(1, "1")
            .with(|it| it.unknown.push(UnknownAttribute { code: 200, value: vec![0; len] }))
    };
    rig.announce(1, "48.0.0.0/24", &padding(4038));
    assert_eq!([7, 8, 9].map(|n| rig.heard_paths(n, "48.0.0.0/24").len()), [1, 1, 0]);
    rig.announce(1, "48.0.0.0/24", &padding(4039));
    assert_eq!([7, 8, 9].map(|n| rig.heard_paths(n, "48.0.0.0/24").len()), [0, 1, 0]);
    assert!(rig.has_logged("UPDATE_TOO_LONG") && !rig.peer(7).is_closed);
}
