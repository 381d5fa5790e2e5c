//! What policies do to routes, a case a line.

mod common;

use rpl::AttachPoint::{self, *};
use rpl::{Context, Edits, Peer, Trial};
use serde_json::{Value, json};

const OTHERS: &str = "
policy-global m '9', hub '77' end-global
prefix-set EMPTY end-set
community-set EMPTY end-set
community-set HUB 1:$hub end-set
prefix-set DOC 192.0.2.0/24, 2001:db8::/32 le 48 end-set
as-set ORIGINS 7, 1.10 end-set
tag-set TAGS 5, 6 end-set
extcommunity-set opaque BLUE 100 end-set
route-policy NOTHING end-policy
route-policy PASS pass end-policy
route-policy DONE done end-policy
route-policy DROP drop end-policy
route-policy WEIGH set weight 7 end-policy
route-policy NOT4 if med eq 4 then drop endif end-policy
route-policy MED($m) set med $m end-policy
route-policy ONLY($set, $m) if destination in $set then apply MED($m) endif end-policy
route-policy X1 pass end-policy
route-policy X2 drop end-policy
route-policy Y2 set med 2 end-policy
route-policy Y10 set med 10 end-policy
";

/// `policy | input | outcome`. Inputs and outcomes are `field=value; ...`; an outcome may also be
/// `accept` or `drop`.
fn check_with(point: AttachPoint, context: Context, cases: &str) {
    for case in cases.lines().map(str::trim).filter(|case| !case.is_empty()) {
        let [body, input, outcome] = case.split(" | ").collect::<Vec<_>>()[..] else {
            panic!("malformed case: {case}")
        };
        let policy = common::compile(body, OTHERS, point).unwrap_or_else(|e| panic!("{case}: {e}"));
        let mut route = json!({ "prefix": "192.0.2.0/24" });
        fields(input).for_each(|(name, value)| route[name] = value);
        let result = route.to_string().parse::<Trial>().unwrap().run(&policy, context);
        assert_eq!(result["verdict"], if outcome == "drop" { "drop" } else { "accept" }, "{case}");
        fields(outcome)
            .for_each(|(name, value)| assert_eq!(result["route"][name], value, "{case}"));
    }
}

fn check(point: AttachPoint, cases: &str) {
    check_with(point, common::context(), cases);
}

fn fields(text: &str) -> impl Iterator<Item = (&str, Value)> {
    text.split("; ").filter_map(|field| field.split_once('=')).map(|(name, value)| {
        let value = match value.parse::<u32>() {
            _ if name.ends_with("communities") => value.split_whitespace().collect(),
            Ok(number) if name != "as_path" => json!(number),
            _ => json!(value),
        };
        (name, value)
    })
}

/// `condition | input | true or false`.
fn check_conditions(point: AttachPoint, cases: &str) {
    for case in cases.lines().filter(|case| !case.trim().is_empty()) {
        let (condition, rest) = case.split_once(" | ").unwrap();
        let rest = rest.replace("| true", "| accept").replace("| false", "| drop");
        check(point, &format!("if {condition} then pass endif | {rest}"));
    }
}

#[test]
fn control_flow() {
    check(
        NeighborIn,
        "# nothing | - | drop
        set med 5 pass drop | - | drop
        done drop | - | accept
        set med 5 done set med 6 | - | med=5
        if med eq 3 then set med 4 endif if med eq 4 then drop endif | med=3 | med=4
        if med ge 1 then pass elseif med ge 5 then drop endif | med=9 | accept
        if med eq 1 or med eq 2 and origin is egp then pass endif | med=1; origin=igp | accept
        if (med eq 1 or med eq 2) and origin is egp then pass endif | med=1; origin=igp | drop
        if med eq 1 then pass exit set med 2 | - | med=2",
    );
}

#[test]
fn apply_and_parameters() {
    check(
        NeighborIn,
        "set med 4 apply NOT4 | med=3 | med=4
        apply DONE drop | - | accept
        apply NOTHING pass | - | accept
        if apply DONE then set med 1 else set med 2 endif | - | med=2
        pass if apply NOTHING then set med 1 else set med 2 endif | - | med=2
        if apply DROP then pass else pass endif | - | drop
        if apply NOTHING and apply WEIGH then drop endif pass | - | weight=7
        if apply PASS or apply WEIGH then set med 1 endif | - | weight=7; med=1
        if not apply PASS then drop endif | - | accept
        apply MED(7) | - | med=7
        set med $m | - | med=9
        set community HUB | - | communities=1:77
        apply ONLY(DOC, 3) | - | med=3
        apply ONLY(EMPTY, 3) | - | drop
        apply X* | - | drop
        apply Y* | - | med=2
        apply Z* pass | - | accept",
    );
}

