//! Runs the administrator's programs on a router's events.
//!
//! The speakers keep the events, and know which have been taken, so a switchover loses none. This
//! process takes one at a time, runs the hooks that want it side by side, and waits for them all.
//! It exists only while a hook is configured.

mod arguments;
mod folder;
mod job;

use std::os::fd::AsRawFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Context;
use config::{Hook, Management};
use ipc::speaker::{Reply, Request, Speaker};
use ipc::sysdb::{Change, Watch};
use ipc::{Questioner, Site};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oper::Node;
use oper::event::{Event, EventId, NextEvent};

use crate::job::Job;

/// How often the speaker is asked for an event, and how often when something is under way.
const IDLE_INTERVAL: Duration = Duration::from_millis(200);
const BUSY_INTERVAL: Duration = Duration::from_millis(5);
const ANSWER_PATIENCE: Duration = Duration::from_millis(500);

/// Runs the programs in `folder` until SIGTERM, at which those that are running may finish.
pub fn run(site: &Site, folder: &Path) -> anyhow::Result<()> {
    let stop = SigSet::from(Signal::SIGTERM);
    stop.thread_block()?;
    let stop = SignalFd::with_flags(&stop, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
    let mut runner = Runner {
        site,
        folder,
        sysdb: Watch::connect(site)?,
        speaker: Questioner::new(site),
        hooks: None,
        active: None,
        taken: None,
        jobs: Vec::new(),
    };
    let mut is_stopping = false;
    while !(is_stopping && runner.jobs.is_empty()) {
        runner.follow_sysdb()?;
        runner.jobs.retain_mut(Job::is_running);
        let pause = if is_stopping { BUSY_INTERVAL } else { runner.take_event() };
        let fds = [runner.sysdb.fds(), vec![stop.as_raw_fd()]].concat();
        ipc::wait_for_any(&fds, Instant::now() + pause);
        is_stopping |= stop.read_signal()?.is_some();
    }
    Ok(())
}

struct Runner<'a> {
    site: &'a Site,
    folder: &'a Path,
    sysdb: Watch,
    speaker: Questioner<Speaker>,
    /// `None` until the configuration is known.
    hooks: Option<Vec<Hook>>,
    /// The active RP, unless its events belong to another host.
    active: Option<Node>,
    taken: Option<EventId>,
    jobs: Vec<Job>,
}

impl Runner<'_> {
    fn follow_sysdb(&mut self) -> anyhow::Result<()> {
        while let Some(change) = self.sysdb.try_recv() {
            match change {
                Change::Roles(roles) => {
                    let is_here = |&node: &Node| self.site.local_nodes().any(|it| it == node);
                    self.active = roles.active_node().filter(is_here);
                }
                Change::Running(running) => {
                    let config = Management::from_text(&running.text)
                        .with_context(|| format!("cannot apply commit {}", running.commit))?;
                    self.hooks = Some(config.hooks);
                }
            }
        }
        Ok(())
    }

    /// Returns how long to wait before the next turn.
    fn take_event(&mut self) -> Duration {
        if !self.jobs.is_empty() {
            return BUSY_INTERVAL;
        }
        match self.ask() {
            None | Some(NextEvent::Nothing) => IDLE_INTERVAL,
            Some(NextEvent::Soon) => BUSY_INTERVAL,
            Some(NextEvent::Due { event, lost }) => {
                if lost > 0 {
                    tracing::warn!("%HA-HOOKS-4-LOST : {lost} events came too fast for the hooks");
                }
                self.start_jobs(&event);
                // Said at once, so that no other runner repeats a hook that is still running.
                self.taken = Some(event.id);
                self.ask();
                Duration::ZERO
            }
        }
    }

    fn ask(&mut self) -> Option<NextEvent> {
        let active = self.active.filter(|_| self.hooks.is_some())?;
        let request = Request::NextEvent { taken: self.taken };
        match self.speaker.ask(active, &request, ANSWER_PATIENCE)? {
            Reply::NextEvent(next) => Some(next),
            _ => None,
        }
    }

    fn start_jobs(&mut self, event: &Event) {
        let (name, arguments) = (event.what.name(), arguments::of(event));
        for hook in self.hooks.iter().flatten().filter(|hook| hook.events.contains(&name)) {
            let title = format!("Hook {} on {name}", hook.program);
            let job = folder::program(self.folder, &hook.program)
                .and_then(|program| Job::start(&title, &program, &arguments, hook.maxrun));
            match job {
                Ok(job) => self.jobs.push(job),
                Err(error) => {
                    tracing::error!("%HA-HOOKS-3-REFUSED : {title} was not run: {error:#}")
                }
            }
        }
    }
}
