//! The past leaves no trace: after any mix of updates, commits, refreshes, flaps, stalls and
//! switchovers, every peer and the RIB hold what a fresh router would have told them.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_speaker::Input;
use bgp_wire::{
    Asn, Community, ExtendedCommunity, Family, FilterChange, FilterEntry, GracefulRestart,
    LongLived, PerFamily, RefreshKind, Ways, encode_route_refresh,
};
use fastrand::Rng;
use ipnet::IpNet;
use oper::debug::{DebugChange, Flow, Switch, Topic};
use oper::route::Reachability;

use crate::impact::{assess, counts};
use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net};

const ASNS: [u32; 8] = [1, 2, 2, 4, LOCAL_AS, LOCAL_AS, LOCAL_AS, 65001];
/// What sets each neighbour's session apart. The odd ones restart gracefully.
const SESSIONS: [&[&str]; 8] = [
    &["local-role customer"],
    &["local-role provider", "ebgp-recv-extcommunity-dmz"],
    &["capability additional-paths send", "capability additional-paths receive"],
    &["local-as 64499", "ebgp-send-extcommunity-dmz cumulative"],
    &[],
    &["cluster-id 6"],
    &["capability additional-paths send", "capability additional-paths receive"],
    &[],
];
const WITH_ADD_PATH: [u8; 2] = [3, 7];
const WITH_FILTER: u8 = 4;
const EXTERNAL_KNOBS: [&str; 8] = [
    "send-community-ebgp",
    "route-server-client",
    "next-hop-unchanged",
    "as-override",
    "site-of-origin 1:1",
    "weight 1",
    "aigp",
    "route-policy WHILE out",
];
const INTERNAL_KNOBS: [&str; 4] =
    ["next-hop-self", "advertise best-external", "aigp disable", "route-policy WHILE out"];
