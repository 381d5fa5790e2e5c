//! What a run has measured, and the medians of several.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Contender, Workload, name};
use crate::text::grouped;

/// A workload, or one of its parts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Subject {
    pub workload: Workload,
    #[serde(skip_serializing_if = "Option::is_none")]
    case: Option<String>,
}

pub(super) struct Outcome {
    pub subject: Subject,
    pub measured: Measurement,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Measurement {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub pss_megabytes: f64,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub figures: BTreeMap<Figure, f64>,
}

/// What only some workloads measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Figure {
    Paths,
    BytesPerPath,
    Updates,
    MedianMs,
    WorstMs,
    Pings,
    PingsLost,
    ConvergedMs,
    SessionsKept,
    TakeoverMs,
    LongestSilenceMs,
    PercentOfCore,
}

/// The one number by which routers are compared. Less is better.
#[derive(Clone, Copy)]
pub(super) enum Headline {
    Seconds(f64),
    PercentOfCore(f64),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Row {
    #[serde(flatten)]
    pub subject: Subject,
    pub router: Contender,
    pub version: String,
    #[serde(flatten)]
    pub median: Measurement,
    pub runs: Vec<Measurement>,
}

impl Measurement {
    pub fn with(mut self, figure: Figure, value: f64) -> Self {
        self.figures.insert(figure, value);
        self
    }

    pub fn of(self, workload: Workload) -> Outcome {
        Outcome { subject: Subject { workload, case: None }, measured: self }
    }

    pub fn of_case(self, workload: Workload, case: &str) -> Outcome {
        Outcome { subject: Subject { workload, case: Some(case.to_owned()) }, measured: self }
    }

    pub fn headline(&self) -> Headline {
        let share = self.figures.get(&Figure::PercentOfCore);
        share.map_or(Headline::Seconds(self.seconds), |&it| Headline::PercentOfCore(it))
    }
}

impl Row {
    pub fn new(router: Contender, version: String, Outcome { subject, measured }: Outcome) -> Self {
        Self { subject, router, version, median: measured.clone(), runs: vec![measured] }
    }

    pub fn add_run(&mut self, run: Measurement) {
        self.runs.push(run);
        let of =
            |figure: &dyn Fn(&Measurement) -> f64| median(self.runs.iter().map(figure).collect());
        let figures = self.median.figures.keys().map(|&it| (it, of(&|run| run.figures[&it])));
        self.median = Measurement {
            seconds: of(&|run| run.seconds),
            cpu_seconds: of(&|run| run.cpu_seconds),
            pss_megabytes: of(&|run| run.pss_megabytes),
            figures: figures.collect(),
        };
    }
}

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

impl Figure {
    pub fn describe(self, value: f64) -> String {
        let count = grouped(value.round() as usize);
        match self {
            Self::Paths => format!("{count} paths"),
            Self::BytesPerPath => format!("{count} bytes a path"),
            Self::Updates => format!("{count} updates"),
            Self::MedianMs => format!("median {value:.2} ms"),
            Self::WorstMs => format!("worst {value:.2} ms"),
            Self::Pings => format!("{count} pings"),
            Self::PingsLost => format!("{count} lost"),
            Self::ConvergedMs => format!("the peer's table exact after {count} ms"),
            Self::SessionsKept => format!("{count} kept"),
            Self::TakeoverMs => format!("taken over after {count} ms"),
            Self::LongestSilenceMs => format!("longest silence {count} ms"),
            Self::PercentOfCore => Headline::PercentOfCore(value).to_string(),
        }
    }
}

impl Headline {
    pub fn value(self) -> f64 {
        let (Self::Seconds(value) | Self::PercentOfCore(value)) = self;
        value
    }
}

impl fmt::Display for Headline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match *self {
            Self::Seconds(seconds) if seconds < 0.1 => format!("{:.2} ms", seconds * 1e3),
            Self::Seconds(seconds) => format!("{seconds:.2} s"),
            Self::PercentOfCore(percent) => format!("{percent:.2}% of a core"),
        })
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&name(self.workload))?;
        self.case.iter().try_for_each(|case| write!(f, ": {case}"))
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
