//! Notices a process that hangs, and answers systemd's watchdog only while none does.
//!
//! Each round asks every process a question that its main loop must answer. One that stays silent
//! is killed, and its supervisor starts another: for a speaker that is a switchover, where a
//! restart by systemd would reset every session.

use std::time::{Duration, Instant};

use bgp_wire::Family;
use ipc::roles::ProcessId;
use ipc::{Client, Event, LinkError, Protocol, Site, fib, rib, speaker, sysdb, sysmgr};
use nix::sys::signal::Signal;
use oper::process::ProcessName;

use crate::slot::Slot;
use crate::systemd;

const DEFAULT_PERIOD: Duration = Duration::from_secs(120);
const ROUNDS_IN_PERIOD: u32 = 16;
/// Counted in rounds, so that a pause of the whole machine condemns nobody.
const SILENT_ROUNDS: u32 = ROUNDS_IN_PERIOD / 2;

pub struct Watchdog {
    patients: Vec<Patient>,
    interval: Duration,
    next_round: Instant,
    has_audience: bool,
}

/// Asks again, and returns whether any earlier question has been answered since the last call.
type Pulse = Box<dyn FnMut() -> bool>;

struct Patient {
    slot: Slot,
    pulse: Pulse,
    pid: u32,
    silent_rounds: u32,
}

impl Watchdog {
    pub fn new(site: &Site) -> Result<Self, LinkError> {
        let mut patients = Vec::new();
        for slot in Slot::all(site) {
            if let Some(pulse) = pulse_of(site, &slot).transpose()? {
                patients.push(Patient { slot, pulse, pid: 0, silent_rounds: 0 });
            }
        }
        let period = systemd::watchdog_period();
        let interval = period.unwrap_or(DEFAULT_PERIOD) / ROUNDS_IN_PERIOD;
        Ok(Self { patients, interval, next_round: Instant::now(), has_audience: period.is_some() })
    }

    /// Never blocks. Returns how soon it must be called again.
    pub fn advance(&mut self) -> Duration {
        let now = Instant::now();
        if now >= self.next_round {
            self.next_round = now + self.interval;
            self.patients.iter_mut().for_each(Patient::examine);
            if self.has_audience && !self.patients.iter().any(Patient::has_outlived_its_kill) {
                systemd::notify("WATCHDOG=1");
            }
        }
        self.next_round - now
    }
}

impl Patient {
    fn examine(&mut self) {
        let has_answered = (self.pulse)();
        let Ok(Some(process)) = self.slot.occupant() else { return self.silent_rounds = 0 };
        let is_new = std::mem::replace(&mut self.pid, process.pid) != process.pid;
        // A signal's stop is its supervisor's business, and a debugger's is left alone.
        if has_answered || is_new || ProcessId::of(self.pid).is_ok_and(ProcessId::is_stopped) {
            return self.silent_rounds = 0;
        }
        self.silent_rounds += 1;
        if self.silent_rounds == SILENT_ROUNDS {
            let Self { slot, pid, .. } = self;
            tracing::error!("%OS-SYSMGR-3-HUNG : {slot} (pid {pid}) does not answer; killing it");
            process.signal(Signal::SIGKILL);
        }
    }

    fn has_outlived_its_kill(&self) -> bool {
        self.silent_rounds > SILENT_ROUNDS
    }
}

/// Each question is cheap, and its answer depends on no other process.
fn pulse_of(site: &Site, slot: &Slot) -> Option<Result<Pulse, LinkError>> {
    let family = Family::Ipv4Unicast;
    Some(match slot.name {
        ProcessName::Sysmgr => pulse::<sysmgr::Sysmgr>(site, slot, sysmgr::Request::Processes),
        ProcessName::Sysdb => {
            pulse::<sysdb::Sysdb>(site, slot, sysdb::Request::Query(0, sysdb::Query::Roles))
        }
        ProcessName::FibAgent => pulse::<fib::Fib>(
            site,
            slot,
            fib::Request::Show(fib::Query::Summary(Default::default(), family)),
        ),
        ProcessName::Rib => {
            let lookup = oper::route::Lookup::Exact(Default::default());
            pulse::<rib::Rib>(site, slot, rib::Request::Show(rib::Query::Route(lookup)))
        }
        ProcessName::Bgp => pulse::<speaker::Speaker>(site, slot, speaker::Request::NsrStatus),
        _ => return None,
    })
}

fn pulse<P: Protocol + 'static>(
    site: &Site,
    slot: &Slot,
    question: P::Request,
) -> Result<Pulse, LinkError> {
    let mut link = Client::<P>::connect(site, slot.node)?;
    Ok(Box::new(move || {
        let events = std::iter::from_fn(|| link.try_recv());
        let answers = events.filter(|event| matches!(event, Event::Message(_))).count();
        link.send(&question);
        answers > 0
    }))
}
