//! The memory limit, on measurements that the test makes up.

use std::time::Duration;

use bgp_speaker::{Input, MemoryUse};
use bgp_wire::{Community, ErrorKind};
use oper::bgp::IdleReason;

use crate::rig::{Rig, Route, config, neighbor, net};

fn configuration(limit: &str) -> String {
    let neighbors = [1, 2, 3].map(|n| neighbor(n, n.into(), &["timers 1 3"], &[]));
    config("", &[limit, &neighbors.concat()])
}

fn measure(rig: &mut Rig, mebibytes: u64) {
    rig.apply(Input::Memory(MemoryUse { resident: mebibytes << 20, default_limit: 100 << 20 }));
    rig.settle();
}

/// Neighbour 1 has 256 paths and neighbour 2 has 64.
fn router(limit: &str) -> Rig {
    let mut rig = Rig::new(&configuration(limit));
    measure(&mut rig, 10);
    rig.establish([1, 2, 3]);
    for (n, block) in [(1, "32.0.0.0/16"), (2, "33.0.0.0/18")] {
        let table: Vec<_> = net(block).subnets(24).unwrap().collect();
        rig.announce_all(n, &table, &Route::via(n, &n.to_string()));
    }
    rig.settle();
    rig
}

fn closed(rig: &Rig) -> [bool; 3] {
    [1, 2, 3].map(|n| rig.peer(n).is_closed)
}

#[test]
fn a_passing_shortage_only_stops_reading_for_a_while() {
    let mut rig = router("");
    measure(&mut rig, 89);
    assert!(rig.view().process().memory.reading);
    measure(&mut rig, 91);
    rig.announce(3, "48.0.0.0/8", &Route::via(3, "3"));
    rig.wait(Duration::from_secs(2));
    assert!(rig.has_logged("MEMORY_LOW") && rig.best("48.0.0.0/8").is_none());
    measure(&mut rig, 80);
    assert!(rig.has_logged("MEMORY_NORMAL") && rig.best("48.0.0.0/8").is_some());
    assert_eq!(closed(&rig), [false; 3]);
}

#[test]
fn the_largest_peer_alone_is_shed_though_the_process_does_not_shrink() {
    let mut rig = router("bgp maximum memory 50");
    measure(&mut rig, 48);
    rig.switch_over();
    rig.wait(Duration::from_secs(30));
    assert_eq!(closed(&rig), [true, false, false]);
    assert_eq!(rig.peer(1).notification, Some(ErrorKind::OUT_OF_RESOURCES));
    assert!(rig.has_logged("MEMORY_SHED : Neighbor 10.0.0.1") && rig.has_logged("MEMORY_NORMAL"));
    assert_eq!(rig.neighbor(1).idle_reason, Some(IdleReason::OutOfMemory));
    rig.commit(&configuration("bgp maximum memory 60"));
    assert_eq!(rig.neighbor(1).idle_reason, None);
}

#[test]
fn a_few_long_routes_weigh_more_than_many_short_ones() {
    let mut rig = router("");
    for (n, prefix) in (0..).zip(net("48.0.0.0/20").subnets(24).unwrap()) {
        let marks = (0..900).map(|mark| Community::new(n, mark));
        rig.announce_all(3, &[prefix], &Route::via(3, "3").with(|it| it.communities.extend(marks)));
    }
    rig.settle();
    measure(&mut rig, 95);
    rig.wait(Duration::from_secs(4));
    assert_eq!(closed(&rig), [false, false, true]);
}

#[test]
fn a_session_outlives_its_hold_time_while_nothing_is_read() {
    let mut rig = router("");
    rig.commit(&configuration("bgp maximum memory 5"));
    measure(&mut rig, 20);
    let before = rig.peer(3).keepalives;
    rig.wait(Duration::from_secs(30));
    assert!(!rig.view().process().memory.reading);
    assert_eq!(closed(&rig), [true, true, false]);
    assert!(rig.peer(3).keepalives >= before + 25);
}
