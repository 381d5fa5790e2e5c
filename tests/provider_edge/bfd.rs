//! BFD for neighbours that have the same address in two VRFs.

use anyhow::{Context, Result, ensure};
use lab::{Lab, PeerPlan, eventually};
use nix::sys::signal::Signal;

use crate::common::*;

const BIRD_BFD: &str = "protocol bfd { interface \"*\" { interval 300 ms; multiplier 3; }; \
    multihop { interval 300 ms; multiplier 3; }; }";
const CUT: &str = "add table inet cut; add chain inet cut out { type filter hook output priority 0; }; \
    add rule inet cut out udp dport { 3784, 4784 } drop";

const NEIGHBORS: &str = "  neighbor 198.18.1.2
   remote-as 64496
   bfd fast-detect
   address-family ipv4 unicast
  neighbor 2001:db8:0:1::2
   remote-as 64496
   bfd fast-detect
   address-family ipv6 unicast
";

/// The VRF of each session that is up, and has been up only once.
fn steady_sessions(lab: &Lab) -> Result<Vec<String>> {
    let answer = lab.router().show("show bfd session")?;
    let sessions = answer["sessions"].as_array().context("no sessions")?.iter();
    let steady = sessions.filter(|it| it["state"] == "up" && it["times_up"] == 1);
    let mut vrfs: Vec<_> = steady.filter_map(|it| Some(it["vrf"].as_str()?.to_owned())).collect();
    vrfs.sort();
    Ok(vrfs)
}

fn expect_steady(lab: &Lab, vrfs: &[&str]) -> Result<()> {
    eventually(|| {
        let steady = steady_sessions(lab)?;
        ensure!(steady == vrfs, "steady in {steady:?}");
        Ok(())
    })
}

#[test]
fn bfd_outlasts_its_process_and_fails_only_in_the_vrf_that_is_cut() -> Result<()> {
    let mut plan = plan().hold_time(180);
    for (name, number) in [("red", 1), ("blue", 2)] {
        let bird = PeerPlan::bird(name, 64496).dual_stack().addressed_like(1).unconfigured();
        plan = plan
            .peer(bird.global(BIRD_BFD).session("bfd on;"))
            .configure(&vrf(name, number, &[&format!("eth{number}")]))
            .configure(NEIGHBORS);
    }
    let lab = plan.start()?;
    let all = ["blue", "blue", "red", "red"];
    expect_steady(&lab, &all)?;

    let bfd = lab.router().processes()?.into_iter().find(|it| it.name == "bfd");
    bfd.context("BFD does not run")?.signal(Signal::SIGKILL)?;
    lab.router().kill_active_speaker()?;
    expect_steady(&lab, &all)?;
    lab.expect_no_session_reset()?;

    lab.peer("red").host.run("nft", &[CUT])?;
    expect_steady(&lab, &["blue", "blue"])?;
    eventually(|| {
        ensure!(lab.peer("red").resets()? >= 2, "red's sessions are still up");
        Ok(())
    })?;
    lab.peer("blue").expect_undisturbed()
}
