//! `latency`: how long one UPDATE takes from one peer to another.
//!
//! Each probe announces a prefix of its own, so the sink's recording tells when each arrived.

use std::net::Ipv4Addr;
use std::slice;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bgp_wire::{Attributes, Community};
use ipnet::{IpNet, Ipv4Net};

use super::Workload;
use super::row::{Figure, Measurement, Outcome};
use super::sinks::{Sinks, quiet_time};
use super::trial::{FIRST_FEED_AS, Stopwatch, Trial, ensure_sessions_kept, in_lab, speakers};
use crate::wait::PATIENCE;
use crate::{Group, Lab, ROUTER_AS, Speaker, Table, eventually};

/// The probes are the hosts of 198.19.128.0/17.
const FIRST_PROBE: Ipv4Addr = Ipv4Addr::new(198, 19, 128, 0);
pub(super) const MAX_PROBES: usize = 1 << 15;
/// An idle router gets this long to itself after each probe.
const REST: Duration = Duration::from_millis(4);
const INTERVAL_UNDER_LOAD: Duration = Duration::from_millis(1);

const FEED_AS: u32 = FIRST_FEED_AS;
const LOADER_AS: u32 = FIRST_FEED_AS + 1;
const PROBER_AS: u32 = FIRST_FEED_AS + 2;

pub(super) fn run(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    in_lab(trial.plan(3, 1), |lab| {
        let [feed, loader, prober, sink] = &speakers(lab.peers())[..] else {
            unreachable!("the plan has four peers")
        };
        // With longer paths, so that the loader's table replaces it.
        let longer = trial.table.via(&[FEED_AS]);
        feed.announce(&longer);
        let at_rest = longer.via(&[ROUTER_AS, FEED_AS]);
        let rig = Rig { lab, table: trial.table, at_rest, loader, prober, sink };
        rig.sinks().wait_for(&rig.at_rest)?;
        let count = trial.bench.sizes.probes as usize;
        let (idle, busy) = trial.undisturbed(lab, || {
            let idle = rig.idle(count)?;
            ensure_sessions_kept(lab.peers())?;
            Ok((idle, rig.busy(count)?))
        })?;
        ensure_sessions_kept(lab.peers())?;
        Ok(vec![
            idle.of_case(Workload::Latency, "idle, 99th percentile"),
            busy.of_case(Workload::Latency, "during a load, 99th percentile"),
        ])
    })
}

struct Rig<'a> {
    lab: &'a Lab,
    table: &'a Table,
    /// What the sink holds between two measurements.
    at_rest: Table,
    loader: &'a Speaker,
    prober: &'a Speaker,
    sink: &'a Speaker,
}

