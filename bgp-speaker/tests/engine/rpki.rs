//! The RPKI: what its records do to routes.

mod cache;
mod sessions;

use bgp_wire::{AspaState, ExtendedCommunity, OriginState, Validity};
use oper::bgp::Step;
use oper::route::Lookup;

use self::cache::{Cache, aspa, roa, withdrawn};
use crate::impact::{assess, counts};
use crate::rig::{Rig, Route, config, neighbor, net};

const SERVER: &str = "rpki server 10.0.0.100";
const DROP_INVALID: &str = "if validation-state is invalid or aspa-state is invalid then drop
    elseif validation-state is valid then set community (1:1) endif pass";

/// Neighbour 1 feeds under this policy, and neighbour 2 listens.
fn text(policy: &str, session: &[&str], bgp: &[&str]) -> String {
    let feed = neighbor(1, 1, session, &["route-policy IN in"]);
    let listener = neighbor(2, 2, &[], &["send-community-ebgp"]);
    config(&format!("route-policy IN\n{policy}\nend-policy"), &[bgp, &[&feed, &listener]].concat())
}

fn rig(text: &str) -> Rig {
    let mut rig = Rig::new(text);
    rig.establish([1, 2]);
    rig
}

/// As [`DROP_INVALID`] lets neighbour 2 see it.
fn seen(rig: &Rig, prefix: &str) -> OriginState {
    match rig.heard(2, prefix) {
        None => OriginState::Invalid,
        Some(route) if route.attributes.communities.is_empty() => OriginState::NotFound,
        Some(_) => OriginState::Valid,
    }
}

fn validity(rig: &Rig, prefix: &str) -> Validity {
    let path = rig.best(prefix).unwrap();
    Validity::new(path.origin_validity, path.aspa_validity)
}

#[test]
fn policy_runs_again_unprompted_for_only_the_affected_routes() {
    use OriginState::{Invalid, NotFound, Valid};
    let mut rig = rig(&text(DROP_INVALID, &[], &[SERVER]));
    let mut cache = Cache::new(100);
    cache.load(&mut rig, &[roa("32.0.0.0/16", 20, 7), roa("2a00::/16", 32, 8)]);
    let prefixes = ["32.0.0.0/20", "32.0.0.0/24", "33.0.0.0/24", "2a00::/32"];
    rig.announce_all(1, &prefixes.map(net)[..3], &Route::via(1, "1 7"));
    let next_hop = "2001:db8::1".parse::<std::net::IpAddr>().unwrap().into();
    rig.announce(1, prefixes[3], &Route { next_hop, ..Route::via(1, "1 7") });
    assert_eq!(prefixes.map(|it| seen(&rig, it)), [Valid, Invalid, NotFound, Invalid]);

    rig.switch_over();
    cache.update(&mut rig, &[]);
    let (version, announced) =
        (rig.view().table(bgp_wire::Family::Ipv4Unicast), rig.peer(2).announcements);
    cache.update(
        &mut rig,
        &[roa("32.0.0.0/16", 24, 7), roa("33.0.0.0/8", 8, 7), roa("2a00::/32", 32, 7)],
    );
    assert_eq!(prefixes.map(|it| seen(&rig, it)), [Valid, Valid, Invalid, Valid]);
    assert_eq!((rig.peer(2).announcements - announced, rig.peer(2).withdrawals), (2, 1));
    assert_eq!(rig.view().table(version.family).table_version, version.table_version + 2);

    cache.update(&mut rig, &[withdrawn(roa("33.0.0.0/8", 8, 7))]);
    assert_eq!(seen(&rig, "33.0.0.0/24"), NotFound);
    assert!(rig.peer(1).refresh_requests.is_empty() && rig.view().rpki().settled);
}

