//! Whatever has come before, a PE ends where a fresh one with the same inputs does.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_wire::Family::Vpnv4Unicast;
use fastrand::Rng;
use oper::route::{LabelRoute, Reachability};

use crate::rig::*;
use crate::vpn::{edge, start};

const TARGETS: [&str; 3] = ["1:1", "1:2", "1:3"];
const SESSIONS: [(&str, u8); 4] = [("red", 1), ("blue", 2), ("default", 8), ("default", 9)];

/// What the world is saying to the router.
#[derive(Default)]
struct World {
    config: String,
    routes: BTreeMap<(u8, String), (Route, u32)>,
    is_nine_unreachable: bool,
}

fn random_config(rng: &mut Rng) -> String {
    let mut lines = || {
        let targets = TARGETS
            .iter()
            .flat_map(|it| ["import", "export"].map(|way| format!("{way} route-target {it}")));
        let leaks =
            ["import from", "export to"].map(|way| format!("{way} default-vrf route-policy PASS"));
        targets.chain(leaks).filter(|_| rng.bool()).collect::<Vec<_>>()
    };
    let [red, blue] = [lines(), lines()];
    let [red, blue] = [&red, &blue].map(|it| it.iter().map(String::as_str).collect::<Vec<_>>());
    let mode = ["label mode per-prefix", "label mode per-ce", "label mode per-vrf"][rng.usize(..3)];
    let text = edge("", &red, &blue, &[mode, "maximum-paths eibgp 4"][..rng.usize(1..3)]);
    let text = text.replacen("vpnv4 unicast\n", "vpnv4 unicast\n  retain route-target all\n", 1);
    text.replace("rd 1:1", ["rd 1:1", "rd 1:5"][rng.usize(..2)])
}

impl World {
    fn send(&self, rig: &mut Rig, key @ (n, nlri): &(u8, String)) {
        let family = if *n < 8 { bgp_wire::Family::Ipv4Unicast } else { Vpnv4Unicast };
        rig.send_nlri(*n, family, nlri, self.routes.get(key).map(|(route, label)| (route, *label)));
    }

    fn tell_reachability(&self, rig: &mut Rig) {
        let reachable = Reachability::Reachable { metric: 0 };
        rig.set_reachability(
            address(9),
            if self.is_nine_unreachable { Reachability::Unreachable } else { reachable },
        );
    }

    fn change(&mut self, rig: &mut Rig, rng: &mut Rng) {
        let (vrf, n) = SESSIONS[rng.usize(..4)];
        let rd = rng.u8(1..3);
        let prefix = format!("10.{}.0.0/16", rng.u8(1..6));
        let key = (n, if n < 8 { prefix } else { format!("1:{rd}:{prefix}") });
        match rng.u8(..20) {
            0 | 1 => {
                self.config = random_config(rng);
                rig.commit(&self.config);
            }
            2 => rig.switch_over(),
            3 => rig.wait(Duration::from_secs(rng.u64(..4))),
            4 => {
                self.routes.retain(|(from, _), _| *from != n);
                rig.disconnect(n);
                rig.settle();
                rig.establish_in(vrf, n);
            }
            5 => {
                self.is_nine_unreachable ^= true;
                self.tell_reachability(rig);
            }
            6..10 => {
                self.routes.remove(&key);
                self.send(rig, &key);
            }
            _ => {
                // No two paths tie, so that their order of arrival cannot decide.
                let preference = 50 + 20 * rng.u32(..5) + 2 * u32::from(n % 8) + u32::from(rd);
                let route = match n {
                    8.. => in_vpn(n, TARGETS[rng.usize(..3)])
                        .with(|it| it.local_pref = Some(preference)),
                    _ => Route::via(n, ["65001", "65002 7"][usize::from(n) - 1]),
                };
                self.routes.insert(key.clone(), (route, rng.u32(100..103)));
                self.send(rig, &key);
            }
        }
    }
}

/// Labels differ from one router to another, but not where they lead.
fn outcome(rig: &mut Rig) -> impl PartialEq + std::fmt::Debug + use<> {
    rig.settle();
    rig.wait(Duration::from_secs(12));
    let told = rig.peer(9).others.iter().map(|(nlri, (route, label))| {
        (nlri.clone(), route.clone(), rig.provider.labels[&label.unwrap()].clone())
    });
    let told: Vec<(_, _, LabelRoute)> = told.collect();
    let customers = [1, 2].map(|n| rig.peer(n).routes.clone());
    (told, customers, rig.provider.routes.clone(), rig.rib.clone(), rig.provider.labels.len())
}

#[test]
fn the_past_leaves_no_trace() {
    let seeds = std::env::var("SIMULATION_SEEDS").map_or(30, |it| it.parse().unwrap());
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let mut world = World { config: random_config(&mut rng), ..World::default() };
        let mut rig = start(&world.config);
        for _ in 0..120 {
            world.change(&mut rig, &mut rng);
            (0..rng.u8(..3)).for_each(|_| _ = rig.step());
        }
        let mut fresh = start(&world.config);
        world.tell_reachability(&mut fresh);
        world.routes.keys().for_each(|key| world.send(&mut fresh, key));
        assert_eq!(outcome(&mut rig), outcome(&mut fresh), "seed {seed}");
    }
}
