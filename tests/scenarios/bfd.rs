//! BFD with BIRD and FRR: it flaps for none of our failures, and notices those of a link.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use lab::{Lab, PeerPlan, Plan, Table, Target, eventually};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use serde_json::Value;

use crate::common::*;
use crate::processes::strike;

const WATCHED_ROUTE: &str = "192.0.2.0/24";
/// At 100 ms x 3 a packet may be 200 ms late, and a restart needs some of that.
const LONGEST_STALL: Duration = Duration::from_millis(100);

const STATIC_AND_UNNUMBERED: &str = "\
interface eth4
 ipv6 enable
router static
 address-family ipv4 unicast
  192.0.2.0/24 198.18.1.2 bfd fast-detect
router bgp 64500
 neighbor eth4
  remote-as 64511
  bfd fast-detect
  bfd minimum-interval 100
  address-family ipv4 unicast
  address-family ipv6 unicast
";

fn bird(name: &str, asn: u32, interval_ms: u32) -> PeerPlan {
    let timers = format!("{{ interval {interval_ms} ms; multiplier 3; }}");
    PeerPlan::bird(name, asn)
        .global(&format!("protocol bfd {{ interface \"*\" {timers}; multihop {timers}; }}"))
        .session("bfd on;")
        .router_session(&format!("bfd fast-detect\nbfd minimum-interval {interval_ms}"))
}

fn frr(name: &str, asn: u32) -> PeerPlan {
    PeerPlan::frr(name, asn)
        .session("bfd\nbfd profile fast")
        .router_session("bfd fast-detect\nbfd minimum-interval 100")
}

/// Waits until `count` sessions are up at their timers. Returns what a flap of any would change.
fn expect_up(
    show: impl Fn(&str) -> Result<Value>,
    count: usize,
    interval_ms: u32,
) -> Result<Vec<Value>> {
    eventually(|| {
        let answer = show("show bfd session")?;
        let sessions = answer["sessions"].as_array().context("no sessions")?;
        let is_up =
            |it: &&Value| it["state"] == "up" && it["detection_time_us"] == interval_ms * 3000;
        ensure!(sessions.iter().filter(is_up).count() == count, "not all are up: {answer}");
        let marks = |it: &Value| [&it["local"]["discriminator"], &it["times_up"]].map(Value::clone);
        Ok(sessions.iter().flat_map(marks).collect())
    })
}

fn kill_all(lab: &Lab, name: &str) -> Result<()> {
    let victims = lab.router().processes()?.into_iter().filter(|it| it.name == name);
    let victims: Vec<_> = victims.collect();
    victims.iter().try_for_each(|it| it.signal(Signal::SIGKILL))?;
    eventually(|| {
        let processes = lab.router().processes()?;
        let is_back = |it: &lab::Process| it.pid.is_some() && !victims.contains(it);
        ensure!(processes.iter().filter(|it| it.name == name).all(is_back), "{name} is not back");
        Ok(())
    })
}

/// The link keeps its carrier, and only BFD is lost, so that no hold timer can do BFD's work.
fn set_cut(lab: &Lab, peer: &str, is_cut: bool) -> Result<()> {
    let rules = "add table inet cut; add chain inet cut out { type filter hook output priority 0; }; \
                 add rule inet cut out udp dport 3784 drop";
    lab.peer(peer)
        .host
        .run("nft", &[if is_cut { rules } else { "delete table inet cut" }])
        .map(drop)
}

/// A machine that stands still for a detection time flaps any router's sessions, and the peers'.
/// So a failure does not count if threads that only sleep have overslept too. The third one does.
fn on_a_steady_machine(scenario: fn() -> Result<()>) -> Result<()> {
    let _turn = take_machine();
    for _ in 0..2 {
        let is_over = &AtomicBool::new(false);
        let (outcome, stall) = thread::scope(|scope| {
            let cpus = 0..thread::available_parallelism().map_or(1, usize::from);
            let sleepers: Vec<_> =
                cpus.map(|cpu| scope.spawn(move || longest_sleep(cpu, is_over))).collect();
            let outcome = scope.spawn(scenario).join();
            is_over.store(true, Ordering::Relaxed);
            let stall = sleepers.into_iter().filter_map(|it| it.join().ok()).max();
            (outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)), stall)
        });
        match (outcome, stall.filter(|&stall| stall > LONGEST_STALL)) {
            (Err(error), Some(stall)) => eprintln!("after a stall of {stall:?}: {error:#}"),
            (outcome, _) => return outcome,
        }
    }
    scenario()
}

fn longest_sleep(cpu: usize, is_over: &AtomicBool) -> Duration {
    let mut only = CpuSet::new();
    // Where that processor is not ours, any will do.
    let _ = only.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &only));
    let (mut longest, mut last) = (Duration::ZERO, Instant::now());
    while !is_over.load(Ordering::Relaxed) {
        thread::sleep(Duration::from_millis(10));
        longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed());
    }
    longest
}

