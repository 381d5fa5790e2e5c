//! The lab's own BGP speaker: a source and a sink that cost far less than the router they test.
//!
//! It has one session for each of its families, over that family's transport. It applies no
//! policy and picks no best path; it sends what it is told and records what it hears.

mod arrivals;
mod churn;
mod connection;
mod ledger;
mod member;
mod reactor;
mod session;
mod sockets;
mod vpn;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bgp_wire::{AsWidth, Asn, Attributes, Family, Peering, encode_route_refresh};
use ipnet::IpNet;

pub use self::churn::Churn;
use self::ledger::{Chunk, Ledger, Writer};
pub(crate) use self::reactor::Reactor;
pub(crate) use self::session::lock;
use self::session::{Mailbox, Session, Settings};
use crate::plan::Ends;
use crate::wait::Hopeless;
use crate::{Difference, Host, Link, Path, PeerPlan, Routes, SessionRecord, Table};

const DEFAULT_LOCAL_PREF: u32 = 100;

/// A handle; clones are the same speaker.
#[derive(Clone)]
pub struct Speaker {
    sessions: Vec<Arc<Session>>,
    received: Arc<Mutex<Ledger>>,
}

/// UPDATEs encoded ahead of time, for each session of the speaker that prepared them.
pub struct Script(Vec<Vec<Chunk>>);

impl Speaker {
    pub(crate) fn new(
        reactor: &Reactor,
        host: &Host,
        link: Link,
        plan: &PeerPlan,
        hold_time: u16,
    ) -> Result<Self> {
        let as_width = if plan.two_byte_as { AsWidth::TwoBytes } else { AsWidth::FourBytes };
        let settings = |(&family, ends): (_, Ends)| Settings {
            host: host.clone(),
            family,
            spoken: ends.families[0],
            local: link.peer_address(family),
            remote: link.router_address(family),
            asn: Asn(plan.asn),
            router_id: link.peer_id(),
            hold_time,
            // Decoding as an internal peer shows attributes that should not have left the AS.
            peering: Peering { as_width, ..Peering::default() },
            external: plan.is_external(),
            sends_path_ids: plan.sends_path_ids,
            dials: plan.dials,
            password: plan.password,
            transport: plan.transport,
        };
        let sessions =
            plan.families.iter().zip(plan.sessions(link)).map(|it| reactor.add(settings(it)));
        Ok(Self { sessions: sessions.collect::<Result<_>>()?, received: Arc::default() })
    }

    /// Brings the sessions up and keeps them up, or closes them. Announcements are remembered.
    pub fn set_connected(&self, connected: bool) {
        for session in &self.sessions {
            session.mailbox().enabled = connected;
            session.wake();
        }
    }

    /// A speaker that does not read lets its window close, and its hold timer run.
    pub fn set_reading(&self, reading: bool) {
        self.sessions.iter().for_each(|session| session.mailbox().stalled = !reading);
    }

    /// Queues the table's routes, with this speaker as their next hop. An external speaker puts
    /// its AS in front of each path. Routes of a family that it does not speak are left out.
    pub fn announce(&self, table: &Table) {
        self.play(self.prepare(table));
    }

    pub fn withdraw(&self, table: &Table) {
        let routes: Vec<_> = table.routes().collect();
        self.play(self.write(|_, writer| writer.withdraw(&routes)));
    }

    /// The first half of [`announce`](Self::announce), which a benchmark does not time.
    pub fn prepare(&self, table: &Table) -> Script {
        self.write(|settings, writer| {
            for group in &table.groups {
                if group.prefixes.iter().any(|&prefix| Family::of(prefix) == settings.family) {
                    writer.announce(&exported(&group.attributes, settings), &group.prefixes);
                }
            }
        })
    }

    pub fn play(&self, script: Script) {
        self.sessions.iter().zip(script.0).for_each(|(session, it)| session.send_routes(it));
    }

    /// Keeps changing the routes of `table`, which has been announced.
    pub fn churn(&self, table: Table, seed: u64) -> Churn {
        Churn::start(self.clone(), table, seed)
    }

