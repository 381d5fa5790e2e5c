//! Connections in awkward states survive a SIGKILL of the active speaker.
//!
//! The kill comes from within the cable, at a segment that shows the state in question.

use std::collections::{HashMap, HashSet};
use std::sync::mpsc::channel;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bgp_wire::{Announcer, AsWidth, Attributes, Community, Family};
use ipnet::{IpNet, Ipv4Net};
use lab::{Fate, Group, Lab, PeerPlan, Plan, ROUTER_AS, Segment, Table, Transport, eventually};
use nix::sys::signal::Signal;

use crate::common::*;

const WATCHED: Transport = Transport { cable: true, ..Transport::PLAIN };
const PASSWORD: &str = "open-sesame";
/// For scenarios that hold a session up on purpose.
const LONG_HOLD_TIME: u16 = 180;

fn plan(feed: PeerPlan, sink: PeerPlan) -> Plan {
    Plan::new(holdfast()).printing_logs().installs_routes(false).peer(feed).peer(sink)
}

fn dialling_sink() -> PeerPlan {
    PeerPlan::speaker("sink", SINK_AS).dual_stack()
}

fn pass(_: &Segment<'_>) -> Fate {
    Fate::Pass
}

fn is_output(segment: &Segment<'_>) -> bool {
    segment.from_router && segment.has_data()
}

