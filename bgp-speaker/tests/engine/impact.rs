//! `show commit impact`.

use std::sync::Arc;

use bgp_speaker::{Assessment, Changes, Excerpt, Impact};
use bgp_wire::Family;
use config::Config;

use crate::rig::{Rig, Route, config, neighbor, net};

pub fn assess(rig: &Rig, running: &str, candidate: &str) -> Vec<Impact> {
    let [running, candidate] =
        [running, candidate].map(|it| Arc::new(Config::from_text(it).unwrap()));
    let mut assessment = Assessment::new(running, candidate);
    let format = bincode::config::standard();
    for family in Family::UNICAST {
        let mut next = Some(0);
        while let Some(start) = next {
            let bytes =
                bincode::serde::encode_to_vec(rig.view().excerpt(family, start), format).unwrap();
            let excerpt: Excerpt = bincode::serde::decode_from_slice(&bytes, format).unwrap().0;
            next = excerpt.next;
            assessment.add(excerpt);
        }
    }
    assessment.finish()
}

/// Accepted, dropped and changed.
pub fn counts(changes: &Changes) -> [u64; 3] {
    [changes.accepted.count, changes.dropped.count, changes.changed.count]
}

/// Neighbour 1 has this inbound policy and these lines; neighbour 2 listens.
fn configuration(policy: &str, line: &str, bgp: &str) -> String {
    let feed = neighbor(1, 1, &[], &["route-policy IN in", line]);
    config(
        &format!("route-policy IN\n{policy}\nend-policy"),
        &[bgp, &feed, &neighbor(2, 2, &[], &[])],
    )
}

/// Holds 32.0.0.0/11 as 8,192 routes, which take several excerpts.
fn loaded(configuration: &str) -> Rig {
    let mut rig = Rig::new(configuration);
    rig.establish([1, 2]);
    rig.announce_all(
        1,
        &net("32.0.0.0/11").subnets(24).unwrap().collect::<Vec<_>>(),
        &Route::via(1, "1"),
    );
    rig.settle();
    rig
}

const OLD: &str = "if destination in (32.0.0.0/16 le 24) then drop endif pass";
const NEW: &str = "if destination in (32.2.0.0/15 le 24) then drop
    elseif destination in (32.16.0.0/12 le 24) then prepend as-path 9 endif pass";

#[test]
fn kept_routes_give_exact_counts_in_and_out() {
    let [running, candidate] =
        [OLD, NEW].map(|policy| configuration(policy, "soft-reconfiguration inbound always", ""));
    let impacts = assess(&loaded(&running), &running, &candidate);
    let (feed, listener) = (&impacts[0], &impacts[2]);
    assert_eq!([counts(&feed.inbound), counts(&feed.outbound)], [[256, 512, 4096], [0; 3]]);
    assert_eq!(counts(&listener.outbound), [256, 512, 4096]);
    assert!(!feed.inbound_is_estimate);
    let example = &listener.outbound.changed.examples[0];
    assert_eq!(example.prefix, net("32.16.0.0/24"));
    assert_eq!(example.after.as_deref(), Some("next-hop self, path [64500 9 1], origin igp"));
}

#[test]
fn without_kept_routes_the_counts_are_marked_as_an_estimate() {
    let estimate = |old: &str, new: &str| {
        let [running, candidate] = [old, new].map(|policy| configuration(policy, "", ""));
        let feed = assess(&loaded(&running), &running, &candidate).remove(0);
        (counts(&feed.inbound), feed.inbound_is_estimate)
    };
    assert_eq!(estimate(OLD, OLD), ([0; 3], false));
    assert_eq!(estimate(OLD, NEW), ([0, 512, 4096], true));
    // The old policy's edits are neither made twice, nor overlooked when they go.
    assert_eq!(
        estimate("prepend as-path 9", &format!("prepend as-path 9 {OLD}")),
        ([0, 256, 0], true)
    );
    assert_eq!(estimate("set community (1:1) additive", "pass"), ([0, 0, 8192], true));
}

#[test]
fn a_neighbour_that_goes_and_a_network_that_comes_are_counted() {
    let running = configuration("pass", "", "");
    let mut rig = loaded(&running);
    rig.set_static_route("48.0.0.0/8");
    let changes = "address-family ipv4 unicast\n network 48.0.0.0/8\nneighbor 10.0.0.1\n shutdown";
    let impacts = assess(&rig, &running, &configuration("pass", "", changes));
    assert!(impacts[0].session_ends && !impacts[2].session_ends);
    assert_eq!(counts(&impacts[0].inbound), [0, 8192, 0]);
    assert_eq!(counts(&impacts[2].outbound), [1, 8192, 0]);
}
