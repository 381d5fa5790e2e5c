//! `steady`: what a router with the table, in its kernel too, uses when nothing happens.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Workload;
use super::row::{Figure, Outcome};
use super::sinks::Sinks;
use super::trial::{FIRST_FEED_AS, Stopwatch, Trial, ensure_sessions_kept, in_lab, speakers};
use crate::{Lab, Plan, ROUTER_AS, Table};

pub(super) fn run(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    in_lab(plan(trial), |lab| {
        lab.peers()[0].announce(trial.table)?;
        wait_for_table(lab, trial.table)?;
        let measured = trial.undisturbed(lab, || {
            let stopwatch = Stopwatch::start(lab)?;
            sleep(Duration::from_secs(trial.bench.sizes.idle_seconds.into()));
            stopwatch.stop(Instant::now())
        })?;
        ensure_sessions_kept(lab.peers())?;
        let percent = 100.0 * measured.cpu_seconds / measured.seconds;
        Ok(vec![measured.with(Figure::PercentOfCore, percent).of_case(Workload::Steady, "idle")])
    })
}

/// A feed, and then a sink.
pub(super) fn plan(trial: &Trial<'_>) -> Plan {
    trial.plan(1, 1).installs_routes(true)
}

/// Until the sink and the kernel hold just this of the feed.
pub(super) fn wait_for_table(lab: &Lab, table: &Table) -> Result<()> {
    let sinks = speakers(&lab.peers()[1..]);
    Sinks::new(&sinks, table.len()).wait_for(&table.via(&[ROUTER_AS, FIRST_FEED_AS]))?;
    lab.kernel().expect_routes(table, lab.peers()[0].link)
}
