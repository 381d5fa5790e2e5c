//! The loaded lab, on which faults are tried out one at a time.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bgp_wire::Family;
use fastrand::Rng;

use super::changes::{Changes, Touched};
use super::fault::Fault;
use super::healing::{self, Health, hear_updates};
use super::report::Trial;
use super::saboteur::Saboteur;
use crate::progress::Progress;
use crate::transit::{self, CUSTOMER, UPSTREAM, UPSTREAM_AS, settled};
use crate::{Difference, Lab, Ping, ROUTER_AS, Routes, Table, wait};

/// A fault comes up to this long after the changes have begun to arrive.
const MAX_OFFSET_US: u64 = 50_000;
/// The hold time, and a little for the peer's timer.
const TIME_TO_EXPIRE: Duration = Duration::from_millis(3200);
/// The most traffic that may be lost when the sessions move to another host.
const MAX_OUTAGE: Duration = Duration::from_secs(1);

pub struct Range<'a> {
    lab: &'a Lab,
    changes: Changes,
    rng: Rng,
    saboteur: Saboteur<'a>,
    pings: Vec<Ping>,
    /// The kernel's routes that are not from the table.
    other_kernel_routes: usize,
    last_healed: Instant,
}

impl<'a> Range<'a> {
    pub fn prepare(
        lab: &'a Lab,
        saboteur: Saboteur<'a>,
        table: Table,
        mut rng: Rng,
        progress: &Progress,
    ) -> Result<Self> {
        let upstream = lab.speaker(UPSTREAM);
        transit::load(lab, &table, progress)?;
        upstream.announce(&lab.peer(UPSTREAM).own_routes());
        let pings = transit::pings(lab)?;
        let changes = Changes::new(upstream, &table, &mut rng);
        let last_healed = Instant::now();
        let mut range =
            Self { lab, changes, rng, saboteur, pings, other_kernel_routes: 0, last_healed };
        for (place, difference) in range.compare_tables()? {
            ensure!(difference.is_none(), "before any fault, {place}: {difference}");
        }
        range.other_kernel_routes = lab.kernel().size()? - table.len();
        Ok(range)
    }

    /// Inflicts `fault` amid route changes, waits for the router to heal, and makes the cheap
    /// checks.
    pub fn try_out(&mut self, fault: Fault) -> Result<Trial> {
        let (lab, saboteur, mut trial) = (self.lab, &mut self.saboteur, Trial::new(fault));
        let offset = Duration::from_micros(self.rng.u64(..MAX_OFFSET_US));
        let (healed, touched) = self.changes.during(|| suffer(lab, saboteur, &mut trial, offset));
        self.last_healed = Instant::now();
        if let Err(error) = healed {
            trial.effects.push(format!("the router did not heal: {error:#}"));
        }
        self.check_sessions(&mut trial)?;
        // The routes of the router's addresses come and go on several hosts, which upsets a count.
        let can_count = !lab.has_several_hosts();
        if trial.effects.is_empty() && !(can_count && self.changes_have_arrived(&touched)?) {
            self.examine_everything(&mut trial, false)?;
        }
        self.check_traffic(&mut trial)?;
        Ok(trial)
    }

    /// Compares every route. At the end, also outlasts a session that has died in silence.
    pub fn examine_everything(&mut self, trial: &mut Trial, at_the_end: bool) -> Result<()> {
        trial.compared_in_full = true;
        for (place, difference) in self.compare_tables()? {
            trial.wrong_routes += difference.wrong_routes();
            trial.effects.extend((!difference.is_none()).then(|| format!("{place}: {difference}")));
        }
        if at_the_end {
            sleep(TIME_TO_EXPIRE.saturating_sub(self.last_healed.elapsed()));
        }
        self.check_sessions(trial)?;
        self.check_traffic(trial)
    }

