//! The benchmark's results, as a table or as JSON.

use std::fmt;

use serde::Serialize;

use super::policy::Cost;
use super::{Contender, Workload, name};
use crate::text::grouped;

#[derive(Serialize)]
pub(super) struct Report {
    table: String,
    routes: usize,
    cores: usize,
    pub results: Vec<Row>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy: Option<Cost>,
}

#[derive(Serialize)]
pub(super) struct Row {
    pub workload: Workload,
    pub router: Contender,
    version: String,
    #[serde(flatten)]
    pub median: Measurement,
    runs: Vec<Measurement>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Measurement {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub pss_megabytes: f64,
}

impl Report {
    pub fn new(table: String, routes: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { table, routes, cores, results: Vec::new(), policy: None }
    }
}

impl Row {
    /// There must be at least one run.
    pub fn new(
        workload: Workload,
        router: Contender,
        version: String,
        runs: Vec<Measurement>,
    ) -> Self {
        let median_of = |figure: fn(&Measurement) -> f64| median(runs.iter().map(figure).collect());
        let median = Measurement {
            seconds: median_of(|run| run.seconds),
            cpu_seconds: median_of(|run| run.cpu_seconds),
            pss_megabytes: median_of(|run| run.pss_megabytes),
        };
        Self { workload, router, version, median, runs }
    }
}

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, routes, cores, results, policy } = self;
        let runs = match results.first().map_or(0, |row| row.runs.len()) {
            1 => "one run each".to_owned(),
            runs => format!("medians of {runs} runs"),
        };
        writeln!(f, "{} routes ({table}), {cores} cores, {runs}\n", grouped(*routes))?;
        writeln!(f, "{:<13}{:<23}{:>10}{:>10}{:>10}", "Workload", "Router", "Time", "CPU", "PSS")?;
        for rows in results.chunk_by(|one, other| one.workload == other.workload) {
            writeln!(f)?;
            for Row { workload, router, version, median, .. } in rows {
                let (workload, router) = (name(*workload), format!("{} {version}", name(*router)));
                let Measurement { seconds, cpu_seconds: cpu, pss_megabytes: pss } = median;
                writeln!(f, "{workload:<13}{router:<23}{seconds:>8.2} s{cpu:>8.2} s{pss:>7.0} MB")?;
            }
        }
        policy.iter().try_for_each(|cost| write!(f, "\n{cost}"))
    }
}

#[cfg(test)]
mod tests {
    use super::median;

    #[test]
    fn the_median_is_the_middle() {
        assert_eq!(median(vec![9.0]), 9.0);
        assert_eq!(median(vec![9.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![9.0, 1.0, 2.0, 4.0]), 3.0);
    }
}
