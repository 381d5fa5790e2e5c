//! A router to which things happen, and a fresh one that is told only how they ended.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bgp_speaker::Input;
use bgp_wire::{
    Family, FilterChange, FilterEntry, GracefulRestart, LongLived, PerFamily, RefreshKind, Ways,
    encode_route_refresh,
};
use fastrand::Rng;
use ipnet::IpNet;
use oper::debug::{DebugChange, Flow, Switch, Topic};
use oper::route::{Lookup, Reachability};

use super::random::{
    ASNS, NEIGHBORS, SILENT, Setup, WITH_ADD_PATH, WITH_FILTER, random_prefix, random_route,
    random_setup,
};
use crate::rig::{Rig, Route, address, net, open};

/// A neighbour, a prefix and a path id.
type PathKey = (u8, IpNet, u32);

fn establish(rig: &mut Rig, n: u8, unwanted: IpNet) {
    let ways = |send, receive| PerFamily::from_fn(|_| Ways { send, receive });
    let restart = GracefulRestart {
        restart_time: 1,
        preserved: PerFamily::from_fn(|_| Some(true)),
        ..Default::default()
    };
    let mut open = open(n, ASNS[usize::from(n) - 1]);
    let offer = &mut open.capabilities;
    offer.add_path = ways(true, true);
    offer.prefix_orf[Family::Ipv4Unicast].send = n == WITH_FILTER;
    offer.graceful_restart = (n % 2 == 1).then_some(restart);
    offer.long_lived =
        Some(PerFamily::from_fn(|_| Some(LongLived { preserved: true, stale_time: 60 })));
    offer.enhanced_refresh = true;
    rig.establish_with(n, open);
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

fn tell(rig: &mut Rig, (n, prefix, id): PathKey, route: Option<&Route>) {
    match route {
        _ if WITH_ADD_PATH.contains(&n) => rig.send_path(n, prefix, id, route),
        Some(route) => rig.announce_all(n, &[prefix], route),
        None => rig.withdraw(n, prefix),
    }
}

/// The router under test, and the truth that it should come to reflect.
pub struct World {
    pub rig: Rig,
    pub setup: Setup,
    pub announced: BTreeMap<PathKey, Route>,
    /// What one neighbour asks us to leave out.
    pub unwanted: IpNet,
    reachability: BTreeMap<u8, Reachability>,
}

impl World {
    pub fn disturb(&mut self, random: &mut Rng) {
        let (n, prefix) = (random.u8(NEIGHBORS), random_prefix(random));
        let id = if WITH_ADD_PATH.contains(&n) { random.u32(..3) } else { 0 };
        match random.u8(..45) {
            0 | 1 => {
                self.setup = random_setup(random);
                self.rig.commit(&self.setup.text());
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
            42 if self.rig.is_kernel_stuck => self.rig.free_kernel(),
            42 => self.rig.is_kernel_stuck = true,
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
            _ if n == SILENT => {}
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

    pub fn come_to_rest(&mut self) {
        self.rig.free_kernel();
        NEIGHBORS.for_each(|n| self.rig.peer_mut(n).is_stuck = false);
        self.rig.settle();
        self.answer_refresh_requests();
        // A path that has just been let back in may still wait for an advertisement interval.
        loop {
            let before = self.dampened();
            self.rig.wait(Duration::from_secs(4));
            if self.dampened() == before {
                return;
            }
        }
    }

    /// The announced paths that the router says it is suppressing.
    pub fn dampened(&self) -> BTreeSet<PathKey> {
        let is_dampened = |&(n, prefix, id): &PathKey| {
            let detail = self.rig.view().route(Lookup::Exact(prefix));
            detail.into_iter().flat_map(|it| it.route.paths).any(|path| {
                (path.neighbor, path.path_id) == (Some(address(n)), id) && path.is_dampened()
            })
        };
        self.announced.keys().copied().filter(is_dampened).collect()
    }

    pub fn new(seed: u64) -> (Self, Rng) {
        let mut random = Rng::with_seed(seed);
        let setup = random_setup(&mut random);
        let (announced, reachability) = Default::default();
        let unwanted = net("32.0.0.0/23");
        let mut world =
            Self { rig: Rig::new(&setup.text()), setup, announced, unwanted, reachability };
        NEIGHBORS.for_each(|n| establish(&mut world.rig, n, unwanted));
        (world, random)
    }

    /// It has no outbound limits, and hears of no path that is dampened.
    pub fn fresh_router(&self) -> Rig {
        let (mut fresh, dampened) = (Rig::new(&self.setup.unlimited), self.dampened());
        self.reachability.iter().for_each(|(&n, &it)| fresh.set_reachability(address(n), it));
        NEIGHBORS.for_each(|n| establish(&mut fresh, n, self.unwanted));
        let usable = self.announced.iter().filter(|(path, _)| !dampened.contains(path));
        usable.for_each(|(&path, route)| tell(&mut fresh, path, Some(route)));
        fresh.wait(Duration::from_secs(4));
        fresh
    }
}
