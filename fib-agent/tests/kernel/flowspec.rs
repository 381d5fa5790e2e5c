//! Flowspec rules in nftables, judged by their counters and by real packets.

mod packets;

use std::net::UdpSocket;
use std::process::Command;
use std::time::Instant;

use bgp_wire::{Family, Flow};
use fastrand::Rng;
use ipc::fib::{self, Answer, Fib};
use ipc::rib::Request;
use ipc::{Client, Event};
use oper::Node;
use oper::flowspec::{MAX_INSTALLED, Outcome, Rule, Statistics, Treatment};

use self::packets::{Packet, Wire, random_flow};
use crate::harness::*;

const COUNT_ONLY: Treatment =
    Treatment { bytes_per_second: None, packets_per_second: None, goes_on: true };
const DROP: Treatment = Treatment { bytes_per_second: Some(0), ..COUNT_ONLY };

fn rule(flow: &str, treatment: Treatment) -> Rule {
    Rule { flow: flow.parse().unwrap(), treatment }
}

fn outcomes(router: &Router) -> Vec<(Rule, Outcome)> {
    let mut agent = Client::<Fib>::connect(&router.site, Node::Lc0).unwrap();
    loop {
        match agent.recv_until(Instant::now() + PATIENCE).expect("the agent is silent") {
            Event::Connected => agent.send(&fib::Request::Show(fib::Query::Flows)),
            Event::Message(fib::Reply::Shown(Ok(Answer::Flows(outcomes)))) => return outcomes,
            Event::Message(other) => panic!("{other:?}"),
            Event::Disconnected => {}
        }
    }
}

fn statistics(router: &Router) -> Vec<Statistics> {
    let installed = outcomes(router).into_iter().map(|(rule, outcome)| match outcome {
        Outcome::Installed(statistics) => statistics,
        Outcome::Refused(why) => panic!("{rule:?}: {why}"),
    });
    installed.collect()
}

fn install(router: &mut Router, rules: &[Rule]) {
    router.send(Request::Flows(rules.to_vec()));
    let has_them = || outcomes(router).iter().map(|(rule, _)| rule).eq(rules);
    eventually("the agent has the rules", has_them);
}

/// The packets that each rule has matched, and those that it has dropped.
fn expect_counts(router: &Router, expected: &[(u64, u64)]) {
    let counts =
        || statistics(router).into_iter().map(|it| (it.matched.packets, it.dropped.packets));
    eventually(&format!("the counts are {expected:?}"), || counts().eq(expected.iter().copied()));
}

fn nft(command: &str) -> String {
    let output = Command::new("nft").arg(command).output().expect("cannot run nft");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn start(router: &mut Router) -> Wire {
    router.start(CONFIG, &[]);
    Wire::open("far1")
}

#[test]
fn the_kernel_matches_what_the_rfcs_say() {
    in_namespace(|router| {
        let (wire, mut rng) = (start(router), Rng::with_seed(1));
        let families = [Family::Ipv4Flowspec, Family::Ipv6Flowspec].repeat(300);
        let mut flows: Vec<Flow> = families.iter().map(|&it| random_flow(it, &mut rng)).collect();
        flows.sort();
        flows.dedup();
        let rules: Vec<_> =
            flows.iter().map(|&flow| Rule { flow, treatment: COUNT_ONLY }).collect();
        install(router, &rules);

        let packets: Vec<_> = families.iter().map(|&it| Packet::random(it, &mut rng)).collect();
        packets.iter().for_each(|packet| wire.send(packet));
        let count = |flow| packets.iter().filter(|packet| packet.matches(flow)).count() as u64;
        let expected: Vec<_> = flows.iter().map(count).collect();
        assert!(expected.iter().filter(|&&count| count > 0).count() > flows.len() / 2);
        for ((flow, expected), counted) in flows.iter().zip(expected).zip(statistics(router)) {
            assert_eq!(counted.matched.packets, expected, "{flow}");
        }
    });
}

#[test]
fn the_first_rule_decides_and_counters_outlast_changes() {
    in_namespace(|router| {
        let wire = start(router);
        let send = |port, count| (0..count).for_each(|_| wire.send(&Packet::udp_to(port)));
        let stop = Treatment::default();
        let mut rules = vec![
            rule("DPort:=1", stop),
            rule("DPort:=2", Treatment { packets_per_second: Some(1), ..stop }),
            rule("DPort:=3", COUNT_ONLY),
            rule("DPort:<=3", DROP),
        ];
        install(router, &rules);
        (1..=4).for_each(|port| send(port, 5));
        expect_counts(router, &[(5, 0), (5, 4), (5, 0), (5, 5)]);

        rules.drain(..2);
        install(router, &rules);
        send(1, 2);
        expect_counts(router, &[(5, 0), (7, 7)]);
        assert_eq!(nft("list ruleset").matches("chain ").count(), 4);

        router.kill(Node::Lc0);
        send(1, 1);
        router.restart(Node::Lc0);
        expect_counts(router, &[(5, 0), (8, 8)]);

        // A successor's RIB says nothing of the rules until its speaker has.
        router.become_active(Node::Rp1, 2, &[]);
        router.converge();
        send(1, 1);
        expect_counts(router, &[(5, 0), (9, 9)]);

        nft("flush ruleset");
        eventually("the rules are back", || nft("list ruleset").contains("goto list"));
        install(router, &[]);
        assert_eq!(nft("list ruleset"), "");

        install(router, &rules);
        router.kill(Node::Lc0);
        fib_agent::clean_up(router.state_dir.path()).unwrap();
        assert_eq!(nft("list ruleset"), "");
    });
}

#[test]
fn a_new_interface_is_filtered_and_the_loopback_is_not() {
    in_namespace(|router| {
        start(router);
        install(router, &[rule("DPort:=1", DROP)]);
        ip("link set lo up");
        let own = UdpSocket::bind("127.0.0.1:1").unwrap();
        own.send_to(b"", "127.0.0.1:1").unwrap();
        ip("link add eth3 up type veth peer name far3");
        ip("link set far3 up");
        eventually("eth3 is filtered", || nft("list ruleset").contains("eth3"));
        Wire::open("far3").send(&Packet::udp_to(1));
        expect_counts(router, &[(1, 1)]);
    });
}

#[test]
fn the_most_rules_fit_and_one_with_too_many_ranges_is_refused_alone() {
    in_namespace(|router| {
        let wire = start(router);
        let odd = |count: u32| (0..count).map(|n| format!("={}", 2 * n + 1)).collect::<Vec<_>>();
        let mut rules: Vec<_> =
            (0..MAX_INSTALLED).map(|n| rule(&format!("DPort:={}", 1000 + n), DROP)).collect();
        rules[0] = rule(&format!("DPort:{}", odd(60).join("|")), DROP);
        rules[1] = rule(&format!("DPort:{}", odd(46).join("|")), DROP);
        rules[2].treatment.bytes_per_second = Some(u64::MAX);
        install(router, &rules);
        [91, 3999].into_iter().for_each(|port| wire.send(&Packet::udp_to(port)));

        let outcomes = outcomes(router);
        let is_hit = |it: &Outcome| matches!(it, Outcome::Installed(it) if it.dropped.packets == 1);
        assert!(is_hit(&outcomes[1].1) && is_hit(&outcomes[MAX_INSTALLED - 1].1));
        let refused = outcomes.iter().filter(|(_, it)| matches!(it, Outcome::Refused(_)));
        assert!(refused.map(|(rule, _)| rule).eq(&rules[..1]));
    });
}
