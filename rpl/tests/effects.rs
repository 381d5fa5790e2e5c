//! What policies tell the speaker besides a route's attributes, and what it tells them.

mod common;

use ipnet::IpNet;
use rpl::AttachPoint::{self, *};
use rpl::{Context, Dampening, ErrorKind, PathSelection, Route};

fn route() -> Route {
    Route::new(Default::default(), [192, 0, 2, 1].into())
}

fn run(body: &str, point: AttachPoint) -> Route {
    let policy = common::compile(body, "", point).unwrap();
    policy.evaluate(IpNet::default(), &route(), common::context()).unwrap()
}

#[test]
fn aigp_arithmetic_is_wider_than_its_operands() {
    let aigp = |body| run(body, NeighborIn).attributes.aigp;
    assert_eq!(aigp("set aigp-metric 4294967295 set aigp-metric +2"), Some((1 << 32) + 1));
    assert_eq!(aigp("set aigp-metric igp-cost set aigp-metric -10"), Some(20));
    assert_eq!(aigp("set aigp-metric -1"), Some(0));
    assert!(run("set aigp-metric 1", NeighborOut).effects.aigp_set);
}

#[test]
fn actions_leave_their_effects() {
    assert!(run("suppress-route", Aggregation).effects.suppress);
    assert!(run("unsuppress-route", NeighborOut).effects.unsuppress);
    assert_eq!(
        run("set dampening halflife 5 suppress 900 others default", AttachPoint::Dampening)
            .effects
            .dampening,
        Some(Dampening { half_life_minutes: 5, suppress: 900, ..Dampening::default() })
    );
    let both = "set path-selection backup 1 install set path-selection group-best advertise";
    assert_eq!(
        run(both, AdditionalPaths).effects.path_selection,
        PathSelection { install_backup: true, advertise_group_best: true, ..Default::default() }
    );
}

#[test]
fn outbound_conditions_on_the_rib_come_from_the_context() {
    let body = "if rib-has-route in (10.0.0.0/8) and not rib-has-route in (::/0) then pass endif";
    let policy = common::compile(body, "", NeighborOut).unwrap();
    let met = policy.rib_conditions().iter().map(|it| it.is_met_by("::/0".parse().unwrap()));
    assert_eq!(met.collect::<Vec<_>>(), [false, true]);
    let passes = [0, 1, 2, 3].map(|rib_conditions| {
        let context = Context { rib_conditions, ..common::context() };
        policy.evaluate(IpNet::default(), &route(), context).is_some()
    });
    assert_eq!(passes, [false, true, false, false]);
    assert!(policy != common::compile(&body.replace("/8", "/9"), "", NeighborOut).unwrap());

    let many = |count| -> String {
        (0..count).map(|n| format!("if rib-has-route in (10.0.0.{n}) then pass endif ")).collect()
    };
    assert!(common::compile(&many(64), "", NeighborOut).is_ok());
    assert_eq!(common::compile(&many(65), "", NeighborOut).unwrap_err().kind, ErrorKind::TooLarge);
}

#[test]
fn an_orf_list_judges_as_its_policy_does() {
    let sets = "prefix-set A 0.0.0.0/1 ge 2 le 4, 0.0.0.0/2 eq 6, 64.0.0.0/3 ge 2 le 5 end-set
prefix-set B 0.0.0.0/2 le 3, 128.0.0.0/1 ge 5, 2001:db8::/32 end-set";
    for body in [
        "drop",
        "pass",
        "if orf prefix in A then pass endif",
        "if orf prefix in A then drop else pass endif",
        "if orf prefix in A then pass endif if orf prefix in B then drop endif",
        "if orf prefix in A then done elseif orf prefix in B then drop endif pass",
        "if not orf prefix in B and orf prefix in A then pass endif",
    ] {
        let policy = common::compile(body, sets, NeighborOrf).unwrap();
        let ipv4 = (0..=7).flat_map(|len| IpNet::default().subnets(len).unwrap());
        for prefix in ipv4.chain(["2001:db8::/32", "2001:db8::/33"].map(|it| it.parse().unwrap())) {
            let first = policy.orf_entries().iter().find(|entry| {
                entry.prefix.contains(&prefix)
                    && (entry.ge..=entry.le).contains(&prefix.prefix_len())
            });
            let passes = policy.evaluate(prefix, &route(), common::context()).is_some();
            assert_eq!(first.unwrap().permit, passes, "{prefix} under {body}");
        }
    }
    for (body, reason) in [
        ("if orf prefix in A and orf prefix in B then pass endif", "two sets"),
        ("if orf prefix in (10.0.5.0/24 ge 8 le 16) then pass endif", "skips address bits"),
    ] {
        assert!(common::compile(body, sets, NeighborOrf).unwrap_err().message.contains(reason));
    }
}

#[test]
fn one_judge_tells_route_distinguishers_apart() {
    let sets = "rd-set S 1:2, 65536:*, 192.0.2.0/24:3, ios-regex '^9:1.$' end-set";
    let policy = common::compile("if rd in S then pass endif", sets, NeighborOut).unwrap();
    assert!(policy.reads_prefix());
    let route = route();
    let mut judge = policy.judge(&route, common::context());
    let mut passes = |rd: &str| judge.decide_under(rd.parse().ok(), IpNet::default()).is_some();
    assert_eq!(["1:2", "1.0:7", "192.0.2.9:3", "9:15"].map(&mut passes), [true; 4]);
    assert_eq!(["1:3", "0.0.0.1:2", "192.0.3.9:3", "9:1", "none"].map(&mut passes), [false; 5]);
}

#[test]
fn labels_are_tested_and_set() {
    let result = |body, point, route: &str| {
        let policy = common::compile(body, "", point).unwrap();
        let trial = format!(r#"{{"prefix":"10.0.0.0/8"{route}}}"#).parse::<rpl::Trial>();
        trial.unwrap().run(&policy, common::context())
    };
    assert_eq!(result("set label implicit-null", AllocateLabel, "")["route"]["label"], 3);
    assert!(
        common::compile("set label 99", "", AllocateLabel)
            .unwrap_err()
            .message
            .contains("static labels")
    );
    assert_eq!(result("set label-mode per-ce", LabelMode, "")["route"]["label_mode"], "per-ce");
    let labelled = "if route-has-label then pass endif";
    assert_eq!(result(labelled, Network, r#","has_label":true"#)["verdict"], "accept");
    assert_eq!(result(labelled, Network, "")["verdict"], "drop");
    let marking = "if rd in (1:2) then set vpn-distinguisher 6 set vpn-distinguisher 7 endif";
    let marked = result(marking, NeighborOut, r#","rd":"1:2""#);
    assert_eq!(marked["route"]["extended_communities"], serde_json::json!(["0x0010fbf400000007"]));
}