#[test]
fn numbers_and_next_hops() {
    check(
        NeighborIn,
        "set med +5 set med + 5 | med=10 | med=20
        set med -50 | med=10 | med=0
        set med +9 | med=4294967290 | med=4294967295
        set local-preference *3 set local-preference -1 | - | local_pref=299
        set origin incomplete | - | origin=incomplete
        set next-hop 198.51.100.1 | - | next_hop=198.51.100.1
        set next-hop discard | next_hop=10.0.0.1 | next_hop=10.0.0.1; next_hop_action=discard
        set next-hop peer-address | - | next_hop=192.0.2.1",
    );
    check(
        NeighborOut,
        "set med igp-cost | - | med=30
        set med max-reachable | - | med=4294967295
        set med max-unreachable | - | med=4294967295
        set next-hop self | - | next_hop_action=self
        set next-hop unchanged | - | next_hop_action=unchanged",
    );
    check(
        TablePolicy,
        "set rib-metric 5 set administrative-distance 9 | - | rib_metric=5; distance=9",
    );
}

#[test]
fn prefix_sets() {
    check_conditions(
        NeighborIn,
        "destination in (172.16.0.0/12) | prefix=172.16.0.0/16 | false
        destination in (172.16.0.0/12 ge 20) | prefix=172.17.0.1/32 | true
        destination in (172.16.0.0/12 eq 16) | prefix=172.17.0.0/16 | true
        destination in (172.16.0.0/12 le 15) | prefix=172.17.0.0/16 | false
        destination in (172.16.5.0/24 ge 8 le 16) | prefix=172.99.5.0/24 | true
        destination in (172.16.5.0/24 ge 8 le 16) | prefix=172.16.0.0/16 | false
        destination in (128.0.0.0/8 ge 1 le 8) | prefix=128.0.0.0/2 | true
        destination in (129.0.0.0/8 ge 1 le 8) | prefix=128.0.0.0/2 | false
        destination in (10.0.7.0 0.255.0.255) | prefix=10.9.7.0/24 | true
        destination in (10.0.7.0 0.255.0.255) | prefix=10.9.8.0/24 | false
        destination in (0.0.0.0/0 le 32) | prefix=::/0 | false
        destination in (::/0 le 128) | prefix=::1/128 | true
        destination in DOC | prefix=2001:db8:1::/48 | true
        destination in DOC | prefix=2001:db8:1::/49 | false
        destination or-longer DOC | - | true
        destination longer-than DOC | - | false
        destination longer-than DOC | prefix=192.0.2.9/32 | true
        destination or-longer DOC | prefix=192.0.2.0/23 | false
        not destination in EMPTY | - | true
        next-hop in (10.0.0.1) | next_hop=10.0.0.1 | true
        next-hop in (10.0.0.0/8) | next_hop=10.0.0.1 | false
        source in (192.0.2.0/24 le 32) | - | true",
    );
}

#[test]
fn path_tests() {
    check_conditions(
        NeighborIn,
        r"as-path in (ios-regex '_49_') | as_path=64496 149 | false
        as-path in (ios-regex '49') | as_path=64496 | true
        as-path in (ios-regex '^(_[0-9]+)*_(7|8)$') | as_path=7 | true
        as-path in (dfa-regex '_8_') | as_path=1 {7,8} | true
        as-path in (ios-regex '{7,8}') | as_path=1 {7,8} | true
        as-path in (ios-regex '^\(1 2\)_[^0-6]$') | as_path=(1 2) 7 | true
        as-path in (ios-regex '^$') | - | true
        as-path in (ios-regex '^1$', length ge 3, ios-regex '^2$') | as_path=2 | true
        as-path is-local | - | true
        as-path neighbor-is '64496 7' | as_path=64496 64496 7 | true
        as-path neighbor-is '64496 7' exact | as_path=64496 64496 7 | false
        as-path passes-through '7 9' | as_path=64496 7 8 9 | false
        as-path passes-through '[6..7] 8' | as_path=64496 7 8 9 | true
        as-path originates-from '8 $m' | as_path=8 9 9 | true
        as-path originates-from '8 9' | as_path=9 | false
        as-path originates-from ORIGINS | as_path=1 65546 | true
        as-path originates-from ORIGINS | as_path=7 1 | false
        as-path unique-length eq 2 | as_path=64496 7 7 7 | true
        as-path length is 2 | as_path=1 {7,8} | true
        as-path length eq 3 all | as_path=1 {7,8} | true",
    );
    let asdot = Context { asdot: true, ..common::context() };
    let case = r"if as-path in (ios-regex '^7 1\.10$') then pass endif | as_path=7 65546 | accept";
    check_with(NeighborIn, asdot, case);
}

