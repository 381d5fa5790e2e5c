//! The thread that programs routes. A full table can keep it busy for seconds, and a takeover must
//! not wait for that.

use std::io;
use std::time::{Duration, Instant};

use bgp_wire::Family;
use ipc::ClientId;
use ipc::fib::{Answer, Batch, Reply, TableId, TableVersion};

use crate::mailbox::Mailbox;
use crate::netlink::Netlink;
use crate::netlink::events::{self, Events};
use crate::process::sleep;
use crate::routes::Routes;

/// How long after somebody has removed a route the table is read again. They may not be done yet.
const RELOAD_DELAY: Duration = Duration::from_millis(500);

/// A RIB has only a few batches under way, which bounds the queue of these.
pub enum Job {
    BeginDownload(ClientId),
    Apply(ClientId, Batch),
    /// A VRF that is not in the kernel has no table.
    Summarise(ClientId, Option<TableId>, Family),
}

/// An error is why the thread is ending.
pub type Report = io::Result<News>;

pub enum News {
    /// It comes first, and says whether the kernel held any route of ours.
    Adopted(bool),
    /// A VRF's misses may be falling through to the main table.
    GuardLost,
    Answer(ClientId, Reply),
}

pub fn start() -> io::Result<Mailbox<Job, Report>> {
    let (near, far) = Mailbox::pair()?;
    std::thread::Builder::new().name("routes".to_owned()).spawn(move || far.send(run(&far)))?;
    Ok(near)
}

fn run(mailbox: &Mailbox<Report, Job>) -> Report {
    let netlink = Netlink::open()?;
    let mut programmer = Programmer {
        // Before anything is read, so that no change falls in between.
        events: Events::subscribe(events::FORWARDING, &netlink)?,
        routes: Routes::adopt(netlink)?,
        mailbox,
        completed: None,
        reload_at: None,
    };
    mailbox.send(Ok(News::Adopted(!programmer.routes.is_empty())));
    loop {
        programmer.turn()?;
    }
}

struct Programmer<'a> {
    events: Events,
    routes: Routes,
    mailbox: &'a Mailbox<Report, Job>,
    /// The version to report once the kernel has caught up.
    completed: Option<(ClientId, TableVersion)>,
    reload_at: Option<Instant>,
}

impl Programmer<'_> {
    fn turn(&mut self) -> io::Result<()> {
        // The job first: it may be the RIB's answer to a change that this thread has yet to hear
        // of.
        let job = self.mailbox.try_recv()?;
        self.follow_kernel()?;
        self.routes.work()?;
        self.report_installed();
        match job {
            Some(Job::BeginDownload(rib)) => {
                self.completed = None;
                let labels = self.routes.begin_download()?;
                self.mailbox.send(Ok(News::Answer(rib, Reply::Labels(labels))));
            }
            Some(Job::Apply(rib, batch)) => {
                self.completed = batch.completes.map(|version| (rib, version)).or(self.completed);
                self.routes.apply(batch)?;
                self.mailbox.send(Ok(News::Answer(rib, Reply::BatchTaken)));
            }
            Some(Job::Summarise(client, table, family)) => {
                let summary = Answer::Summary(self.routes.summary(table, family));
                self.mailbox.send(Ok(News::Answer(client, Reply::Shown(Ok(summary)))));
            }
            None if self.routes.has_backlog() => {}
            None => sleep(
                &[self.mailbox.fd(), self.events.fd()],
                &[self.reload_at, self.routes.retry_at()],
            ),
        }
        Ok(())
    }

    fn follow_kernel(&mut self) -> io::Result<()> {
        let changed = self.events.drain()?;
        let now = Instant::now();
        let retry_is_due = self.routes.retry_at().is_some_and(|at| at <= now);
        if changed.surroundings || (retry_is_due && !self.routes.has_backlog()) {
            self.routes.repair()?;
        }
        if changed.guards {
            self.mailbox.send(Ok(News::GuardLost));
        }
        if changed.routes {
            self.reload_at.get_or_insert(now + RELOAD_DELAY);
        }
        if self.reload_at.take_if(|at| *at <= now).is_some() {
            tracing::warn!("%ROUTING-FIB-4-RELOAD : Checking the kernel for missing routes");
            self.routes.reload_routes()?;
        }
        Ok(())
    }

    fn report_installed(&mut self) {
        if !self.routes.has_backlog()
            && self.routes.retry_at().is_none()
            && let Some((rib, version)) = self.completed.take()
        {
            self.mailbox.send(Ok(News::Answer(rib, Reply::Installed(version))));
        }
    }
}