impl Rig<'_> {
    fn idle(&self, count: usize) -> Result<Measurement> {
        let stopwatch = Stopwatch::start(self.lab)?;
        let mut sent = Vec::new();
        for number in 0..count {
            let updates = self.sink.updates_received();
            sent.push(self.send_probe(number));
            while self.sink.updates_received() == updates {
                ensure!(sent[number].elapsed() < PATIENCE, "an update does not arrive");
                sleep(REST);
            }
            sleep(REST);
        }
        let measured = stopwatch.stop(Instant::now())?;
        let delays = self.delays(&sent)?;
        self.sinks().wait_for(&with_probes(self.at_rest.clone(), count))?;
        self.come_to_rest(count)?;
        Ok(summarize(measured, delays))
    }

    /// Loads the table as often as it takes for `count` probes to fall within a load.
    fn busy(&self, count: usize) -> Result<Measurement> {
        let stopwatch = Stopwatch::start(self.lab)?;
        let mut delays = Vec::new();
        loop {
            let sent = self.probe_a_load();
            delays.extend(self.delays(&sent)?);
            let loaded = self.table.via(&[ROUTER_AS, LOADER_AS]);
            self.sinks().wait_for(&with_probes(loaded, sent.len()))?;
            if delays.len() >= count {
                return Ok(summarize(stopwatch.stop(Instant::now())?, delays));
            }
            self.loader.withdraw(self.table);
            self.come_to_rest(sent.len())?;
        }
    }

    /// Sends probes until the sink has heard nothing else for a while. Returns when each left.
    fn probe_a_load(&self) -> Vec<Instant> {
        let (script, before) = (self.loader.prepare(self.table), self.sink.updates_received());
        let quiet = quiet_time(self.table.len());
        self.loader.play(script);
        let (mut sent, mut others, mut last_other) = (Vec::new(), 0, Instant::now());
        // A router may read for a long time before it says anything.
        while sent.len() < MAX_PROBES
            && last_other.elapsed() < quiet * if others == 0 { 20 } else { 1 }
        {
            sent.push(self.send_probe(sent.len()));
            sleep(INTERVAL_UNDER_LOAD);
            let heard = (self.sink.updates_received() - before).saturating_sub(sent.len() as u64);
            if heard > others {
                (others, last_other) = (heard, Instant::now());
            }
        }
        sent
    }

    fn send_probe(&self, number: usize) -> Instant {
        let script = self.prober.prepare(&Table { groups: vec![probe(number)] });
        let now = Instant::now();
        self.prober.play(script);
        now
    }

    /// Waits for every probe. If other routes have come, only probes sent before their end count.
    fn delays(&self, sent: &[Instant]) -> Result<Vec<Duration>> {
        eventually(|| {
            self.sinks().ensure_quiet(sent[sent.len() - 1])?;
            let (mut arrivals, mut end_of_load) = (vec![None; sent.len()], None);
            self.sink.visit_arrivals(|prefix, at| {
                match number_of(prefix).and_then(|it| arrivals.get_mut(it)) {
                    Some(arrival) => _ = arrival.get_or_insert(at),
                    None => end_of_load = end_of_load.max(Some(at)),
                }
            });
            let counted = sent
                .iter()
                .zip(arrivals)
                .filter(|&(&sent, _)| end_of_load.is_none_or(|end| sent <= end));
            counted
                .map(|(&sent, arrival)| Ok(arrival.context("an update does not arrive")? - sent))
                .collect()
        })
    }

    fn come_to_rest(&self, probes: usize) -> Result<()> {
        self.prober.withdraw(&Table { groups: (0..probes).map(probe).collect() });
        self.sinks().wait_for(&self.at_rest).map(drop)
    }

    fn sinks(&self) -> Sinks<'_> {
        Sinks::new(slice::from_ref(self.sink), self.table.len())
    }
}

/// Its community keeps it out of any other probe's UPDATE.
fn probe(number: usize) -> Group {
    let address = Ipv4Addr::from_bits(FIRST_PROBE.to_bits() + number as u32);
    let communities = [Community::new(1, number as u16)].into_iter().collect();
    Group {
        attributes: Attributes { communities, ..Attributes::default() },
        prefixes: vec![Ipv4Net::from(address).into()],
    }
}

fn number_of(prefix: IpNet) -> Option<usize> {
    let IpNet::V4(prefix) = prefix else { return None };
    Some(prefix.addr().to_bits().checked_sub(FIRST_PROBE.to_bits())? as usize)
}

fn with_probes(table: Table, count: usize) -> Table {
    table.and(&Table { groups: (0..count).map(probe).collect() }.via(&[ROUTER_AS, PROBER_AS]))
}

fn summarize(measured: Measurement, mut delays: Vec<Duration>) -> Measurement {
    delays.sort_unstable();
    let percentile = |share: usize| delays[(delays.len() * share).div_ceil(100) - 1].as_secs_f64();
    Measurement { seconds: percentile(99), ..measured }
        .with(Figure::Updates, delays.len() as f64)
        .with(Figure::MedianMs, percentile(50) * 1e3)
        .with(Figure::WorstMs, percentile(100) * 1e3)
}
