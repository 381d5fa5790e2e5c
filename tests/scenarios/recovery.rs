//! What NSR does beyond a plain takeover: poison, double faults, the audit, and its commands.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bgp_wire::{Family, UnknownAttribute};
use lab::{Lab, PeerPlan, Ping, ROUTER_AS, Table, eventually};
use nix::sys::signal::{Signal, kill};
use serde_json::{Value, json};

use crate::common::*;

fn loaded(routes: usize) -> Result<(Lab, Table)> {
    let (lab, table) = (feed_and_sink(holdfast()).start()?, Table::generate(routes, 1));
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    Ok((lab, table))
}

fn standby_speaker(lab: &Lab) -> Result<lab::Process> {
    let is_standby = |it: &lab::Process| it.name == "bgp" && it.role.as_deref() == Some("standby");
    lab.router().processes()?.into_iter().find(is_standby).context("there is no standby")
}

/// Waits for `command` to show `expected` at a JSON pointer, and returns its whole answer.
fn expect_shown(lab: &Lab, command: &str, pointer: &str, expected: Value) -> Result<Value> {
    eventually(|| {
        let answer = lab.router().show(command)?;
        ensure!(
            answer.pointer(pointer) == Some(&expected),
            "{pointer} is not {expected}: {answer}"
        );
        Ok(answer)
    })
}

fn expect_text(lab: &Lab, command: &str, wanted: &[&str]) -> Result<()> {
    let text = lab.router().cli(&[command])?;
    ensure!(
        wanted.iter().all(|it| text.contains(it)),
        "'{command}' lacks one of {wanted:?}:\n{text}"
    );
    Ok(())
}

fn expect_refusal(lab: &Lab, command: &str, reason: &str) -> Result<()> {
    let error =
        lab.router().cli(&[command]).err().with_context(|| format!("'{command}' worked"))?;
    ensure!(format!("{error:#}").contains(reason), "'{command}' gave: {error:#}");
    Ok(())
}

fn causes(lab: &Lab) -> Result<Value> {
    let history = lab.router().show("show bgp nsr")?["switchovers"].take();
    Ok(history.as_array().into_iter().flatten().map(|it| it["cause"].clone()).collect())
}

fn configure_bgp(lab: &Lab, lines: &str) -> Result<()> {
    lab.router().commit(&format!("router bgp {ROUTER_AS}\n{lines}"))
}

#[test]
fn a_poison_message_costs_only_the_session_that_sent_it() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).peer(PeerPlan::speaker("rogue", 64510)).start()?;
    let (router, rogue, table) = (lab.router(), lab.speaker("rogue"), Table::generate(2_000, 1));
    let address = lab.peer("rogue").link.peer_address(Family::Ipv4Unicast);
    let neighbor = format!("show bgp neighbors {address}");
    lab.speaker("feed").announce(&table);
    let churn = lab.speaker("feed").churn(table, 1);
    let speaker = router.active_speaker()?;

    let pill = UnknownAttribute { code: 255, value: b"poison pill".to_vec() };
    let poison = Table::of(&["198.51.100.0/24"], "7")?.with(|it| it.unknown.push(pill.clone()));
    rogue.announce(&poison);

    router.expect_takeover_from(&speaker)?;
    expect_shown(&lab, &neighbor, "/neighbors/0/idle_reason", json!("quarantined"))?;
    assert_eq!(causes(&lab)?, json!(["cold-start", "panicked"]));
    let pill_in_hex: String = pill.value.iter().map(|byte| format!("{byte:02x}")).collect();
    let log = router.log()?;
    let line = log.lines().find(|it| it.contains("POISON_MESSAGE")).context("it is not logged")?;
    assert!(line.contains(&address.to_string()) && line.contains(&pill_in_hex), "{line}");

    // The rogue keeps dialling, and would send the message again.
    router.kill_active_speaker()?;
    expect_text(&lab, &neighbor, &["Quarantined"])?;
    let session = lab.peer("rogue").sessions()?.remove(0);
    assert!(!session.established && session.resets == 1, "{session:?}");

    rogue.withdraw(&poison);
    configure_bgp(&lab, &format!("neighbor {address}\nshutdown"))?;
    expect_shown(&lab, &neighbor, "/neighbors/0/idle_reason", json!("shutdown"))?;
    configure_bgp(&lab, &format!("neighbor {address}\nno shutdown"))?;
    lab.wait_for_sessions()?;
    lab.peer("sink").expect_routes(&relayed(&churn.stop()))?;
    ["feed", "sink"].iter().try_for_each(|name| lab.peer(name).expect_undisturbed())
}

