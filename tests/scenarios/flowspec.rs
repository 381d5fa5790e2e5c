//! Flowspec with BIRD and GoBGP: rules go from each to the other and from us to both, and real
//! packets obey them.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bgp_wire::Family;
use lab::{Lab, PeerPlan, Plan, ROUTER_AS, eventually};

use crate::common::*;

/// BIRD's far networks, by `$N`: the IP version.
const VICTIMS: [(&str, &str); 2] = [("4", "198.19.1.0/24"), ("6", "2001:db8:1:1::/64")];
const FREE: u16 = 1000;
/// The ports that BIRD, GoBGP and we have dropped.
const DROPPED: [u16; 3] = [1001, 1002, 1003];
/// GoBGP holds it to 1000 bytes a second.
const LIMITED: u16 = 1004;

const BIRDS_RULES: &str = "protocol static rules$N {
  flow$N { table flows$N; };
  route flow$N { dst $VICTIM; dport 1001; } { bgp_ext_community.add((generic, 0x80060000, 0)); };
}
";

const OUR_RULES: &str = "class-map type traffic match-all IPV$N
 match destination-address ipv$N $VICTIM
 match protocol udp
 match destination-port 1003
 end-class-map
policy-map type pbr IPV$N
 class type traffic IPV$N
  drop
 end-policy-map
flowspec
 local-install interface-all
 address-family ipv$N
  service-policy type pbr IPV$N
root
";

fn for_both(text: &str) -> [String; 2] {
    VICTIMS.map(|(version, victim)| text.replace("$N", version).replace("$VICTIM", victim))
}

/// How many of `count` packets of 500 bytes get from GoBGP's host to a port behind BIRD.
fn delivered(lab: &Lab, family: Family, port: u16, count: usize) -> Result<usize> {
    let (bird, gobgp) = (lab.peer("bird"), lab.peer("gobgp"));
    let victim = bird.link.far_address(family);
    let [sink, marks] = [port, 0].map(|port| bird.host.enter(|| UdpSocket::bind((victim, port))));
    let (sink, marks) = (sink?, marks?);
    let source = gobgp.host.enter(|| UdpSocket::bind((gobgp.link.peer_address(family), 0)))?;
    (0..count).try_for_each(|_| source.send_to(&[0; 500], (victim, port)).map(drop))?;
    // Once a packet that no rule matches has arrived, so have those ahead of it.
    source.send_to(&[], marks.local_addr()?)?;
    marks.set_read_timeout(Some(Duration::from_secs(1)))?;
    marks.recv(&mut [])?;
    sink.set_nonblocking(true)?;
    Ok(std::iter::from_fn(|| sink.recv(&mut []).ok()).count())
}

fn expect_delivery(lab: &Lab, port: u16, expected: usize) -> Result<()> {
    Family::UNICAST.into_iter().try_for_each(|family| {
        let count = delivered(lab, family, port, 3)?;
        ensure!(count == expected, "{count} packets of {family} have reached port {port}");
        Ok(())
    })
}

fn expect_enforcement(lab: &Lab) -> Result<()> {
    expect_delivery(lab, FREE, 3)?;
    DROPPED.into_iter().try_for_each(|port| expect_delivery(lab, port, 0))
}

fn expect_limit(lab: &Lab) -> Result<()> {
    Family::UNICAST.into_iter().try_for_each(|family| {
        eventually(|| {
            let start = Instant::now();
            let count = delivered(lab, family, LIMITED, 50)?;
            let most = 5 + (2.0 * start.elapsed().as_secs_f32()) as usize;
            ensure!(
                (1..=most).contains(&count),
                "{count} packets of {family} have passed the limit"
            );
            Ok(())
        })
    })
}

