//! Judging what the router has sent.
//!
//! Nothing is decoded while the clock runs. The sinks only record; once they have gone quiet,
//! their recordings tell whether their tables are exact and when they became so.

use std::borrow::Borrow;
use std::panic::resume_unwind;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::wait::{self, Hopeless};
use crate::{Difference, Speaker, Table};

pub(super) const TIME_LIMIT: Duration = Duration::from_secs(900);
/// A router that has sent nothing for this long will not put a wrong table right.
const GIVEN_UP: Duration = Duration::from_secs(60);

/// A router that has sent nothing for this long may have finished with so many routes.
pub(super) fn quiet_time(routes: usize) -> Duration {
    Duration::from_micros(10 * routes as u64)
        .clamp(Duration::from_millis(50), Duration::from_secs(1))
}

pub(super) struct Sinks<'a> {
    speakers: &'a [Speaker],
    quiet: Duration,
}

impl<'a> Sinks<'a> {
    /// For work on about so many routes.
    pub fn new(speakers: &'a [Speaker], routes: usize) -> Self {
        Self { speakers, quiet: quiet_time(routes) }
    }

    /// When the last sink came to hold `expected`.
    pub fn wait_for(&self, expected: &Table) -> Result<Instant> {
        self.wait_for_each(|_| expected)
    }

    /// Likewise, with a table for each sink by its number. Several sinks forget their routes once
    /// they are checked, since memory would not hold them all.
    pub fn wait_for_each<T: Borrow<Table>>(
        &self,
        expected: impl Fn(usize) -> T + Sync,
    ) -> Result<Instant> {
        let start = Instant::now();
        wait::within(TIME_LIMIT, || self.ensure_quiet(start))?;
        let check = |number: usize| {
            let sink = &self.speakers[number];
            let end = self.wait_for_one(sink, expected(number).borrow(), start);
            if self.speakers.len() > 1 {
                sink.forget_routes();
            }
            end.with_context(|| format!("sink {number}"))
        };
        let threads = thread::available_parallelism().map_or(1, usize::from);
        let share = |first| -> Result<Vec<_>> {
            (first..self.speakers.len()).step_by(threads).map(check).collect()
        };
        let ends: Vec<_> = thread::scope(|scope| {
            let checks: Vec<_> = (0..threads).map(|n| scope.spawn(move || share(n))).collect();
            let outcomes =
                checks.into_iter().map(|it| it.join().unwrap_or_else(|it| resume_unwind(it)));
            outcomes.collect::<Result<_>>()
        })?;
        ends.into_iter().flatten().flatten().max().context("no route has changed")
    }

    fn silence(&self, start: Instant) -> Duration {
        self.speakers.iter().filter_map(Speaker::last_update).fold(start, Instant::max).elapsed()
    }

    pub fn ensure_quiet(&self, start: Instant) -> Result<()> {
        ensure!(self.silence(start) > self.quiet, "updates never end");
        Ok(())
    }

    fn wait_for_one(
        &self,
        sink: &Speaker,
        expected: &Table,
        start: Instant,
    ) -> Result<Option<Instant>> {
        let (wanted, mut has_tried) = (expected.len(), false);
        // Kept from one attempt to the next, so that a router at work is not slowed by them.
        let mut judged: Option<(u64, Difference)> = None;
        wait::within(TIME_LIMIT, || {
            // Asking all the other sinks is dear, and they were quiet before the first attempt.
            let is_retry = std::mem::replace(&mut has_tried, true);
            if is_retry {
                self.ensure_quiet(start)?;
            }
            let (updates, held) = (sink.updates_received(), sink.route_count());
            if is_retry && self.silence(start) > GIVEN_UP {
                let difference = sink.compare(expected)?;
                if !difference.is_none() {
                    bail!(Hopeless(format!("its table stays wrong: {difference}")));
                }
            }
            ensure!(held == wanted, "it has {held} of {wanted} routes");
            let (_, difference) = match judged.take_if(|(then, _)| *then == updates) {
                Some(unchanged) => judged.insert(unchanged),
                None => judged.insert((updates, sink.compare(expected)?)),
            };
            ensure!(difference.is_none(), "its table is wrong: {difference}");
            Ok(sink.last_change())
        })
    }
}
