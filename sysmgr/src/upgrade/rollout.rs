//! Replaces the processes of this host one at a time, and puts the old ones back if one fails.
//!
//! To replace a process is to pin its slot to a binary and end it: its supervisor does the rest.

use std::os::fd::BorrowedFd;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use ipc::Site;
use nix::sys::signal::Signal;
use oper::Node;
use oper::nsr::NsrState;
use oper::process::ProcessName::{self, Bgp};

use super::binary::Binary;
use super::conversation::Caller;
use super::health::is_healthy;
use super::{compatibility, succession};
use crate::slot::Slot;
use crate::speakers::{Speakers, Status};
use crate::supervisor::GRACE;

/// How long a new process has to become healthy.
const START_PATIENCE: Duration = Duration::from_secs(20);
/// How long a new standby has to load the tables.
const STANDBY_PATIENCE: Duration = Duration::from_secs(120);
/// How long the processes of a router that is well may take to say so.
const CHECK_PATIENCE: Duration = Duration::from_secs(3);
/// How long the new processes must last before the sessions are trusted to their binary.
const PROBATION: Duration = Duration::from_secs(1);
const LOOK_INTERVAL: Duration = Duration::from_millis(20);

/// Returns the binary that all but `holdfast run` now run.
pub fn run(site: &Site, caller: &Caller, lifeline: BorrowedFd) -> anyhow::Result<Binary> {
    let path = caller.wanted_binary().context("cannot read the request")?;
    let refused = || format!("refused {}, and changed nothing", path.display());
    let (old, new) = (Binary::running()?, Binary::open(&path).with_context(refused)?);
    let release = compatibility::check(site, &old, &new, lifeline).with_context(refused)?;
    let speakers = Speakers::connect(site)?;
    let mut rollout =
        Rollout { site, caller, speakers, target: &new, is_fallback: false, newcomers: Vec::new() };
    let active = rollout.check_router(&old).with_context(refused)?;
    rollout.pin_all(&old).with_context(refused)?;

    caller.tell(format!("Upgrading to {} (Holdfast {release})", path.display()));
    let Err(error) = rollout.advance(active, lifeline) else { return Ok(new) };
    caller.tell(format!("Going back to the old binary: {error:#}"));
    let fallback = Rollout { target: &old, is_fallback: true, newcomers: Vec::new(), ..rollout };
    match fallback.retreat() {
        Ok(()) => Err(error.context("the upgrade failed, and the old binary is back")),
        Err(second) => bail!("the upgrade failed ({error:#}), and so did going back: {second:#}"),
    }
}

struct Rollout<'a> {
    site: &'a Site,
    caller: &'a Caller,
    speakers: Speakers,
    target: &'a Binary,
    is_fallback: bool,
    /// The new processes, none of which may end, each with the number of its start in its slot.
    newcomers: Vec<(Slot, u32)>,
}