#[test]
fn the_kernel_forwards_until_bgp_has_converged_after_losing_both_speakers() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded(2_000)?;
    let (feed, link) = (lab.speaker("feed"), lab.peer("feed").link);
    let own_routes = lab.peer("feed").own_routes();
    feed.announce(&own_routes);
    let pings = Family::UNICAST.map(|family| lab.ping("sink", "feed", family));
    let all = table.clone().and(&own_routes);
    lab.kernel().expect_routes(&all, link)?;

    let speakers = [standby_speaker(&lab)?, lab.router().active_speaker()?];
    speakers.iter().try_for_each(|it| it.signal(Signal::SIGSTOP))?;
    feed.set_connected(false);
    eventually(|| {
        ensure!(lab.peer("feed").sessions()?.iter().all(|it| !it.established));
        Ok(())
    })?;
    speakers.iter().try_for_each(|it| it.signal(Signal::SIGKILL))?;
    let [kept, gone] = <[Table; 2]>::try_from(table.split(2)).expect("there are two halves");
    feed.withdraw(&gone);

    // BGP is back, with no routes, and only the feed has yet to be heard from.
    eventually(|| {
        let sessions = lab.peer("sink").sessions()?;
        ensure!(sessions.iter().all(|it| it.established && it.resets == 1), "{sessions:?}");
        lab.router().ensure_nsr_ready()
    })?;
    assert_eq!(causes(&lab)?, json!(["cold-start"]));
    assert_eq!(lab.router().show("show bgp summary")?["prefixes"], 0);
    assert!(lab.kernel().compare(&all, link)?.is_none());

    feed.set_connected(true);
    lab.kernel().expect_routes(&kept.and(&own_routes), link)?;
    pings.into_iter().try_for_each(|ping| ping.and_then(Ping::expect_no_loss))
}

/// Runs `action` while each standby speaker is stopped as soon as it appears.
fn without_a_standby(lab: &Lab, action: impl FnOnce() -> Result<()>) -> Result<()> {
    let name = format!("bgp-{}\n", standby_speaker(lab)?.node);
    let standbys = || {
        let is_standby =
            |pid: &_| fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|it| it == name);
        lab.router_host().processes().into_iter().flatten().filter(is_standby).collect::<Vec<_>>()
    };
    let (running, stopped) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while stopped.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
                standbys().into_iter().for_each(|pid| _ = kill(pid, Signal::SIGSTOP));
            }
            standbys().into_iter().for_each(|pid| _ = kill(pid, Signal::SIGKILL));
        });
        let _running = running;
        expect_shown(lab, "show redundancy", "/nsr_ready", json!(false))?;
        action()
    })
}

#[test]
fn a_switchover_is_refused_while_the_standby_is_not_ready() -> Result<()> {
    let _turn = share_machine();
    let (lab, _) = loaded(100)?;
    let speaker = lab.router().active_speaker()?;
    without_a_standby(&lab, || {
        expect_refusal(&lab, "redundancy switchover", "not NSR-ready")?;
        expect_text(&lab, "show redundancy", &["is not NSR-ready", "Alarm since"])?;
        // Only the standby could answer this.
        expect_refusal(&lab, "show bgp summary standby", "the standby has no tables")?;
        expect_text(&lab, "show bgp summary", &["198.18.1.2"])
    })?;
    lab.router().wait_for_nsr()?;
    assert_eq!(lab.router().show("show bgp nsr")?["alarms"], json!([]));
    assert_eq!(lab.router().active_speaker()?, speaker);
    lab.expect_no_session_reset()
}

#[test]
fn a_forced_switchover_resets_sessions_only_if_it_must() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded(100)?;
    let (router, first) = (lab.router(), lab.router().active_speaker()?);
    router.cli(&["redundancy switchover force"])?;
    let second = router.expect_takeover_from(&first)?;
    lab.expect_no_session_reset()?;

    configure_bgp(&lab, "nsr disable")?;
    expect_shown(&lab, "show bgp nsr", "/state", json!("disabled"))?;
    expect_refusal(&lab, "redundancy switchover", "'nsr disable' is configured")?;
    lab.expect_no_session_reset()?;
    router.cli(&["redundancy switchover force"])?;
    assert_ne!(router.active_speaker()?.node, second);
    eventually(|| {
        let sessions = lab.peer("sink").sessions()?;
        ensure!(sessions.iter().all(|it| it.established && it.notifications == 1), "{sessions:?}");
        Ok(())
    })?;
    lab.peer("sink").expect_routes(&relayed(&table))
}

#[test]
fn nsr_can_be_turned_off_and_on_under_churn() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded(5_000)?;
    let churn = lab.speaker("feed").churn(table, 1);
    for _ in 0..2 {
        configure_bgp(&lab, "nsr disable")?;
        let status = expect_shown(&lab, "show bgp nsr", "/state", json!("disabled"))?;
        assert_eq!(status["configured"], false);
        eventually(|| expect_refusal(&lab, "show bgp summary standby", "no tables"))?;
        configure_bgp(&lab, "no nsr disable")?;
        lab.router().kill_active_speaker()?;
    }
    let table = churn.stop().via(&[7]);
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()
}

