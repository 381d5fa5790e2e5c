//! `holdfast bench`: the same work through Holdfast, BIRD and FRR in turn.

mod chart;
mod commits;
mod exchange;
mod growth;
mod latency;
mod load;
mod policy;
mod repair;
mod report;
mod route_server;
mod row;
mod sessions;
mod sinks;
mod soak;
mod steady;
mod trial;
mod vpn;
mod workload;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{ValueEnum, value_parser};

use self::report::Report;
use self::row::Outcome;
use self::soak::Soak;
use self::trial::Trial;
use self::workload::{Contender, Sizes, Workload};
use crate::Table;
use crate::table::Source;

#[derive(clap::Args)]
pub struct Bench {
    #[command(flatten)]
    source: Source,
    /// Seeds the generated tables, and the orders of --shuffle
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Have each feed send the table in an order of its own
    #[arg(long)]
    shuffle: bool,
    /// The routers to measure
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "holdfast,bird,frr")]
    routers: Vec<Contender>,
    /// The workloads to run
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "one-feed,ten-feeds,feeds-drop,fifty-peers,kernel"
    )]
    workloads: Vec<Workload>,
    /// Time commits instead: of one line, of LINES, and of a tenth as many
    #[arg(long, value_name = "LINES", num_args = 0..=1, default_missing_value = "100000")]
    #[arg(value_parser = value_parser!(u32).range(500..=1_000_000))]
    commits: Option<u32>,
    /// How often to run each; the report gives medians
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..))]
    runs: u8,
    /// Print the report, with every run, as JSON
    #[arg(long)]
    json: bool,
    /// Also draw the results, as SVG
    #[arg(long, value_name = "FILE", conflicts_with = "commits")]
    chart: Option<PathBuf>,
    /// Measure nothing, and draw these saved --json reports
    #[arg(long, value_name = "REPORT", num_args = 1.., requires = "chart")]
    from: Vec<PathBuf>,
    #[command(flatten)]
    sizes: Sizes,
}

impl Bench {
    /// Runs `binary` as Holdfast. Isolates the process, which must not have started a thread.
    pub fn run(&self, binary: &Path) -> Result<()> {
        if let Some(lines) = self.commits {
            return commits::run(binary, lines as usize, self.runs.into(), self.json);
        }
        if let Some(file) = self.chart.as_ref().filter(|_| !self.from.is_empty()) {
            return chart::write(file, &report::read_rows(&self.from)?);
        }
        self.check()?;
        let table = self.source.load_seeded(&trial::asns(), self.seed)?;
        crate::isolate()?;
        let report = self.measure(binary, &table)?;
        match self.json {
            true => println!("{}", serde_json::to_string_pretty(&report)?),
            false => print!("\n{report}"),
        }
        self.chart.iter().try_for_each(|file| chart::write(file, &report.results))?;
        ensure!(report.failures.is_empty(), "failed: {}", report.failures.join("; "));
        Ok(())
    }

    /// Finds what is missing before any work is done.
    fn check(&self) -> Result<()> {
        self.routers.iter().try_for_each(|router| router.version().map(drop))?;
        for &workload in &self.workloads {
            let is_possible = self.routers.iter().any(|&router| workload.suits(router));
            ensure!(is_possible, "{} runs on none of these routers", name(workload));
        }
        let can_soak =
            self.asks_for(Workload::Steady) && self.routers.contains(&Contender::Holdfast);
        ensure!(
            can_soak || self.sizes.minutes.is_none(),
            "--minutes needs the workload steady and the router holdfast"
        );
        Ok(())
    }

    fn asks_for(&self, workload: Workload) -> bool {
        self.workloads.contains(&workload)
    }

    /// Each gets labs of its own. `ten-feeds` is the first half of `feeds-drop`.
    fn schedule(&self) -> Vec<Workload> {
        let is_needed = |&workload: &Workload| match workload {
            Workload::OneFeed => self.asks_for(workload) || self.asks_for(Workload::Policy),
            Workload::TenFeeds => self.asks_for(workload) && !self.asks_for(Workload::FeedsDrop),
            _ => self.asks_for(workload),
        };
        Workload::value_variants().iter().copied().filter(is_needed).collect()
    }

    /// A trial that fails is noted, and the others go on.
    fn measure(&self, binary: &Path, table: &Table) -> Result<Report> {
        let mut report = Report::new(self, table.len());
        let trial = |router| Trial { bench: self, router, binary, table };
        for workload in self.schedule() {
            // Routers take turns, so that a change in the machine's load hits them alike.
            for run in 1..=self.runs {
                for &router in self.routers.iter().filter(|&&router| workload.suits(router)) {
                    let title = format!("{}, {}, run {run}", name(workload), name(router));
                    let outcomes = report.unless_failed(title, workload.run(&trial(router)));
                    for outcome in outcomes.into_iter().flatten() {
                        self.record(&mut report, router, run, outcome)?;
                    }
                }
            }
        }
        if let Some(length) = self.sizes.minutes {
            let soak = Soak::run(&trial(Contender::Holdfast), length);
            report.soak = report.unless_failed("steady, under churn".to_owned(), soak);
        }
        if self.asks_for(Workload::Policy) {
            report.policy = Some(policy::Cost::measure(&report.results, binary)?);
        }
        report.compare();
        Ok(report)
    }

    fn record(&self, report: &mut Report, router: Contender, run: u8, it: Outcome) -> Result<()> {
        if it.subject.workload != Workload::TenFeeds || self.asks_for(Workload::TenFeeds) {
            eprintln!("{}, {}, run {run}: {}", it.subject, name(router), it.measured.headline());
            report.add(router, it)?;
        }
        Ok(())
    }
}

/// A choice as the command line spells it.
fn name(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
