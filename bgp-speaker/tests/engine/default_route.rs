//! `default-originate`, with and without a condition.

use crate::rig::{LOCAL_AS, Rig, Route, config, neighbor, net};

const DEFAULT: &str = "0.0.0.0/0";
const CONDITIONAL: &[&str] = &["default-originate route-policy IF"];

/// Neighbour 1 feeds; neighbour 2 has these lines.
fn configuration(condition: &str, lines: &[&str], bgp: &str) -> String {
    let policies =
        format!("route-policy IF\n{condition}\nend-policy\nroute-policy DROP\ndrop\nend-policy");
    config(&policies, &[bgp, &neighbor(1, 1, &[], &[]), &neighbor(2, 2, &[], lines)])
}

fn path_of_default(rig: &Rig) -> Option<String> {
    rig.heard(2, DEFAULT).map(|route| route.attributes.as_path.to_string())
}

#[test]
fn it_goes_to_one_neighbour_past_its_policy_and_displaces_the_tables() {
    let mut rig = Rig::new(&configuration("", &["default-originate", "route-policy DROP out"], ""));
    rig.establish([1, 2]);
    assert_eq!(path_of_default(&rig), Some(LOCAL_AS.to_string()));
    assert!(rig.heard(2, "::/0").is_some() && rig.heard(1, DEFAULT).is_none());
    assert!(rig.best(DEFAULT).is_none() && rig.rib.is_empty());

    rig.announce(1, DEFAULT, &Route::via(1, "1"));
    for (lines, path) in [(&["default-originate"][..], "64500"), (&[], "64500 1")] {
        rig.commit(&configuration("", lines, ""));
        rig.settle();
        assert_eq!(path_of_default(&rig).as_deref(), Some(path));
    }
}

#[test]
fn a_condition_follows_the_routes_in_the_rib() {
    let condition = "if rib-has-route in (32.0.0.0/8 le 24) then set med 5 endif";
    let mut rig = Rig::new(&configuration(condition, CONDITIONAL, ""));
    rig.establish([1, 2]);
    let med = |rig: &mut Rig| {
        rig.settle();
        rig.heard(2, DEFAULT).and_then(|route| route.attributes.med)
    };
    rig.announce(1, "33.0.0.0/24", &Route::via(1, "1"));
    assert_eq!(med(&mut rig), None);
    rig.announce_all(1, &[net("32.0.1.0/24"), net("32.0.2.0/24")], &Route::via(1, "1"));
    assert_eq!(med(&mut rig), Some(5));
    rig.withdraw(1, net("32.0.1.0/24"));
    assert_eq!(med(&mut rig), Some(5));

    let kept_out = "address-family ipv4 unicast\n table-policy DROP";
    rig.commit(&configuration(condition, CONDITIONAL, kept_out));
    assert_eq!(med(&mut rig), None);
    rig.set_static_route("32.1.0.0/16");
    assert_eq!(med(&mut rig), Some(5));
}

#[test]
fn neither_a_new_condition_that_holds_nor_a_switchover_withdraws_it() {
    let with = |set| {
        configuration(&format!("if rib-has-route in ({set}) then pass endif"), CONDITIONAL, "")
    };
    let mut rig = Rig::new(&with("32.0.0.0/24"));
    rig.establish([1, 2]);
    let table: Vec<_> = net("32.0.0.0/10").subnets(24).unwrap().collect();
    rig.announce_all(1, &table, &Route::via(1, "1"));
    rig.settle();
    let updates = rig.neighbor(2).sent.updates;
    rig.commit(&with("32.63.255.0/24"));
    rig.step();
    rig.switch_over();
    rig.settle();
    assert!(path_of_default(&rig).is_some());
    assert_eq!(rig.neighbor(2).sent.updates, updates);
}
