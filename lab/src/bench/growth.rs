//! `growth`: ten feeds of ever larger generated tables, and a new standby for each.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bgp_wire::{Community, Family};

use super::load::Load;
use super::row::{Figure, Measurement, Outcome};
use super::trial::{Stopwatch, Trial, in_lab, speakers};
use super::{Contender, Workload};
use crate::text::grouped;
use crate::{Holdfast, Lab, Process, Table, eventually};

const FEEDS: u32 = 10;
const HOLD_TIME: u16 = 3;
/// A feed changes a route this often, so that any pause of the router shows at the sink.
const PULSE: Duration = Duration::from_millis(10);

pub(super) fn run(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::new();
    for &paths in &trial.bench.sizes.paths {
        let table = Table::generate((paths / FEEDS) as usize, trial.bench.seed);
        let trial = Trial { table: &table, ..*trial };
        let case = format!("{} paths", grouped(table.len() * FEEDS as usize));
        in_lab(trial.plan(FEEDS, 1).hold_time(HOLD_TIME), |lab| {
            let loaded = trial.undisturbed(lab, || Load::new(&trial, lab, FEEDS).measure())?;
            outcomes.push(loaded.of_case(Workload::Growth, &case));
            if trial.router == Contender::Holdfast {
                outcomes
                    .push(join(lab)?.of_case(Workload::Growth, &format!("{case}, new standby")));
            }
            lab.expect_no_session_reset()
        })?;
    }
    Ok(outcomes)
}

/// From the death of the standby until its successor is ready.
fn join(lab: &Lab) -> Result<Measurement> {
    let peers = speakers(lab.peers());
    let (feed, sink) = (&peers[0], &peers[FEEDS as usize]);
    let routes = lab.peers()[0].own_routes();
    let (running, stopped) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut beat = 0;
            while stopped.recv_timeout(PULSE) == Err(RecvTimeoutError::Timeout) {
                beat = beat % 1000 + 1;
                feed.announce(&routes.with(|it| it.communities.push(Community::new(1, beat))));
            }
        });
        let _running = running;
        sink.start_stopwatch();
        let measured = replace_standby(lab)?;
        let silence = Family::UNICAST.into_iter().filter_map(|it| sink.longest_silence(it)).max();
        let silence = silence.context("the sink has no session")?;
        Ok(measured.with(Figure::LongestSilenceMs, silence.as_secs_f64() * 1e3))
    })
}

fn replace_standby(lab: &Lab) -> Result<Measurement> {
    let router = lab.router();
    let (active, old) = (router.active_speaker()?, standby(router)?);
    let readiness = || router.log().map(|log| log.matches("NSR-Ready").count());
    let times_ready = readiness()?;
    let stopwatch = Stopwatch::kill(lab, &old)?;
    eventually(|| {
        ensure!(readiness()? > times_ready, "no new standby is ready");
        Ok(())
    })?;
    let measured = stopwatch.stop(Instant::now())?;
    router.ensure_nsr_ready()?;
    ensure!(router.active_speaker()? == active, "the active speaker was replaced");
    Ok(measured)
}

fn standby(router: &Holdfast) -> Result<Process> {
    let mut speakers = router.processes()?.into_iter().filter(|it| it.name == "bgp");
    speakers.find(|it| it.role.as_deref() == Some("standby")).context("no speaker is standby")
}
