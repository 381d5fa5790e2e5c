//! The lab itself, with BIRD and FRR as the router: its witnesses agree, and they see faults.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use bgp_wire::{ErrorKind, Family, Notification, PORT};
use lab::{Disturbances, Lab, PeerPlan, Router, Table, eventually};
use nix::sys::signal::{Signal, kill};

use crate::common::*;

fn signal_router(lab: &Lab, signal: Signal) -> Result<()> {
    lab.router_host().processes()?.into_iter().try_for_each(|pid| Ok(kill(pid, signal)?))
}

fn every_witness_agrees(router: Router) -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(router)
        .peer(PeerPlan::bird("bird", BIRD_AS).dual_stack())
        .peer(PeerPlan::frr("frr", FRR_AS).dual_stack().listening())
        .peer(PeerPlan::speaker("old", 64501).dual_stack().two_byte_as())
        .start()?;
    let (table, own_routes) = (Table::generate(5_000, 1), lab.peer("feed").own_routes());
    let everything = table.clone().and(&own_routes);
    lab.speaker("feed").announce(&everything);
    lab.peer("sink").expect_routes(&relayed(&everything))?;
    let churn = lab.speaker("feed").churn(table.clone(), 1);
    let pings = Family::UNICAST.map(|family| lab.ping("bird", "feed", family));
    let enough = lab.speaker("sink").updates_received() + 1_000;
    eventually(|| {
        ensure!(lab.speaker("sink").updates_received() > enough, "the churn does not arrive");
        Ok(())
    })?;
    let churned = churn.stop().and(&own_routes);

    for name in ["sink", "bird", "frr", "old"] {
        lab.peer(name).expect_routes(&relayed(&churned))?;
        let stale = lab.peer(name).compare(&relayed(&table))?;
        assert!(stale.missing > 0 && stale.altered > 0 && stale.unexpected == 2, "{name}: {stale}");
    }
    lab.kernel().expect_routes(&churned, lab.peer("feed").link)?;
    assert!(lab.kernel().compare(&churned, lab.peer("sink").link)?.altered == churned.len());
    pings.into_iter().try_for_each(|ping| ping?.expect_no_loss())?;
    lab.expect_no_session_reset()?;

    signal_router(&lab, Signal::SIGKILL)?;
    for peer in lab.peers() {
        eventually(|| {
            ensure!(peer.resets()? == 2, "{} has not counted both resets", peer.name);
            ensure!(peer.disturbances()?.total() >= 2, "{} saw nothing on the wire", peer.name);
            Ok(())
        })?;
        peer.expect_routes(&Table::default())?;
    }
    Ok(())
}

#[test]
fn every_witness_agrees_about_bird() -> Result<()> {
    every_witness_agrees(Router::Bird)
}

#[test]
fn every_witness_agrees_about_frr() -> Result<()> {
    every_witness_agrees(Router::Frr)
}

#[test]
fn a_notification_is_seen_and_the_speaker_comes_back_with_its_routes() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(Router::Bird).start()?;
    let (feed, table) = (lab.peer("feed"), Table::generate(1_000, 2));
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    for family in Family::UNICAST {
        lab.speaker("feed").send_raw(family, &[0; 19])?;
    }
    eventually(|| {
        ensure!(feed.sessions()?.iter().all(|it| it.established && it.notifications == 1));
        ensure!(feed.disturbances()?.notification >= 2);
        Ok(())
    })?;
    assert!(lab.expect_no_session_reset().is_err());
    lab.peer("sink").expect_routes(&relayed(&table))
}

#[test]
fn the_wire_watcher_tells_each_kind_of_segment() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(Router::Bird).start()?;
    let peer = lab.peer("feed");
    let mut expected = Disturbances::default();
    let expect = |expected| {
        eventually(|| {
            ensure!(peer.disturbances()? == expected, "{} is wrong", peer.disturbances()?);
            Ok(())
        })
    };
    for family in Family::UNICAST {
        let closed_port = (peer.link.router_address(family), 7);
        assert!(peer.host.enter(|| TcpStream::connect(closed_port)).is_err());
        expect(expected).context("a RST on another port does not count")?;

        let address = (peer.link.peer_address(family), PORT);
        let listener = peer.host.enter(|| TcpListener::bind(address))?;
        let connect = || -> Result<_> {
            Ok((lab.router_host().enter(|| TcpStream::connect(address))?, listener.accept()?.0))
        };
        let (mut near, _far) = connect()?;
        let mut bytes = vec![1; 100];
        Notification::from(ErrorKind::HOLD_TIMER_EXPIRED).encode(&mut bytes);
        near.write_all(&bytes)?;
        drop(near);
        (expected.notification, expected.fin) = (expected.notification + 1, expected.fin + 1);
        expect(expected)?;

        // To close a socket that has unread bytes is to reset its connection.
        let (near, mut far) = connect()?;
        far.write_all(&[1])?;
        near.peek(&mut [0])?;
        drop(near);
        expected.rst += 1;
        expect(expected)?;
    }
    Ok(())
}

#[test]
fn a_frozen_router_runs_the_hold_timer_out() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(Router::Bird).start()?;
    lab.speaker("sink").start_stopwatch();
    signal_router(&lab, Signal::SIGSTOP)?;
    eventually(|| {
        let sessions = lab.peer("sink").sessions()?;
        ensure!(sessions[0].last_error.as_deref() == Some("the hold timer expired"));
        Ok(())
    })?;
    assert!(lab.speaker("sink").longest_silence(Family::Ipv4Unicast).unwrap().as_secs() >= 1);
    Ok(())
}

#[test]
fn pings_are_lost_while_their_route_is_gone() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(Router::Bird).start()?;
    let feed = lab.peer("feed");
    lab.speaker("feed").announce(&feed.own_routes());
    let ping = lab.ping("sink", "feed", Family::Ipv4Unicast)?;
    let unroutable = || -> Result<_> {
        let counters = lab.router_host().run("cat", &["/proc/net/netstat"])?;
        let values = counters.lines().filter_map(|line| line.strip_prefix("IpExt: ")).nth(1);
        Ok(values.and_then(|values| values.split(' ').next()).map(str::to_owned))
    };
    let before = unroutable()?;
    lab.speaker("feed").withdraw(&feed.own_routes());
    eventually(|| {
        ensure!(unroutable()? != before, "the router drops nothing");
        Ok(())
    })?;
    assert!(ping.stop()?.lost > 0);
    Ok(())
}

#[test]
fn a_killed_lab_leaves_no_process() -> Result<()> {
    let _turn = share_machine();
    let mut bench = Command::new(HOLDFAST)
        .args(["bench", "--routers=frr", "--workloads=one-feed", "--routes=10", "--runs=200"])
        .stderr(Stdio::piped())
        .spawn()?;
    let first_line = BufReader::new(bench.stderr.as_mut().unwrap()).lines().next().unwrap()?;
    assert!(first_line.contains("run 1"), "{first_line}");
    let namespace = std::fs::read_link(format!("/proc/{}/ns/pid_for_children", bench.id()))?;
    let inhabitants = || -> Result<usize> {
        let namespaces = std::fs::read_dir("/proc")?.flatten().map(|it| it.path().join("ns/pid"));
        Ok(namespaces.filter(|link| link.read_link().is_ok_and(|it| it == namespace)).count())
    };
    eventually(|| {
        ensure!(inhabitants()? > 3, "FRR is not running");
        Ok(())
    })?;
    bench.kill()?;
    bench.wait()?;
    eventually(|| {
        ensure!(inhabitants()? == 0, "processes are left");
        Ok(())
    })
}
