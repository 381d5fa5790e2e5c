//! The agent's main loop: sysdb, interfaces and clients. Routes are left to the [`programmer`].

use std::collections::BTreeMap;
use std::io;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use anyhow::Context;
use config::ForwardingConfig;
use ipc::fib::{Batch, Fib, MAIN_TABLE, Plane, Port, Query, Reply, Request};
use ipc::roles::{Epoch, Roles};
use ipc::sysdb::{Change, RunningConfig, Watch};
use ipc::{ClientId, Server, Site};
use ipnet::IpNet;
use oper::{Node, Obstacle};

use crate::announce::Announcer;
use crate::claim::{Claim, RENEWAL_INTERVAL};
use crate::flowspec::{self, Enforcer};
use crate::foreign::ForeignRoutes;
use crate::interfaces::{Interfaces, Outcome};
use crate::mailbox::Mailbox;
use crate::netlink::Netlink;
use crate::netlink::events::{self, Events};
use crate::priority;
use crate::programmer::{self, Job, News, Report};
use crate::show::{Known, Shows};

const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// Runs the FIB agent of `node`, in this network namespace, until the process is ended.
pub fn run(site: Site, node: Node) -> anyhow::Result<()> {
    let netlink = Netlink::open().context("cannot open a netlink socket")?;
    let mut agent = Agent {
        node,
        events: Events::subscribe(events::INTERFACES, &netlink)
            .context("cannot follow the kernel's changes")?,
        interfaces: Interfaces::open(netlink, site.state_dir())
            .context("cannot read our record")?,
        programmer: programmer::start().context("cannot start a thread")?,
        foreign: ForeignRoutes::start().context("cannot start a thread")?,
        enforcer: flowspec::start().context("cannot start a thread")?,
        announcer: site
            .is_distributed()
            .then(Announcer::open)
            .transpose()
            .context("cannot open a packet socket")?,
        sysdb: Watch::connect(&site)?,
        server: Server::bind(&site, node)?,
        configured: None,
        plane: Plane::default(),
        ports: None,
        obstacles: BTreeMap::new(),
        host_subnets: Vec::new(),
        watchers: Vec::new(),
        newcomers: Vec::new(),
        epoch: 0,
        feed: None,
        claim: if site.is_distributed() { Claim::Unknown } else { Claim::Permanent },
        owes_held: false,
        renew_at: None,
        is_forwarding: None,
        shows: Shows::default(),
    };
    loop {
        agent.turn().context("netlink failed")?;
    }
}

struct Agent {
    node: Node,
    events: Events,
    interfaces: Interfaces,
    programmer: Mailbox<Job, Report>,
    foreign: ForeignRoutes,
    enforcer: Enforcer,
    /// Only with several hosts.
    announcer: Option<Announcer>,
    sysdb: Watch,
    server: Server<Fib>,
    configured: Option<ForwardingConfig>,
    /// As the watchers know them.
    plane: Plane,
    ports: Option<Vec<Port>>,
    obstacles: BTreeMap<String, Obstacle>,
    host_subnets: Vec<IpNet>,
    watchers: Vec<ClientId>,
    /// Watchers that have been told nothing yet.
    newcomers: Vec<ClientId>,
    /// The newest that sysdb, a RIB or the speaker has told of.
    epoch: Epoch,
    /// The RIB whose download we follow.
    feed: Option<ClientId>,
    claim: Claim,
    /// The holder has not been told that the addresses are here.
    owes_held: bool,
    renew_at: Option<Instant>,
    /// The kernel holds a table of ours. Unknown until it has been read.
    is_forwarding: Option<bool>,
    shows: Shows,
}

impl Agent {
    fn turn(&mut self) -> io::Result<()> {
        while let Some(change) = self.sysdb.try_recv() {
            match change {
                Change::Running(running) => self.configure(&running)?,
                Change::Roles(roles) => self.follow_roles(roles)?,
            }
        }
        let is_due = |at: Option<Instant>| at.is_some_and(|at| at <= Instant::now());
        if self.events.drain()?.surroundings || is_due(self.interfaces.retry_at()) {
            self.reconcile_interfaces()?;
        }
        if is_due(self.renew_at) {
            self.renew_leases()?;
        }
        self.announcer.iter_mut().for_each(Announcer::send_due);
        while let Some(news) = self.programmer.try_recv()?.transpose()? {
            self.pass_on(news)?;
        }
        while let Some(changes) = self.foreign.try_recv()? {
            self.watchers.retain(|&watcher| self.server.send(watcher, &changes));
        }
        while let Some((client, reply)) = self.enforcer.try_recv()? {
            self.server.send(client, &reply);
        }
        self.welcome_newcomers();
        match self.server.try_recv() {
            Some((client, request)) => self.answer(client, request)?,
            None => self.sleep(),
        }
        Ok(())
    }