    /// Sends any bytes, between two messages, on the session of `family`.
    pub fn send_raw(&self, family: Family, bytes: &[u8]) -> Result<()> {
        let session = self.sessions.iter().find(|session| session.settings.family == family);
        session
            .with_context(|| format!("the speaker has no {family} session"))?
            .send([bytes.into()]);
        Ok(())
    }

    /// Forgets the routes received and asks the router for them again.
    pub fn request_refresh(&self) {
        self.forget_routes();
        for session in &self.sessions {
            let mut request = Vec::new();
            encode_route_refresh(session.settings.spoken, &mut request);
            session.send([request.into()]);
        }
    }

    pub fn refreshes_received(&self) -> u64 {
        self.mailboxes(|it| it.refreshes_received).sum()
    }

    pub fn updates_received(&self) -> u64 {
        self.mailboxes(|it| it.updates_received).sum()
    }

    pub(crate) fn updates_by_session(&self) -> Vec<u64> {
        self.mailboxes(|it| it.updates_received).collect()
    }

    /// The route that the router has announced for `prefix`.
    pub fn route(&self, prefix: IpNet) -> Option<Arc<Path>> {
        self.with_ledger(|ledger| ledger.routes.get(&prefix).cloned())
    }

    /// From now on, one announcement that fails the test makes every comparison fail.
    pub fn require_of_every_route(&self, test: fn(IpNet, &Attributes) -> bool) {
        self.with_ledger(|ledger| ledger.requirement = Some(test));
    }

    /// Measures silences from now on.
    pub fn start_stopwatch(&self) {
        for session in &self.sessions {
            let mut mailbox = session.mailbox();
            (mailbox.last_update, mailbox.longest_silence) = (Some(Instant::now()), Duration::ZERO);
        }
    }

    /// The longest time without an UPDATE on the session of `family`, the present one included.
    pub fn longest_silence(&self, family: Family) -> Option<Duration> {
        let session = self.sessions.iter().find(|session| session.settings.family == family)?;
        let mailbox = session.mailbox();
        Some(mailbox.longest_silence.max(mailbox.last_update?.elapsed()))
    }

    pub(crate) fn last_update(&self) -> Option<Instant> {
        self.mailboxes(|it| it.last_update).max().flatten()
    }

    /// When the routes received last changed.
    pub(crate) fn last_change(&self) -> Option<Instant> {
        self.with_ledger(|ledger| ledger.last_change)
    }

    pub(crate) fn forget_routes(&self) {
        self.with_ledger(|ledger| ledger.routes = Routes::default());
    }

    pub(crate) fn route_count(&self) -> usize {
        self.with_ledger(|ledger| ledger.routes.len())
    }

    pub(crate) fn compare(&self, expected: &Table) -> Result<Difference> {
        self.with_ledger(|ledger| match &ledger.fault {
            Some(fault) => bail!(Hopeless(format!("the router sent a bad UPDATE: {fault}"))),
            None => Ok(Difference::in_attributes(&ledger.routes, |it| &it.attributes, expected)),
        })
    }

    pub(crate) fn sessions(&self) -> Vec<SessionRecord> {
        self.mailboxes(|it| it.record.clone()).collect()
    }

    /// How many pieces of output wait for room in the sockets.
    pub fn backlog(&self) -> usize {
        self.mailboxes(|it| it.outbox.len()).sum()
    }

    fn mailboxes<T>(&self, read: impl Fn(&Mailbox) -> T) -> impl Iterator<Item = T> {
        self.sessions.iter().map(move |session| read(&session.mailbox()))
    }

    fn with_ledger<T>(&self, action: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = lock(&self.received);
        self.sessions.iter().for_each(|session| session.deliver(&mut ledger));
        action(&mut ledger)
    }

    fn write(&self, fill: impl Fn(&Settings, &mut Writer)) -> Script {
        let chunks_for = |session: &Arc<Session>| {
            let mut writer = session.writer();
            fill(&session.settings, &mut writer);
            writer.finish()
        };
        Script(self.sessions.iter().map(chunks_for).collect())
    }
}

fn exported(attributes: &Attributes, settings: &Settings) -> Attributes {
    let mut attributes = attributes.clone();
    if settings.external {
        attributes.as_path.prepend(settings.asn);
    } else {
        attributes.local_pref.get_or_insert(DEFAULT_LOCAL_PREF);
    }
    attributes
}
