//! The workloads in which feeds send the whole table, to peers or into the kernel.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bgp_wire::Asn;
use fastrand::Rng;

use super::Workload;
use super::policy::Filter;
use super::row::{Figure, Measurement, Outcome};
use super::sinks::{Sinks, TIME_LIMIT};
use super::trial::{FIRST_FEED_AS, Stopwatch, Trial, ensure_sessions_kept, in_lab, speakers};
use crate::{Lab, Peer, ROUTER_AS, Speaker, Table};

/// Counting starts once so many routes from all over the table are there.
const KERNEL_SAMPLES: usize = 200;
const MIN_KERNEL_POLL: Duration = Duration::from_millis(10);

/// With no sinks, the routes go into the kernel.
pub(super) fn run(
    trial: &Trial<'_>,
    workload: Workload,
    feeds: u32,
    sinks: u32,
) -> Result<Vec<Outcome>> {
    let plan = trial.plan(feeds, sinks).installs_routes(sinks == 0);
    let filter = (workload == Workload::Policy).then(|| Filter::new(trial.table));
    in_lab(filter.iter().fold(plan, |plan, filter| filter.install(plan)), |lab| {
        let load = Load { filter, ..Load::new(trial, lab, feeds) };
        trial.undisturbed(lab, || {
            let loaded = load.measure()?;
            Ok(match workload {
                Workload::FeedsDrop => {
                    vec![loaded.of(Workload::TenFeeds), load.drop_feeds()?.of(workload)]
                }
                _ => vec![loaded.of(workload)],
            })
        })
    })
}

pub(super) struct Load<'a> {
    trial: &'a Trial<'a>,
    lab: &'a Lab,
    feeds: &'a [Peer],
    sinks: &'a [Peer],
    filter: Option<Filter>,
}

impl<'a> Load<'a> {
    pub fn new(trial: &'a Trial<'a>, lab: &'a Lab, feeds: u32) -> Self {
        let (feeds, sinks) = lab.peers().split_at(feeds as usize);
        Self { trial, lab, feeds, sinks, filter: None }
    }

    pub fn measure(&self) -> Result<Measurement> {
        let (table, feeds) = (self.trial.table, speakers(self.feeds));
        let (offers, winners) = contest(table, feeds.len());
        let mut rng = Rng::with_seed(self.trial.bench.seed);
        let prepare = |(feed, mut offer): (&Speaker, Table)| {
            if self.trial.bench.shuffle {
                rng.shuffle(&mut offer.groups);
            }
            feed.prepare(&offer)
        };
        let scripts: Vec<_> = feeds.iter().zip(offers).map(prepare).collect();
        let winners = self.filter.iter().fold(winners, |winners, filter| filter.apply(winners));
        let winners = winners.and(&self.warm_up()?);
        let expected = winners.via(&[ROUTER_AS]);
        let kernel_size = self.lab.kernel().size()? + table.len();

        let stopwatch = Stopwatch::start(self.lab)?;
        feeds.iter().zip(scripts).for_each(|(feed, script)| feed.play(script));
        let end = match self.sinks {
            [] => self.wait_for_kernel(&winners, kernel_size, stopwatch.start)?,
            _ => self.wait_for_sinks(&expected)?,
        };
        let measured = stopwatch.stop(end)?;
        ensure_sessions_kept(self.lab.peers())?;
        let bytes_per_path = measured.pss_megabytes * 1e6 / (feeds.len() * table.len()) as f64;
        Ok(measured.with(Figure::BytesPerPath, bytes_per_path))
    }

    fn drop_feeds(&self) -> Result<Measurement> {
        let stopwatch = Stopwatch::start(self.lab)?;
        speakers(self.feeds).iter().for_each(|feed| feed.set_connected(false));
        let measured = stopwatch.stop(self.wait_for_sinks(&Table::default())?)?;
        ensure_sessions_kept(self.sinks)?;
        Ok(measured)
    }

    /// Passes a first route along, so that no delay after start-up is timed. Returns it as sent.
    fn warm_up(&self) -> Result<Table> {
        let routes = self.feeds[0].own_routes();
        self.feeds[0].announce(&routes)?;
        let sent = routes.via(&[FIRST_FEED_AS]);
        if self.sinks.is_empty() {
            self.lab.kernel().expect_routes(&sent, self.feeds[0].link)?;
        }
        self.sinks.iter().try_for_each(|sink| sink.expect_routes(&sent.via(&[ROUTER_AS])))?;
        Ok(sent)
    }

    fn wait_for_sinks(&self, expected: &Table) -> Result<Instant> {
        Sinks::new(&speakers(self.sinks), self.trial.table.len()).wait_for(expected)
    }

    /// When the kernel came to hold `size` routes, which must then be the right ones.
    fn wait_for_kernel(&self, expected: &Table, size: usize, start: Instant) -> Result<Instant> {
        let kernel = self.lab.kernel();
        let stride = expected.len().div_ceil(KERNEL_SAMPLES).max(1);
        let mut samples: Vec<_> = expected.prefixes().step_by(stride).map(|it| it.addr()).collect();
        samples.reverse();
        while !kernel.reaches_all(&samples)? {
            ensure!(start.elapsed() < TIME_LIMIT, "the kernel lacks routes");
            sleep(MIN_KERNEL_POLL);
        }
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