/// Calls `provoke` until the cable of `peer` carries a segment that `is_the_moment`. That segment
/// is lost, and the active speaker is killed before the next. The rest have their `fate`.
fn kill_at(
    lab: &Lab,
    peer: &str,
    mut is_the_moment: impl FnMut(&Segment<'_>) -> bool + Send + 'static,
    mut fate: impl FnMut(&Segment<'_>) -> Fate + Send + 'static,
    mut provoke: impl FnMut(),
) -> Result<()> {
    lab.router().wait_for_nsr()?;
    let speaker = lab.router().active_speaker()?;
    let (mut victim, (report, killed)) = (Some(speaker.clone()), channel());
    lab.peer(peer).cable().set_rule(move |segment| {
        let Some(victim) = victim.take_if(|_| is_the_moment(segment)) else { return fate(segment) };
        let _ = report.send(victim.signal(Signal::SIGKILL));
        Fate::Lose
    });
    eventually(|| {
        provoke();
        killed.recv_timeout(Duration::from_millis(50)).context("the moment has not come")?
    })?;
    lab.router().expect_takeover_from(&speaker).map(drop)
}

/// Routes with a path that they have not had reach `peer`, and no session has been reset.
fn expect_flow(lab: &Lab, table: &Table, peer: &str) -> Result<()> {
    let table = table.via(&[fastrand::u32(100_000..1_000_000)]);
    lab.speaker("feed").announce(&table);
    // A reset is reported at once, and not after a wait for routes that cannot come.
    eventually(|| match lab.expect_no_session_reset() {
        Ok(()) => {
            let difference = lab.peer(peer).compare(&relayed(&table))?;
            ensure!(difference.is_none(), "{peer}: {difference}");
            Ok(Ok(()))
        }
        reset => Ok(reset),
    })??;
    lab.expect_no_session_reset()
}

/// Announces `table` with another path at each call.
fn flapping<'a>(lab: &'a Lab, table: &'a Table) -> impl FnMut() {
    let mut round = 0;
    move || {
        round += 1;
        lab.speaker("feed").announce(&table.via(&[round]));
    }
}

/// For each family, kills the speaker with output to `peer` in flight that `is_special`.
fn kill_amid_output(
    lab: &Lab,
    peer: &str,
    is_special: fn(&Segment<'_>) -> bool,
    fate: impl FnMut(&Segment<'_>) -> Fate + Clone + Send + 'static,
) -> Result<()> {
    let table = Table::generate(3_000, 1);
    for family in Family::UNICAST {
        let is_the_moment = move |it: &Segment<'_>| {
            is_output(it) && it.tcp.payload().len() > 100 && it.family == family && is_special(it)
        };
        kill_at(lab, peer, is_the_moment, fate.clone(), flapping(lab, &table))?;
        expect_flow(lab, &table, peer)?;
    }
    Ok(())
}

fn is_signed(segment: &Segment<'_>) -> bool {
    segment.tcp.options().windows(2).any(|it| it == [19, 18])
}

#[test]
fn signed_sessions_survive() -> Result<()> {
    let _turn = share_machine();
    let signed = |peer: PeerPlan| peer.dual_stack().password(PASSWORD).transport(WATCHED);
    let lab = plan(signed(feed()), signed(sink()))
        .peer(signed(PeerPlan::bird("bird", BIRD_AS)))
        .peer(signed(PeerPlan::frr("frr", FRR_AS).listening()))
        .start()?;
    ["sink", "bird", "frr"].iter().try_for_each(|it| kill_amid_output(&lab, it, is_signed, pass))
}

/// Commits `line` for every neighbour, after which their new connections must keep failing.
fn expect_lockout(lab: &Lab, line: &str) -> Result<()> {
    for peer in lab.peers() {
        for address in Family::UNICAST.map(|family| peer.link.peer_address(family)) {
            lab.router().commit(&format!("router bgp {ROUTER_AS}\nneighbor {address}\n{line}"))?;
        }
    }
    for peer in lab.peers() {
        let (report, attempts) = channel();
        peer.cable().set_rule(move |segment| {
            if segment.tcp.syn() && !segment.tcp.ack() {
                let _ = report.send(segment.family);
            }
            Fate::Pass
        });
        let mut seen = Vec::new();
        eventually(|| {
            seen.extend(attempts.try_iter());
            let tried_twice = |family| seen.iter().filter(|&&it| it == family).count() >= 2;
            ensure!(Family::UNICAST.into_iter().all(tried_twice), "nobody dials: {seen:?}");
            Ok(())
        })?;
        let sessions = peer.sessions()?;
        ensure!(sessions.iter().all(|it| !it.established && it.resets == 1), "{sessions:?}");
    }
    let neighbors = lab.router().show("show bgp neighbors")?;
    for neighbor in neighbors["neighbors"].as_array().context("no neighbours")? {
        ensure!(neighbor["state"] != "Established" && neighbor["connections_established"] == 1);
    }
    Ok(())
}

#[test]
fn a_wrong_password_keeps_sessions_down_and_stays_out_of_the_log() -> Result<()> {
    let _turn = share_machine();
    let signed = |peer: PeerPlan| peer.password(PASSWORD).transport(WATCHED);
    let lab = plan(signed(feed()), signed(sink())).start()?;
    expect_lockout(&lab, "password clear open-barley")?;
    assert!(!lab.router().log()?.contains("open-"));
    Ok(())
}

#[test]
fn sessions_with_ttl_security_survive() -> Result<()> {
    let _turn = share_machine();
    let guarded = Transport { ttl_security: true, ..WATCHED };
    let lab = plan(feed().transport(guarded), sink().transport(guarded)).start()?;
    kill_amid_output(&lab, "sink", |segment| segment.ttl == 255, pass)
}

#[test]
fn ttl_security_keeps_out_a_peer_whose_ttl_is_too_low() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed().transport(WATCHED), sink().transport(WATCHED)).start()?;
    expect_lockout(&lab, "ttl-security")
}

fn closes_window(segment: &Segment<'_>) -> bool {
    segment.tcp.window_size() == 0 && !segment.tcp.rst()
}

#[test]
fn a_peer_that_has_stopped_reading_misses_nothing() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed(), sink().transport(WATCHED)).hold_time(LONG_HOLD_TIME).start()?;
    let table = Table::generate(20_000, 1);
    lab.speaker("sink").set_reading(false);
    let is_the_moment = |it: &Segment<'_>| !it.from_router && closes_window(it);
    kill_at(&lab, "sink", is_the_moment, pass, flapping(&lab, &table))?;
    // The window is still shut for the next speaker, and the one after it.
    lab.router().kill_active_speaker()?;
    lab.speaker("sink").set_reading(true);
    expect_flow(&lab, &table, "sink")
}