#[test]
fn no_route_sees_half_of_an_update() {
    let mut rig = rig(&text(DROP_INVALID, &[], &[SERVER]));
    let mut cache = Cache::new(100);
    let roas = |max_len| {
        net("32.0.0.0/11").subnets(24).unwrap().map(move |it| roa(&it.to_string(), max_len, 1))
    };
    let cover = roa("32.0.0.0/8", 8, 0);
    cache.load(&mut rig, &roas(24).chain([cover]).collect::<Vec<_>>());
    rig.announce(1, "32.0.0.0/24", &Route::via(1, "1"));

    // Every ROA goes before any comes, and routes arrive all the while.
    cache.begin_update(&mut rig);
    let change: Vec<_> = roas(24).map(withdrawn).chain(roas(25)).flatten().collect();
    let mut late = net("32.16.0.0/12").subnets(24).unwrap();
    for piece in change.chunks(16_001) {
        cache.say(&mut rig, piece.to_vec());
        rig.announce_all(1, &[late.next().unwrap()], &Route::via(1, "1"));
        rig.step();
    }
    cache.end(&mut rig);
    rig.step();
    rig.switch_over();
    let mut slices = 0;
    while !rig.view().rpki().settled {
        rig.announce_all(1, &[late.next().unwrap()], &Route::via(1, "1"));
        slices += usize::from(rig.step());
    }
    rig.settle();
    let (announced, peer) = (4097 - late.count(), rig.peer(2));
    assert_eq!((peer.announcements, peer.withdrawals, slices > 3), (announced, 0, true));
    assert!(peer.routes.values().all(|it| !it.attributes.communities.is_empty()));
}

#[test]
fn best_path_weighs_validity_only_when_told_to() {
    let sources = |more: &str| {
        let roa = "rpki route 32.0.0.0/16 max 24 origin 7";
        config("", &[roa, more, &neighbor(1, 1, &[], &["weight 9"]), &neighbor(2, 2, &[], &[])])
    };
    let mut rig = rig(&sources(""));
    rig.announce(1, "32.0.0.0/24", &Route::via(1, "1"));
    rig.announce(2, "32.0.0.0/24", &Route::via(2, "2 9 7"));
    rig.announce(1, "32.0.1.0/24", &Route::via(1, "1 {7}"));
    let mut best_under = |more: &str| {
        rig.commit(&sources(more));
        rig.settle();
        ["32.0.0.0/24", "32.0.1.0/24"]
            .map(|it| rig.best(it).map(|path| path.as_path).unwrap_or_default())
    };
    let used = "bgp bestpath origin-as use validity";
    assert_eq!(best_under(""), ["1", "1 {7}"]);
    assert_eq!(best_under(used), ["2 9 7", ""]);
    assert_eq!(best_under(&format!("{used}\nbgp origin-as validation disable")), ["1", "1 {7}"]);
    assert_eq!(validity(&rig, "32.0.0.0/24"), Validity::default());

    rig.commit(&sources(&format!("{used}\nbgp bestpath origin-as allow invalid")));
    rig.announce(1, "32.0.0.0/24", &Route::via(1, "1"));
    rig.announce(2, "32.0.0.0/24", &Route::via(2, "2 9 7"));
    rig.announce(1, "32.0.1.0/24", &Route::via(1, "1 {7}"));
    let paths = rig.view().route(Lookup::Exact(net("32.0.0.0/24"))).unwrap().route.paths;
    assert_eq!(paths[1].lost_at, Some(Step::OriginValidity));
    assert_eq!(validity(&rig, "32.0.1.0/24").origin(), Some(OriginState::Invalid));
}

#[test]
fn the_state_is_signalled_and_believed_only_inside() {
    use OriginState::{Invalid, NotFound, Valid};
    let neighbors = [neighbor(1, 1, &[], &[]), neighbor(2, 64500, &[], &[])].concat();
    let mut rig = rig(&config("", &[SERVER, "bgp origin-as validation signal ibgp", &neighbors]));
    let mut cache = Cache::new(100);
    cache.load(&mut rig, &[]);
    let claiming = |n, states: &[ExtendedCommunity]| {
        Route::via(n, "1").with(|it| it.extended_communities.extend(states.iter().copied()))
    };
    let told =
        |rig: &Rig| rig.heard(2, "32.0.0.0/24").unwrap().attributes.extended_communities.to_vec();
    rig.announce(1, "32.0.0.0/24", &claiming(1, &[Valid.community()]));
    assert_eq!(told(&rig), [NotFound.community()]);
    assert!(rig.best("32.0.0.0/24").unwrap().extended_communities.is_empty());
    cache.update(&mut rig, &[roa("32.0.0.0/7", 24, 9)]);
    assert_eq!(told(&rig), [Invalid.community()]);

    let nonsense = ExtendedCommunity([0x43, 0, 0, 0, 0, 0, 0, 3]);
    for (states, expected) in [
        (&[Valid.community(), nonsense][..], Valid),
        (&[Valid.community(), NotFound.community()], NotFound),
        (&[], Invalid),
    ] {
        rig.announce(2, "33.0.0.0/24", &claiming(2, states));
        assert_eq!(validity(&rig, "33.0.0.0/24").origin(), Some(expected));
    }
}

