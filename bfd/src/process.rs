//! The process around the [`Table`]: its sockets, its clients, its clock and its record.
//!
//! On one host it always speaks. On several, each RP's host has one: the active's speaks, and the
//! other keeps a copy of its record, from which it carries on as soon as the roles change.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant, SystemTime};

use bgp_wire::VrfName;
use ipc::bfd::{Bfd, Reply, Request};
use ipc::sysdb::{Change, Watch};
use ipc::{Client, ClientId, Event, Server, Site};
use oper::Node;
use oper::bfd::{News, Priority};

use crate::listeners::Listeners;
use crate::log::Log;
use crate::record::{Keeper, Record};
use crate::sockets::Senders;
use crate::table::Table;
use crate::{Time, priority};

/// The packets read from one socket before the timers have their turn.
const READ_SLICE: usize = 8192;
/// The least time between two copies of the record.
const SAVE_INTERVAL: Duration = Duration::from_millis(20);
/// How often the VRFs' devices are looked up, since nothing tells us when they come or go.
const VRF_INTERVAL: Duration = Duration::from_secs(1);
const PARTNER_TIMEOUT: Duration = Duration::from_secs(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
/// `wait_for_any` rounds up to a millisecond, and a packet must not be late.
const WAKE_EARLY: Duration = Duration::from_millis(1);

/// Runs the BFD process of `node` until it is ended. It needs no notice of that.
pub fn run(site: Site, node: Node) -> anyhow::Result<()> {
    // First, so that its thread keeps the ordinary priority.
    let log = Log::start()?;
    let priority = priority::raise();
    let (keeper, record) = Keeper::open(&site, node)?;
    let is_distributed = site.is_distributed();
    let pair = node.partner().filter(|_| is_distributed).map(|partner| {
        let partner = Client::connect_with_timeout(&site, partner, PARTNER_TIMEOUT)?;
        anyhow::Ok(Pair { sysdb: Watch::connect(&site)?, partner })
    });
    let mut process = Process {
        node,
        priority,
        started: (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()),
        table: Table::new(RandomState::new().hash_one(node), is_distributed),
        is_speaking: record.is_speaking || !is_distributed,
        listeners: Listeners::bind()?,
        next_vrf_look: Some(Time::ZERO),
        senders: Senders::new(is_distributed),
        server: Server::bind(&site, node)?,
        watchers: Vec::new(),
        follower: None,
        pair: pair.transpose()?,
        keeper,
        log,
        next_save: Time::ZERO,
    };
    process.table.resume(record.sessions, process.now());
    process.speak();
    loop {
        process.turn()?;
    }
}

struct Process {
    node: Node,
    priority: Priority,
    started: (Instant, Time),
    table: Table,
    is_speaking: bool,
    listeners: Listeners,
    /// `None` while all sessions are in the default VRF.
    next_vrf_look: Option<Time>,
    senders: Senders,
    server: Server<Bfd>,
    watchers: Vec<ClientId>,
    follower: Option<ClientId>,
    /// Only on several hosts.
    pair: Option<Pair>,
    keeper: Keeper,
    log: Log,
    next_save: Time,
}

struct Pair {
    sysdb: Watch,
    partner: Client<Bfd>,
}

impl Process {
    fn now(&self) -> Time {
        self.started.1 + self.started.0.elapsed()
    }

    fn turn(&mut self) -> anyhow::Result<()> {
        self.follow_roles();
        self.follow_partner();
        self.follow_vrfs();
        self.listen_and_speak();
        if let Some(news) = self.table.take_news() {
            self.tell_watchers(news);
        }
        self.log.add(std::mem::take(&mut self.table.to_log));
        self.save_if_due()?;
        match self.server.try_recv() {
            Some((client, request)) => self.answer(client, request),
            None => self.sleep(),
        }
        Ok(())
    }

    fn follow_vrfs(&mut self) {
        if self.next_vrf_look.is_some_and(|due| due <= self.now()) {
            let mut vrfs = self.table.vrfs();
            vrfs.remove(&VrfName::DEFAULT);
            self.listeners.follow(&vrfs);
            self.next_vrf_look = (!vrfs.is_empty()).then(|| self.now() + VRF_INTERVAL);
        }
    }

    /// The timers go by the time before the reading, so none runs out on a packet that has come.
    fn listen_and_speak(&mut self) {
        let (before, mut buffer) = (self.now(), [0; 256]);
        for listener in self.listeners.ready() {
            for _ in 0..READ_SLICE {
                let Some((arrival, len)) = listener.receive(&mut buffer) else { break };
                if self.is_speaking {
                    self.table.receive(arrival, &buffer[..len], self.now(), &self.senders);
                }
            }
        }
        if self.is_speaking {
            self.table.advance(before, &mut self.senders);
        }
    }

    /// After the table has been resumed, this also opens the sessions' sockets.
    fn speak(&mut self) {
        if self.is_speaking {
            self.table.advance(self.now(), &mut self.senders);
        }
    }

    fn follow_roles(&mut self) {
        while let Some(change) = self.pair.as_mut().and_then(|pair| pair.sysdb.try_recv()) {
            if let Change::Roles(roles) = change {
                self.set_speaking(roles.active_node() == Some(self.node));
            }
        }
    }

    fn set_speaking(&mut self, is_speaking: bool) {
        if std::mem::replace(&mut self.is_speaking, is_speaking) == is_speaking {
            return;
        }
        (self.senders, self.next_vrf_look) = (Senders::new(true), Some(Time::ZERO));
        self.table.resume(self.table.record(is_speaking).sessions, self.now());
        self.speak();
        // They say again what they want, which did not count while the other host spoke.
        self.watchers.drain(..).for_each(|watcher| self.server.reset(watcher));
        if let Some(Pair { partner, .. }) = self.pair.as_mut().filter(|_| !is_speaking) {
            partner.send(&Request::Follow);
        }
    }

    fn follow_partner(&mut self) {
        while let Some(Pair { partner, .. }) = &mut self.pair
            && let Some(event) = partner.try_recv()
        {
            match event {
                Event::Connected => partner.send(&Request::Follow),
                Event::Message(Reply::Record(bytes)) if !self.is_speaking => self.copy(&bytes),
                Event::Message(_) | Event::Disconnected => {}
            }
        }
    }

    fn copy(&mut self, record: &[u8]) {
        match Record::decode(record) {
            Ok(record) => self.table.resume(record.sessions, self.now()),
            Err(error) => tracing::warn!("%L2-BFD-4-RECORD : Ignored the other host's: {error}"),
        }
        self.tell_watchers(self.table.all_verdicts());
    }

    fn tell_watchers(&mut self, news: News) {
        let news = Reply::News(news);
        self.watchers.retain(|&watcher| self.server.send(watcher, &news));
    }

    fn save_if_due(&mut self) -> anyhow::Result<()> {
        if !self.table.is_unsaved || self.now() < self.next_save {
            return Ok(());
        }
        let record = self.table.record(self.is_speaking).encode()?;
        self.table.is_unsaved = !self.keeper.save(record.clone());
        self.next_save = self.now() + SAVE_INTERVAL;
        if let Some(follower) = self.follower.filter(|_| self.is_speaking) {
            self.server.send(follower, &Reply::Record(record));
        }
        Ok(())
    }

    fn answer(&mut self, client: ClientId, request: Request) {
        match request {
            Request::Watch => {
                self.watchers.retain(|&watcher| self.server.probe(watcher));
                self.watchers.push(client);
                self.server.send(client, &Reply::News(self.table.all_verdicts()));
            }
            Request::Want(owner, wishes) if self.is_speaking => {
                self.table.want(owner, &wishes, self.now());
                self.next_vrf_look = Some(Time::ZERO);
            }
            Request::Want(..) => {}
            Request::Follow => (self.follower, self.table.is_unsaved) = (Some(client), true),
            Request::Show => {
                let report = self.table.report(self.now(), self.priority);
                self.server.send(client, &Reply::Report(report));
            }
        }
    }

    fn sleep(&self) {
        let mut fds = self.listeners.fds();
        fds.push(self.server.fd());
        if let Some(Pair { sysdb, partner }) = &self.pair {
            fds.extend(sysdb.fds().into_iter().chain(partner.fds()));
        }
        let timers = [
            self.table.deadline().filter(|_| self.is_speaking),
            self.table.is_unsaved.then_some(self.next_save),
            self.next_vrf_look,
        ];
        let due = timers.into_iter().flatten().min();
        let left = due.map_or(LONGEST_SLEEP, |due| due.saturating_sub(self.now()));
        match left.checked_sub(WAKE_EARLY) {
            Some(most) => _ = ipc::wait_for_any(&fds, Instant::now() + most),
            None => std::thread::sleep(left),
        }
    }
}
