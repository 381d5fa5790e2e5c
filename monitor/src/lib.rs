//! The sockets of BMP and the files of MRT, inside the active speaker.
//!
//! The engine's [`Observer`] knows what to say; this crate knows where it goes and when there is
//! room. Nothing here blocks: the sockets are non-blocking, and each kind of dump has a thread.

mod dumps;
mod folder;
mod link;
mod station;
mod writer;

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::time::Duration;

use bgp_speaker::{Engine, Now, Observer, Time};
use mio::{Events, Poll, Registry};
use oper::monitoring::Monitoring;

use self::dumps::{TableDumps, UpdateDumps};
use self::station::Station;

pub struct Monitors {
    observer: Observer,
    stations: BTreeMap<u8, Station>,
    table: TableDumps,
    updates: UpdateDumps,
    poll: Poll,
    events: Events,
    /// It has not seen the configuration with which this speaker became active.
    is_new: bool,
}

/// What a station needs around it.
struct Context<'a> {
    engine: &'a mut Engine,
    observer: &'a mut Observer,
    registry: &'a Registry,
    now: Now,
}

impl Monitors {
    /// Dumps stay inside the folder `files`.
    pub fn new(files: PathBuf) -> io::Result<Self> {
        Ok(Self {
            observer: Observer::default(),
            stations: BTreeMap::new(),
            table: TableDumps::new(files.clone()),
            updates: UpdateDumps::new(files),
            poll: Poll::new()?,
            events: Events::with_capacity(16),
            is_new: true,
        })
    }

    /// It becomes readable when there is reason to [`tend`](Self::tend).
    pub fn fd(&self) -> RawFd {
        self.poll.as_raw_fd()
    }

    /// While it is, it needs no tending.
    pub fn is_idle(&self) -> bool {
        self.stations.is_empty() && !self.table.is_configured() && !self.updates.is_configured()
    }

    /// Call it on becoming active, and after each commit.
    pub fn follow_config(&mut self, engine: &mut Engine, now: Now) {
        self.catch_up(engine, now);
        let config = engine.config().map(|bgp| bgp.monitoring.clone()).unwrap_or_default();
        let Self { observer, stations, poll, .. } = self;
        let context = &mut Context { engine, observer, registry: poll.registry(), now };
        for (_, mut station) in stations.extract_if(.., |id, _| !config.servers.contains_key(id)) {
            station.hang_up("the server was removed from the configuration", context);
        }
        // The stations that a new active inherits have had their initial delay.
        let is_inherited = std::mem::take(&mut self.is_new);
        for (id, server) in config.servers {
            let delay = if is_inherited { Duration::ZERO } else { server.initial_delay };
            let new = || Station::new(id, server.clone(), now.time, delay);
            stations.entry(id).or_insert_with(new).follow_config(server, context);
        }
        self.observer.follow_config(engine);
        self.observer.set_logging(config.update_dump.is_some(), engine);
        self.table.follow_config(config.table_dump);
        self.updates.follow_config(config.update_dump);
    }

    /// Does one slice of work. Call it once for each of the engine's.
    pub fn tend(&mut self, engine: &mut Engine, now: Now) {
        self.catch_up(engine, now);
        self.table.tend(engine, now);
        let Self { observer, stations, poll, events, .. } = self;
        if !stations.is_empty() && poll.poll(events, Some(Duration::ZERO)).is_ok() {
            for event in &*events {
                stations.entry(event.token().0 as u8).and_modify(Station::stir);
            }
        }
        let context = &mut Context { engine, observer, registry: poll.registry(), now };
        stations.values_mut().for_each(|station| station.tend(context));
    }

    pub fn deadline(&self) -> Option<Time> {
        let stations = self.stations.values().filter_map(|it| it.deadline(&self.observer));
        stations.chain(self.table.deadline()).chain(self.updates.deadline()).min()
    }

    /// Tells the stations `why`, and gives the disk up to `patience` to take the last updates.
    pub fn stop(&mut self, why: &str, patience: Duration, engine: &mut Engine, now: Now) {
        self.catch_up(engine, now);
        let Self { observer, stations, poll, .. } = self;
        let context = &mut Context { engine, observer, registry: poll.registry(), now };
        stations.values_mut().for_each(|station| station.hang_up(why, context));
        self.table.follow_config(None);
        self.updates.follow_config(None);
        self.updates.wait(patience);
    }

    pub fn describe(&self, engine: &Engine, now: Time) -> Monitoring {
        let servers = self.stations.values().map(|it| it.describe(&self.observer, engine, now));
        let dumps = self.table.describe().into_iter().chain(self.updates.describe());
        Monitoring { servers: servers.collect(), dumps: dumps.collect() }
    }

    fn catch_up(&mut self, engine: &mut Engine, now: Now) {
        self.observer.catch_up(engine, now);
        self.updates.tend(self.observer.take_log(), now);
    }
}