impl Rollout<'_> {
    /// Returns the active RP, if the router can spare any one of its processes.
    fn check_router(&mut self, old: &Binary) -> anyhow::Result<Node> {
        let status = self.wait(CHECK_PATIENCE, |it| it.speakers.status())?;
        let Status { active, state, .. } = status.context("no speaker is active")?;
        let is_half_done = self.site.is_distributed() && state == NsrState::OtherBuild;
        ensure!(state == NsrState::Ready || is_half_done, "NSR is not ready ({state})");
        if self.site.only_node() == Some(active) && !is_half_done {
            let advice = "this is the active RP: upgrade the standby's host first";
            ensure!(old.is_same_build(self.target)?, advice);
        }
        let members = Node::ALL.map(|node| self.slot(node, ProcessName::Sysdb));
        for slot in Slot::all(self.site).into_iter().chain(members) {
            let health =
                self.wait(CHECK_PATIENCE, |it| is_healthy(it.site, &slot).then_some(()))?;
            health.with_context(|| format!("{slot} is not healthy"))?;
        }
        Ok(active)
    }

    /// The speakers go last, when a bad binary has had its chance to fail. On the active RP's own
    /// host they go first: the binary has proved itself on the other, which is waiting.
    fn advance(&mut self, active: Node, lifeline: BorrowedFd) -> anyhow::Result<()> {
        let are_speakers_first = self.site.only_node() == Some(active);
        if are_speakers_first {
            self.move_speakers()?;
        }
        for slot in Slot::all(self.site).iter().filter(|slot| slot.name != Bgp) {
            self.replace(slot)?;
        }
        succession::rehearse(self.target, lifeline).context("the new 'holdfast run' fails")?;
        self.wait(PROBATION, |_| None::<()>)?;
        if !are_speakers_first {
            self.move_speakers()?;
        }
        self.await_protection()
    }

    /// Tries every step, whatever becomes of those before it.
    fn retreat(mut self) -> anyhow::Result<()> {
        self.pin_all(self.target)?;
        let mut steps = Vec::new();
        // Protection comes back first, unless it may depend on a relay that has failed.
        if !self.site.is_distributed() {
            steps.push(self.move_speakers());
        }
        for slot in Slot::all(self.site).iter().filter(|slot| slot.name != Bgp) {
            steps.push(self.replace(slot));
        }
        steps.extend([self.move_speakers(), self.await_protection()]);
        steps.into_iter().collect()
    }

    fn move_speakers(&mut self) -> anyhow::Result<()> {
        let status = self.wait(STANDBY_PATIENCE, |it| it.speakers.status())?;
        let active = status.context("no speaker is active")?.active;
        let standby = active.partner().context("the active speaker is not on an RP")?;
        let [active, standby] = [active, standby].map(|node| self.slot(node, Bgp));
        if self.is_to_move(&standby) {
            self.replace(&standby)?;
            self.await_standby()?;
        }
        if self.is_to_move(&active) {
            self.await_standby()?;
            self.caller.tell(format!("Switching over from {} to {}", active.node, standby.node));
            self.expect_newcomer(&active)?;
            self.speakers.switch_over(active.node)?;
            self.await_newcomer(&active)?;
            self.await_standby()?;
        }
        // A standby starts over when it loses its link, as when its relay is replaced.
        self.newcomers.retain(|(slot, _)| slot.name != Bgp);
        Ok(())
    }

    fn await_standby(&mut self) -> anyhow::Result<Status> {
        let look = |it: &mut Self| it.speakers.status().filter(|status| status.can_switch_over);
        let status = self.wait(STANDBY_PATIENCE, look)?;
        status.with_context(|| format!("the standby was not ready within {STANDBY_PATIENCE:?}"))
    }

    fn await_protection(&mut self) -> anyhow::Result<()> {
        let Status { active, state, .. } = self.await_standby()?;
        self.caller.tell(match state {
            NsrState::Ready => format!("NSR is ready, with {active} active"),
            _ => {
                format!("NSR is not ready until {active}, the active RP, runs its standby's build")
            }
        });
        Ok(())
    }

    fn is_to_move(&self, slot: &Slot) -> bool {
        let is_there =
            || slot.occupant().ok().flatten().is_some_and(|it| self.target.is_run_by(it.pid));
        self.site.local_nodes().any(|node| node == slot.node) && !(self.is_fallback && is_there())
    }

    fn replace(&mut self, slot: &Slot) -> anyhow::Result<()> {
        if !self.is_to_move(slot) {
            return Ok(());
        }
        self.caller.tell(format!("Restarting {slot}"));
        self.expect_newcomer(slot)?;
        if let Some(process) = slot.occupant()? {
            process.signal(Signal::SIGTERM);
            if !process.ends_by(Instant::now() + GRACE) {
                process.signal(Signal::SIGKILL);
                process.ends_by(Instant::now() + GRACE);
            }
        }
        self.await_newcomer(slot)
    }

    fn expect_newcomer(&mut self, slot: &Slot) -> anyhow::Result<()> {
        self.pin(slot, self.target)?;
        if !self.is_fallback {
            self.newcomers.push((slot.clone(), slot.record().starts + 1));
        }
        Ok(())
    }

    fn await_newcomer(&mut self, slot: &Slot) -> anyhow::Result<()> {
        let is_up = |it: &mut Self| {
            let has_started =
                it.newcomers.iter().all(|(slot, start)| slot.record().starts >= *start);
            (has_started && is_healthy(it.site, slot)).then_some(())
        };
        let outcome = self.wait(START_PATIENCE, is_up)?;
        outcome.with_context(|| format!("{slot} was not healthy within {START_PATIENCE:?}"))
    }

    /// `None` if `look` finds nothing in time. Fails as soon as a new process has ended.
    fn wait<T>(
        &mut self,
        patience: Duration,
        look: impl Fn(&mut Self) -> Option<T>,
    ) -> anyhow::Result<Option<T>> {
        let deadline = Instant::now() + patience;
        loop {
            let found = look(self);
            for (slot, start) in &self.newcomers {
                let record = slot.record();
                if record.starts > *start {
                    let cause = record.last_exit.unwrap_or_default();
                    bail!("the new {slot} has ended ({cause})");
                }
            }
            if found.is_some() || Instant::now() >= deadline {
                return Ok(found);
            }
            thread::sleep(LOOK_INTERVAL);
        }
    }

    /// Until its turn, a process that dies must come back from the old binary, whatever its
    /// supervisor runs.
    fn pin_all(&self, binary: &Binary) -> anyhow::Result<()> {
        Slot::all(self.site).iter().try_for_each(|slot| self.pin(slot, binary))
    }

    fn pin(&self, slot: &Slot, binary: &Binary) -> anyhow::Result<()> {
        slot.pin(&binary.path).with_context(|| format!("cannot choose the binary of {slot}"))
    }

    fn slot(&self, node: Node, name: ProcessName) -> Slot {
        Slot::new(self.site.state_dir(), node, name)
    }
}