#[test]
fn the_show_commands_tell_of_nsr_and_of_each_switchover() -> Result<()> {
    let _turn = share_machine();
    let (lab, _) = loaded(100)?;
    let router = lab.router();
    router.kill_active_speaker()?;
    let speaker = router.active_speaker()?;
    router.cli(&["redundancy switchover"])?;
    router.expect_takeover_from(&speaker)?;
    let speaker = router.active_speaker()?;
    speaker.signal(Signal::SIGSTOP)?;
    router.expect_takeover_from(&speaker)?;

    assert_eq!(causes(&lab)?, json!(["cold-start", "died", "requested", "frozen"]));
    let history = ["cold start", "the active died", "requested", "the active was frozen"];
    expect_text(&lab, "show redundancy", &history)?;
    expect_text(&lab, "show redundancy summary", &["NSR: Ready"])?;
    expect_text(&lab, "show bgp nsr", &["routing is enabled", "state: NSR Ready", "Post-it sent"])?;
    expect_text(&lab, "show bgp summary nsr", &["Standby lag", "198.18.2.2", "NSR Ready"])?;
    expect_text(&lab, "show bgp sessions", &["2001:db8:0:1::2", "Established  NSR Ready"])?;
    expect_text(&lab, "show tcp nsr brief", &["198.18.1.1:179", "198.18.2.2:179", " Up "])?;
    for (command, pointer, expected) in [
        ("show bgp nsr", "/connections", json!(4)),
        ("show bgp nsr", "/switchovers/3/connections", json!(4)),
        ("show bgp summary nsr", "/nsr/configured", json!(true)),
        ("show bgp ipv6 unicast summary nsr", "/sessions/0/address", json!("2001:db8:0:1::2")),
        ("show bgp sessions", "/sessions/3/nsr_state", json!("ready")),
        ("show tcp nsr brief", "/nsr_state", json!("ready")),
    ] {
        expect_shown(&lab, command, pointer, expected)?;
    }
    for (command, pointer) in [
        ("show bgp", "/routes"),
        ("show bgp summary", "/table_version"),
        ("show bgp neighbors", "/neighbors/1/families"),
        ("show bgp sessions", "/sessions/3/state"),
        ("show tcp nsr brief", "/connections/3/remote"),
    ] {
        let on_active = router.show(command)?.pointer(pointer).cloned().context(pointer)?;
        expect_shown(&lab, &format!("{command} standby"), pointer, on_active)?;
    }
    lab.expect_no_session_reset()
}

/// The writable memory of a process of the lab.
struct Memory {
    file: File,
    pid: i32,
}

impl Memory {
    fn open(pid: i32) -> Result<Self> {
        Ok(Self {
            file: File::options().read(true).write(true).open(format!("/proc/{pid}/mem"))?,
            pid,
        })
    }

    fn places_of(&self, value: u64) -> Result<Vec<u64>> {
        let mut places = Vec::new();
        for line in fs::read_to_string(format!("/proc/{}/maps", self.pid))?.lines() {
            let Some((start, end)) = line.split_once(" rw-p ").and_then(|it| it.0.split_once('-'))
            else {
                continue;
            };
            let (start, end) = (u64::from_str_radix(start, 16)?, u64::from_str_radix(end, 16)?);
            let mut bytes = vec![0; (end - start) as usize];
            // A mapping may have gone meanwhile.
            if self.file.read_exact_at(&mut bytes, start).is_ok() {
                let words = (start..).step_by(8).zip(bytes.as_chunks().0);
                places.extend(words.filter(|(_, it)| **it == value.to_ne_bytes()).map(|it| it.0));
            }
        }
        Ok(places)
    }

    fn holds(&self, place: u64, value: u64) -> bool {
        let mut word = [0; 8];
        self.file.read_exact_at(&mut word, place).is_ok() && word == value.to_ne_bytes()
    }
}

#[test]
fn a_standby_that_differs_fails_the_audit_and_starts_over() -> Result<()> {
    let _turn = share_machine();
    let (lab, table) = loaded(1_234)?;
    let version_after_a_change = |asn| -> Result<u64> {
        lab.speaker("feed").announce(&table.via(&[asn]));
        lab.peer("sink").expect_routes(&relayed(&table.via(&[asn])))?;
        let version = lab.router().show("show bgp summary")?["table_version"].take();
        expect_shown(&lab, "show bgp summary standby", "/table_version", version.clone())?;
        version.as_u64().context("there is no table version")
    };
    // The standby's table version is wherever a number follows it through a change.
    let memory = Memory::open(standby_speaker(&lab)?.pid.context("no standby runs")?)?;
    let mut places = memory.places_of(version_after_a_change(1)?)?;
    let version = version_after_a_change(2)?;
    places.retain(|&place| memory.holds(place, version));
    ensure!(!places.is_empty(), "the table version is nowhere to be found");
    let before = lab.router().show("show bgp nsr")?;
    assert_eq!(before["statistics"]["audit_failures"], 0);

    for place in places {
        memory.file.write_all_at(&(version ^ 1).to_ne_bytes(), place)?;
    }

    expect_shown(&lab, "show bgp nsr", "/statistics/audit_failures", json!(1))?;
    lab.router().wait_for_nsr()?;
    let log = lab.router().log()?;
    assert!(log.contains("%ROUTING-BGP-2-NSR_AUDIT") && log.contains("its checksum differs"));
    expect_shown(&lab, "show bgp summary standby", "/table_version", json!(version))?;
    lab.router().kill_active_speaker()?;
    version_after_a_change(3)?;
    lab.expect_no_session_reset()
}
