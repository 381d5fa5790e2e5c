//! BFD for neighbours that have the same address in two VRFs, and for far and unnumbered ones.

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

const FAR_NEIGHBORS: &str = "  neighbor 198.19.3.1
   remote-as 64496
   ebgp-multihop 2
   update-source Loopback0
   bfd fast-detect
   address-family ipv4 unicast
  neighbor 2001:db8:1:3::1
   remote-as 64496
   ebgp-multihop 2
   update-source Loopback0
   bfd fast-detect
   address-family ipv6 unicast
router static
 vrf far
  address-family ipv4 unicast
   198.19.3.1/32 198.18.3.2
  address-family ipv6 unicast
   2001:db8:1:3::1/128 2001:db8:0:3::2
";

const UNNUMBERED_NEIGHBOR: &str = "  neighbor eth4
   remote-as 64496
   password clear link
   bfd fast-detect
   address-family ipv4 unicast
   address-family ipv6 unicast
interface eth4
 ipv6 enable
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
    let bird = |name| {
        PeerPlan::bird(name, 64496).dual_stack().unconfigured().global(BIRD_BFD).session("bfd on;")
    };
    let lab = plan()
        .hold_time(180)
        .peer(bird("red"))
        .configure(&(vrf("red", 1, &["eth1"]) + NEIGHBORS))
        .peer(bird("blue").addressed_like(1))
        .configure(&(vrf("blue", 2, &["eth2"]) + NEIGHBORS))
        .peer(bird("far").between_loopbacks())
        .configure(&(vrf("far", 3, &["eth3", "Loopback0"]) + FAR_NEIGHBORS))
        .peer(bird("link").unnumbered().password("link"))
        .configure(&(vrf("link", 4, &["eth4"]) + UNNUMBERED_NEIGHBOR))
        .start()?;
    let all = ["blue", "blue", "far", "far", "link", "red", "red"];
    expect_steady(&lab, &all)?;

    let bfd = lab.router().processes()?.into_iter().find(|it| it.name == "bfd");
    bfd.context("BFD does not run")?.signal(Signal::SIGKILL)?;
    lab.router().kill_active_speaker()?;
    expect_steady(&lab, &all)?;
    lab.expect_no_session_reset()?;

    lab.peer("red").host.run("nft", &[CUT])?;
    expect_steady(&lab, &all[..5])?;
    eventually(|| {
        ensure!(lab.peer("red").resets()? >= 2, "red's sessions are still up");
        Ok(())
    })?;
    lab.peer("blue").expect_undisturbed()
}
