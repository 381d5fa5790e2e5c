//! Non-stop routing: the active speaker goes, and no peer finds out.

use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};
use bgp_wire::Family;
use fastrand::Rng;
use lab::{Lab, Mrt, PeerPlan, Ping, Plan, ROUTER_AS, Table, eventually};
use nix::sys::signal::Signal;

use crate::common::*;

const KILLS: usize = 20;
const KILLS_WHILE_LOADING: usize = 6;

/// Holdfast accepts the connections of the feed and of BIRD, and dials FRR; each over IPv4 and
/// IPv6.
fn bird_and_frr() -> Plan {
    Plan::new(holdfast())
        .printing_logs()
        .hold_time(3)
        .peer(feed())
        .peer(PeerPlan::bird("bird", BIRD_AS).dual_stack())
        .peer(PeerPlan::frr("frr", FRR_AS).dual_stack().listening())
}

/// Pings from `peer` to the feed's networks, along the routes that the feed announces here.
fn start_pings(lab: &Lab, peer: &str) -> Result<Vec<Ping>> {
    lab.speaker("feed").announce(&lab.peer("feed").own_routes());
    Family::UNICAST.into_iter().map(|family| lab.ping(peer, "feed", family)).collect()
}

/// The full table, which is all IPv4, and generated IPv6 routes.
fn internet() -> Result<Table> {
    let ipv4 = match shared_mrt(FULL_TABLE, "the real table under 20 kills, for a generated one") {
        Some(file) => Mrt::read(&file)?.table.transitable(&[ROUTER_AS, FEED_AS, BIRD_AS, FRR_AS]),
        None => Table::generate_family(Family::Ipv4Unicast, 577_000, 1),
    };
    Ok(ipv4.and(&Table::generate_family(Family::Ipv6Unicast, 50_000, 1)))
}

/// A new seed on each run, unless `SEED` gives that of a run that failed.
fn random_numbers() -> Result<Rng> {
    let seed = std::env::var("SEED").map_or(Ok(fastrand::u64(..)), |seed| seed.parse())?;
    println!("SEED={seed}");
    Ok(Rng::with_seed(seed))
}

/// Does `first`, then SIGKILLs the active speaker at a random moment up to `millis` later.
fn kill_after(lab: &Lab, rng: &mut Rng, millis: u64, first: impl FnOnce()) -> Result<()> {
    let speaker = lab.router().active_speaker()?;
    first();
    sleep(Duration::from_micros(rng.u64(..millis * 1000)));
    speaker.signal(Signal::SIGKILL)?;
    println!("killed {speaker:?}");
    lab.router().expect_takeover_from(&speaker)?;
    lab.expect_no_session_reset()
}

/// A session that died silently shows only once its hold time has run out.
fn outlast_the_hold_time(lab: &Lab) -> Result<()> {
    let keepalives = || -> Result<Vec<u64>> {
        let neighbors = lab.router().show("show bgp neighbors")?;
        let count = |it: &serde_json::Value| {
            Some(it["received"]["total"].as_u64()? - it["received"]["updates"].as_u64()?)
        };
        Ok(neighbors["neighbors"].as_array().into_iter().flatten().filter_map(count).collect())
    };
    let before = keepalives()?;
    ensure!(!before.is_empty(), "the router shows no neighbours");
    eventually(|| {
        let now = keepalives()?;
        ensure!(now.iter().zip(&before).all(|(now, before)| *now > before + 4), "a peer is silent");
        Ok(())
    })
}

#[test]
fn twenty_kills_disturb_no_peer() -> Result<()> {
    let _turn = take_machine();
    let (table, mut rng) = (internet()?, random_numbers()?);
    let lab = bird_and_frr().start()?;
    let feed = lab.speaker("feed");
    let pings = start_pings(&lab, "bird")?;

    // The table comes in parts, or it would finish loading while the first victim returns.
    for part in table.split(KILLS_WHILE_LOADING) {
        let updates = feed.prepare(&part);
        kill_after(&lab, &mut rng, 150, || feed.play(updates))?;
    }
    let churn = feed.churn(table, rng.u64(..));
    for _ in KILLS_WHILE_LOADING..KILLS {
        kill_after(&lab, &mut rng, 1000, || {})?;
    }
    let table = churn.stop().and(&lab.peer("feed").own_routes());

    lab.peer("bird").expect_routes(&relayed(&table))?;
    lab.peer("frr").expect_routes(&relayed(&table))?;
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    outlast_the_hold_time(&lab)?;
    pings.into_iter().try_for_each(Ping::expect_no_loss)?;
    lab.expect_no_session_reset()
}

