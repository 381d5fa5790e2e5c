//! The past leaves no trace: after any mix of updates, commits, refreshes, flaps, stalls and
//! switchovers, every peer and the RIB hold what a fresh router would have told them.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_speaker::Input;
use bgp_wire::{Community, ExtendedCommunity, Family, encode_route_refresh};
use fastrand::Rng;
use ipnet::IpNet;
use oper::debug::{DebugChange, Flow, Switch, Topic};
use oper::route::Reachability;

use crate::impact::{assess, counts};
use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net};

const ASNS: [u32; 7] = [1, 2, 2, 4, LOCAL_AS, LOCAL_AS, LOCAL_AS];
const NEIGHBORS: std::ops::RangeInclusive<u8> = 1..=ASNS.len() as u8;
const CONDITIONS: [&str; 3] = [
    "set med 3",
    "if rib-has-route in (32.0.1.0/24, 2001:db8:2::/48) then pass endif",
    "if rib-has-route in (32.0.5.0/24) then set med 1 elseif rib-has-route in (32.0.2.0/23 le 24) then set med 2 endif",
];
const POLICIES: [&str; 6] = [
    "pass",
    "drop",
    "if destination in (32.0.0.0/22 le 24, 2001:db8::/46 le 48) then pass endif",
    "if community matches-any (1:1) then set med 7 elseif med eq 1 then drop endif pass",
    "if destination in (32.0.1.0/24, 32.0.6.0/23 le 24) then prepend as-path 9 else set med +1 endif",
    "set community (peeras:2) additive",
];
const SELECTION: [&str; 7] = [
    "bgp bestpath cost-community ignore",
    "bgp bestpath as-path multipath-relax",
    "address-family ipv4 unicast\n maximum-paths eibgp 2",
    "address-family ipv4 unicast\n aggregate-address 32.0.0.0/22 as-set summary-only",
    "address-family ipv4 unicast\n aggregate-address 32.0.0.0/22 route-policy SUM",
    "address-family ipv4 unicast\n aggregate-address 32.0.0.0/20 as-set route-policy SUM",
    "address-family ipv6 unicast\n aggregate-address 2001:db8::/46 summary-only",
];
const SUM: &str = "route-policy SUM
if med eq 1 then suppress-route elseif med eq 0 then set med +4 endif\nend-policy\n";

fn random_config(random: &mut Rng) -> String {
    let mut policies: String = (0..3)
        .map(|n| format!("route-policy P{n}\n{}\nend-policy\n", POLICIES[random.usize(..6)]))
        .collect();
    policies += &format!("route-policy IF\n{}\nend-policy\n", CONDITIONS[random.usize(..3)]);
    policies += "route-policy SINK\nif med eq 2 then set next-hop discard endif pass\nend-policy\n";
    let mut blocks = vec!["bgp bestpath compare-routerid".to_owned()];
    for option in ["bgp bestpath med always", "address-family ipv4 unicast\n table-policy FIB"] {
        blocks.extend(random.bool().then(|| option.to_owned()));
    }
    policies += SUM;
    blocks.extend(SELECTION.into_iter().filter(|_| random.u8(..3) == 0).map(str::to_owned));
    for (n, asn) in NEIGHBORS.zip(ASNS) {
        let mut family = ["in", "out", "out"]
            .map(|way| format!("route-policy P{} {way}", random.u8(..3)))
            .to_vec();
        family.retain(|_| random.bool());
        let extras =
            ["route-policy SINK in", "default-originate", "default-originate route-policy IF"];
        family.extend(extras.get(random.usize(..9)).map(|&line| line.to_owned()));
        family.extend((n % 2 == 0).then(|| "soft-reconfiguration inbound always".to_owned()));
        family.extend((n > 5).then(|| "route-reflector-client".to_owned()));
        let knob = if asn == LOCAL_AS { "next-hop-self" } else { "send-community-ebgp" };
        family.extend((random.u8(..4) == 0).then(|| knob.to_owned()));
        let interval = format!("advertisement-interval {}", random.u8(..6) / 5 * 3);
        blocks.push(neighbor(
            n,
            asn,
            &[&interval],
            &family.iter().map(String::as_str).collect::<Vec<_>>(),
        ));
    }
    config(
        &format!("{policies}route-policy FIB\n{}\nend-policy", POLICIES[2]),
        &[&blocks.join("\n")],
    )
}

