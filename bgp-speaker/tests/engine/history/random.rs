//! The neighbours, and the configurations and routes that chance gives them.

use std::collections::BTreeMap;

use bgp_wire::{Asn, Community, ExtendedCommunity};
use fastrand::Rng;
use ipnet::IpNet;

use crate::rig::{LOCAL_AS, Route, config, neighbor, net};

pub const ASNS: [u32; 9] = [1, 2, 2, 4, LOCAL_AS, LOCAL_AS, LOCAL_AS, 65001, 65001];
/// What sets each neighbour's session apart. The odd ones restart gracefully.
const SESSIONS: [&[&str]; 9] = [
    &["local-role customer"],
    &["local-role provider", "ebgp-recv-extcommunity-dmz"],
    &["capability additional-paths send", "capability additional-paths receive"],
    &["local-as 64499", "ebgp-send-extcommunity-dmz cumulative"],
    &[],
    &["cluster-id 6"],
    &["capability additional-paths send", "capability additional-paths receive"],
    &[],
    &[],
];
pub const WITH_ADD_PATH: [u8; 2] = [3, 7];
pub const WITH_FILTER: u8 = 4;
/// It announces nothing, so all that counts against its outbound limit reaches it.
pub const SILENT: u8 = 9;
/// These call from a range, which they share with a neighbour that is configured by itself.
const CALLERS: [u8; 3] = [3, 4, 7];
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
pub const NEIGHBORS: std::ops::RangeInclusive<u8> = 1..=ASNS.len() as u8;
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
const SELECTION: [&str; 14] = [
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
    "address-family ipv4 unicast\n update wait-install",
    "address-family ipv6 unicast\n update wait-install",
    "address-family ipv4 unicast\n bgp dampening 1 300 450 1",
    "address-family ipv6 unicast\n bgp dampening 1 750 1000 1",
];
const SUM: &str = "route-policy SUM
if med eq 1 then suppress-route elseif med eq 0 then set med +4 endif\nend-policy\n";

pub struct Setup {
    /// The configuration, but for the limits.
    pub unlimited: String,
    /// `maximum-prefix-out` for IPv4, by neighbour.
    pub limits: BTreeMap<u8, usize>,
}

impl Setup {
    pub fn text(&self) -> String {
        let limits = self.limits.iter().map(|(&n, limit)| {
            let name = name_of(n);
            format!(
                " neighbor {name}\n  address-family ipv4 unicast\n   maximum-prefix-out {limit}\n"
            )
        });
        self.unlimited.clone() + &limits.collect::<String>()
    }
}

pub fn random_setup(random: &mut Rng) -> Setup {
    let limits = NEIGHBORS.filter_map(|n| {
        let odds = if n == SILENT { 9 } else { 1 };
        (random.u8(..10) < odds).then(|| (n, random.usize(1..8)))
    });
    Setup { limits: limits.collect(), unlimited: random_config(random) }
}

fn name_of(n: u8) -> String {
    if CALLERS.contains(&n) { format!("10.0.0.{}/31", n & !1) } else { format!("10.0.0.{n}") }
}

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
        let family: Vec<_> = family.iter().map(String::as_str).collect();
        let block = neighbor(n, asn, &session, &family);
        blocks.push(block.replacen(&format!("10.0.0.{n}"), &name_of(n), 1));
    }
    config(
        &format!("{policies}route-policy FIB\n{}\nend-policy", POLICIES[2]),
        &[&blocks.join("\n")],
    )
}

pub fn random_prefix(random: &mut Rng) -> IpNet {
    match random.u8(..13) {
        12 => net("0.0.0.0/0"),
        n @ ..8 => net(&format!("32.0.{n}.0/24")),
        n => net(&format!("2001:db8:{}::/48", (n - 8) * 2)),
    }
}

pub fn random_route(n: u8, random: &mut Rng) -> Route {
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