    fn pass_on(&mut self, news: News) -> io::Result<()> {
        match news {
            News::Adopted(any) => self.is_forwarding = Some(any),
            News::GuardLost => self.reconcile_interfaces()?,
            News::Answer(client, reply) => {
                if matches!(reply, Reply::Installed(_))
                    && self.is_forwarding.replace(true) != Some(true)
                {
                    self.tell_watchers();
                }
                self.server.send(client, &reply);
            }
        }
        Ok(())
    }

    fn sleep(&self) {
        let mut fds = self.sysdb.fds();
        fds.extend([self.server.fd(), self.events.fd(), self.programmer.fd(), self.foreign.fd()]);
        fds.push(self.enforcer.fd());
        let announce_at = self.announcer.as_ref().and_then(Announcer::due_at);
        let retry_at = self.configured.as_ref().and(self.interfaces.retry_at());
        sleep(&fds, &[retry_at, self.renew_at, announce_at]);
    }

    fn configure(&mut self, RunningConfig { commit, text }: &RunningConfig) -> io::Result<()> {
        match ForwardingConfig::without_policies(text) {
            Ok(config) => {
                self.foreign.follow(config.kernel_families.clone());
                self.configured = Some(config);
            }
            Err(error) => {
                tracing::error!("%ROUTING-FIB-3-CONFIG : Cannot apply commit {commit}: {error}");
            }
        }
        self.reconcile_interfaces()
    }

    fn follow_roles(&mut self, roles: Roles) -> io::Result<()> {
        if roles.epoch > self.epoch {
            (self.epoch, self.feed) = (roles.epoch, None);
        }
        match roles.active_node() {
            Some(active) if active != self.node && roles.epoch == self.epoch => self.release(),
            _ => Ok(()),
        }
    }

    fn reconcile_interfaces(&mut self) -> io::Result<()> {
        let Some(configured) = &self.configured else { return Ok(()) };
        let Outcome { plane, ports, obstacles, host_subnets, announcements } =
            self.interfaces.reconcile(configured, self.claim)?;
        if let Some(announcer) = &mut self.announcer {
            announcer.set(announcements);
        }
        if let Claim::Held(speaker) = self.claim
            && std::mem::take(&mut self.owes_held)
        {
            self.server.send(speaker, &Reply::Held);
        }
        if self.host_subnets != host_subnets {
            self.host_subnets = host_subnets;
            // The RIB then downloads every route again, to be judged by the new subnets.
            self.feed.take().into_iter().for_each(|rib| self.server.reset(rib));
        }
        self.obstacles = obstacles;
        if self.ports.as_ref() != Some(&ports) || self.plane != plane {
            log_state_changes(self.ports.as_deref().unwrap_or_default(), &ports);
            self.enforcer.send(flowspec::Job::filtering(&ports));
            (self.plane, self.ports) = (plane, Some(ports));
            self.tell_watchers();
        }
        Ok(())
    }

    /// Routes first: a RIB that knows the interfaces takes itself to know everything.
    fn welcome_newcomers(&mut self) {
        if !self.newcomers.is_empty()
            && self.is_forwarding.is_some()
            && let Some(routes) = self.foreign.all()
        {
            self.newcomers.retain(|&newcomer| self.server.send(newcomer, &routes));
            self.watchers.append(&mut self.newcomers);
            // Telling them all again is how the departed are noticed.
            self.tell_watchers();
        }
    }

    fn tell_watchers(&mut self) {
        if self.is_forwarding == Some(true) {
            self.watchers.retain(|&watcher| self.server.send(watcher, &Reply::Forwarding));
        }
        let Some(ports) = self.ports.clone() else { return };
        for news in [Reply::Plane(self.plane.clone()), Reply::Ports(ports)] {
            self.watchers.retain(|&watcher| self.server.send(watcher, &news));
        }
    }