fn random_prefix(random: &mut Rng) -> IpNet {
    match random.u8(..13) {
        12 => net("0.0.0.0/0"),
        n @ ..8 => net(&format!("32.0.{n}.0/24")),
        n => net(&format!("2001:db8:{}::/48", (n - 8) * 2)),
    }
}

fn random_route(n: u8, random: &mut Rng) -> Route {
    let path = format!(
        "{} {}",
        ASNS[usize::from(n) - 1] % LOCAL_AS + u32::from(n > 4),
        ["", "7", "7 8"][random.usize(..3)]
    );
    Route::via(random.u8(1..4), &path).with(|it| {
        it.med = random.bool().then(|| random.u32(..3));
        let cost = ExtendedCommunity([0x43, 1, random.u8(128..130), 1, 0, 0, 0, random.u8(..2)]);
        it.extended_communities.extend((random.u8(..8) == 0).then_some(cost));
        it.communities.extend(
            [Community::new(1, 1), Community::NO_EXPORT]
                .into_iter()
                .filter(|_| random.u8(..5) == 0),
        );
    })
}

/// The router under test, and the truth that it should come to reflect.
struct World {
    rig: Rig,
    config: String,
    announced: BTreeMap<(u8, IpNet), Route>,
    reachability: BTreeMap<u8, Reachability>,
}

impl World {
    fn disturb(&mut self, random: &mut Rng) {
        let (n, prefix) = (random.u8(NEIGHBORS), random_prefix(random));
        match random.u8(..40) {
            0 | 1 => {
                self.config = random_config(random);
                self.rig.commit(&self.config);
            }
            2 => self.rig.switch_over(),
            3 => {
                self.announced.retain(|&(from, _), _| from != n);
                self.rig.disconnect(n);
                while !self.rig.peer(n).is_closed {
                    self.rig.step();
                }
                self.rig.establish([n]);
            }
            4 => self.rig.send(n, |out| encode_route_refresh(Family::of(prefix), out)),
            5 => self.toggle_stall(n, random),
            6 => {
                let choices = [
                    Reachability::Unreachable,
                    Reachability::Reachable { metric: random.u32(..3) },
                ];
                let (n, reachability) = (random.u8(1..4), choices[random.usize(..2)]);
                self.reachability.insert(n, reachability);
                self.rig.set_reachability(address(n), reachability);
            }
            7 => self.rig.wait(Duration::from_millis(random.u64(..3000))),
            8 => {
                let topics = [Topic::Events, Topic::Updates(Flow::In), Topic::Updates(Flow::Out)];
                let (switches, on) = (topics.map(Switch::new).into(), random.bool());
                self.rig.apply(Input::Debug(DebugChange { switches, on }));
            }
            9..16 => drop(self.rig.step()),
            16..26 => {
                self.announced.remove(&(n, prefix));
                self.rig.withdraw(n, prefix);
            }
            _ => {
                let route = random_route(n, random);
                self.rig.announce_all(n, &[prefix], &route);
                self.announced.insert((n, prefix), route);
            }
        }
        self.answer_refresh_requests();
    }

