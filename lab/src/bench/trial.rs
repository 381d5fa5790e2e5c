//! One run of one workload through one router, in a lab of its own.
//!
//! Nothing is encoded or decoded by the lab while the clock runs. The sinks only record; once they
//! have gone quiet, their recordings tell whether their tables are exact and when they became so.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bgp_wire::{Asn, Family};

use super::policy::Filter;
use super::report::Measurement;
use super::{Contender, Workload};
use crate::{
    Difference, Holdfast, Lab, Peer, PeerPlan, Plan, ROUTER_AS, Router, Speaker, Table, wait,
};

/// Private four-byte numbers, counted up from these.
const FIRST_FEED_AS: u32 = 4_290_000_000;
const FIRST_SINK_AS: u32 = FIRST_FEED_AS + 10;

const HOLD_TIME: u16 = 180;
const TIME_LIMIT: Duration = Duration::from_secs(900);
/// A router that has sent nothing for this long may have finished.
const QUIET: Duration = Duration::from_secs(1);
const MIN_KERNEL_POLL: Duration = Duration::from_millis(10);
const NSR_STATE_CHANGE: &str = "%ROUTING-BGP-5-NSR_STATE_CHANGE";

/// Every AS that a trial uses.
pub(super) fn asns() -> Vec<u32> {
    let (_, sinks) = Workload::FiftyPeers.feeds_and_sinks();
    (FIRST_FEED_AS..FIRST_SINK_AS + sinks).chain([ROUTER_AS]).collect()
}

impl Workload {
    fn feeds_and_sinks(self) -> (u32, u32) {
        match self {
            Self::OneFeed | Self::Policy => (1, 1),
            Self::TenFeeds => (10, 1),
            Self::FiftyPeers => (1, 50),
            Self::Kernel => (1, 0),
        }
    }
}

pub(super) fn run(
    contender: Contender,
    binary: &Path,
    workload: Workload,
    table: &Table,
) -> Result<Measurement> {
    let router = match contender {
        Contender::Holdfast | Contender::HoldfastNoNsr => Router::Holdfast(binary.to_owned()),
        Contender::Bird => Router::Bird,
        Contender::Frr => Router::Frr,
    };
    let mut plan = Plan::new(router)
        .hold_time(HOLD_TIME)
        .installs_routes(workload == Workload::Kernel)
        .nsr(contender == Contender::Holdfast);
    let (feeds, sinks) = workload.feeds_and_sinks();
    let peer = |role, asn| match PeerPlan::speaker(&format!("{role}{asn}"), asn) {
        peer if table.has_family(Family::Ipv6Unicast) => peer.dual_stack(),
        peer => peer,
    };
    plan.peers.extend((0..feeds).map(|n| peer("feed", FIRST_FEED_AS + n).feed_only()));
    plan.peers.extend((0..sinks).map(|n| peer("sink", FIRST_SINK_AS + n)));
    let filter = (workload == Workload::Policy).then(|| Filter::new(table));
    let lab = filter.iter().fold(plan, |plan, filter| filter.install(plan)).start()?;
    let (feeds, sinks) = lab.peers().split_at(feeds as usize);
    let trial = Trial { lab: &lab, feeds, sinks, filter };
    lab.explain(match contender {
        Contender::Holdfast => with_nsr_ready(lab.router(), || trial.measure(table)),
        _ => trial.measure(table),
    })
}

struct Trial<'a> {
    lab: &'a Lab,
    feeds: &'a [Peer],
    sinks: &'a [Peer],
    filter: Option<Filter>,
}

