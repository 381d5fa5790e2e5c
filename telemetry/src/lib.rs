//! Samples a running router, and serves that to Prometheus.
//!
//! A [`Sampler`] asks the processes what `show` would ask them; `holdfast top` uses it too. The
//! `metrics` process does so only when it is scraped, and holds nothing that a switchover ends.

mod http;
mod metrics;
mod sample;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use ipc::Site;

pub use crate::http::listen;
use crate::http::{Response, Status};
use crate::metrics::Exposition;
pub use crate::sample::{Sample, Sampler, SpeakerSample};

/// However many clients there are, the router is asked no more often.
const FRESH_FOR: Duration = Duration::from_secs(1);

/// The `metrics` process.
pub fn run(site: &Site, address: SocketAddr) -> anyhow::Result<()> {
    let listener = listen(address).with_context(|| format!("cannot listen on {address}"))?;
    let (sampler, exposition) = (Sampler::new(site)?, Exposition::default());
    let source = Mutex::new(Source { sampler, exposition, latest: None });
    let report = || source.lock().unwrap_or_else(PoisonError::into_inner).report();
    tracing::info!("%MGBL-METRICS-5-LISTENING : Serving metrics on {address}");
    http::serve(&listener, &|path| match path {
        "/metrics" => Response { status: Status::Ok, body: report().metrics },
        "/ready" => verdict(report().is_up, "no speaker answers as the active one\n"),
        "/ready/nsr" => verdict(report().is_protected, "NSR is not ready\n"),
        _ => Response::new(Status::NotFound, "try /metrics, /ready or /ready/nsr\n"),
    })
}

fn verdict(is_ready: bool, obstacle: &str) -> Response {
    match is_ready {
        true => Response::new(Status::Ok, "ready\n"),
        false => Response::new(Status::Unavailable, obstacle),
    }
}

struct Source {
    sampler: Sampler,
    exposition: Exposition,
    latest: Option<(Instant, Report)>,
}

#[derive(Clone)]
struct Report {
    metrics: Arc<str>,
    is_up: bool,
    is_protected: bool,
}

impl Source {
    fn report(&mut self) -> Report {
        if let Some((_, report)) = self.latest.as_ref().filter(|it| it.0.elapsed() < FRESH_FOR) {
            return report.clone();
        }
        let sample = self.sampler.take();
        let report = Report {
            metrics: self.exposition.of(&sample).into(),
            is_up: sample.speaker.is_some(),
            is_protected: sample.is_nsr_ready(),
        };
        self.latest = Some((Instant::now(), report.clone()));
        report
    }
}
