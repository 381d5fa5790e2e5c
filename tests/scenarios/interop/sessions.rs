//! The terms on which a session comes up.

use std::sync::mpsc;

use anyhow::{Result, ensure};
use bgp_wire::{Family, HEADER_LEN, LargeCommunity};
use lab::{Fate, Lab, PeerPlan, ROUTER_AS, Transport, eventually};

use super::round::around_a_switchover;
use super::{bird, frr, plan};
use crate::common::*;

/// Waits until the router turns each of a BIRD's sessions away once more, with this error.
pub fn expect_refusal(lab: &Lab, name: &str, error: &str) -> Result<()> {
    let (before, error) = (lab.peer(name).sessions()?, format!("Received: {error}"));
    eventually(|| {
        for (now, before) in lab.peer(name).sessions()?.iter().zip(&before) {
            let is_new = now.notifications > before.notifications;
            ensure!(is_new && now.last_error.as_ref() == Some(&error), "{name} has {now:?}");
        }
        Ok(())
    })
}

#[test]
fn sessions_run_between_loopbacks_and_keep_a_least_hold_time() -> Result<()> {
    let _turn = share_machine();
    let source = "update-source Loopback0";
    let far = bird("far", 64501).between_loopbacks().listening();
    let lab = plan()
        .peer(far.router_session(source).router_session("ebgp-multihop 2"))
        .peer(
            frr("inside", ROUTER_AS)
                .between_loopbacks()
                .router_session(source)
                .router_session("ttl-security hops 2"),
        )
        .peer(bird("hasty", 64502).router_session("timers 10 30 10").starts_down())
        .peer(
            bird("patient", 64503)
                .session("ttl security on;")
                .router_session("timers 10 30 9\nttl-security"),
        )
        .start()?;
    around_a_switchover(&lab, |round| {
        round.announce("far", 1, "")?;
        round.announce("inside", 2, "7")?;
        round.expect("inside", 1, "as_path 64501")?;
        round.expect("far", 2, "as_path 64500 7")?;
        for (prefix, loopback) in round.prefixes(2).iter().zip(["198.18.0.1", "2001:db8::1"]) {
            lab.daemon("far").expect_path(&prefix.to_string(), &format!("next_hop {loopback}"))?;
        }
        expect_refusal(&lab, "hasty", "Unacceptable hold time")
    })
}

#[test]
fn a_peer_is_told_of_its_prefix_limit_and_stays_out_until_it_is_cleared() -> Result<()> {
    let _turn = share_machine();
    let greedy = bird("greedy", 64501).router_family("maximum-prefix 1");
    let lab = plan().peer(greedy).peer(bird("witness", BIRD_AS)).start()?;
    around_a_switchover(&lab, |round| {
        round.announce("greedy", 1, "")?;
        round.expect("witness", 1, "as_path 64500 64501")?;
        round.announce("greedy", 2, "")?;
        round.expect_none("witness", 1)?;
        let reason = "Received: Maximum number of prefixes reached";
        lab.daemon("greedy").expect_sessions_to_show(&[reason])?;
        [1, 2].into_iter().try_for_each(|network| round.withdraw("greedy", network))?;
        lab.router().cli(&["clear bgp as 64501"])?;
        lab.peer("greedy").forgive_resets()
    })
}

#[test]
fn long_messages_go_only_to_those_who_take_them() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .peer(bird("source", 64501).session("enable extended messages on;"))
        .peer(frr("long", 64502))
        .peer(bird("short", 64503))
        .start()?;
    let communities: Vec<_> = (0..400).map(|it| LargeCommunity([7, 7, it])).collect();
    let all: Vec<_> = communities.iter().map(ToString::to_string).collect();
    around_a_switchover(&lab, |round| {
        round.announce("source", 1, "")?;
        round.expect("short", 1, "as_path 64500 64501")?;
        let long = round.routes(1, "")?.with(|it| it.large_communities.extend(&communities));
        lab.daemon("source").announce(&long)?;
        round.expect("long", 1, &format!("large_community {}", all.join(" ")))?;
        round.expect_none("short", 1)
    })
}

/// A long host name makes BIRD's capabilities too long for the usual form (RFC 9072). Ours are
/// short, and go in the extended form on request.
#[test]
fn an_open_may_have_extended_parameters() -> Result<()> {
    let _turn = share_machine();
    let wordy = bird("wordy", BIRD_AS)
        .global(&format!("hostname \"{}\";", "a".repeat(250)))
        .session("advertise hostname on;")
        .router_session("capability extended-optional-parameters")
        .transport(Transport { cable: true, ..Transport::PLAIN });
    let lab = plan().peer(wordy).peer(feed()).start()?;
    around_a_switchover(&lab, |round| {
        let (report, reports) = mpsc::channel();
        lab.peer("wordy").cable().set_rule(move |segment| {
            if let Some([1, .., 255, 255]) = segment.tcp.payload().get(HEADER_LEN - 1..30) {
                let _ = report.send(segment.from_router);
            }
            Fate::Pass
        });
        lab.daemon("wordy").client(r#"restart "session*""#)?;
        let mut senders = Vec::new();
        eventually(|| {
            senders.extend(reports.try_iter());
            let sent = |from_router| senders.iter().filter(|&&it| it == from_router).count();
            ensure!(
                sent(false) >= 2 && sent(true) >= 2,
                "not each end has sent two extended OPENs"
            );
            Ok(())
        })?;
        lab.peer("wordy").forgive_resets()?;
        round.announce("feed", 1, "200000")?;
        round.expect("wordy", 1, "as_path 64500 64496 200000")
    })
}

#[test]
fn ipv4_routes_have_ipv6_next_hops_on_an_ipv6_session() -> Result<()> {
    let _turn = share_machine();
    let over_ipv6 = |peer: PeerPlan| peer.one_session_over(Family::Ipv6Unicast);
    let lab = plan()
        .peer(over_ipv6(bird("bird", BIRD_AS)))
        .peer(over_ipv6(frr("frr", FRR_AS)))
        .peer(bird("classic", 64501))
        .start()?;
    for name in ["bird", "frr", "classic"] {
        lab.daemon(name).announce(&lab.peer(name).own_routes())?;
    }
    around_a_switchover(&lab, |round| {
        for (network, from, to) in [(1, "bird", "frr"), (2, "frr", "bird")] {
            round.announce(from, network, "")?;
            round.expect("classic", network, "next_hop @router")?;
            let next_hop = lab.peer(to).link.router_address(Family::Ipv6Unicast);
            for prefix in round.prefixes(network) {
                lab.daemon(to).expect_path(&prefix.to_string(), &format!("next_hop {next_hop}"))?;
            }
            // It starts once an echo has come back.
            lab.ping("classic", from, Family::Ipv4Unicast)?;
        }
        Ok(())
    })
}