    /// A stalled peer is owed changes only once its backlog is large, so ballast fills that up.
    fn toggle_stall(&mut self, n: u8, random: &mut Rng) {
        self.rig.peer_mut(n).is_stuck ^= true;
        if self.rig.peer(n).is_stuck {
            let (from, route) = (random.u8(1..3), |from, n| {
                Route::via(from, &format!("{from} {}", format!("{n} ").repeat(900)))
            });
            for (at, prefix) in net("48.0.0.0/18").subnets(24).unwrap().take(40).enumerate() {
                let route = route(from, 100_000 + at + random.usize(..1000));
                self.rig.announce_all(from, &[prefix], &route);
                self.announced.insert((from, prefix), route);
            }
        }
    }

    fn answer_refresh_requests(&mut self) {
        for n in NEIGHBORS {
            if !std::mem::take(&mut self.rig.peer_mut(n).refresh_requests).is_empty() {
                for (&(_, prefix), route) in
                    self.announced.iter().filter(|((from, _), _)| *from == n)
                {
                    self.rig.announce_all(n, &[prefix], route);
                }
            }
        }
    }

    fn come_to_rest(&mut self) {
        NEIGHBORS.for_each(|n| self.rig.peer_mut(n).is_stuck = false);
        self.rig.settle();
        self.answer_refresh_requests();
        self.rig.wait(Duration::from_secs(4));
    }

    fn new(seed: u64) -> (Self, Rng) {
        let mut random = Rng::with_seed(seed);
        let config = random_config(&mut random);
        let (announced, reachability) = Default::default();
        let mut world = Self { rig: Rig::new(&config), config, announced, reachability };
        world.rig.establish(NEIGHBORS);
        (world, random)
    }

    fn fresh_router(&self) -> Rig {
        let mut fresh = Rig::new(&self.config);
        self.reachability.iter().for_each(|(&n, &it)| fresh.set_reachability(address(n), it));
        fresh.establish(NEIGHBORS);
        self.announced
            .iter()
            .for_each(|(&(n, prefix), route)| fresh.announce_all(n, &[prefix], route));
        fresh.wait(Duration::from_secs(4));
        fresh
    }
}

#[test]
fn peers_and_the_rib_end_with_what_a_fresh_router_would_tell_them() {
    let mut routes_compared = 0;
    for seed in 0..150 {
        let (mut world, mut random) = World::new(seed);
        for _ in 0..3 {
            (0..100).for_each(|_| world.disturb(&mut random));
            world.come_to_rest();
            let fresh = world.fresh_router();
            for n in NEIGHBORS {
                let (told, expected) = (&world.rig.peer(n).routes, &fresh.peer(n).routes);
                let wrong =
                    told.keys().chain(expected.keys()).find(|&it| told.get(it) != expected.get(it));
                assert_eq!(wrong, None, "seed {seed}, neighbour {n}");
                routes_compared += told.len();
            }
            assert_eq!(world.rig.rib, fresh.rib, "seed {seed}");
        }
    }
    assert!(routes_compared > 10_000);
}

/// With every route kept and no default or aggregate originated, the forecast must be exact.
#[test]
fn the_impact_of_a_commit_is_what_the_peers_then_see() {
    let assessable = |config: String| {
        let lines = config.lines().filter(|line| !line.contains("default-originate"));
        let lines = lines.filter(|line| !line.contains("aggregate-address"));
        let keep = "PASS in\n   soft-reconfiguration inbound always";
        lines.map(|line| line.replace("PASS in", keep) + "\n").collect::<String>()
    };
    let mut changes = 0;
    for seed in 0..40 {
        let (mut world, mut random) = World::new(seed);
        (0..100).for_each(|_| world.disturb(&mut random));
        world.config = assessable(world.config);
        let mut rig = world.fresh_router();
        let candidate = assessable(random_config(&mut random));
        let impacts = assess(&rig, &world.config, &candidate);
        let held: Vec<_> = NEIGHBORS.map(|n| rig.peer(n).routes.clone()).collect();
        rig.commit(&candidate);
        rig.wait(Duration::from_secs(4));
        for (n, before) in NEIGHBORS.zip(held) {
            let after = &rig.peer(n).routes;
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