    fn answer(&mut self, client: ClientId, request: Request) -> io::Result<()> {
        match request {
            Request::WatchPorts => self.newcomers.push(client),
            Request::Begin { epoch } => self.begin_download(client, epoch),
            Request::Batch(batch) => self.take_batch(client, batch),
            Request::Flows(_) if self.feed != Some(client) => {}
            Request::Flows(rules) => self.enforcer.send(flowspec::Job::Rules(rules)),
            Request::Show(Query::Flows) => self.enforcer.send(flowspec::Job::Show(client)),
            Request::Hold { epoch } => self.hold(client, epoch)?,
            Request::Release => self.release()?,
            Request::Show(Query::Summary(vrf, family)) => {
                let table = self.plane.device(vrf).map(|device| device.table);
                self.programmer.send(Job::Summarise(client, table, family))
            }
            Request::Show(query) => {
                let known = self.ports.as_deref().zip(self.configured.as_ref());
                let (plane, obstacles) = (&self.plane, &self.obstacles);
                let known = known.map(|(ports, config)| Known { config, plane, ports, obstacles });
                let answer = self.shows.answer(client, query, known);
                self.server.send(client, &Reply::Shown(answer.map_err(|it| it.to_string())));
            }
        }
        Ok(())
    }

    fn begin_download(&mut self, client: ClientId, epoch: Epoch) {
        if epoch < self.epoch {
            self.feed.take_if(|feed| *feed == client);
            return tracing::warn!("%ROUTING-FIB-4-OLD_EPOCH : Refused a RIB of epoch {epoch}");
        }
        let earlier = self.feed.replace(client);
        // Of two RIBs with one epoch, one is dead. Should it be this one, the other must start
        // again.
        if let Some(other) = earlier.filter(|&it| it != client && epoch == self.epoch) {
            self.server.reset(other);
        }
        self.epoch = epoch;
        self.programmer.send(Job::BeginDownload(client));
    }

    fn take_batch(&mut self, client: ClientId, mut batch: Batch) {
        if self.feed != Some(client) {
            self.server.send(client, &Reply::BatchTaken);
            return;
        }
        // Or else a peer could part the hosts, by announcing a piece of the network between them.
        let main = batch.routes.iter_mut().filter(|(table, _)| *table == MAIN_TABLE);
        for (prefix, next_hop) in main.flat_map(|(_, changes)| changes) {
            next_hop.take_if(|_| self.host_subnets.iter().any(|subnet| subnet.contains(&*prefix)));
        }
        self.programmer.send(Job::Apply(client, batch));
    }

    fn hold(&mut self, speaker: ClientId, epoch: Epoch) -> io::Result<()> {
        let Some(announcer) = &mut self.announcer else {
            self.server.send(speaker, &Reply::Held);
            return Ok(());
        };
        if epoch < self.epoch {
            tracing::warn!("%ROUTING-FIB-4-OLD_EPOCH : Refused a speaker of epoch {epoch}");
            return Ok(());
        }
        let _priority = priority::take();
        // Even addresses that never left must be announced: the other host may have had them too.
        announcer.stop();
        let earlier = std::mem::replace(&mut self.claim, Claim::Held(speaker));
        (self.epoch, self.owes_held, self.renew_at) = (epoch, true, Some(Instant::now()));
        self.reconcile_interfaces()?;
        if !earlier.is_held() {
            tracing::info!("%ROUTING-FIB-5-ADDRESSES : The router's addresses are on this host");
        }
        Ok(())
    }

    fn release(&mut self) -> io::Result<()> {
        let Some(announcer) = &mut self.announcer else { return Ok(()) };
        announcer.stop();
        let earlier = std::mem::replace(&mut self.claim, Claim::Released);
        if earlier != Claim::Released {
            self.interfaces.give_addresses_up()?;
            self.reconcile_interfaces()?;
            tracing::info!("%ROUTING-FIB-5-ADDRESSES : The router's addresses are off this host");
        }
        Ok(())
    }

    fn renew_leases(&mut self) -> io::Result<()> {
        self.renew_at = None;
        let Claim::Held(speaker) = self.claim else { return Ok(()) };
        if !self.server.probe(speaker) {
            self.claim = Claim::Unknown;
            return self.reconcile_interfaces();
        }
        self.renew_at = Some(Instant::now() + RENEWAL_INTERVAL);
        self.interfaces.renew_leases()
    }
}

/// Sleeps until one of `fds` is readable, or until the first of `timers`.
pub fn sleep(fds: &[RawFd], timers: &[Option<Instant>]) {
    let deadline = timers.iter().flatten().min().copied();
    ipc::wait_for_any(fds, deadline.unwrap_or_else(|| Instant::now() + LONGEST_SLEEP));
}

fn log_state_changes(before: &[Port], after: &[Port]) {
    let was_up: BTreeMap<_, _> =
        before.iter().map(|port| (&port.interface.name, port.interface.up)).collect();
    for Port { interface: now, .. } in after {
        if was_up.get(&now.name) == Some(&!now.up) {
            let (name, state) = (now.name.escape_debug(), if now.up { "Up" } else { "Down" });
            tracing::info!("%PKT_INFRA-LINK-5-UPDOWN : Interface {name}, changed state to {state}");
        }
    }
}
