//! The rarer steps of selection, the reasons for a loss, and the paths besides the best.

use bgp_wire::{Announcer, AsWidth, Community, Cost, Entry, ExtendedCommunity, Family, Origin};
use fastrand::Rng;
use oper::bgp::{Path, Step};
use oper::route::{Lookup, Reachability};

use crate::rig::{LOCAL_AS, Rig, Route, address, config, neighbor, net, open};

const PREFIX: &str = "192.0.2.0/24";
const INTERNAL: [u32; 2] = [LOCAL_AS; 2];
const POLICIES: &str = "route-policy SPARE\n set path-selection backup 1 install\nend-policy
route-policy PROTECT\n set path-selection backup 1 install multipath-protect\nend-policy";

fn configuration(lines: &[&str], asns: &[u32]) -> String {
    let neighbors: Vec<_> = (1..).zip(asns).map(|(n, &asn)| neighbor(n, asn, &[], &[])).collect();
    config(POLICIES, &[&lines.join("\n"), &neighbors.join("")])
}

/// Neighbour `n` has announced the `n`th route, and they did so in that order.
fn rig(lines: &[&str], asns: &[u32], routes: &[Route]) -> Rig {
    let mut rig = Rig::new(&configuration(lines, asns));
    rig.establish(1..=asns.len() as u8);
    (1..).zip(routes).for_each(|(n, route)| rig.announce(n, PREFIX, route));
    rig
}

fn paths(rig: &Rig) -> Vec<Path> {
    rig.view().route(Lookup::Exact(net(PREFIX))).unwrap().route.paths
}

fn number(path: &Path) -> u8 {
    (1..).find(|&n| path.neighbor == Some(address(n))).unwrap()
}

fn marked(rig: &Rig, is_marked: impl Fn(&Path) -> bool) -> Vec<u8> {
    paths(rig).iter().filter(|path| is_marked(path)).map(number).collect()
}

/// Of two paths, the winner and the step that decided.
fn outcome(rig: &Rig) -> (u8, Step) {
    let paths = paths(rig);
    (number(&paths[0]), paths[1].lost_at.unwrap())
}

fn cost(point: u8, id: u8, cost: u32) -> ExtendedCommunity {
    let [a, b, c, d] = cost.to_be_bytes();
    ExtendedCommunity([0x43, 1, point, id, a, b, c, d])
}

fn costing(n: u8, point: u8, costs: &[(u8, u32)]) -> Route {
    let costs = costs.iter().map(|&(id, value)| cost(point, id, value));
    Route::via(n, "7").with(|it| it.extended_communities.extend(costs))
}

fn set_metric(rig: &mut Rig, n: u8, metric: u32) {
    rig.set_reachability(address(n), Reachability::Reachable { metric });
    rig.wait(std::time::Duration::from_secs(4));
}

#[test]
fn a_long_lived_stale_path_loses_to_any_other() {
    let stale = costing(1, Cost::PRE_BESTPATH, &[(1, 1)])
        .with(|it| it.communities.push(Community::LLGR_STALE));
    assert_eq!(
        outcome(&rig(&[], &INTERNAL, &[stale, Route::via(2, "7")])),
        (2, Step::LongLivedStale)
    );
}

#[test]
fn the_pre_bestpath_cost_comes_before_preference() {
    let judge = |lines: &[&str], first: &[(u8, u32)], second: &[(u8, u32)]| {
        let preferred = costing(1, Cost::PRE_BESTPATH, first).with(|it| it.local_pref = Some(500));
        outcome(&rig(lines, &INTERNAL, &[preferred, costing(2, Cost::PRE_BESTPATH, second)]))
    };
    let by_cost = (2, Step::PreBestpathCost);
    assert_eq!(judge(&[], &[], &[(1, 2_147_483_646)]), by_cost);
    assert_eq!(judge(&[], &[(1, 2_147_483_648)], &[]), by_cost);
    assert_eq!(judge(&[], &[(2, 5)], &[(1, 5)]), by_cost);
    assert_eq!(judge(&[], &[(1, 5), (2, 9)], &[(2, 8), (1, 5)]), by_cost);
    assert_eq!(
        judge(&["bgp bestpath cost-community ignore"], &[], &[(1, 1)]),
        (1, Step::LocalPreference)
    );
}