const PICKS: [&str; 4] = ["all", "group-best", "multipath", "backup 1 install"];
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
const SELECTION: [&str; 10] = [
    "address-family ipv4 unicast\n additional-paths selection route-policy PICK",
    "address-family ipv6 unicast\n additional-paths selection route-policy PICK",
    "address-family ipv4 unicast\n bgp client-to-client reflection disable",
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
    let mut blocks = [
        "bgp bestpath compare-routerid",
        "bgp graceful-restart",
        "bgp update-delay 0",
        "bgp confederation identifier 100",
        "bgp confederation peers 65001",
    ]
    .map(str::to_owned)
    .to_vec();
    for option in ["bgp bestpath med always", "address-family ipv4 unicast\n table-policy FIB"] {
        blocks.extend(random.bool().then(|| option.to_owned()));
    }
    policies += SUM;
    policies += "route-policy WHILE\nif rib-has-route in (32.0.1.0/24, 2001:db8:2::/48) then pass endif\nend-policy\n";
    policies += &format!(
        "route-policy PICK\nset path-selection {} advertise\nend-policy\n",
        PICKS[random.usize(..PICKS.len())]
    );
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
        family.extend(matches!(n, 6 | 7).then(|| "route-reflector-client".to_owned()));
        family.extend(
            ["long-lived-graceful-restart stale-time send 60 accept 60", "maximum-prefix 1000"]
                .map(str::to_owned),
        );
        let knobs = if n > 4 { &INTERNAL_KNOBS[..] } else { &EXTERNAL_KNOBS };
        family.extend(knobs.iter().filter(|_| random.u8(..6) == 0).map(|&knob| knob.to_owned()));
        let interval = format!("advertisement-interval {}", random.u8(..6) / 5 * 3);
        let drained = (random.u8(..12) == 0).then_some("graceful-maintenance activate");
        let session = [SESSIONS[usize::from(n) - 1], &[&interval], drained.as_slice()].concat();
        blocks.push(neighbor(
            n,
            asn,
            &session,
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
    let first = match ASNS[usize::from(n) - 1] {
        LOCAL_AS => "1".to_owned(),
        member @ 65001 => format!("({member}) 1"),
        external => external.to_string(),
    };
    let path = format!("{first} {}", ["", "4", "7 8"][random.usize(..3)]);
    Route::via(random.u8(1..4), &path).with(|it| {
        it.med = random.bool().then(|| random.u32(..3));
        it.aigp = (random.u8(..8) == 0).then(|| random.u64(..3));
        let bandwidth = ExtendedCommunity::link_bandwidth(Asn(1), random.u8(1..3).into());
        it.extended_communities.extend(random.bool().then_some(bandwidth));
        let cost = ExtendedCommunity([0x43, 1, random.u8(128..130), 1, 0, 0, 0, random.u8(..2)]);
        it.extended_communities.extend((random.u8(..8) == 0).then_some(cost));
        it.communities.extend(
            [Community::new(1, 1), Community::NO_EXPORT]
                .into_iter()
                .filter(|_| random.u8(..5) == 0),
        );
    })
}

fn establish(rig: &mut Rig, n: u8, unwanted: IpNet) {
    let ways = |send, receive| PerFamily::from_fn(|_| Ways { send, receive });
    let restart = GracefulRestart {
        restart_time: 1,
        preserved: PerFamily::from_fn(|_| Some(true)),
        ..Default::default()
    };
    rig.establish_offering(n, |it| {
        it.add_path = ways(true, true);
        it.prefix_orf[Family::Ipv4Unicast].send = n == WITH_FILTER;
        it.graceful_restart = (n % 2 == 1).then_some(restart);
        it.long_lived =
            Some(PerFamily::from_fn(|_| Some(LongLived { preserved: true, stale_time: 60 })));
        it.enhanced_refresh = true;
    });
    if n == WITH_FILTER {
        send_filter(rig, unwanted);
    }
}

fn send_filter(rig: &mut Rig, unwanted: IpNet) {
    let entry = |sequence, permit, prefix| {
        FilterChange::Add(FilterEntry { prefix, sequence, permit, min_len: 0, max_len: 32 })
    };
    let changes =
        vec![FilterChange::RemoveAll, entry(1, false, unwanted), entry(2, true, net("0.0.0.0/0"))];
    rig.send_refresh(WITH_FILTER, RefreshKind::Filter { immediate: true, changes });
}

fn tell(rig: &mut Rig, (n, prefix, id): (u8, IpNet, u32), route: Option<&Route>) {
    match route {
        _ if WITH_ADD_PATH.contains(&n) => rig.send_path(n, prefix, id, route),
        Some(route) => rig.announce_all(n, &[prefix], route),
        None => rig.withdraw(n, prefix),
    }
}

/// Path ids depend on the past, so they are left out.
fn told(rig: &Rig, n: u8) -> BTreeMap<IpNet, Vec<Route>> {
    let peer = rig.peer(n);
    let prefixes = peer.routes.keys().chain(peer.paths.keys().map(|(prefix, _)| prefix));
    prefixes.map(|&prefix| (prefix, peer.paths_to(prefix))).collect()
}

/// The router under test, and the truth that it should come to reflect.
struct World {
    rig: Rig,
    config: String,
    /// By neighbour, prefix and path id.
    announced: BTreeMap<(u8, IpNet, u32), Route>,
    /// What one neighbour asks us to leave out.
    unwanted: IpNet,
    reachability: BTreeMap<u8, Reachability>,
}

impl World {
    fn disturb(&mut self, random: &mut Rng) {
        let (n, prefix) = (random.u8(NEIGHBORS), random_prefix(random));
        let id = if WITH_ADD_PATH.contains(&n) { random.u32(..3) } else { 0 };
        match random.u8(..43) {
            0 | 1 => {
                self.config = random_config(random);
                self.rig.commit(&self.config);
            }
            2 => self.rig.switch_over(),
            3 => {
                self.rig.disconnect(n);
                while !self.rig.peer(n).is_closed {
                    self.rig.step();
                }
                self.rig.wait(Duration::from_secs(random.u64(..8) / 6 * 2));
                establish(&mut self.rig, n, self.unwanted);
                self.announced.retain(|&(from, ..), _| from != n || random.u8(..4) > 0);
                self.announce_again(n);
                self.rig.send_ends_of_rib(n);
            }
            40 => {
                self.unwanted = net(&format!("32.0.{}.0/23", random.u8(..4) * 2));
                send_filter(&mut self.rig, self.unwanted);
            }
            41 => {
                self.announced.retain(|&(from, prefix, _), _| {
                    from != n || prefix.addr().is_ipv6() || random.bool()
                });
                self.rig.send_refresh(n, RefreshKind::Begin);
                self.announce_again(n);
                self.rig.send_refresh(n, RefreshKind::End);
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
                self.announced.remove(&(n, prefix, id));
                tell(&mut self.rig, (n, prefix, id), None);
            }
            _ => {
                let route = random_route(n, random);
                tell(&mut self.rig, (n, prefix, id), Some(&route));
                self.announced.insert((n, prefix, id), route);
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
                self.announced.insert((from, prefix, 0), route);
            }
        }
    }

    fn answer_refresh_requests(&mut self) {
        for n in NEIGHBORS {
            if !std::mem::take(&mut self.rig.peer_mut(n).refresh_requests).is_empty() {
                self.announce_again(n);
            }
        }
    }

    fn announce_again(&mut self, n: u8) {
        let own = self.announced.iter().filter(|((from, ..), _)| *from == n);
        own.for_each(|(&path, route)| tell(&mut self.rig, path, Some(route)));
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
        let unwanted = net("32.0.0.0/23");
        let mut world = Self { rig: Rig::new(&config), config, announced, unwanted, reachability };
        NEIGHBORS.for_each(|n| establish(&mut world.rig, n, unwanted));
        (world, random)
    }

    fn fresh_router(&self) -> Rig {
        let mut fresh = Rig::new(&self.config);
        self.reachability.iter().for_each(|(&n, &it)| fresh.set_reachability(address(n), it));
        NEIGHBORS.for_each(|n| establish(&mut fresh, n, self.unwanted));
        self.announced.iter().for_each(|(&path, route)| tell(&mut fresh, path, Some(route)));
        fresh.wait(Duration::from_secs(4));
        fresh
    }
}

#[test]
fn peers_and_the_rib_end_with_what_a_fresh_router_would_tell_them() {
    let mut routes_compared = 0;
    for seed in 0..80 {
        let (mut world, mut random) = World::new(seed);
        for _ in 0..3 {
            (0..100).for_each(|_| world.disturb(&mut random));
            world.come_to_rest();
            let fresh = world.fresh_router();
            for n in NEIGHBORS {
                let (told, expected) = (told(&world.rig, n), told(&fresh, n));
                let wrong =
                    told.keys().chain(expected.keys()).find(|&it| told.get(it) != expected.get(it));
                let wrong = wrong.map(|it| (it, told.get(it), expected.get(it)));
                assert_eq!(wrong, None, "seed {seed}, neighbour {n}");
                routes_compared += told.len();
            }
            assert_eq!(world.rig.rib, fresh.rib, "seed {seed}");
        }
    }
    assert!(routes_compared > 10_000);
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
        (world.config, world.unwanted) = (assessable(world.config), net("240.0.0.0/4"));
        let mut rig = world.fresh_router();
        let candidate = assessable(random_config(&mut random));
        let impacts = assess(&rig, &world.config, &candidate);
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