impl Trial<'_> {
    fn measure(&self, table: &Table) -> Result<Measurement> {
        let (offers, winners) = contest(table, self.feeds.len());
        let scripts: Vec<_> =
            speakers(self.feeds).zip(offers).map(|(it, offer)| it.prepare(&offer)).collect();
        let winners = self.filter.iter().fold(winners, |winners, filter| filter.apply(winners));
        let winners = winners.and(&self.warm_up()?);
        let expected = winners.via(&[ROUTER_AS]);
        let kernel_size = self.lab.kernel().size()? + table.len();

        let before = self.lab.router_host().usage()?;
        let start = Instant::now();
        speakers(self.feeds).zip(scripts).for_each(|(feed, script)| feed.play(script));
        let end = match self.sinks {
            [] => self.wait_for_kernel(&winners, kernel_size, start)?,
            _ => self.wait_for_sinks(&expected, start)?,
        };
        let after = self.lab.router_host().usage()?;
        // FRR sometimes refuses a first attempt to connect, which is before the clock and no reset.
        for peer in self.lab.peers() {
            let is_steady = peer.sessions()?.iter().all(|it| it.established && it.resets == 0);
            ensure!(is_steady, "a session of {} was reset", peer.name);
        }
        Ok(Measurement {
            seconds: (end - start).as_secs_f64(),
            cpu_seconds: after.cpu.saturating_sub(before.cpu).as_secs_f64(),
            pss_megabytes: after.memory_bytes as f64 / 1e6,
        })
    }

    /// Passes a first route along, so that no delay after start-up is timed. Returns it as sent.
    fn warm_up(&self) -> Result<Table> {
        let routes = self.feeds[0].own_routes();
        speakers(self.feeds).take(1).for_each(|feed| feed.announce(&routes));
        let sent = routes.via(&[FIRST_FEED_AS]);
        if self.sinks.is_empty() {
            self.lab.kernel().expect_routes(&sent, self.feeds[0].link)?;
        }
        self.sinks.iter().try_for_each(|sink| sink.expect_routes(&sent.via(&[ROUTER_AS])))?;
        Ok(sent)
    }

    /// When the last sink's table became exact.
    fn wait_for_sinks(&self, expected: &Table, start: Instant) -> Result<Instant> {
        let last_update = || speakers(self.sinks).filter_map(Speaker::last_update).max();
        let (wanted, mut end) = (expected.len(), start);
        for sink in speakers(self.sinks) {
            // Kept from one attempt to the next, so that a router at work is not slowed by them.
            let mut judged: Option<(u64, Difference)> = None;
            wait::within(TIME_LIMIT, || {
                ensure!(last_update().is_some_and(|at| at.elapsed() > QUIET), "updates never end");
                let (updates, held) = (sink.updates_received(), sink.route_count());
                ensure!(held == wanted, "a sink has {held} of {wanted} routes");
                let (_, difference) = match judged.take_if(|(then, _)| *then == updates) {
                    Some(unchanged) => judged.insert(unchanged),
                    None => judged.insert((updates, sink.compare(expected)?)),
                };
                ensure!(difference.is_none(), "a sink's table is wrong: {difference}");
                Ok(())
            })?;
            end = end.max(sink.last_change().context("no route has changed")?);
            sink.forget_routes();
        }
        Ok(end)
    }

    /// When the kernel came to hold `size` routes, which must then be the right ones.
    fn wait_for_kernel(&self, expected: &Table, size: usize, start: Instant) -> Result<Instant> {
        let kernel = self.lab.kernel();
        loop {
            let asked = Instant::now();
            let missing = size.saturating_sub(kernel.size()?);
            if missing == 0 {
                let end = Instant::now();
                return kernel.expect_routes(expected, self.feeds[0].link).map(|()| end);
            }
            ensure!(start.elapsed() < TIME_LIMIT, "the kernel lacks {missing} routes");
            // Counting walks the table, so do it seldom until the end is near.
            sleep(
                asked.elapsed().mul_f64(20.0 * missing as f64 / size as f64).max(MIN_KERNEL_POLL),
            );
        }
    }
}

fn speakers(peers: &[Peer]) -> impl Iterator<Item = &Speaker> {
    peers.iter().filter_map(Peer::speaker)
}

/// What each feed offers, and the best routes as the router holds them. Every feed has the whole
/// table in the same order, with a path one AS longer outside its own share.
fn contest(table: &Table, feeds: usize) -> (impl Iterator<Item = Table>, Table) {
    let owners = table.deal(feeds);
    let mut winners = table.clone();
    for (group, &owner) in winners.groups.iter_mut().zip(&owners) {
        group.attributes.as_path.prepend(Asn(FIRST_FEED_AS + owner as u32));
    }
    let offer = move |feed| {
        let mut offer = table.clone();
        for (group, _) in offer.groups.iter_mut().zip(&owners).filter(|(_, owner)| **owner != feed)
        {
            group.attributes.as_path.prepend(Asn(FIRST_FEED_AS + feed as u32));
        }
        offer
    };
    ((0..feeds).map(offer), winners)
}

/// Fails unless the same processes, with the standby ready, last through `work`.
fn with_nsr_ready<T>(router: &Holdfast, work: impl FnOnce() -> Result<T>) -> Result<T> {
    // The log misses no lapse, however short, and costs the router nothing while it is timed.
    let changes = || router.log().map(|log| log.matches(NSR_STATE_CHANGE).count());
    router.wait_for_nsr()?;
    let (processes, changes_before) = (router.processes()?, changes()?);
    ensure!(changes_before > 0, "the router does not log {NSR_STATE_CHANGE}");
    let outcome = work()?;
    router.ensure_nsr_ready()?;
    ensure!(changes()? == changes_before, "NSR did not stay ready");
    ensure!(router.processes()? == processes, "a process of the router was restarted");
    Ok(outcome)
}
