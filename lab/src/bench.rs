//! `holdfast bench`: the same table through Holdfast, BIRD and FRR in turn.

mod commits;
mod policy;
mod report;
mod trial;

use std::path::Path;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::Serialize;

use self::report::{Report, Row};
use crate::daemon::{Bird, Frr};
use crate::table::Source;

#[derive(clap::Args)]
pub struct Bench {
    #[command(flatten)]
    source: Source,
    /// The routers to measure
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "holdfast,bird,frr")]
    routers: Vec<Contender>,
    /// The workloads to run
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "one-feed,ten-feeds,fifty-peers,kernel"
    )]
    workloads: Vec<Workload>,
    /// Time commits instead: of one line, of LINES, and of a tenth as many
    #[arg(long, value_name = "LINES", num_args = 0..=1, default_missing_value = "100000")]
    #[arg(value_parser = clap::value_parser!(u32).range(500..=1_000_000))]
    commits: Option<u32>,
    /// How often to run each; the report gives medians
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Print the report, with every run, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Contender {
    /// Holdfast with its standby ready throughout
    Holdfast,
    /// Holdfast with `nsr disable`
    HoldfastNoNsr,
    Bird,
    Frr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Workload {
    /// One feed to one peer
    OneFeed,
    /// Ten feeds of the whole table, each winning a tenth, to one peer
    TenFeeds,
    /// One feed to 50 peers
    FiftyPeers,
    /// One feed into the kernel
    Kernel,
    /// One feed through an inbound filter to one peer, beside one-feed; not for FRR
    Policy,
}

impl Bench {
    /// Runs `binary` as Holdfast. Isolates the process, which must not have started a thread.
    pub fn run(&self, binary: &Path) -> Result<()> {
        if let Some(lines) = self.commits {
            return commits::run(binary, lines as usize, self.runs.into(), self.json);
        }
        let versions: Vec<_> = self.routers.iter().map(|it| it.version()).collect::<Result<_>>()?;
        let table = self.source.load(&trial::asns())?;
        crate::isolate()?;
        let mut report = Report::new(self.source.describe(), table.len());
        let has_policy = self.workloads.contains(&Workload::Policy);
        let baseline =
            Some(Workload::OneFeed).filter(|it| has_policy && !self.workloads.contains(it));
        for workload in baseline.into_iter().chain(self.workloads.iter().copied()) {
            let mut runs = vec![Vec::new(); self.routers.len()];
            // Routers take turns, so that a change in the machine's load hits them alike.
            for run in 1..=self.runs {
                for (&router, runs) in self.routers.iter().zip(&mut runs) {
                    if (workload, router) == (Workload::Policy, Contender::Frr) {
                        continue;
                    }
                    let title = format!("{}, {}, run {run}", name(workload), name(router));
                    let measured =
                        trial::run(router, binary, workload, &table).context(title.clone())?;
                    eprintln!("{title}: {:.2} s", measured.seconds);
                    runs.push(measured);
                }
            }
            for ((&router, version), runs) in self.routers.iter().zip(&versions).zip(runs) {
                if !runs.is_empty() {
                    report.results.push(Row::new(workload, router, version.clone(), runs));
                }
            }
        }
        report.policy =
            has_policy.then(|| policy::Cost::measure(&report.results, binary)).transpose()?;
        match self.json {
            true => println!("{}", serde_json::to_string_pretty(&report)?),
            false => print!("\n{report}"),
        }
        Ok(())
    }
}

impl Contender {
    /// Also finds out, before any work is done, whether it is installed.
    fn version(self) -> Result<String> {
        match self {
            Self::Holdfast | Self::HoldfastNoNsr => Ok(env!("CARGO_PKG_VERSION").to_owned()),
            Self::Bird => Bird::version(),
            Self::Frr => Frr::version(),
        }
    }
}

/// A choice as the command line spells it.
fn name(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