/// So many /24s with one set of attributes.
fn block(routes: u32, attributes: Attributes) -> Table {
    let prefix =
        |at: u32| IpNet::new_assert(std::net::Ipv4Addr::from((20 << 24) + (at << 8)).into(), 24);
    Table { groups: vec![Group { attributes, prefixes: (0..routes).map(prefix).collect() }] }
}

#[test]
fn input_that_the_speaker_is_pushing_back_is_not_lost() -> Result<()> {
    let _turn = take_machine();
    let lab = plan(feed().transport(WATCHED), sink()).hold_time(LONG_HOLD_TIME).start()?;
    // Under a long policy, dense UPDATEs arrive faster than they can be worked off.
    let test = |at| format!("if destination in (30.{at}.0.0/16 le 24) then\ndrop\nendif\n");
    let tests: String = (0..30).map(test).collect();
    let address = lab.peer("feed").link.peer_address(Family::Ipv4Unicast);
    lab.router().commit(&format!(
        "route-policy LONG\n{tests}pass\nend-policy\nrouter bgp {ROUTER_AS}\nneighbor {address}
         address-family ipv4 unicast\nroute-policy LONG in"
    ))?;
    let table = block(100_000, Attributes::default());
    let mut flap = flapping(&lab, &table);
    let is_the_moment = |it: &Segment<'_>| it.from_router && closes_window(it);
    let flood = || {
        if lab.speaker("feed").backlog() == 0 {
            (0..4).for_each(|_| flap());
        }
    };
    kill_at(&lab, "feed", is_the_moment, pass, flood)?;
    expect_flow(&lab, &table, "sink")
}

/// Attributes that make an UPDATE three segments long.
fn bulky() -> Attributes {
    Attributes { communities: (1..900).map(Community).collect(), ..Attributes::default() }
}

#[test]
fn a_message_that_is_half_received_is_finished() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed(), sink()).hold_time(LONG_HOLD_TIME).start()?;
    let (table, family) = (Table::of(&["20.0.0.0/24"], "7")?, Family::Ipv4Unicast);
    let (mut attributes, mut message) = (Vec::new(), Vec::new());
    table.via(&[FEED_AS]).groups[0].attributes.encode(AsWidth::FourBytes, &mut attributes);
    let next_hop = lab.peer("feed").link.peer_address(family).into();
    let prefix: Ipv4Net = "20.0.0.0/24".parse()?;
    Announcer { attributes: &attributes, next_hop }.encode([prefix], &mut message);

    // One cut is inside the header, and one inside the body.
    for (start, end) in [(0, 10), (10, 30)] {
        lab.speaker("feed").send_raw(family, &message[start..end])?;
        eventually(|| {
            let sessions = lab.router().show("show bgp sessions")?;
            ensure!(sessions["sessions"][0]["input_queue_bytes"] == end, "{sessions}");
            Ok(())
        })?;
        lab.router().kill_active_speaker()?;
    }
    lab.speaker("feed").send_raw(family, &message[30..])?;
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()
}

#[test]
fn a_message_that_is_half_sent_is_finished() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed(), sink().transport(WATCHED)).start()?;
    let table = block(1, bulky());
    let mut announce = Some(|| lab.speaker("feed").announce(&table));
    // The first segment, which starts with the marker, has passed. The second is lost.
    let is_the_moment =
        |it: &Segment<'_>| is_output(it) && !it.tcp.payload().starts_with(&[0xff; 16]);
    kill_at(&lab, "sink", is_the_moment, pass, || announce.take().into_iter().for_each(|it| it()))?;
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()
}

