//! The policies that an operator names: `show bgp route-policy` and `debug bgp update`.

use std::time::Duration;

use bgp_speaker::Input;
use bgp_wire::Family;
use oper::debug::{DebugChange, Flow};

use crate::rig::{Rig, Route, address, config, neighbor, net};

const POLICIES: &str = "route-policy ONLY($set)
  if destination in ($set) then pass endif
end-policy
route-policy VIA7
  if as-path passes-through '7' then pass endif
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
    let change = DebugChange { flows: flows.to_vec(), on, policy: policy.map(str::to_owned) };
    rig.apply(Input::Debug(change));
    rig.log.clear();
}

#[test]
fn show_gives_the_paths_that_pass_a_page_at_a_time() {
    let mut rig = router();
    announce_many(&mut rig);
    rig.announce(2, "32.63.0.0/24", &Route::via(2, "2 7"));
    let page = |call, after| rig.view().routes_passing(Family::Ipv4Unicast, call, after);
    let (first, last) = page("VIA7", None).unwrap();
    assert_eq!((first.len(), last), (0, Some(net("32.31.255.0/24"))));
    let (second, _) = page("VIA7", last).unwrap();
    let paths: Vec<_> = second.iter().flat_map(|it| &it.paths).map(|it| it.neighbor).collect();
    assert_eq!(paths, [Some(address(2))]);
    assert!(page("NONE", None).unwrap_err().message.contains("[NONE]"));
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
