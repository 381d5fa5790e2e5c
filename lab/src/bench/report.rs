//! The benchmark's results and their ratios, as a table or as JSON.

use std::path::PathBuf;
use std::{fmt, fs};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::policy::Cost;
use super::row::{Headline, Measurement, Outcome, Row, Subject};
use super::soak::Soak;
use super::{Bench, Contender, name};
use crate::text::grouped;

#[derive(Serialize)]
pub(super) struct Report {
    table: String,
    routes: usize,
    seed: u64,
    shuffled: bool,
    cores: usize,
    /// The rows of one subject stand together.
    pub results: Vec<Row>,
    ratios: Vec<Ratio>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy: Option<Cost>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub soak: Option<Soak>,
    pub failures: Vec<String>,
}

/// Holdfast with NSR against the fastest other router, or against itself without NSR.
#[derive(Serialize)]
struct Ratio {
    #[serde(flatten)]
    subject: Subject,
    against: Contender,
    /// None if the other's is too small to measure.
    time: Option<f64>,
    memory: f64,
}

impl Report {
    pub fn new(bench: &Bench, routes: usize) -> Self {
        Self {
            table: bench.source.describe(),
            routes,
            seed: bench.seed,
            shuffled: bench.shuffle,
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            results: Vec::new(),
            ratios: Vec::new(),
            policy: None,
            soak: None,
            failures: Vec::new(),
        }
    }

    pub fn unless_failed<T>(&mut self, title: String, outcome: Result<T>) -> Option<T> {
        let note = |error: &anyhow::Error| {
            eprintln!("{title}: {error:#}");
            self.failures.push(title);
        };
        outcome.inspect_err(note).ok()
    }

    pub fn add(&mut self, router: Contender, outcome: Outcome) -> Result<()> {
        let rows = &mut self.results;
        match rows.iter_mut().find(|it| it.subject == outcome.subject && it.router == router) {
            Some(row) => row.add_run(outcome.measured),
            None => {
                let last = rows.iter().rposition(|it| it.subject == outcome.subject);
                let place = last.map_or(rows.len(), |it| it + 1);
                rows.insert(place, Row::new(router, router.version()?, outcome));
            }
        }
        Ok(())
    }

    pub fn compare(&mut self) {
        let time = |row: &Row| row.median.headline().value();
        for rows in by_subject(&self.results) {
            let of = |router| rows.iter().find(|row| row.router == router);
            let Some(ours) = of(Contender::Holdfast) else { continue };
            let peers = rows.iter().filter(|row| !row.router.is_holdfast());
            let best_peer = peers.min_by(|one, other| time(one).total_cmp(&time(other)));
            let others = best_peer.into_iter().chain(of(Contender::HoldfastNoNsr));
            self.ratios.extend(others.map(|other| Ratio {
                subject: ours.subject.clone(),
                against: other.router,
                time: Some(time(ours) / time(other)).filter(|it| it.is_finite()),
                memory: ours.median.pss_megabytes / other.median.pss_megabytes,
            }));
        }
    }
}

pub(super) fn by_subject(rows: &[Row]) -> impl Iterator<Item = &[Row]> {
    rows.chunk_by(|one, other| one.subject == other.subject)
}

/// The results of saved reports, one after the other.
pub(super) fn read_rows(files: &[PathBuf]) -> Result<Vec<Row>> {
    #[derive(Deserialize)]
    struct Saved {
        results: Vec<Row>,
    }
    let mut rows = Vec::new();
    for file in files {
        let read = || -> Result<Saved> { Ok(serde_json::from_slice(&fs::read(file)?)?) };
        let saved = read().with_context(|| format!("cannot read the report {}", file.display()))?;
        rows.extend(saved.results);
    }
    Ok(rows)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, routes, seed, cores, results, .. } = self;
        let runs = match results.first().map_or(0, |row| row.runs.len()) {
            1 => "one run each".to_owned(),
            runs => format!("medians of {runs} runs"),
        };
        let (routes, order) = (grouped(*routes), if self.shuffled { ", shuffled" } else { "" });
        writeln!(f, "{routes} routes ({table}{order}), seed {seed}, {cores} cores, {runs}\n")?;
        writeln!(f, "{:<26}{:>10}{:>10}{:>10}", "", "Time", "CPU", "PSS")?;
        for rows in by_subject(results) {
            let subject = &rows[0].subject;
            writeln!(f, "{subject}")?;
            rows.iter().try_for_each(|row| write_row(f, row))?;
            let mut ratios = self.ratios.iter().filter(|it| it.subject == *subject);
            ratios.try_for_each(|ratio| writeln!(f, "{ratio}"))?;
            writeln!(f)?;
        }
        self.policy.iter().try_for_each(|cost| writeln!(f, "{cost}"))?;
        self.soak.iter().try_for_each(|soak| write!(f, "{soak}"))
    }
}

fn write_row(f: &mut fmt::Formatter<'_>, row: &Row) -> fmt::Result {
    let Measurement { seconds, cpu_seconds: cpu, pss_megabytes: pss, figures } = &row.median;
    let (router, time) =
        (format!("{} {}", name(row.router), row.version), Headline::Seconds(*seconds));
    let figures: Vec<_> = figures.iter().map(|(figure, &value)| figure.describe(value)).collect();
    let line = format!("  {router:<24}{time:>10}{cpu:>8.2} s{pss:>7.0} MB  {}", figures.join(", "));
    writeln!(f, "{}", line.trim_end())
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = match self.against {
            Contender::HoldfastNoNsr => "the cost of NSR".to_owned(),
            peer => format!("holdfast / {}", name(peer)),
        };
        let time = self.time.map(|it| format!("{it:.2} x")).unwrap_or_default();
        write!(f, "  {title:<24}{time:>10}{:>18.2} x", self.memory)
    }
}