#[test]
fn outbound_policy_follows_the_validity_of_learned_and_own_routes() {
    let family =
        "address-family ipv4 unicast\n network 32.1.0.0/24\n aggregate-address 32.0.0.0/15";
    let neighbors =
        [neighbor(1, 1, &[], &[]), neighbor(2, 2, &[], &["route-policy OUT out"])].concat();
    let policy = "route-policy OUT\nif not validation-state is invalid then pass endif\nend-policy";
    let mut rig = rig(&config(policy, &[SERVER, family, &neighbors]));
    let prefixes = ["32.0.0.0/24", "32.1.0.0/24", "32.0.0.0/15"];
    rig.set_static_route(prefixes[1]);
    rig.announce(1, prefixes[0], &Route::via(1, "1"));
    let heard = |rig: &Rig| prefixes.map(|it| rig.heard(2, it).is_some());
    assert_eq!(heard(&rig), [true; 3]);
    let mut cache = Cache::new(100);
    cache.load(&mut rig, &[roa("32.0.0.0/8", 24, 1)]);
    assert_eq!(heard(&rig), [true, false, false]);
    cache.update(&mut rig, &[withdrawn(roa("32.0.0.0/8", 24, 1)), roa("32.0.0.0/8", 24, 64500)]);
    assert_eq!(heard(&rig), [false, true, true]);
}

#[test]
fn the_role_decides_how_a_path_is_verified() {
    use AspaState::{Invalid, Unknown, Valid};
    for (role, before, after) in [
        ("local-role provider", Some(Unknown), Some(Invalid)),
        ("local-role peer", Some(Unknown), Some(Invalid)),
        ("local-role customer", Some(Unknown), Some(Valid)),
        ("", None, None),
    ] {
        let mut rig = rig(&text("pass", &[role], &[SERVER]));
        rig.announce(1, "32.0.0.0/24", &Route::via(1, "1 8 7"));
        assert_eq!(validity(&rig, "32.0.0.0/24").aspa(), before, "{role}");
        Cache::new(100).load(&mut rig, &[aspa(7, &[8]), aspa(8, &[0])]);
        assert_eq!(validity(&rig, "32.0.0.0/24").aspa(), after, "{role}");
    }
}

#[test]
fn a_new_aspa_replaces_the_old_and_policy_follows() {
    let mut rig = rig(&text(DROP_INVALID, &["local-role provider"], &[SERVER]));
    rig.announce(1, "32.0.0.0/24", &Route::via(1, "1 7"));
    let mut cache = Cache::new(100);
    cache.load(&mut rig, &[aspa(7, &[1, 5])]);
    for (providers, is_heard) in [(&[5][..], false), (&[1], true), (&[0], false), (&[], true)] {
        cache.update(&mut rig, &[aspa(7, &[1, 2]), aspa(7, providers)]);
        assert_eq!(rig.heard(2, "32.0.0.0/24").is_some(), is_heard, "{providers:?}");
    }
    assert!(rig.peer(1).refresh_requests.is_empty());
}

#[test]
fn a_trial_of_a_commit_knows_each_paths_validity() {
    let roa = "rpki route 32.0.0.0/24 max 24 origin 9";
    let [running, candidate] = ["pass", DROP_INVALID].map(|policy| text(policy, &[], &[roa]));
    let mut rig = rig(&running);
    rig.announce_all(1, &["32.0.0.0/24", "33.0.0.0/24"].map(net), &Route::via(1, "1"));
    rig.settle();
    assert_eq!(counts(&assess(&rig, &running, &candidate)[0].inbound), [0, 1, 0]);
}

#[test]
fn mistakes_in_the_configuration_are_named() {
    for (lines, complaint) in [
        ("rpki route 32.0.0.0/24 max 23 origin 9", "from 24 to 32"),
        ("rpki server fe80::1", "link-local"),
        ("rpki server 10.0.0.100\n transport ssh port 22", "not supported"),
    ] {
        let error = config::Config::from_text(&config("", &[lines])).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