    fn compare_tables(&self) -> Result<Vec<(&'static str, Difference)>> {
        let (lab, upstream) = (self.lab, self.lab.peer(UPSTREAM));
        let announced = self.changes.announced().and(&upstream.own_routes());
        let relayed = announced.via(&[ROUTER_AS, UPSTREAM_AS]);
        let mut differences =
            vec![("routes at the peer", settled(|| lab.peer(CUSTOMER).compare(&relayed))?)];
        for kernel in lab.kernels() {
            let difference = settled(|| kernel.compare(&announced, upstream.link))?;
            differences.push(("routes in the kernel", difference));
        }
        Ok(differences)
    }

    /// Whether the peer has each changed route right, and it and the kernel have as many as they
    /// should.
    fn changes_have_arrived(&self, touched: &Touched) -> Result<bool> {
        let (customer, total) = (self.lab.speaker(CUSTOMER), self.changes.announced_count());
        let expected: Table =
            touched.iter().filter_map(|(&prefix, it)| Some((prefix, it.as_ref()?))).collect();
        let expected = expected.via(&[ROUTER_AS, UPSTREAM_AS]);
        let own_routes = self.lab.peer(UPSTREAM).own_routes().len();
        let arrived = wait::within(transit::SETTLING_TIME, || {
            ensure!(customer.route_count() == total + own_routes);
            let held: Routes =
                touched.keys().filter_map(|&it| Some((it, customer.route(it)?))).collect();
            ensure!(Difference::in_attributes(&held, |it| &it.attributes, &expected).is_none());
            ensure!(self.lab.kernel().size()? == total + self.other_kernel_routes);
            Ok(())
        });
        Ok(arrived.is_ok())
    }

    fn check_sessions(&self, trial: &mut Trial) -> Result<()> {
        trial.resets = self.lab.peers().iter().map(|peer| peer.resets()).sum::<Result<_>>()?;
        let complaints = self.lab.peers().iter().filter_map(|it| it.expect_undisturbed().err());
        trial.effects.extend(complaints.map(|error| format!("{error:#}")));
        Ok(())
    }

    /// New pings start before the old ones stop, so that no moment goes unwatched.
    fn check_traffic(&mut self, trial: &mut Trial) -> Result<()> {
        let has_changed_host = self.lab.has_several_hosts() && trial.switchovers > 0;
        let tolerated = if has_changed_host { MAX_OUTAGE } else { Duration::ZERO };
        let next = if trial.effects.is_empty() { transit::pings(self.lab)? } else { Vec::new() };
        for ping in std::mem::replace(&mut self.pings, next) {
            trial.count_traffic(ping.stop()?, tolerated);
        }
        Ok(())
    }
}

/// The window in which silence is measured: from the fault until the router has healed.
fn suffer(
    lab: &Lab,
    saboteur: &mut Saboteur<'_>,
    trial: &mut Trial,
    offset: Duration,
) -> Result<()> {
    let (shell, customer) = (lab.router().shell(), lab.speaker(CUSTOMER));
    let before = Health::wait(&shell, &[])?;
    hear_updates(lab)?;
    sleep(offset);
    customer.start_stopwatch();
    let start = Instant::now();
    let mut heal = || {
        let victims = saboteur.inflict(trial.fault, &before)?;
        healing::wait_for_the_end_of(&victims)?;
        if trial.fault.costs_a_speaker() {
            before.redundancy.wait_for_new_standby(&shell)?;
            trial.standby_ready_ms = Some(start.elapsed().as_millis());
        }
        let after = Health::wait(&shell, &victims)?;
        trial.switchovers = after.redundancy.epoch - before.redundancy.epoch;
        healing::wait_for_download(&shell)?;
        if lab.has_several_hosts() {
            healing::wait_for_one_active(lab.cluster())?;
        }
        hear_updates(lab)
    };
    let healed = heal();
    let silences =
        Family::UNICAST.into_iter().filter_map(|family| customer.longest_silence(family));
    trial.silence_ms = silences.max().unwrap_or_default().as_millis();
    trial.healed_ms = healed.is_ok().then(|| start.elapsed().as_millis());
    healed
}
