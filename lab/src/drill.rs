//! `holdfast drill`: one fault after another, each judged by the peers, the kernel and traffic.

mod changes;
mod fault;
mod healing;
mod live;
mod range;
mod report;
mod saboteur;

use std::io::{Write, stdout};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bgp_wire::Family;
use fastrand::Rng;

use self::fault::{Fault, Selection};
pub use self::live::LiveDrill;
use self::range::Range;
use self::report::{Report, Trial};
use self::saboteur::Saboteur;
use crate::progress::Progress;
use crate::table::Source;
use crate::text::grouped;
use crate::{Table, transit};

/// Generated for a family that the table lacks, so that every session carries changes.
const FILLER_ROUTES: usize = 10_000;
const FAULTS_BETWEEN_FULL_COMPARISONS: usize = 25;

#[derive(clap::Args)]
pub struct LabDrill {
    /// Faults, or groups of them; see --list
    #[arg(value_name = "FAULT", default_value = "all", value_parser = Selection::named)]
    selections: Vec<Selection>,
    /// Name the faults and the groups
    #[arg(long)]
    list: bool,
    /// Inflict N faults in a random order, and not each one once
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: Option<u32>,
    /// Repeat the order, the moments and the route changes of an earlier run
    #[arg(long)]
    seed: Option<u64>,
    /// Give each RP a host of its own
    #[arg(long)]
    hosts: bool,
    /// How long the fault `busy` lasts
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    busy_seconds: u32,
    #[command(flatten)]
    source: Source,
    /// Save the router's log
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Print the report as one JSON object, and the timeline on standard error
    #[arg(long)]
    json: bool,
}

impl LabDrill {
    /// Runs `binary` as the router, and returns whether no fault had a visible effect.
    /// Isolates the process, which must not have started a thread.
    pub fn run(&self, binary: &Path) -> Result<bool> {
        if self.list {
            return print(&fault::Catalogue::new(), self.json).map(|()| true);
        }
        let progress = Progress::start_aside(self.json);
        let seed = self.seed.unwrap_or_else(|| fastrand::u32(..).into());
        let mut rng = Rng::with_seed(seed);
        let faults = self.schedule(&mut rng)?;
        let create = |path: &PathBuf| {
            std::fs::File::create(path).with_context(|| format!("cannot write {}", path.display()))
        };
        let log = self.log.as_ref().map(create).transpose()?;
        let table = with_both_families(self.source.load(&transit::ALL_AS)?);
        crate::isolate()?;
        let (routes, source) = (grouped(table.len()), self.source.describe());
        progress.say(format!("Seed {seed}; the table has {routes} routes ({source})"));
        let plan = transit::plan(binary);
        let lab = if self.hosts { plan.several_hosts() } else { plan }.start()?;
        progress.say("Sessions are up: IPv4 and IPv6, dialled and accepted, 3 s hold time");
        let (routes, busy_time) = (table.len(), Duration::from_secs(self.busy_seconds.into()));
        let trials = Saboteur::new(&lab, binary, &faults, busy_time)
            .and_then(|saboteur| Range::prepare(&lab, saboteur, table, rng, &progress))
            .and_then(|range| try_out_all(range, &faults, &progress));
        log.map(|mut log| anyhow::Ok(log.write_all(lab.router_log()?.as_bytes())?)).transpose()?;
        let report = Report::new(seed, routes, &self.selections, lab.explain(trials)?);
        if !report.passed {
            eprint!("{}", lab.log_tails());
        }
        print(&report, self.json)?;
        Ok(report.passed)
    }

    /// With a count, in shuffled rounds, so that each fault comes about equally often.
    fn schedule(&self, rng: &mut Rng) -> Result<Vec<Fault>> {
        let mut round = Vec::new();
        for Selection { name, faults } in &self.selections {
            let mut possible = faults.iter().filter(|it| it.can_befall(self.hosts)).peekable();
            let advice = if self.hosts { "does not go with" } else { "needs" };
            ensure!(possible.peek().is_some(), "{name} {advice} --hosts");
            round.extend(possible);
        }
        let Some(count) = self.count else { return Ok(round) };
        let rounds = std::iter::repeat_with(|| {
            rng.shuffle(&mut round);
            round.clone()
        });
        Ok(rounds.flatten().take(count as usize).collect())
    }
}

/// Stops at the first visible effect, since what follows one would prove nothing.
fn try_out_all(mut range: Range<'_>, faults: &[Fault], progress: &Progress) -> Result<Vec<Trial>> {
    let mut trials = Vec::new();
    for (number, &fault) in (1..).zip(faults) {
        let mut trial = range.try_out(fault)?;
        let last = number == faults.len();
        if trial.effects.is_empty() && (last || number % FAULTS_BETWEEN_FULL_COMPARISONS == 0) {
            range.examine_everything(&mut trial, last)?;
        }
        progress.say(format!("{number}/{} {trial}", faults.len()));
        if !trials.push_mut(trial).effects.is_empty() {
            break;
        }
    }
    Ok(trials)
}

fn with_both_families(table: Table) -> Table {
    Family::UNICAST.into_iter().fold(table, |table, family| match table.has_family(family) {
        true => table,
        false => table.and(&Table::generate_family(family, FILLER_ROUTES, 1)),
    })
}

fn print(report: &(impl serde::Serialize + std::fmt::Display), json: bool) -> Result<()> {
    let text = if json { serde_json::to_string(report)? } else { report.to_string() };
    match writeln!(stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
