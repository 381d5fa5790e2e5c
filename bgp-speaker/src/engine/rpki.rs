//! The RPKI caches, and the way of their records into use.
//!
//! One change is under way at a time. The records of the chosen caches are joined, take the place
//! of those in use in one step, and then the tables look for the routes that this affects.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use oper::rpki::{Record, RecordPage, Summary};
use rtr::{Action, Changes, Client, Records, Union};
use serde::{Deserialize, Serialize};

use super::tables::{all_tables, each_table};
use super::{Engine, Instance, View};
use crate::output::Port;
use crate::settings::{Settings, global_address};
use crate::{CacheEvent, CacheOrder, Notice, Output, Time};

const RECORDS_IN_ANSWER: usize = 4096;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Rpki {
    caches: BTreeMap<IpAddr, Client>,
    /// `rpki route`.
    own: Arc<Records>,
    chosen: Vec<IpAddr>,
    /// The sources have changed since they were last joined.
    is_outdated: bool,
    stage: Stage,
}

#[derive(Clone, Default, Serialize, Deserialize)]
enum Stage {
    #[default]
    Settled,
    Joining(Box<Union>),
    Revalidating(Changes),
}

impl Rpki {
    pub fn reconfigure(&mut self, settings: &mut Settings, port: &mut Port) {
        settings.rpki.get_or_insert_default();
        let config = settings.bgp().map(|bgp| &bgp.rpki);
        let mut old = std::mem::take(&mut self.caches);
        for (&address, server) in config.iter().flat_map(|it| &it.servers) {
            let now = elapsed(port.now);
            let mut client =
                old.remove(&address).unwrap_or_else(|| Client::new(server.clone(), now));
            client.reconfigure(server.clone(), now);
            self.caches.insert(address, client);
        }
        old.into_keys().for_each(|address| port.emit(Output::Cache(address, CacheOrder::Close)));
        let own: Records =
            config.iter().flat_map(|it| &it.routes).copied().map(Record::Origin).collect();
        self.is_outdated |= own.all() != self.own.all();
        self.own = Arc::new(own);
        self.follow_caches(settings, port);
    }

    pub fn hear(&mut self, from: IpAddr, event: &CacheEvent, settings: &Settings, port: &mut Port) {
        if let Some(client) = self.caches.get_mut(&from) {
            client.handle(event, elapsed(port.now));
        }
        self.follow_caches(settings, port);
    }

    pub fn on_alarm(&mut self, settings: &Settings, port: &mut Port) {
        self.caches.values_mut().for_each(|client| client.on_time(elapsed(port.now)));
        self.follow_caches(settings, port);
    }

    pub fn took_over(&mut self, settings: &Settings, port: &mut Port) {
        self.caches.values_mut().for_each(|client| client.resume(elapsed(port.now)));
        self.follow_caches(settings, port);
    }

    /// One cache, or all.
    pub fn clear(&mut self, only: Option<IpAddr>, settings: &Settings, port: &mut Port) {
        for (_, client) in self.caches.iter_mut().filter(|(it, _)| only.is_none_or(|a| a == **it)) {
            client.start_over("Cleared by the operator", elapsed(port.now));
        }
        self.follow_caches(settings, port);
    }

    pub fn has_cache(&self, address: IpAddr) -> bool {
        self.caches.contains_key(&address)
    }

    pub fn is_settled(&self) -> bool {
        matches!(self.stage, Stage::Settled)
            && !self.is_outdated
            && !self.caches.values().any(Client::has_work)
    }

    fn follow_caches(&mut self, settings: &Settings, port: &mut Port) {
        for (&address, client) in &mut self.caches {
            carry_out(address, client, settings, port);
            self.is_outdated |= client.take_news() && self.chosen.contains(&address);
            if let Some(deadline) = client.deadline() {
                port.alarm.ring_by(Time(0) + deadline);
            }
        }
        let chosen = self.choose();
        self.is_outdated |= chosen != self.chosen;
        self.chosen = chosen;
    }

    /// Of the caches that have records, those that answer; of these, the most preferred.
    fn choose(&self) -> Vec<IpAddr> {
        let stocked = || self.caches.iter().filter(|(_, client)| client.records().is_some());
        let rank = |client: &Client| (client.is_missed(), client.config().preference);
        let best = stocked().map(|(_, client)| rank(client)).min();
        stocked().filter(|(_, it)| Some(rank(it)) == best).map(|(&address, _)| address).collect()
    }

