//! `debug bgp` and `as-format`.

use std::time::Duration;

use bgp_speaker::Input;
use bgp_wire::Family;
use oper::clear::{Reset, Which};
use oper::debug::{DebugChange, Flow, Switch, Topic};

use crate::clear::clear;
use crate::rig::{Rig, Route, address, config, neighbor, net};

const POLICIES: &str = "route-policy ONLY($set)
  if destination in ($set) then pass endif
end-policy";

fn configuration(policies: &str) -> String {
    config(policies, &[&neighbor(1, 1, &[], &[]), &neighbor(2, 2, &[], &[])])
}

fn router() -> Rig {
    let mut rig = Rig::new(&configuration(POLICIES));
    rig.establish([1, 2]);
    rig
}

fn announce_many(rig: &mut Rig) {
    let table: Vec<_> = net("32.0.0.0/10").subnets(24).unwrap().collect();
    rig.announce_all(1, &table, &Route::via(1, "1"));
    rig.settle();
}

fn debug(rig: &mut Rig, flows: &[Flow], on: bool, policy: Option<&str>) {
    let switch =
        |&flow| Switch { policy: policy.map(str::to_owned), ..Switch::new(Topic::Updates(flow)) };
    let change = DebugChange { switches: flows.iter().map(switch).collect(), on };
    rig.apply(Input::Debug(change));
    rig.log.clear();
}

#[test]
fn debug_logs_the_chosen_prefixes_through_a_switchover() {
    let mut rig = router();
    debug(&mut rig, &[Flow::In, Flow::Out], true, Some("ONLY(32.0.5.0/24)"));
    announce_many(&mut rig);
    rig.switch_over();
    rig.withdraw(1, net("32.0.5.0/24"));
    rig.settle();
    let lines: Vec<_> = rig.log.iter().filter_map(|line| line.split("UPDATE : ").nth(1)).collect();
    assert_eq!(
        lines,
        [
            "from 10.0.0.1: 32.0.5.0/24 next-hop 10.0.0.1, path [1], origin igp",
            "to 10.0.0.2: 32.0.5.0/24 next-hop 10.0.0.254, path [64500 1], origin igp",
            "from 10.0.0.1: 32.0.5.0/24 withdrawn",
            "to 10.0.0.2: 32.0.5.0/24 withdrawn",
        ]
    );

    rig.log.clear();
    rig.commit(&configuration(""));
    rig.announce(1, "32.0.5.0/24", &Route::via(1, "1"));
    assert!(rig.has_logged("DEBUG_OFF") && !rig.has_logged("DEBUG_UPDATE"));
}

#[test]
fn debug_is_limited_in_each_second_and_can_be_turned_off() {
    let mut rig = router();
    debug(&mut rig, &[Flow::In], true, None);
    announce_many(&mut rig);
    assert_eq!(rig.log.len(), 101);
    assert!(rig.log[100].contains("DEBUG_LIMIT"));
    rig.wait(Duration::from_secs(1));
    rig.announce(1, "48.0.0.0/8", &Route::via(1, "1"));
    assert_eq!(rig.log.len(), 102);
    debug(&mut rig, &[Flow::In], false, None);
    rig.announce(1, "49.0.0.0/8", &Route::via(1, "1"));
    assert!(rig.log.is_empty());
}

#[test]
fn debug_can_be_narrowed_to_a_neighbor_and_a_family() {
    let mut rig = router();
    let switch = Switch {
        neighbor: Some(address(2).to_string()),
        family: Some(Family::Ipv6Unicast),
        ..Switch::new(Topic::Updates(Flow::In))
    };
    rig.apply(Input::Debug(DebugChange { switches: vec![switch], on: true }));
    rig.log.clear();
    for n in [1, 2] {
        let route = Route::via(n, &n.to_string());
        rig.announce(n, "48.0.0.0/8", &route);
        let next_hop = net("2001:db8::9/128").addr().into();
        rig.announce(n, "2001:db8:7::/48", &Route { next_hop, ..route });
    }
    assert!(
        rig.log.len() == 1 && rig.has_logged("from 10.0.0.2: 2001:db8:7::/48"),
        "{:?}",
        rig.log
    );
    debug(&mut rig, &[Flow::In], false, None);
    rig.withdraw(2, net("2001:db8:7::/48"));
    rig.settle();
    assert!(rig.log.is_empty());
}

#[test]
fn debug_events_tell_the_story_of_one_neighbor() {
    let mut rig = Rig::new(&configuration(""));
    let watch = |topic| Switch { neighbor: Some(address(1).to_string()), ..Switch::new(topic) };
    let switches = vec![watch(Topic::Events), watch(Topic::Keepalives)];
    rig.apply(Input::Debug(DebugChange { switches, on: true }));
    rig.switch_over();
    rig.establish([1, 2]);
    clear(&mut rig, Which::All, None, Reset::Hard);
    let lines: Vec<_> = rig.log.iter().filter_map(|line| line.split("EVENT : ").nth(1)).collect();
    let expected = [
        "connected with 10.0.0.1:1024",
        "sent OPEN, AS 64500",
        "received OPEN, AS 1, hold time 90",
        "went from OpenSent to OpenConfirm",
        "sent KEEPALIVE",
        "received KEEPALIVE",
        "went from OpenConfirm to Established",
        "sent NOTIFICATION 6/4",
        "went from Established to Idle",
    ];
    assert_eq!(lines.len(), expected.len(), "{lines:#?}");
    for (line, start) in lines.iter().zip(expected) {
        assert!(line.starts_with(&format!("10.0.0.1: {start}")), "{line}");
    }
}

#[test]
fn asdot_reaches_the_log_and_makes_policies_run_again() {
    let text = |format: &str| {
        let top = format!(
            "as-format {format}\nroute-policy DOT\n if as-path in (ios-regex '^1\\.2$') then pass endif\nend-policy"
        );
        let family = ["route-policy DOT in", "soft-reconfiguration inbound always"];
        config(&top, &[&neighbor(1, 65538, &[], &family)])
    };
    let mut rig = Rig::new(&text("asdot"));
    rig.establish([1]);
    rig.announce(1, "48.0.0.0/8", &Route::via(1, "65538"));
    assert!(rig.has_logged("(AS: 1.2)"));
    assert_eq!(rig.best("48.0.0.0/8").unwrap().as_path, "65538");
    rig.commit(&text("asplain"));
    rig.settle();
    assert_eq!(rig.best("48.0.0.0/8"), None);
}