#[test]
fn without_nsr_every_peer_sees_the_kill() -> Result<()> {
    let _turn = share_machine();
    let lab = bird_and_frr().nsr(false).start()?;
    let table = Table::generate(10_000, 1);
    lab.speaker("feed").announce(&table);
    lab.peer("bird").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()?;

    lab.router().active_speaker()?.signal(Signal::SIGKILL)?;

    for peer in lab.peers() {
        eventually(|| {
            ensure!(peer.sessions()?.iter().all(|it| it.resets > 0), "{} saw no reset", peer.name);
            ensure!(peer.disturbances()?.total() > 0, "{} saw no RST or FIN", peer.name);
            Ok(())
        })?;
    }
    assert!(lab.expect_no_session_reset().is_err());
    lab.wait_for_sessions()?;
    lab.peer("frr").expect_routes(&relayed(&table))
}

/// Churns a table through the router while `event` happens, which nobody may notice.
pub fn goes_unnoticed(event: impl FnOnce(&Lab) -> Result<()>) -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).start()?;
    let pings = start_pings(&lab, "sink")?;
    let table = Table::generate(10_000, 1);
    lab.speaker("feed").announce(&table);
    let churn = lab.speaker("feed").churn(table, 1);

    event(&lab)?;

    outlast_the_hold_time(&lab)?;
    let table = churn.stop().and(&lab.peer("feed").own_routes());
    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.kernel().expect_routes(&table, lab.peer("feed").link)?;
    pings.into_iter().try_for_each(Ping::expect_no_loss)?;
    lab.expect_no_session_reset()
}

#[test]
fn planned_switchovers_go_unnoticed() -> Result<()> {
    goes_unnoticed(|lab| {
        for _ in 0..2 {
            let speaker = lab.router().active_speaker()?;
            lab.router().cli(&["redundancy switchover"])?;
            lab.router().expect_takeover_from(&speaker)?;
        }
        Ok(())
    })
}

#[test]
fn a_flushed_firewall_gets_its_gate_back() -> Result<()> {
    goes_unnoticed(|lab| {
        let nft = |arguments: &[&str]| lab.router_host().run("nft", arguments);
        let rules = nft(&["list", "ruleset"])?;
        nft(&["flush", "ruleset"])?;
        eventually(|| {
            ensure!(lab.router().log()?.contains("%ROUTING-BGP-4-GATE"), "the flush went unseen");
            Ok(())
        })?;
        assert_eq!(nft(&["list", "ruleset"])?.lines().count(), rules.lines().count());
        lab.router().kill_active_speaker()
    })
}

#[test]
fn a_takeover_keeps_sessions_whose_peers_are_out_of_reach_for_a_while() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).hold_time(90).start()?;
    let unreachable = |verb| {
        let peers = lab
            .peers()
            .iter()
            .flat_map(|peer| Family::UNICAST.map(|it| peer.link.peer_address(it)));
        peers.map(|peer| peer.to_string()).try_for_each(|peer| {
            lab.router_host().run("ip", &["route", verb, "unreachable", &peer]).map(drop)
        })
    };
    unreachable("add")?;
    lab.router().kill_active_speaker()?;
    let table = Table::generate(100, 1);
    lab.speaker("feed").announce(&table);
    unreachable("del")?;

    lab.peer("sink").expect_routes(&relayed(&table))?;
    lab.expect_no_session_reset()
}

#[test]
fn the_death_of_any_other_process_goes_unnoticed() -> Result<()> {
    goes_unnoticed(|lab| {
        let router = lab.router();
        let active = router.active_speaker()?;
        let victims =
            router.processes()?.into_iter().filter(|it| *it != active && it.name != "sysmgr");
        for victim in victims {
            victim.signal(Signal::SIGKILL)?;
            eventually(|| {
                let processes = router.processes()?;
                let all_run = processes.iter().all(|it| it.pid.is_some() && it.pid != victim.pid);
                ensure!(all_run, "{victim:?} is not back");
                router.ensure_nsr_ready()
            })?;
        }
        router.kill_active_speaker()
    })
}