#[test]
fn the_igp_cost_comes_after_the_metric() {
    let mut rig = rig(&[], &INTERNAL, &[Route::via(1, "7"), costing(2, Cost::IGP, &[(1, 5)])]);
    assert_eq!(outcome(&rig), (2, Step::IgpCost));
    set_metric(&mut rig, 2, 10);
    assert_eq!(outcome(&rig), (1, Step::IgpMetric));
    let mut lines = vec![];
    for (line, expected) in [
        ("bgp bestpath igp-metric ignore", (2, Step::IgpCost)),
        ("bgp bestpath cost-community ignore", (1, Step::RouterId)),
    ] {
        lines.push(line);
        rig.commit(&configuration(&lines, &INTERNAL));
        rig.settle();
        assert_eq!(outcome(&rig), expected);
    }
}

#[test]
fn aigp_counts_the_way_to_the_next_hop_and_comes_before_the_path() {
    let far = Route::via(2, "7 8").with(|it| it.aigp = Some(100));
    let mut rig = rig(&[], &INTERNAL, &[Route::via(1, "7"), far]);
    assert_eq!((outcome(&rig), paths(&rig)[0].aigp), ((2, Step::Aigp), Some(100)));
    rig.announce(1, PREFIX, &Route::via(1, "7").with(|it| it.aigp = Some(90)));
    assert_eq!(outcome(&rig), (1, Step::Aigp));
    set_metric(&mut rig, 1, 11);
    assert_eq!(outcome(&rig), (2, Step::Aigp));
    rig.commit(&configuration(&["bgp bestpath aigp ignore"], &INTERNAL));
    rig.settle();
    assert_eq!(outcome(&rig), (1, Step::AsPath));
}

#[test]
fn each_loser_names_the_step_that_it_lost_at() {
    let med = |n, path, med| Route::via(n, path).with(|it| it.med = Some(med));
    let routes = [
        med(1, "1", 9),
        med(2, "2", 1),
        med(3, "1", 5),
        med(4, "2", 2),
        Route::via(5, "5").with(|it| it.origin = Origin::Egp),
        Route::via(6, "6"),
    ];
    let mut rig = rig(&[], &[1, 2, 1, 2, 5, LOCAL_AS], &routes);
    let steps = |rig: &Rig| -> Vec<_> { paths(rig).iter().filter_map(|it| it.lost_at).collect() };
    assert_eq!(
        steps(&rig),
        [Step::MedWithinAs, Step::RouterId, Step::Med, Step::Origin, Step::External]
    );
    assert_eq!(marked(&rig, |it| it.group_best), [2, 3, 5, 6]);
    rig.announce(1, PREFIX, &med(1, "1", 0));
    assert_eq!(outcome(&rig), (2, Step::Age));
}

#[test]
fn a_confederation_path_ranks_with_internal_ones() {
    let lines = ["bgp confederation identifier 100", "bgp confederation peers", " 65001"];
    let member = |n| Route::via(n, "(65001) 7");
    assert_eq!(
        outcome(&rig(&lines, &[65001, 7], &[member(1), Route::via(2, "7")])),
        (2, Step::External)
    );
    assert_eq!(
        outcome(&rig(&lines, &[LOCAL_AS, 65001], &[Route::via(1, "7"), member(2)])),
        (1, Step::RouterId)
    );
}

#[test]
fn of_one_neighbors_equal_paths_the_lower_id_wins() {
    for ids in [[1, 2], [2, 1]] {
        let lines = ["address-family ipv4 unicast", " additional-paths receive"];
        let mut rig = Rig::new(&configuration(&lines, &[LOCAL_AS]));
        let mut open = open(1, LOCAL_AS);
        open.capabilities.add_path[Family::Ipv4Unicast].send = true;
        rig.establish_with(1, open);
        for id in ids {
            let (route, mut attributes) = (Route::via(id, "7"), Vec::new());
            route.attributes.encode(AsWidth::FourBytes, &mut attributes);
            let announcer = Announcer { attributes: &attributes, next_hop: route.next_hop };
            let entry = Entry::numbered(id.into(), PREFIX.parse::<ipnet::Ipv4Net>().unwrap());
            rig.send(1, |out| {
                _ = announcer.encode_entries(Family::Ipv4Unicast, 4096, [entry], out)
            });
            rig.settle();
        }
        assert_eq!((paths(&rig)[0].next_hop, outcome(&rig).1), (address(1), Step::PathId));
    }
}

fn random_route(n: u8, asn: u32, random: &mut Rng) -> Route {
    let first = if asn == LOCAL_AS { random.u32(1..3) } else { asn };
    Route::via(random.u8(1..4), &format!("{first}{}", if random.u8(..6) == 0 { " 7" } else { "" }))
        .with(|it| {
            it.med = random.bool().then(|| random.u32(..3));
            it.aigp = (random.u8(..16) == 0).then(|| random.u64(..2));
            it.extended_communities.extend(
                (random.u8(..8) == 0).then(|| cost(random.u8(128..130), 1, random.u32(..2))),
            );
            it.originator_id = (asn == LOCAL_AS && random.bool()).then(|| [9, 9, 9, n % 2].into());
        })
}

