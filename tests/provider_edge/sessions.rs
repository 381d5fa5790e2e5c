//! Sessions in VRFs that share their addresses and ports, through switchovers and an upgrade.

use std::fs;
use std::io::Write;
use std::sync::mpsc::channel;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use lab::{Fate, Lab, PeerPlan, ROUTER_AS, Table, Transport, eventually, keyword};
use nix::sys::signal::Signal;

use crate::common::*;

const FEED_AS: u32 = 64496;
const SINK_AS: u32 = 64497;
/// Each is also its sessions' password.
const VRFS: [&str; 2] = ["red", "blue"];

/// In each VRF a feed dials and a sink is dialled. The default VRF has a feed too.
fn twins() -> Result<Lab> {
    let transport = Transport { one_port: true, ..Transport::PLAIN };
    let peer = |name: &str, asn, like| {
        PeerPlan::speaker(name, asn).dual_stack().addressed_like(like).transport(transport)
    };
    let mut plan = plan().peer(peer("feed", FEED_AS, 1).password("default"));
    for (name, number) in VRFS.into_iter().zip(1..) {
        let feed = peer(&format!("{name}-feed"), FEED_AS, 1);
        let sink = peer(&format!("{name}-sink"), SINK_AS, 2).listening();
        let sink = sink.transport(Transport { cable: true, ..transport });
        let ports = [2 * number, 2 * number + 1].map(|port| format!("eth{port}"));
        plan = plan
            .peer(feed.password(name).unconfigured())
            .peer(sink.password(name).unconfigured())
            .configure(&vrf(name, number, &[&ports[0], &ports[1]]))
            .configure(&neighbors(name, 1, FEED_AS, "passive-only"))
            .configure(&neighbors(name, 2, SINK_AS, "active-only"));
    }
    plan.start()
}

fn neighbors(vrf: &str, link: u8, asn: u32, open_mode: &str) -> String {
    let addresses = [format!("198.18.{link}.2"), format!("2001:db8:0:{link}::2")];
    let neighbor = |(address, family)| {
        format!(
            "  neighbor {address}
   remote-as {asn}
   timers 1 3
   advertisement-interval 0
   password clear {vrf}
   session-open-mode {open_mode}
   address-family {family} unicast
    route-policy PASS in
    route-policy PASS out
"
        )
    };
    addresses.into_iter().zip(Family::UNICAST.map(keyword)).map(neighbor).collect()
}

/// The router's sockets must be alike but for their VRFs. Each must have one TCP-MD5 key, or else
/// a key chain could not replace it.
fn expect_shared_endpoints(lab: &Lab) -> Result<()> {
    let sockets = lab.router_host().run("ss", &["-HtinO", "state", "established"])?;
    let sharers = |local_port: &str, peer: &str| {
        let is_one = |line: &&str| {
            let words: Vec<_> = line.split_whitespace().collect();
            let keys = words.iter().find(|word| word.starts_with("md5keys:"));
            words.windows(2).any(|ends| ends[0].ends_with(local_port) && ends[1] == peer)
                && keys.is_some_and(|keys| !keys.contains(','))
        };
        sockets.lines().filter(is_one).count()
    };
    let accepted = ["198.18.1.2:40000", "[2001:db8:0:1::2]:40000"].map(|it| sharers(":179", it));
    let dialled = ["198.18.2.2:179", "[2001:db8:0:2::2]:179"].map(|it| sharers(":40000", it));
    ensure!(accepted == [3, 3] && dialled == [2, 2], "{sockets}");
    Ok(())
}

/// Each feed sends the same prefixes with a path of its own, which only its VRF's sink may get.
fn expect_flow(lab: &Lab, round: u32, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
    let table = |number: u32| Table::generate(60, 1).via(&[100_000 + 10 * round + number]);
    for (vrf, number) in VRFS.into_iter().zip(0..) {
        lab.speaker(&format!("{vrf}-feed")).announce(&table(number));
    }
    meanwhile()?;
    for (vrf, number) in VRFS.into_iter().zip(0..) {
        let relayed = table(number).via(&[ROUTER_AS, FEED_AS]);
        let relayed =
            relayed.with(|it| (it.communities, it.large_communities) = Default::default());
        lab.peer(&format!("{vrf}-sink")).expect_routes(&relayed)?;
    }
    lab.peer("feed").expect_routes(&Table::default())?;
    lab.expect_no_session_reset()
}

/// The sinks hear nothing until the active is dead. Its successor must repeat all that was lost
/// within the hold time, which the kernel alone would not do.
fn kill_amid_lost_output(lab: &Lab, round: u32) -> Result<()> {
    let speaker = lab.router().active_speaker()?;
    let cables = VRFS.map(|vrf| lab.peer(&format!("{vrf}-sink")).cable());
    let losses = cables.map(|cable| {
        let (report, losses) = channel();
        cable.set_rule(move |segment| {
            if segment.from_router && segment.tcp.payload().len() > 19 {
                let _ = report.send(());
                return Fate::Lose;
            }
            Fate::Pass
        });
        losses
    });
    expect_flow(lab, round, || {
        for loss in &losses {
            loss.recv_timeout(Duration::from_secs(60)).context("no UPDATE was sent")?;
        }
        speaker.signal(Signal::SIGKILL)?;
        cables.iter().for_each(|cable| cable.set_rule(|_| Fate::Pass));
        lab.router().expect_takeover_from(&speaker).map(drop)
    })
}

fn upgrade(lab: &Lab) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let other_build = folder.path().join("holdfast");
    fs::copy(HOLDFAST, &other_build)?;
    fs::File::options().append(true).open(&other_build)?.write_all(b"other")?;
    lab.router().upgrade(&other_build)
}

#[test]
fn the_same_connection_in_three_vrfs_outlasts_kills_and_an_upgrade() -> Result<()> {
    let lab = twins()?;
    eventually(|| expect_shared_endpoints(&lab))?;
    expect_flow(&lab, 0, || Ok(()))?;
    kill_amid_lost_output(&lab, 1)?;
    kill_amid_lost_output(&lab, 2)?;
    expect_flow(&lab, 3, || upgrade(&lab))?;
    expect_flow(&lab, 4, || Ok(()))?;
    expect_shared_endpoints(&lab)?;
    ensure!(!lab.router().log()?.contains("%IP-TCP-"), "a socket has had trouble");
    Ok(())
}
