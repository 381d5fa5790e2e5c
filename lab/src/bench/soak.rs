//! `steady --minutes`: rounds of churn and flaps, and whether the router grows.
//!
//! Every round ends with the same routes, so its samples can be compared. A switchover starts a
//! speaker afresh, which would hide a leak in it; so only the first half has them.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};
use std::{fmt, fs};

use anyhow::Result;
use serde::Serialize;

use super::row::median;
use super::steady::{plan, wait_for_table};
use super::trial::{Trial, ensure_sessions_kept, in_lab, speakers};
use crate::{Lab, Table, eventually};

/// One to warm up, and two to compare.
const MIN_ROUNDS: usize = 3;
const MAX_CHURN: Duration = Duration::from_secs(10);
/// Memory and disk have grown if they are larger by this share.
const TOLERANCE: f64 = 0.05;

#[derive(Serialize)]
pub(super) struct Soak {
    with_switchovers: Stint,
    without_switchovers: Stint,
}

#[derive(Serialize)]
struct Stint {
    seconds: f64,
    /// One for each round.
    samples: Vec<Sample>,
    /// The medians of the second third of the samples, and of the last.
    earlier: Sample,
    later: Sample,
    has_grown: Vec<&'static str>,
}

#[derive(Clone, Copy, Serialize)]
struct Sample {
    pss_megabytes: f64,
    descriptors: f64,
    /// Without the logs, which fill up to a limit of their own.
    state_kilobytes: f64,
    log_kilobytes: f64,
}

impl Soak {
    pub fn run(trial: &Trial<'_>, length: Duration) -> Result<Self> {
        in_lab(plan(trial), |lab| {
            lab.peers()[0].announce(trial.table)?;
            wait_for_table(lab, trial.table)?;
            let mut seeds = fastrand::Rng::with_seed(trial.bench.seed);
            let churn = (length / 60).min(MAX_CHURN);
            let mut stint = |switches| -> Result<_> {
                let (start, mut samples) = (Instant::now(), Vec::new());
                while samples.len() < MIN_ROUNDS || start.elapsed() < length / 2 {
                    let sample = round(lab, trial.table, churn, seeds.u64(..), switches)?;
                    samples.push(sample);
                    eprintln!("steady, round {}: {sample}", samples.len());
                }
                Ok(Stint::judge(samples, start.elapsed()))
            };
            let with_switchovers = stint(true)?;
            let without_switchovers = trial.undisturbed(lab, || stint(false))?;
            ensure_sessions_kept(&lab.peers()[1..])?;
            Ok(Self { with_switchovers, without_switchovers })
        })
    }
}

fn round(lab: &Lab, table: &Table, length: Duration, seed: u64, switches: bool) -> Result<Sample> {
    let feed = &speakers(lab.peers())[0];
    let churn = feed.churn(table.clone(), seed);
    sleep(length);
    if switches {
        lab.router().kill_active_speaker()?;
    }
    wait_for_table(lab, &churn.stop())?;
    lab.peers()[0].expect_undisturbed()?;
    feed.set_connected(false);
    wait_for_table(lab, &Table::default())?;
    feed.announce(table);
    feed.set_connected(true);
    wait_for_table(lab, table)?;
    lab.peers()[0].forgive_resets()?;
    // A file or a descriptor may go as it is counted.
    eventually(|| Sample::take(lab))
}

impl Sample {
    fn take(lab: &Lab) -> Result<Self> {
        let mut descriptors = 0;
        for pid in lab.router_host().processes()? {
            descriptors += fs::read_dir(format!("/proc/{pid}/fd"))?.count();
        }
        let kilobytes =
            |logs| size_of_files(&lab.router().state_dir(), logs).map(|it| it as f64 / 1e3);
        Ok(Self {
            pss_megabytes: lab.router_host().usage()?.memory_bytes as f64 / 1e6,
            descriptors: descriptors as f64,
            state_kilobytes: kilobytes(false)?,
            log_kilobytes: kilobytes(true)?,
        })
    }

    fn median(samples: &[Self]) -> Self {
        let of = |figure: fn(&Self) -> f64| median(samples.iter().map(figure).collect());
        Self {
            pss_megabytes: of(|it| it.pss_megabytes),
            descriptors: of(|it| it.descriptors),
            state_kilobytes: of(|it| it.state_kilobytes),
            log_kilobytes: of(|it| it.log_kilobytes),
        }
    }
}

/// Of the logs, or of all else.
fn size_of_files(folder: &Path, logs: bool) -> Result<u64> {
    let size = |entry: std::io::Result<fs::DirEntry>| {
        let entry = entry?;
        let metadata = entry.metadata()?;
        let is_log = entry.path().file_stem().is_some_and(|it| it.as_bytes().ends_with(b"-log"));
        match metadata.is_dir() {
            true => size_of_files(&entry.path(), logs),
            false => Ok(if is_log == logs { metadata.len() } else { 0 }),
        }
    };
    fs::read_dir(folder)?.map(size).sum()
}

impl Stint {
    fn judge(samples: Vec<Sample>, length: Duration) -> Self {
        let third = samples.len() / 3;
        let (earlier, later) = samples[samples.len() - 2 * third..].split_at(third);
        let (earlier, later) = (Sample::median(earlier), Sample::median(later));
        let verdicts = [
            ("memory", later.pss_megabytes > earlier.pss_megabytes * (1.0 + TOLERANCE)),
            ("descriptors", later.descriptors > earlier.descriptors),
            ("disk", later.state_kilobytes > earlier.state_kilobytes * (1.0 + TOLERANCE)),
        ];
        let has_grown = verdicts.into_iter().filter(|it| it.1).map(|it| it.0).collect();
        Self { seconds: length.as_secs_f64(), samples, earlier, later, has_grown }
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { pss_megabytes: memory, descriptors, state_kilobytes: disk, log_kilobytes: logs } =
            self;
        write!(
            f,
            "{memory:.1} MB, {descriptors} descriptors, {disk:.0} kB of state, {logs:.0} kB of logs"
        )
    }
}

impl fmt::Display for Soak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (kind, stint) in
            [("with", &self.with_switchovers), ("without", &self.without_switchovers)]
        {
            let Stint { seconds, samples, earlier, later, has_grown } = stint;
            let verdict = match has_grown.join(", ") {
                grown if grown.is_empty() => "no growth".to_owned(),
                grown => format!("growth in {grown}"),
            };
            let rounds = samples.len();
            writeln!(f, "{rounds} rounds {kind} switchovers, in {seconds:.0} s: {verdict}")?;
            writeln!(f, "  second third  {earlier}\n  last third    {later}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warming_up_and_one_odd_sample_are_no_growth_but_a_leak_is() {
        let grown = |values: [u8; 9]| {
            let sample = |it| Sample {
                pss_megabytes: it,
                descriptors: it,
                state_kilobytes: 7.0,
                log_kilobytes: it,
            };
            Stint::judge(values.map(f64::from).map(sample).into(), Duration::ZERO).has_grown
        };
        assert!(grown([10, 50, 90, 100, 100, 100, 100, 200, 100]).is_empty());
        assert_eq!(grown([100, 100, 100, 100, 100, 100, 101, 101, 101]), ["descriptors"]);
        assert_eq!(grown([100, 103, 106, 109, 112, 115, 118, 121, 124]), ["memory", "descriptors"]);
    }
}
