//! The past leaves no trace: after any mix of updates, commits, refreshes, flaps, stalls and
//! switchovers, every peer and the RIB hold what a fresh router would have told them.

mod random;
mod world;

use std::collections::BTreeMap;
use std::time::Duration;

use ipnet::IpNet;

use self::random::{NEIGHBORS, SILENT, random_setup};
use self::world::World;
use crate::impact::{assess, counts};
use crate::rig::{Rig, Route, address, net};

type Told = BTreeMap<IpNet, Vec<Route>>;

/// Path ids depend on the past, so they are left out.
fn told(rig: &Rig, n: u8) -> Told {
    let peer = rig.peer(n);
    let prefixes = peer.routes.keys().chain(peer.paths.keys().map(|(prefix, _)| prefix));
    prefixes.map(|&prefix| (prefix, peer.paths_to(prefix))).collect()
}

/// Which routes get the room under a limit depends on the past; their number and content do not.
/// Leaves in `expected` only those that have got it, and returns how many have not.
fn apply_limit(world: &World, n: u8, told: &Told, expected: &mut Told) -> usize {
    let Some(&limit) = world.setup.limits.get(&n) else { return 0 };
    let count = |routes: &Told| -> usize {
        routes.iter().filter(|(it, _)| it.addr().is_ipv4()).map(|(_, paths)| paths.len()).sum()
    };
    let (held, wanted) = (count(told), count(expected));
    // A neighbour's own paths take room too.
    let own = world.announced.keys().filter(|it| it.0 == n && it.1.addr().is_ipv4()).count();
    let allowed = wanted.min(limit.saturating_sub(own))..=limit;
    assert!(allowed.contains(&held), "neighbour {n} holds {held} routes, not {allowed:?}");
    expected.retain(|prefix, paths| {
        let was_told = |path: &Route| told.get(prefix).is_some_and(|it| it.contains(path));
        paths.retain(|path| prefix.addr().is_ipv6() || was_told(path));
        paths.truncate(
            told.get(prefix).filter(|_| prefix.addr().is_ipv4()).map_or(usize::MAX, Vec::len),
        );
        !paths.is_empty()
    });
    wanted - count(expected)
}

#[test]
fn peers_and_the_rib_end_with_what_a_fresh_router_would_tell_them() {
    let (mut compared, mut withheld, mut dampened) = (0, 0, 0);
    for seed in 0..80 {
        let (mut world, mut random) = World::new(seed);
        for round in 0..3 {
            (0..100).for_each(|_| world.disturb(&mut random));
            world.come_to_rest();
            dampened += world.dampened().len();
            if round == 2 && !world.dampened().is_empty() {
                world.rig.wait(Duration::from_secs(64));
                assert_eq!(world.dampened(), [].into(), "seed {seed}");
            }
            let fresh = world.fresh_router();
            for n in NEIGHBORS {
                let (told, mut expected) = (told(&world.rig, n), told(&fresh, n));
                withheld += apply_limit(&world, n, &told, &mut expected) * usize::from(n == SILENT);
                let wrong =
                    told.keys().chain(expected.keys()).find(|&it| told.get(it) != expected.get(it));
                let wrong = wrong.map(|it| (it, told.get(it), expected.get(it)));
                assert_eq!(wrong, None, "seed {seed}, neighbour {n}");
                compared += told.len();
            }
            assert_eq!(world.rig.rib, fresh.rib, "seed {seed}");
        }
    }
    let totals = (compared, withheld, dampened);
    assert!(compared > 10_000 && withheld > 100 && dampened > 50, "{totals:?}");
}

/// With every route kept and no default, aggregate or condition, the forecast must be exact.
#[test]
fn the_impact_of_a_commit_is_what_the_peers_then_see() {
    let assessable = |config: String| {
        let lines = config.lines().filter(|line| !line.contains("default-originate"));
        let lines = lines
            .filter(|line| !(line.contains("aggregate-address") || line.contains("WHILE out")));
        let keep = "PASS in\n   soft-reconfiguration inbound always";
        lines.map(|line| line.replace("PASS in", keep) + "\n").collect::<String>()
    };
    let mut changes = 0;
    for seed in 0..40 {
        let (mut world, mut random) = World::new(seed);
        (0..100).for_each(|_| world.disturb(&mut random));
        world.setup.unlimited = assessable(world.setup.unlimited);
        world.unwanted = net("240.0.0.0/4");
        let mut rig = world.fresh_router();
        let candidate = assessable(random_setup(&mut random).unlimited);
        let impacts = assess(&rig, &world.setup.unlimited, &candidate);
        let held: Vec<_> = NEIGHBORS.map(|n| told(&rig, n)).collect();
        rig.commit(&candidate);
        rig.wait(Duration::from_secs(4));
        for (n, before) in NEIGHBORS.zip(held) {
            let after = told(&rig, n);
            let seen = [
                after.keys().filter(|it| !before.contains_key(it)).count(),
                before.keys().filter(|it| !after.contains_key(it)).count(),
                after
                    .iter()
                    .filter(|(it, new)| before.get(it).is_some_and(|old| old != *new))
                    .count(),
            ];
            let own = impacts.iter().filter(|it| it.neighbor == address(n).into());
            let forecast =
                [0, 1, 2].map(|at| own.clone().map(|it| counts(&it.outbound)[at]).sum::<u64>());
            assert_eq!(forecast, seen.map(|it| it as u64), "seed {seed}, neighbour {n}");
            changes += seen.iter().sum::<usize>();
        }
    }
    assert!(changes > 500, "{changes}");
}