fn expect_peers_to_have_the_rules(lab: &Lab) -> Result<()> {
    let questions = for_both("show route table flows$N all where source = RTS_BGP");
    for question in questions {
        let answer = lab.daemon("bird").client(&question)?;
        let wanted = ["dport 1002;", "dport 1003;", "dport 1004;", "0x80060000, 0x447a0000"];
        ensure!(wanted.iter().all(|it| answer.contains(it)), "BIRD has {answer}");
    }
    for question in for_both("global rib -a ipv$N-flowspec") {
        let answer = lab.daemon("gobgp").client(&question)?;
        let drops = |port| answer.lines().any(|it| it.contains(port) && it.contains("discard"));
        ensure!(drops("==1001") && drops("==1003"), "GoBGP has {answer}");
    }
    Ok(())
}

#[test]
fn rules_from_bird_gobgp_and_ourselves_spread_and_are_enforced() -> Result<()> {
    let _turn = share_machine();
    let bird = PeerPlan::bird("bird", BIRD_AS).global(&for_both(BIRDS_RULES).concat());
    let lab = Plan::new(holdfast())
        .printing_logs()
        .peer(bird.dual_stack().also(&Family::FLOWSPEC))
        .peer(PeerPlan::gobgp("gobgp", ROUTER_AS).dual_stack().also(&Family::FLOWSPEC))
        .start()?;
    let (router, bird, gobgp) = (lab.router(), lab.peer("bird"), lab.daemon("gobgp"));
    let rule_count = |count: usize| {
        eventually(|| {
            let shown = router.show("show flowspec afi-all")?;
            let rules = shown["rules"].as_array().into_iter().flatten();
            ensure!(rules.filter(|it| it["installed"] == true).count() == count, "{shown}");
            Ok(())
        })
    };
    router.commit(&for_both(OUR_RULES).concat())?;
    for rest in ["1002 then discard", "1004 then rate-limit 1000 redirect 64500:1"] {
        let line = "global rib -a ipv$N-flowspec add match destination $VICTIM destination-port";
        for_both(&format!("{line} {rest}")).iter().try_for_each(|it| gobgp.client(it).map(drop))?;
    }
    // BIRD's own rules wait for its routes.
    rule_count(6)?;
    eventually(|| {
        let shown = router.cli(&["show bgp ipv4 flowspec"])?;
        let valid = |flow| shown.lines().find(|it| it.contains(flow)).map(|it| it.starts_with('*'));
        ensure!(["=1001", "=1002"].map(valid) == [Some(false), Some(true)], "{shown}");
        Ok(())
    })?;
    let shown = router.cli(&["show bgp ipv6 flowspec 2001:db8:1:1::7"])?;
    let counts = ["entry for Dest:", "(fails validation)", "FLOWSPEC Traffic-rate: 0 bps"];
    ensure!(counts.map(|it| shown.matches(it).count()) == [4, 1, 3], "{shown}");
    bird.announce(&bird.own_routes())?;
    rule_count(8)?;
    lab.kernel().expect_routes(&bird.own_routes(), bird.link)?;

    lab.check_across_switchover(|| {
        expect_enforcement(&lab)?;
        expect_limit(&lab)?;
        eventually(|| expect_peers_to_have_the_rules(&lab))
    })?;
    let shown = router.cli(&["show flowspec ipv4 detail"])?;
    let words: Vec<_> = shown.split_whitespace().collect();
    for phrase in [
        "Flow :Dest:198.19.1.0/24,Proto:=17,DPort:=1003 Actions :Traffic-rate: 0 bps \
         (policy.IPV4.IPV4) Statistics (packets/bytes) Matched : 6/3168 Transmitted : 0/0",
        "Traffic-rate: 8000 bps",
        "Redirect: RT:64500:1 (not enforced)",
    ] {
        ensure!(words.join(" ").contains(phrase), "no '{phrase}' in {shown}");
    }

    for_both("disable rules$N")
        .iter()
        .try_for_each(|it| lab.daemon("bird").client(it).map(drop))?;
    rule_count(6)?;
    eventually(|| expect_delivery(&lab, DROPPED[0], 3))?;
    router.stop()?;
    ensure!(lab.router_host().run("nft", &["list", "ruleset"])?.is_empty(), "rules are left");
    Ok(())
}
