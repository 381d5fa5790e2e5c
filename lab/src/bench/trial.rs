//! One run of one workload through one router: what all workloads have in common.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bgp_wire::Family;
use nix::sys::signal::Signal;
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use super::row::Measurement;
use super::{Bench, Contender};
use crate::{
    Lab, Peer, PeerPlan, Plan, Process, ROUTER_AS, Router, Speaker, Table, Usage, eventually,
};

/// Private four-byte numbers, counted up from these.
pub(super) const FIRST_FEED_AS: u32 = 4_290_000_000;
const FIRST_SINK_AS: u32 = FIRST_FEED_AS + 10;
const MAX_SINKS: u32 = 50;

pub(super) const HOLD_TIME: u16 = 180;
const NSR_STATE_CHANGE: &str = "-NSR_STATE_CHANGE :";
/// After a takeover, only these tell its cause.
const LINES_BEFORE_A_LAPSE: usize = 12;

/// Every AS that the table meets.
pub(super) fn asns() -> Vec<u32> {
    (FIRST_FEED_AS..FIRST_SINK_AS + MAX_SINKS).chain([ROUTER_AS]).collect()
}

#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub bench: &'a Bench,
    pub router: Contender,
    pub binary: &'a Path,
    pub table: &'a Table,
}

impl Trial<'_> {
    /// The feeds come first, and hear nothing. No route goes into the kernel.
    pub fn plan(&self, feeds: u32, sinks: u32) -> Plan {
        let router = match self.router {
            Contender::Holdfast | Contender::HoldfastNoNsr => Router::Holdfast(self.binary.into()),
            Contender::Bird => Router::Bird,
            Contender::Frr => Router::Frr,
        };
        let has_nsr = self.router == Contender::Holdfast;
        let mut plan = Plan::new(router).hold_time(HOLD_TIME).installs_routes(false).nsr(has_nsr);
        let has_ipv6 = self.table.has_family(Family::Ipv6Unicast);
        let peer = |role, asn| match PeerPlan::speaker(&format!("{role}{asn}"), asn) {
            peer if has_ipv6 => peer.dual_stack(),
            peer => peer,
        };
        plan.peers.extend((0..feeds).map(|n| peer("feed", FIRST_FEED_AS + n).feed_only()));
        plan.peers.extend((0..sinks).map(|n| peer("sink", FIRST_SINK_AS + n)));
        plan
    }

    /// For a router with NSR, fails unless the same processes, with the standby ready, last
    /// through `work`.
    pub fn undisturbed<T>(&self, lab: &Lab, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.router != Contender::Holdfast {
            return work();
        }
        let router = lab.router();
        // The log misses no lapse, however short, and costs the router nothing while it is timed.
        let changes = || router.log().map(|log| log.matches(NSR_STATE_CHANGE).count());
        router.wait_for_nsr()?;
        let (processes, changes_before) = (router.processes()?, changes()?);
        ensure!(changes_before > 0, "the router does not log changes of the NSR state");
        let outcome = work()?;
        router.ensure_nsr_ready()?;
        let log = router.log()?;
        if let Some((at, _)) = log.match_indices(NSR_STATE_CHANGE).nth(changes_before) {
            let (lines, lapse) = (log.lines(), log[..at].lines().count());
            let around = lines.take(lapse).skip(lapse.saturating_sub(LINES_BEFORE_A_LAPSE));
            bail!("NSR did not stay ready:\n{}", around.collect::<Vec<_>>().join("\n"));
        }
        ensure!(router.processes()? == processes, "a process of the router was restarted");
        Ok(outcome)
    }
}

/// Builds a lab for `work`, whose errors get the ends of the logs.
pub(super) fn in_lab<T>(plan: Plan, work: impl FnOnce(&Lab) -> Result<T>) -> Result<T> {
    let lab = plan.start()?;
    lab.explain(work(&lab))
}

pub(super) fn speakers(peers: &[Peer]) -> Vec<Speaker> {
    peers.iter().filter_map(Peer::speaker).cloned().collect()
}

pub(super) fn ensure_sessions_kept(peers: &[Peer]) -> Result<()> {
    peers.iter().try_for_each(Peer::expect_sessions_kept)
}

/// Measures time, and what the router's processes use.
pub(super) struct Stopwatch<'a> {
    lab: &'a Lab,
    before: Usage,
    pub start: Instant,
}

impl<'a> Stopwatch<'a> {
    pub fn start(lab: &'a Lab) -> Result<Self> {
        // FRR sometimes drops a session as it starts up, which is no part of any workload.
        if !lab.tests_holdfast() {
            lab.peers().iter().try_for_each(Peer::forgive_resets)?;
        }
        Ok(Self { lab, before: lab.router_host().usage()?, start: Instant::now() })
    }

    /// Starts as it SIGKILLs `process`, whose CPU time goes with it.
    pub fn kill(lab: &'a Lab, process: &Process) -> Result<Self> {
        let mut before = lab.router_host().usage()?;
        let pid = Pid::from_raw(process.pid.context("the process is not running")?);
        before.cpu = before.cpu.saturating_sub(Duration::from(clock_getcpuclockid(pid)?.now()?));
        let start = Instant::now();
        process.signal(Signal::SIGKILL)?;
        Ok(Self { lab, before, start })
    }

    /// The time until `end`, the CPU until now, and the memory now.
    pub fn stop(self, end: Instant) -> Result<Measurement> {
        // A process may come or go as it is read.
        let after = eventually(|| self.lab.router_host().usage())?;
        Ok(Measurement {
            seconds: (end - self.start).as_secs_f64(),
            cpu_seconds: after.cpu.saturating_sub(self.before.cpu).as_secs_f64(),
            pss_megabytes: after.memory_bytes as f64 / 1e6,
            figures: Default::default(),
        })
    }
}
