//! What each fault did, and what they add up to.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::fault::{Fault, Selection};
use crate::PingReport;
use crate::text::grouped;

/// One fault. Times count from the moment that it was inflicted.
#[derive(Serialize)]
pub struct Trial {
    pub fault: Fault,
    /// The longest time without an UPDATE on one of the peer's sessions.
    pub silence_ms: u128,
    pub standby_ready_ms: Option<u128>,
    pub healed_ms: Option<u128>,
    pub switchovers: u64,
    pub resets: u64,
    pub wrong_routes: usize,
    pub compared_in_full: bool,
    packets_sent: usize,
    packets_lost: usize,
    /// The longest that one family's traffic was lost.
    outage_ms: u128,
    /// All that should not have happened.
    pub effects: Vec<String>,
}

impl Trial {
    pub fn new(fault: Fault) -> Self {
        Self {
            fault,
            silence_ms: 0,
            standby_ready_ms: None,
            healed_ms: None,
            switchovers: 0,
            resets: 0,
            wrong_routes: 0,
            compared_in_full: false,
            packets_sent: 0,
            packets_lost: 0,
            outage_ms: 0,
            effects: Vec::new(),
        }
    }

    pub fn count_traffic(
        &mut self,
        PingReport { sent, lost, outage }: PingReport,
        tolerated: Duration,
    ) {
        self.packets_sent += sent;
        self.packets_lost += lost;
        self.outage_ms = self.outage_ms.max(outage.as_millis());
        if outage > tolerated {
            self.effects.push(format!("{lost} packets were lost, in {} ms", outage.as_millis()));
        }
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: silence {} ms", self.fault, self.silence_ms)?;
        self.standby_ready_ms.iter().try_for_each(|ms| write!(f, ", new standby in {ms} ms"))?;
        self.healed_ms.iter().try_for_each(|ms| write!(f, ", healed in {ms} ms"))?;
        if self.switchovers > 0 {
            write!(f, ", switchovers: {}", self.switchovers)?;
        }
        if self.packets_lost > 0 {
            write!(f, ", traffic lost for {} ms", self.outage_ms)?;
        }
        f.write_str(if self.compared_in_full { "; every route compared" } else { "" })?;
        f.write_str(if self.effects.is_empty() { "" } else { "; FAILED" })
    }
}

#[derive(Debug, PartialEq, Serialize)]
struct Spread {
    median: u128,
    p99: u128,
    worst: u128,
}

impl Spread {
    /// By nearest rank, so each figure is one that was measured.
    fn of(samples: impl Iterator<Item = u128>) -> Option<Self> {
        let mut sorted: Vec<_> = samples.collect();
        sorted.sort_unstable();
        let worst = *sorted.last()?;
        let percentile = |percent: usize| sorted[(sorted.len() * percent).div_ceil(100) - 1];
        Some(Self { median: percentile(50), p99: percentile(99), worst })
    }
}

/// The trials of one fault, or of one group.
#[derive(Serialize)]
struct Summary {
    name: String,
    count: usize,
    silence_ms: Option<Spread>,
    standby_ready_ms: Option<Spread>,
}

#[derive(Serialize)]
pub struct Report {
    pub passed: bool,
    seed: u64,
    routes: usize,
    resets: u64,
    wrong_routes: usize,
    packets_sent: usize,
    packets_lost: usize,
    worst_outage_ms: u128,
    summaries: Vec<Summary>,
    trials: Vec<Trial>,
}

impl Report {
    pub fn new(seed: u64, routes: usize, selections: &[Selection], trials: Vec<Trial>) -> Self {
        let summarize = |Selection { name, faults }| {
            let own = || trials.iter().filter(|trial| faults.contains(&trial.fault));
            Summary {
                name,
                count: own().count(),
                silence_ms: Spread::of(own().map(|trial| trial.silence_ms)),
                standby_ready_ms: Spread::of(own().filter_map(|trial| trial.standby_ready_ms)),
            }
        };
        let groups = selections.iter().filter(|it| it.faults.len() > 1).cloned();
        let summaries = Selection::single_faults().chain(groups).map(summarize);
        Self {
            passed: trials.iter().all(|trial| trial.effects.is_empty()),
            seed,
            routes,
            resets: trials.iter().map(|trial| trial.resets).sum(),
            wrong_routes: trials.iter().map(|trial| trial.wrong_routes).sum(),
            packets_sent: trials.iter().map(|trial| trial.packets_sent).sum(),
            packets_lost: trials.iter().map(|trial| trial.packets_lost).sum(),
            worst_outage_ms: trials.iter().map(|trial| trial.outage_ms).max().unwrap_or(0),
            summaries: summaries.filter(|summary| summary.count > 0).collect(),
            trials,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = |spread: &Option<Spread>| match spread {
            Some(Spread { median, p99, worst }) => format!("{median:>8}{p99:>8}{worst:>8}"),
            None => format!("{0:>8}{0:>8}{0:>8}", "-"),
        };
        writeln!(f, "\n{:32}{:>24}  {:>24}", "", "Longest silence, ms", "New standby ready, ms")?;
        writeln!(f, "{:26}{:>6}{2}  {2}", "Fault", "Count", "  Median    99th   Worst")?;
        for Summary { name, count, silence_ms, standby_ready_ms } in &self.summaries {
            writeln!(
                f,
                "{name:26}{count:>6}{}  {}",
                figures(silence_ms),
                figures(standby_ready_ms)
            )?;
        }
        writeln!(f, "\nSession resets  {}", self.resets)?;
        writeln!(f, "Wrong routes    {} of {}", grouped(self.wrong_routes), grouped(self.routes))?;
        write!(
            f,
            "Packets lost    {} of {}",
            grouped(self.packets_lost),
            grouped(self.packets_sent)
        )?;
        if self.packets_lost > 0 {
            write!(f, ", for at most {} ms in one fault", self.worst_outage_ms)?;
        }
        let count = self.trials.len();
        match self.trials.iter().find(|trial| !trial.effects.is_empty()) {
            None => write!(f, "\n\nPASSED. Faults inflicted: {count}."),
            Some(Trial { fault, effects, .. }) => {
                write!(f, "\n\nFAILED at fault {count} ({fault}) of seed {}:", self.seed)?;
                effects.iter().try_for_each(|effect| write!(f, "\n  {effect}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        assert_eq!(Spread::of((1..=200).rev()), Some(Spread { median: 100, p99: 198, worst: 200 }));
        assert_eq!(Spread::of(7..8), Some(Spread { median: 7, p99: 7, worst: 7 }));
        assert_eq!(Spread::of(0..0), None);
    }

    fn passes(lost: usize, tolerated_ms: u64) -> bool {
        let mut trial = Trial::new(Fault::Switchover);
        let outage = Duration::from_millis(lost as u64);
        trial.count_traffic(
            PingReport { sent: 5000, lost, outage },
            Duration::from_millis(tolerated_ms),
        );
        Report::new(1, 1, &[], vec![trial]).passed
    }

    #[test]
    fn any_loss_beyond_what_is_tolerated_fails_the_drill() {
        assert!(passes(0, 0) && !passes(1, 0));
        assert!(passes(1000, 1000) && !passes(1001, 1000));
    }
}