#[test]
fn with_compare_routerid_every_order_of_arrival_has_one_outcome() {
    const ASNS: [u32; 7] = [1, 2, 1, 2, LOCAL_AS, LOCAL_AS, LOCAL_AS];
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let options = [
            "med always",
            "med missing-as-worst",
            "as-path ignore",
            "aigp ignore",
            "igp-metric ignore",
            "as-path multipath-relax",
        ];
        let options =
            options.into_iter().filter(|_| random.u8(..4) == 0).chain(["compare-routerid"]);
        let options: String = options.map(|it| format!("bgp bestpath {it}\n")).collect();
        let family = "address-family ipv4 unicast\n maximum-paths eibgp 2\n additional-paths selection route-policy PROTECT";
        let mut rig = rig(&[&options, family], &ASNS, &[]);
        (1..4).for_each(|n| {
            rig.set_reachability(address(n), Reachability::Reachable { metric: random.u32(..2) })
        });
        let mut routes: Vec<_> =
            (1..).zip(ASNS).map(|(n, asn)| (n, random_route(n, asn, &mut random))).collect();
        let mut first = None;
        for _ in 0..8 {
            random.shuffle(&mut routes);
            routes.iter().for_each(|(n, _)| rig.withdraw(*n, net(PREFIX)));
            rig.settle();
            routes.iter().for_each(|(n, route)| rig.announce(*n, PREFIX, route));
            let paths = paths(&rig);
            assert!(
                paths[0].best
                    && paths[1..].iter().all(|it| it.lost_at.is_some_and(|step| step != Step::Age))
            );
            assert_eq!(first.get_or_insert_with(|| paths.clone()), &paths, "seed {seed}");
        }
    }
}

fn multipaths(lines: &str, asns: &[u32], routes: &[Route]) -> Vec<u8> {
    let mut rig = rig(&[&format!("address-family ipv4 unicast\n {lines}")], asns, routes);
    set_metric(&mut rig, 9, 10);
    marked(&rig, |it| it.multipath)
}

#[test]
fn multipaths_are_equal_and_have_next_hops_of_their_own() {
    let routes = [
        Route::via(1, "1 7"),
        Route::via(1, "1 7"),
        Route::via(3, "1 8"),
        Route::via(4, "1 7").with(|it| it.med = Some(1)),
        Route::via(9, "1 7"),
        Route::via(6, "1 7"),
        Route::via(7, "1 7"),
        Route::via(8, "1 7"),
    ];
    let asns = [1, 1, 1, 1, 1, 1, 1, LOCAL_AS];
    let chosen = |lines| multipaths(lines, &asns, &routes);
    assert_eq!(chosen("maximum-paths ibgp 8"), [0; 0]);
    assert_eq!(chosen("maximum-paths ebgp 8"), [1, 6, 7]);
    assert_eq!(chosen("maximum-paths ebgp 2"), [1, 6]);
    assert_eq!(chosen("maximum-paths ebgp 8\nbgp bestpath as-path multipath-relax"), [1, 3, 6, 7]);
    assert_eq!(chosen("maximum-paths eibgp 8"), [1, 5, 6, 7, 8]);
    let internal =
        |lines| multipaths(lines, &[LOCAL_AS; 3], &[1, 2, 9].map(|n| Route::via(n, "7")));
    assert_eq!(internal("maximum-paths ibgp 8"), [1, 2]);
    assert_eq!(internal("maximum-paths ibgp 8 unequal-cost"), [1, 2, 3]);
}

#[test]
fn a_backup_shares_neither_next_hop_nor_router_with_the_paths_in_use() {
    let routes = [
        Route::via(1, "7"),
        Route::via(1, "7 8"),
        Route::via(3, "7 8").with(|it| it.originator_id = Some([10, 0, 0, 1].into())),
        Route::via(4, "7 8 9"),
        Route::via(5, "7"),
    ];
    let backup = |policy: &str, more: &str, count: usize| {
        let family = format!(
            "address-family ipv4 unicast\n additional-paths selection route-policy {policy}\n {more}"
        );
        marked(&rig(&[&family], &[LOCAL_AS; 5], &routes[..count]), |it| it.backup)
    };
    assert_eq!(backup("PASS", "", 4), [0; 0]);
    assert_eq!(backup("SPARE", "", 4), [4]);
    assert_eq!(backup("SPARE", "", 5), [5]);
    assert_eq!(backup("SPARE", "maximum-paths ibgp 2", 5), [0; 0]);
    assert_eq!(backup("PROTECT", "maximum-paths ibgp 2", 5), [4]);
}
