//! Commits under SIGKILL, and on a full disk.

use std::fs::{self, File};
use std::io;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use lab::{Holdfast, Lab, Plan, eventually};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::common::*;

/// Commits one after another. Each tells its serial number to the speaker, the RIB and the kernel.
#[derive(Default)]
struct Committer {
    tried: AtomicU32,
    acknowledged: AtomicU32,
    shell: Mutex<Option<Pid>>,
    stops: AtomicBool,
}

impl Committer {
    fn run(&self, router: &Holdfast) -> Result<()> {
        while !self.stops.load(Relaxed) {
            let serial = self.tried.fetch_add(1, Relaxed) + 1;
            let mut shell = Command::new(HOLDFAST)
                .args(["cli", "-c", &commands(serial), "--state-dir"])
                .arg(router.state_dir())
                .stderr(Stdio::null())
                .spawn()?;
            *self.shell.lock().unwrap() = Some(Pid::from_raw(shell.id() as i32));
            if shell.wait()?.success() {
                self.acknowledged.store(serial, Relaxed);
            }
            *self.shell.lock().unwrap() = None;
        }
        Ok(())
    }

    /// Returns at some moment of a commit, after others that have succeeded.
    fn await_stride(&self, random: &mut fastrand::Rng) -> Result<()> {
        let earlier = self.tried.load(Relaxed);
        eventually(|| {
            ensure!(self.acknowledged.load(Relaxed) > earlier, "no commit succeeds");
            Ok(())
        })?;
        thread::sleep(Duration::from_micros(random.u64(..50_000)));
        Ok(())
    }
}

fn commands(serial: u32) -> String {
    let [_, _, high, low] = serial.to_be_bytes();
    format!(
        "configure
         hostname r{serial}
         interface Loopback0 ipv4 address 10.1.{high}.{low}/32
         no router static
         router static address-family ipv4 unicast 10.2.{high}.{low}/32 Null0
         router bgp 64500 bgp router-id 10.3.{high}.{low}
         commit"
    )
}

/// The serial number of the running configuration, once every process follows all of it.
fn agreed_serial(lab: &Lab) -> Result<u32> {
    let running = lab.router().cli(&["show running-config"])?;
    let serial: u32 =
        running.lines().next().unwrap_or_default().trim_start_matches("hostname r").parse()?;
    let [_, _, high, low] = serial.to_be_bytes();
    let addresses = lab.router_host().run("ip", &["address", "show", "lo"])?;
    let routes = lab.router().cli(&["show route"])?;
    let summary = lab.router().cli(&["show bgp summary"])?;
    for (net, shown) in [("10.1.", addresses), ("10.2.", routes), ("10.3.", summary)] {
        for text in [&running, &shown] {
            let found = text.split([' ', '/', ',', '\n']).filter(|word| word.starts_with(net));
            ensure!(found.eq([format!("{net}{high}.{low}")]), "half of commit {serial}: {text}");
        }
    }
    Ok(serial)
}

/// In turn: the whole router, all of sysdb, and a few processes with and without the shell.
fn kill_some(lab: &Lab, committer: &Committer, round: u32) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(round.into());
    let mut victims = eventually(|| lab.router().processes())?;
    victims.retain(|it| if round % 4 == 1 { it.name == "sysdb" } else { random.u8(..3) == 0 });
    let victims = match round % 4 {
        0 => lab.router_host().processes()?,
        _ => victims.iter().filter_map(|it| it.pid.map(Pid::from_raw)).collect(),
    };
    let started = committer.await_stride(&mut random);
    committer.stops.store(true, Relaxed);
    let shell = committer.shell.lock().unwrap().filter(|_| round % 4 == 2);
    // A process may have gone with its node's sysmgr.
    shell.into_iter().chain(victims).for_each(|pid| _ = kill(pid, Signal::SIGKILL));
    started?;
    if round.is_multiple_of(4) { eventually(|| lab.router().start()) } else { Ok(()) }
}

/// `COMMIT_KILLS` sets the number of rounds.
#[test]
fn kills_in_mid_commit_lose_nothing_and_leave_no_half() -> Result<()> {
    let _turn = share_machine();
    let rounds = std::env::var("COMMIT_KILLS").map_or(Ok(4), |it| it.parse())?;
    let (lab, committer) = (Plan::new(holdfast()).printing_logs().start()?, Committer::default());
    for round in 0..rounds {
        committer.stops.store(false, Relaxed);
        thread::scope(|scope| {
            let commits = scope.spawn(|| committer.run(lab.router()));
            let killed = kill_some(&lab, &committer, round);
            committer.stops.store(true, Relaxed);
            killed.and(commits.join().unwrap())
        })?;
        let serial = eventually(|| agreed_serial(&lab))?;
        let possible = committer.acknowledged.load(Relaxed)..=committer.tried.load(Relaxed);
        assert!(possible.contains(&serial), "round {round}: {serial} is not in {possible:?}");
    }
    Ok(())
}

#[test]
fn a_full_disk_refuses_commits_and_the_router_goes_on() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let (router, folder) = (lab.router(), lab.router().state_dir());
    router.stop()?;
    mount(Some("tmpfs"), &folder, Some("tmpfs"), MsFlags::empty(), Some("size=32m"))?;
    router.start()?;
    lab.wait_for_sessions()?;
    router.commit("hostname before")?;
    let resets = || lab.peer("sink").sessions().map(|it| format!("{it:?}"));
    let before = resets()?;

    let fill = || {
        io::copy(
            &mut io::repeat(0),
            &mut File::options().create(true).append(true).open(folder.join("filler"))?,
        )
    };
    for _ in 0..2 {
        assert_eq!(fill().unwrap_err().kind(), io::ErrorKind::StorageFull);
        let error = router.commit("hostname lost").unwrap_err().to_string();
        assert!(
            error.contains("Failed to commit: the disk that holds the store is full"),
            "{error}"
        );
        router.kill_active_speaker()?;
        let processes = router.processes()?;
        processes
            .iter()
            .filter(|it| it.name == "sysdb")
            .try_for_each(|it| it.signal(Signal::SIGKILL))?;
        router.wait_for_nsr()?;
    }
    assert_eq!(resets()?, before);
    assert!(router.cli(&["show running-config"])?.starts_with("hostname before"));

    fs::remove_file(folder.join("filler"))?;
    router.commit("hostname after")?;
    Ok(umount2(&folder, MntFlags::MNT_DETACH)?)
}