#[test]
fn path_edits() {
    check(
        NeighborIn,
        "prepend as-path 8 2 prepend as-path 1.10 1 | as_path=64496 | as_path=65546 8 8 64496
        prepend as-path own-as | as_path=7 | as_path=64500 7
        prepend as-path most-recent 2 | as_path=64496 7 | as_path=64496 64496 64496 7
        replace as-path '7' | as_path=64496 7 8 | as_path=64496 64500 8
        replace as-path private-as | as_path=1 65001 | as_path=1 64500
        remove as-path private-as entire-aspath | as_path=64496 65001 7 | as_path=64496 7
        remove as-path private-as | as_path=64496 65001 | as_path=64496 65001
        remove as-path private-as | as_path=65001 4200000000 | as_path=",
    );
}

#[test]
fn external_actions_do_nothing_for_internal_peers() {
    let peer = common::context().peer.map(|peer| Peer { external: false, ..peer });
    let case = "prepend as-path most-recent replace as-path '7' set med igp-cost \
                | as_path=7; med=1 | as_path=7; med=1";
    check_with(NeighborOut, Context { peer, ..common::context() }, case);
}

#[test]
fn community_tests() {
    check_conditions(
        NeighborIn,
        "community matches-every (1:*, *:2) | communities=1:2 | true
        community matches-every (1:2, ios-regex '^3:') | communities=1:2 13:1 | false
        community matches-every EMPTY | communities=1:2 | false
        community matches-any (private-as:[1..5]) | communities=65000:5 | true
        community matches-any (local-as) | communities=65535:65283 | true
        community matches-within (1:*) | communities=1:2 2:2 | false
        community matches-within (1:*) | - | false
        community is-empty | large_communities=1:2:3 | true
        large-community matches-any (peeras:*:3) | large_communities=64496:2:3 | true
        large-community matches-any (not-peeras:*:*) | large_communities=64496:2:3 | false
        large-community matches-any (ios-regex ':2:') | large_communities=1:2:3 | true
        extcommunity rt matches-any (10.0.0.0/8:*) | extended_communities=RT:10.1.1.1:5 | true
        extcommunity rt matches-any (1.*:5) | extended_communities=RT:65546:5 | true
        extcommunity rt matches-any (1:5) | extended_communities=RT:0.0.0.1:5 SoO:1:5 | false
        extcommunity soo matches-any (ios-regex '^1:5$') | extended_communities=SoO:1:5 | true",
    );
}

#[test]
fn community_edits() {
    check(
        NeighborIn,
        "delete community all | communities=1:2 no-export | communities=no-export
        set community (3:4) | communities=1:2 no-export | communities=3:4 no-export
        delete community in (9:9) | communities=1:2 | communities=1:2
        delete community in (*:*) | communities=1:2 no-export | communities=no-export
        delete community in (no-export) | communities=1:2 no-export | communities=1:2
        delete community not in (1:*) | communities=1:2 2:2 | communities=1:2
        set community (peeras:1) additive | communities=1:2 | communities=1:2 64496:1
        set community (1:2) additive | communities=1:2 | communities=1:2
        set large-community (peeras:0:1) | large_communities=1:2:3 | large_communities=64496:0:1
        set extcommunity rt (1.1:2) | extended_communities=RT:1:1 SoO:1:1 | extended_communities=SoO:1:1 RT:65537:2
        delete extcommunity rt all | extended_communities=RT:1:1 SoO:1:1 | extended_communities=SoO:1:1
        set extcommunity color BLUE | - | extended_communities=0x030b000000000064
        set extcommunity cost (igp:1:2) | - | extended_communities=0x4301810100000002
        set extcommunity bandwidth (1:1024) | - | extended_communities=0x4004000144800000",
    );
}

#[test]
fn other_tests() {
    check_conditions(
        NeighborIn,
        "local-preference is 100 and med le 0 | - | true\nroute-aggregated | - | false",
    );
    check_conditions(NeighborOut, "path-type is ebgp | - | true\npath-type is ibgp | - | false");
    check_conditions(Redistribute, "tag in TAGS | tag=6 | true\ntag ge 7 | tag=6 | false");
    check_conditions(NextHop, "protocol in (static, bgp) | - | true\nprotocol is ospf | - | false");
    check_conditions(DefaultOriginate, "rib-has-route in DOC | - | true");
}

#[test]
fn equal_lists_of_actions_have_equal_handles() {
    let body = "if destination in (1.0.0.0/8) then set med 1
        elseif destination in (2.0.0.0/8) then set med 1
        elseif destination in (3.0.0.0/8) then set med 2 else pass endif";
    let policy = common::compile(body, "", NeighborIn).unwrap();
    let trial: Trial = r#"{"prefix":"0.0.0.0/0"}"#.parse().unwrap();
    let mut judge = policy.judge(&trial.route, common::context());
    let [one, two, three, four] =
        [1, 2, 3, 4].map(|n| judge.decide(format!("{n}.0.0.0/8").parse().unwrap()).unwrap());
    assert_eq!(one, two);
    assert_ne!(one, three);
    assert_eq!(four, Edits::NONE);
    assert!(judge.apply(one).effects.med_set && !judge.apply(four).effects.med_set);
}
