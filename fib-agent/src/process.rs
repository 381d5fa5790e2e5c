//! The agent's event loop: sysdb, the kernel's notifications and the RIBs, each in turn.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Context;
use config::Config;
use ipc::fib::{Batch, Fib, Port, Reply, Request, TableVersion};
use ipc::roles::Epoch;
use ipc::sysdb::{Change, RunningConfig, Watch};
use ipc::{ClientId, Server, Site};
use oper::Node;

use crate::interfaces::{Configured, Interfaces};
use crate::netlink::Netlink;
use crate::netlink::events::Events;
use crate::routes::Routes;

/// How long after somebody has removed a route the table is read again. They may not be done yet.
const RELOAD_DELAY: Duration = Duration::from_millis(500);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// Runs the FIB agent of `node`, in this network namespace, until the process is ended.
pub fn run(site: Site, node: Node) -> anyhow::Result<()> {
    let netlink = Netlink::open().context("cannot open a netlink socket")?;
    let mut agent = Agent {
        // Before anything is read, so that no change falls in between.
        events: Events::subscribe(&netlink).context("cannot follow the kernel's changes")?,
        routes: Routes::adopt(netlink).context("cannot read the kernel's routes and next hops")?,
        interfaces: Interfaces::open(site.state_dir()).context("cannot read our record")?,
        sysdb: Watch::connect(&site)?,
        server: Server::bind(&site, node)?,
        configured: None,
        ports: None,
        watchers: Vec::new(),
        epoch: 0,
        feed: None,
        reload_at: None,
    };
    loop {
        agent.turn().context("netlink failed")?;
    }
}

/// The RIB whose download we follow.
struct Feed {
    client: ClientId,
    /// The version to report once the kernel has caught up.
    completed: Option<TableVersion>,
}

struct Agent {
    events: Events,
    routes: Routes,
    interfaces: Interfaces,
    sysdb: Watch,
    server: Server<Fib>,
    configured: Option<Configured>,
    /// As the watchers know them.
    ports: Option<Vec<Port>>,
    watchers: Vec<ClientId>,
    /// The newest that sysdb or a RIB has told of.
    epoch: Epoch,
    feed: Option<Feed>,
    reload_at: Option<Instant>,
}

impl Agent {
    fn turn(&mut self) -> io::Result<()> {
        self.follow_sysdb()?;
        self.follow_kernel()?;
        self.routes.work()?;
        self.report_installed();
        match self.server.try_recv() {
            Some((client, request)) => self.answer(client, request)?,
            None if self.routes.has_backlog() => {}
            None => self.sleep(),
        }
        Ok(())
    }

    fn sleep(&self) {
        let mut fds = self.sysdb.fds();
        fds.extend([self.server.fd(), self.events.fd()]);
        let timers = [self.reload_at, self.routes.retry_at(), self.interfaces.retry_at()];
        let deadline = timers.into_iter().flatten().min();
        ipc::wait_for_any(&fds, deadline.unwrap_or_else(|| Instant::now() + LONGEST_SLEEP));
    }

    fn follow_sysdb(&mut self) -> io::Result<()> {
        while let Some(change) = self.sysdb.try_recv() {
            match change {
                Change::Running(running) => self.configure(&running)?,
                Change::Roles(roles) if roles.epoch > self.epoch => {
                    (self.epoch, self.feed) = (roles.epoch, None);
                }
                Change::Roles(_) => {}
            }
        }
        Ok(())
    }

    fn configure(&mut self, RunningConfig { commit, text }: &RunningConfig) -> io::Result<()> {
        match Config::from_text(text) {
            Ok(config) => self.configured = Some(config.interfaces),
            Err(error) => {
                tracing::error!("%ROUTING-FIB-3-CONFIG : Cannot apply commit {commit}: {error}");
            }
        }
        self.reconcile_interfaces()
    }

    fn follow_kernel(&mut self) -> io::Result<()> {
        let changed = self.events.drain()?;
        let now = Instant::now();
        let due = |at: Option<Instant>| at.is_some_and(|at| at <= now);
        if changed.surroundings || due(self.interfaces.retry_at()) {
            self.reconcile_interfaces()?;
        }
        if changed.surroundings || (due(self.routes.retry_at()) && !self.routes.has_backlog()) {
            self.routes.repair()?;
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

    fn reconcile_interfaces(&mut self) -> io::Result<()> {
        let Some(configured) = &self.configured else { return Ok(()) };
        let ports = self.interfaces.reconcile(configured)?;
        if self.ports.as_ref() != Some(&ports) {
            log_state_changes(self.ports.as_deref().unwrap_or_default(), &ports);
            let news = Reply::Ports(ports.clone());
            self.watchers.retain(|&watcher| self.server.send(watcher, &news));
            self.ports = Some(ports);
        }
        Ok(())
    }

    fn answer(&mut self, client: ClientId, request: Request) -> io::Result<()> {
        match request {
            Request::WatchPorts => self.add_watcher(client),
            Request::Begin { epoch } => self.begin_download(client, epoch),
            Request::Batch(batch) => self.take_batch(client, batch)?,
            Request::Hold { .. } => _ = self.server.send(client, &Reply::Held),
            Request::Release => {}
        }
        Ok(())
    }

    fn add_watcher(&mut self, client: ClientId) {
        self.watchers.push(client);
        if let Some(ports) = &self.ports {
            // Telling them all again is how the departed are noticed.
            let news = Reply::Ports(ports.clone());
            self.watchers.retain(|&watcher| self.server.send(watcher, &news));
        }
    }

    fn begin_download(&mut self, client: ClientId, epoch: Epoch) {
        if epoch < self.epoch {
            self.feed.take_if(|feed| feed.client == client);
            return tracing::warn!("%ROUTING-FIB-4-OLD_EPOCH : Refused a RIB of epoch {epoch}");
        }
        let earlier = self.feed.replace(Feed { client, completed: None });
        // Of two RIBs with one epoch, one is dead. Should it be this one, the other must start again.
        if let Some(other) = earlier.filter(|it| it.client != client && epoch == self.epoch) {
            self.server.reset(other.client);
        }
        self.epoch = epoch;
        self.routes.begin_download();
    }

    fn take_batch(&mut self, client: ClientId, batch: Batch) -> io::Result<()> {
        if let Some(feed) = self.feed.as_mut().filter(|feed| feed.client == client) {
            feed.completed = batch.completes.or(feed.completed);
            self.routes.apply(batch)?;
        }
        self.server.send(client, &Reply::BatchTaken);
        Ok(())
    }

    fn report_installed(&mut self) {
        if !self.routes.has_backlog()
            && self.routes.retry_at().is_none()
            && let Some(feed) = &mut self.feed
            && let Some(version) = feed.completed.take()
        {
            self.server.send(feed.client, &Reply::Installed(version));
        }
    }
}

fn log_state_changes(before: &[Port], after: &[Port]) {
    for Port { interface: now, .. } in after {
        if before.iter().any(|it| it.interface.name == now.name && it.interface.up != now.up) {
            let (name, state) = (now.name.escape_debug(), if now.up { "Up" } else { "Down" });
            tracing::info!("%PKT_INFRA-LINK-5-UPDOWN : Interface {name}, changed state to {state}");
        }
    }
}