#[test]
fn sessions_outlast_our_failures_and_notice_a_cut() -> Result<()> {
    on_a_steady_machine(|| {
        let lab = start_on_one_host()?;
        outlast_our_failures(&lab)?;
        cut_a_link(&lab)
    })
}

#[test]
fn sessions_move_with_the_loss_of_a_host() -> Result<()> {
    on_a_steady_machine(lose_a_host)
}

fn start_on_one_host() -> Result<Lab> {
    let near = bird("bird", BIRD_AS, 100).router_session("bfd fast-detect strict-mode");
    let afar = bird("afar", 64510, 100).router_session("update-source Loopback0\nebgp-multihop");
    Plan::new(holdfast())
        .printing_logs()
        .hold_time(30)
        .peer(near.dual_stack().listening())
        .peer(frr("frr", FRR_AS).dual_stack())
        .peer(afar.dual_stack().between_loopbacks())
        .peer(frr("leaf", 64511).unnumbered().unconfigured())
        .peer(feed())
        .configure(STATIC_AND_UNNUMBERED)
        .start()
}

fn outlast_our_failures(lab: &Lab) -> Result<()> {
    let router = lab.router();
    let expect_all_up = || expect_up(|command| router.show(command), 7, 100);
    let marks = expect_all_up()?;
    // FRR resets a session once if its BFD has come up first.
    lab.wait_for_sessions()?;
    ["frr", "leaf"].iter().try_for_each(|name| lab.peer(name).forgive_resets())?;

    let table = Table::generate(20_000, 1);
    lab.speaker("feed").announce(&table);
    router.kill_active_speaker()?;
    let speaker = router.active_speaker()?;
    router.cli(&["redundancy switchover"])?;
    router.expect_takeover_from(&speaker)?;
    strike(router, Signal::SIGKILL, |it| it.role.as_deref() == Some("active"))?;
    kill_all(lab, "rib")?;
    lab.peer("bird").expect_routes(&relayed(&table))?;
    kill_all(lab, "bfd")?;
    lab.speaker("feed").withdraw(&table);
    lab.peer("frr").expect_routes(&Table::default())?;
    let mut upgrade = Command::new(HOLDFAST);
    let upgrade = upgrade.args(["upgrade", HOLDFAST, "--state-dir"]).arg(router.state_dir());
    let upgrade = upgrade.output()?;
    let said = String::from_utf8([upgrade.stdout, upgrade.stderr].concat())?;
    ensure!(upgrade.status.success() && said.contains("Restarting bfd"), "{said}");

    ensure!(expect_all_up()? == marks, "a session has flapped");
    let text = router.cli(&["show bfd session", "show bgp neighbors 198.18.1.2"])?;
    ensure!(text.contains("300ms(100ms*3)") && text.contains("BFD enabled (session up)"), "{text}");
    lab.expect_no_session_reset()
}

fn cut_a_link(lab: &Lab) -> Result<()> {
    let (router, gateway) = (lab.router(), Some(Target::Gateway("198.18.1.2".parse()?)));
    lab.kernel().expect_route(WATCHED_ROUTE, gateway)?;
    set_cut(lab, "bird", true)?;
    lab.kernel().expect_route(WATCHED_ROUTE, None)?;
    eventually(|| {
        let text = router.cli(&["show bgp neighbors 2001:db8:0:1::2"])?;
        ensure!(text.contains("(BFD session not up)"), "{text}");
        Ok(())
    })?;
    kill_all(lab, "rib")?;
    let routes = router.cli(&["show route static"])?;
    ensure!(!routes.contains(WATCHED_ROUTE), "a new RIB has brought the route back");
    set_cut(lab, "bird", false)?;
    lab.kernel().expect_route(WATCHED_ROUTE, gateway)?;
    lab.wait_for_sessions()
}

fn lose_a_host() -> Result<()> {
    let interval = 500;
    let peer = bird("bird", BIRD_AS, interval).dual_stack();
    let lab = Plan::new(holdfast()).printing_logs().peer(peer).several_hosts().start()?;
    let [first, _] = lab.cluster().wait_for_nsr()?;
    let marks = expect_up(|command| first.router.show(command), 2, interval)?;
    first.router.cli(&["redundancy switchover"])?;
    let [active, standby] = lab.cluster().wait_for_nsr()?;
    lab.cluster().expect_addresses_on(active)?;

    active.cut_off()?;
    eventually(|| {
        ensure!(lab.cluster().address_holders()?.contains(&standby.name), "no takeover");
        let answer = standby.router.show("show bfd session")?;
        let is_heard = |it: &Value| it["packets_received"].as_u64() > Some(3);
        let sessions = answer["sessions"].as_array().context("no sessions")?;
        ensure!(sessions.iter().all(is_heard), "{answer}");
        Ok(())
    })?;
    ensure!(expect_up(|command| standby.router.show(command), 2, interval)? == marks, "a flap");
    lab.expect_no_session_reset()
}
