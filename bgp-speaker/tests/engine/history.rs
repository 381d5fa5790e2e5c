//! The past leaves no trace: after any mix of updates, commits, refreshes, flaps, stalls and
//! switchovers, every peer and the RIB hold what a fresh router would have told them.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_wire::{Community, Family, encode_route_refresh};
use fastrand::Rng;
use ipnet::IpNet;
use oper::route::Reachability;

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net};

const ASNS: [u32; 7] = [1, 2, 2, 4, LOCAL_AS, LOCAL_AS, LOCAL_AS];
const NEIGHBORS: std::ops::RangeInclusive<u8> = 1..=ASNS.len() as u8;
const POLICIES: [&str; 6] = [
    "pass",
    "drop",
    "if destination in (32.0.0.0/22 le 24, 2001:db8::/46 le 48) then pass endif",
    "if community matches-any (1:1) then set med 7 elseif med eq 1 then drop endif pass",
    "if destination in (32.0.1.0/24, 32.0.6.0/23 le 24) then prepend as-path 9 else set med +1 endif",
    "set community (peeras:2) additive",
];

fn random_config(random: &mut Rng) -> String {
    let policies: String = (0..3)
        .map(|n| format!("route-policy P{n}\n{}\nend-policy\n", POLICIES[random.usize(..6)]))
        .collect();
    let mut blocks = vec!["bgp bestpath compare-routerid".to_owned()];
    for option in ["bgp bestpath med always", "address-family ipv4 unicast\n table-policy FIB"] {
        blocks.extend(random.bool().then(|| option.to_owned()));
    }
    for (n, asn) in NEIGHBORS.zip(ASNS) {
        let mut family = ["in", "out", "out"]
            .map(|way| format!("route-policy P{} {way}", random.u8(..3)))
            .to_vec();
        family.retain(|_| random.bool());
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
    match random.u8(..12) {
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
            8..16 => drop(self.rig.step()),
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
        let mut random = Rng::with_seed(seed);
        let config = random_config(&mut random);
        let mut world = World {
            rig: Rig::new(&config),
            config,
            announced: BTreeMap::new(),
            reachability: BTreeMap::new(),
        };
        world.rig.establish(NEIGHBORS);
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
