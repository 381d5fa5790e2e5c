//! Routes that outlast their session: graceful restart, its long-lived form, and retention.

use anyhow::{Result, ensure};
use lab::{Lab, eventually};
use nix::sys::signal::Signal;

use super::round::{Round, around_a_switchover};
use super::{bird, frr, plan};
use crate::common::*;

const FRR_RESTARTS: &str = "bgp graceful-restart\nbgp graceful-restart preserve-fw-state";

/// Waits until the router has lost both sessions of a peer.
fn wait_for_loss(lab: &Lab, name: &str) -> Result<()> {
    eventually(|| {
        for family in bgp_wire::Family::UNICAST {
            let line = format!("neighbor {} Down", lab.peer(name).link.peer_address(family));
            ensure!(lab.router().log()?.contains(&line), "no '{line}' is logged");
        }
        Ok(())
    })
}

/// The switchover comes while the three peers are away.
#[test]
fn the_routes_of_absent_peers_are_kept_in_three_ways() -> Result<()> {
    let _turn = share_machine();
    let restarting = |name, asn, time| {
        let terms = format!("graceful restart on; graceful restart time {time};");
        bird(name, asn).session(&terms).router_session("graceful-restart")
    };
    let long_lived = restarting("long-lived", 64502, 1)
        .session("long lived graceful restart on;")
        .router_family("long-lived-graceful-restart stale-time send 600 accept 600");
    let retained = restarting("retained", 64503, 1)
        .router_family("soft-reconfiguration inbound always")
        .router_family("route-policy MARK retention retention-time 600");
    let lab = plan()
        .peer(restarting("graceful", 64501, 600).router_session("graceful-restart helper-only"))
        .peer(long_lived)
        .peer(retained)
        .peer(bird("aware", 64504).session("graceful restart aware;"))
        .peer(bird("unaware", 64505))
        .configure("route-policy MARK\n  set community (7:7)\nend-policy\n")
        .start()?;
    let round = Round::new(&lab, 0);
    // Each comes back with the first of its networks and without the second.
    let peers = [("graceful", 1, 2), ("long-lived", 3, 4), ("retained", 5, 6)];
    for (name, kept, lost) in peers {
        for network in [kept, lost] {
            round.announce(name, network, "")?;
            round.expect("unaware", network, "no community")?;
        }
    }

    for (name, _, lost) in peers {
        lab.daemon(name).kill();
        round.withdraw(name, lost)?;
        wait_for_loss(&lab, name)?;
    }
    let expect_stale_routes = || {
        round.expect("aware", 4, "community 65535:6")?;
        round.expect_none("unaware", 4)?;
        round.expect("unaware", 6, "community 7:7")?;
        round.expect("unaware", 2, "no community")
    };
    expect_stale_routes()?;
    lab.router().kill_active_speaker()?;
    expect_stale_routes()?;

    for (name, ..) in peers {
        lab.daemon(name).restart()?;
    }
    for (name, kept, lost) in peers {
        round.expect_none("aware", lost)?;
        round.expect("unaware", kept, "no community")?;
        lab.peer(name).forgive_resets()?;
    }
    lab.expect_no_session_reset()
}

#[test]
fn with_the_n_bit_only_a_hard_reset_takes_the_routes() -> Result<()> {
    let _turn = share_machine();
    let peer = frr("frr", FRR_AS).global(FRR_RESTARTS).router_session("graceful-restart");
    let lab = plan().peer(peer).peer(bird("witness", BIRD_AS)).start()?;
    let withdrawals = || -> Result<u64> {
        let account = lab.daemon("witness").describe_sessions()?;
        let rows = account.lines().filter_map(|it| it.trim().strip_prefix("Import withdraws:"));
        rows.map(|row| Ok(row.split_whitespace().next().unwrap_or_default().parse::<u64>()?)).sum()
    };
    // A new route, which FRR can send only once it is back, shows that the witness is up to date.
    let reset = |round: &Round<'_>, network, setting: &str| -> Result<u64> {
        let (before, resets) = (withdrawals()?, lab.peer("frr").resets()?);
        lab.daemon("frr").client(&format!("configure\nrouter bgp\n{setting}\nend\nclear bgp *"))?;
        eventually(|| {
            ensure!(lab.peer("frr").resets()? >= resets + 2, "FRR has not reset its sessions");
            Ok(())
        })?;
        round.announce("frr", network, "")?;
        round.expect("witness", network, "as_path 64500 64499")?;
        round.expect("witness", 1, "as_path 64500 64499")?;
        lab.peer("frr").forgive_resets()?;
        Ok(withdrawals()? - before)
    };
    around_a_switchover(&lab, |round| {
        lab.daemon("frr").expect_sessions_to_show(&["N bit: True"])?;
        round.announce("frr", 1, "")?;
        round.expect("witness", 1, "as_path 64500 64499")?;
        ensure!(reset(round, 2, "no bgp hard-administrative-reset")? == 0, "routes were withdrawn");
        ensure!(reset(round, 3, "bgp hard-administrative-reset")? > 0, "routes were kept");
        Ok(())
    })
}

/// The feed stays away for a while, and so holds the router's End-of-RIB back.
#[test]
fn peers_keep_our_routes_when_both_speakers_die() -> Result<()> {
    let _turn = share_machine();
    let lab = plan()
        .peer(feed())
        .peer(frr("frr", FRR_AS).global(FRR_RESTARTS))
        .peer(bird("bird", BIRD_AS).session("graceful restart aware;"))
        .configure("router bgp 64500\n bgp graceful-restart\n")
        .start()?;
    around_a_switchover(&lab, |round| {
        for network in [1, 2] {
            round.announce("feed", network, "")?;
            round.expect("frr", network, "no stale")?;
            round.expect("bird", network, "as_path 64500 64496")?;
        }

        let mut speakers = lab.router().processes()?;
        speakers.retain(|process| process.name == "bgp");
        speakers.iter().try_for_each(|speaker| speaker.signal(Signal::SIGSTOP))?;
        lab.speaker("feed").set_connected(false);
        round.withdraw("feed", 2)?;
        speakers.iter().try_for_each(|speaker| speaker.signal(Signal::SIGKILL))?;

        round.expect("frr", 2, "stale")?;
        lab.daemon("bird").expect_sessions_to_show(&["Restart recovery"])?;
        ["frr", "bird"].iter().try_for_each(|name| lab.peer(name).wait_for_sessions())?;
        round.expect("frr", 2, "stale")?;
        round.expect("bird", 2, "as_path 64500 64496")?;
        let both = round.routes(1, "")?.and(&round.routes(2, "")?);
        let kernel = lab.kernel().routes()?;
        ensure!(both.prefixes().all(|it| kernel.contains_key(&it)), "the kernel has {kernel:?}");

        lab.speaker("feed").set_connected(true);
        for name in ["frr", "bird"] {
            round.expect_none(name, 2)?;
            round.expect(name, 1, "as_path 64500 64496; no stale")?;
        }
        lab.peers().iter().try_for_each(lab::Peer::forgive_resets)
    })
}