    /// `None` stands for `rpki route`.
    fn sources(&self) -> impl Iterator<Item = (Option<IpAddr>, &Arc<Records>)> {
        let of = |address: &IpAddr| Some((Some(*address), self.caches.get(address)?.records()?));
        self.chosen.iter().filter_map(of).chain([(None, &self.own)])
    }
}

fn carry_out(address: IpAddr, client: &mut Client, settings: &Settings, port: &mut Port) {
    for action in client.actions() {
        let order = match action {
            Action::Connect => match source_for(address, client, settings) {
                Ok(source) => CacheOrder::Connect { port: client.config().port, source },
                Err(why) => {
                    client.handle(&CacheEvent::Lost(why), elapsed(port.now));
                    return carry_out(address, client, settings, port);
                }
            },
            Action::Send(bytes) => CacheOrder::Send(bytes),
            Action::Close => CacheOrder::Close,
            Action::Log(report) => {
                port.log(Notice::Rpki(address, report));
                continue;
            }
        };
        port.emit(Output::Cache(address, order));
    }
}

/// The address of `bind-source`.
fn source_for(
    cache: IpAddr,
    client: &Client,
    settings: &Settings,
) -> Result<Option<IpAddr>, String> {
    let Some(name) = &client.config().source else { return Ok(None) };
    let interface = settings.interfaces.named(name).filter(|it| it.up);
    let address = interface.and_then(|it| global_address(it, cache.is_ipv4()));
    address.map(Some).ok_or_else(|| format!("{name} is down, or has no address to call from"))
}

fn elapsed(time: Time) -> Duration {
    time - Time(0)
}

impl Engine {
    /// One slice. Returns whether there was anything to do.
    pub(super) fn work_on_rpki(&mut self) -> bool {
        let Self { rpki, default: Instance { settings, tables, port, .. }, .. } = self;
        if rpki.is_settled() {
            return false;
        }
        if let Some(client) = rpki.caches.values_mut().find(|client| client.has_work()) {
            client.work();
            rpki.follow_caches(settings, port);
        }
        match &mut rpki.stage {
            Stage::Settled if rpki.is_outdated => {
                let sources = rpki.sources().map(|(_, records)| records.clone());
                let union = Union::new(sources, settings.rpki.clone().unwrap_or_default());
                (rpki.stage, rpki.is_outdated) = (Stage::Joining(union.into()), false);
            }
            Stage::Settled => {}
            Stage::Joining(union) => {
                let Some((records, changes)) = union.work() else { return true };
                if !changes.is_empty() {
                    each_table!(&mut tables, |table| table.start_revalidation());
                }
                (settings.rpki, rpki.stage) = (Some(records), Stage::Revalidating(changes));
            }
            Stage::Revalidating(changes) => {
                let mut busy = false;
                each_table!(&mut tables, |table| busy |= table.revalidate(changes, settings));
                if !busy {
                    rpki.stage = Stage::Settled;
                }
            }
        }
        true
    }
}

impl View<'_> {
    pub fn rpki(&self) -> Summary {
        let Engine { rpki, default: Instance { tables, settings, .. }, .. } = self.engine;
        let servers = rpki.caches.iter().map(|(&address, client)| {
            client.describe(address, rpki.chosen.contains(&address), elapsed(self.now))
        });
        Summary {
            servers: servers.collect(),
            static_roas: rpki.own.all().len() as u64,
            in_use: settings.rpki.as_ref().map(|it| it.counts()).unwrap_or_default(),
            settled: rpki.is_settled() && all_tables!(&tables, |table| table.has_judged_all()),
        }
    }

    /// The first of the records in use from `first` to `last`.
    pub fn rpki_records(&self, first: Record, last: Record) -> RecordPage {
        let all = self.env.settings.rpki.iter().flat_map(|it| it.starting_at(first));
        let mut wanted = all.copied().take_while(|&record| record <= last);
        let with_sources = |record| {
            let holders = self.engine.rpki.sources().filter(|(_, it)| it.contains(record));
            (record, holders.map(|(source, _)| source).collect())
        };
        let records = wanted.by_ref().take(RECORDS_IN_ANSWER).map(with_sources).collect();
        RecordPage { records, next: wanted.next() }
    }
}