#[test]
fn sequence_numbers_may_wrap_in_the_middle_of_a_takeover() -> Result<()> {
    let _turn = take_machine();
    let near_wrap = Transport { near_wrap: true, ..WATCHED };
    let sink = PeerPlan::speaker("sink", SINK_AS).transport(near_wrap);
    let feed = PeerPlan::speaker("feed", FEED_AS).feed_only().transport(near_wrap);
    let lab = plan(feed, sink).start()?;
    // Each route has an UPDATE of its own, for a megabyte in all.
    let tagged = |(tag, prefix)| {
        let mut attributes = bulky();
        attributes.communities.push(Community(tag));
        Group { attributes, prefixes: vec![prefix] }
    };
    let table =
        Table { groups: (1000..).zip(block(300, bulky()).prefixes()).map(tagged).collect() };

    for (peer, from_router) in [("feed", false), ("sink", true)] {
        let wraps = move |it: &Segment<'_>| {
            it.from_router == from_router && it.end() < it.tcp.sequence_number()
        };
        kill_at(&lab, peer, wraps, pass, flapping(&lab, &table))?;
        expect_flow(&lab, &table, "sink")?;
    }
    lab.router().kill_active_speaker()?;
    expect_flow(&lab, &table, "sink")
}

#[test]
fn sessions_survive_on_a_link_that_loses_one_segment_in_twenty() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed().transport(WATCHED), sink().transport(WATCHED)).start()?;
    let mut count = 0u32;
    let lossy = move |_: &Segment<'_>| {
        count += 1;
        if count.is_multiple_of(20) { Fate::Lose } else { Fate::Pass }
    };
    lab.peer("feed").cable().set_rule(lossy);
    kill_amid_output(&lab, "sink", |_| true, lossy)
}

#[test]
fn sessions_survive_on_a_link_with_a_round_trip_of_100_ms() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed().transport(WATCHED), dialling_sink().transport(WATCHED)).start()?;
    let slow = |_: &Segment<'_>| Fate::Delay(Duration::from_millis(50));
    lab.peer("feed").cable().set_rule(slow);
    kill_amid_output(&lab, "sink", |_| true, slow)
}

#[test]
fn sessions_survive_on_a_link_with_a_small_mtu() -> Result<()> {
    let _turn = share_machine();
    let narrow = Transport { mtu: Some(296), ..WATCHED };
    let sink = PeerPlan::speaker("sink", SINK_AS).password(PASSWORD).transport(narrow);
    let lab = plan(feed(), sink).start()?;
    let table = Table::generate_family(Family::Ipv4Unicast, 3_000, 1);
    let fills_the_link = |it: &Segment<'_>| is_output(it) && it.tcp.slice().len() == 296 - 20;
    kill_at(&lab, "sink", fills_the_link, pass, flapping(&lab, &table))?;
    expect_flow(&lab, &table, "sink")
}

const BARE: Transport = Transport { tcp_options: false, ..WATCHED };

#[test]
fn peers_without_sack_timestamps_or_window_scaling_survive() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed().transport(BARE), sink().transport(BARE)).start()?;
    kill_amid_output(&lab, "sink", |segment| segment.tcp.options().is_empty(), pass)
}

/// With no round trip measured, the kernel alone would wait a whole hold time to repeat it.
#[test]
fn the_first_new_segment_after_a_takeover_may_be_lost() -> Result<()> {
    let _turn = share_machine();
    let lab = plan(feed(), sink().transport(BARE)).start()?;
    let (report, losses) = channel();
    let mut to_lose = HashSet::new();
    let mut last_ends = HashMap::new();
    let speaker = lab.router().active_speaker()?;
    let mut victim = Some(speaker.clone());
    lab.peer("sink").cable().set_rule(move |segment| {
        if !is_output(segment) {
            return Fate::Pass;
        }
        let is_new = last_ends.get(&segment.family) == Some(&segment.tcp.sequence_number());
        if is_new || !last_ends.contains_key(&segment.family) {
            last_ends.insert(segment.family, segment.end());
        }
        if is_new && to_lose.remove(&segment.family) {
            let _ = report.send(());
            return Fate::Lose;
        }
        if let Some(victim) = victim.take_if(|_| last_ends.len() == Family::UNICAST.len()) {
            victim.signal(Signal::SIGKILL).expect("the speaker is running");
            to_lose.extend(Family::UNICAST);
        }
        Fate::Pass
    });
    Family::UNICAST.iter().try_for_each(|_| losses.recv_timeout(Duration::from_secs(60)))?;
    lab.router().expect_takeover_from(&speaker)?;
    expect_flow(&lab, &Table::generate(10, 1), "sink")
}
