//! What a session's connection, on the I/O thread, shares with the scenario's threads.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bgp_wire::{AsWidth, Asn, Family, Peering, encode_end_of_rib};
use mio::Waker;

use super::ledger::{Chunk, Ledger, Writer};
use crate::{Host, SessionRecord, Table, Transport};

pub(super) struct Settings {
    pub host: Host,
    /// The unicast family of its addresses and prefixes.
    pub family: Family,
    /// That, or the VPN family.
    pub spoken: Family,
    pub local: IpAddr,
    pub remote: IpAddr,
    pub asn: Asn,
    pub router_id: Ipv4Addr,
    pub hold_time: u16,
    pub peering: Peering,
    pub external: bool,
    pub sends_path_ids: bool,
    pub dials: bool,
    pub password: Option<&'static str>,
    pub transport: Transport,
}

pub(super) struct Session {
    pub settings: Settings,
    mailbox: Mutex<Mailbox>,
    /// Held while queueing, so that a replay and new routes keep their order. Taken first.
    announced: Mutex<Announced>,
    waker: Arc<Waker>,
}

/// Held only briefly: the I/O thread must never wait for a table.
#[derive(Default)]
pub(super) struct Mailbox {
    /// Whether the session should be up.
    pub enabled: bool,
    /// Nothing is to be read.
    pub stalled: bool,
    pub record: SessionRecord,
    pub outbox: VecDeque<Chunk>,
    pub inbox: Vec<(Instant, Box<[u8]>)>,
    pub inbox_len: usize,
    /// A reset has voided the routes received before those in `inbox`.
    pub voided: bool,
    pub updates_received: u64,
    pub refreshes_received: u64,
    pub last_update: Option<Instant>,
    pub longest_silence: Duration,
}

#[derive(Default)]
struct Announced {
    ledger: Ledger,
    undecoded: Vec<Chunk>,
}

impl Session {
    pub fn new(settings: Settings, waker: Arc<Waker>) -> Self {
        Self { settings, mailbox: Mutex::default(), announced: Mutex::default(), waker }
    }

    pub fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        lock(&self.mailbox)
    }

    pub fn writer(&self) -> Writer {
        Writer::new(self.settings.spoken, self.settings.peering.as_width, self.settings.local)
    }

    pub fn speaks_four_byte_as(&self) -> bool {
        self.settings.peering.as_width == AsWidth::FourBytes
    }

    /// Sends UPDATEs now if the session is up, and remembers their routes for a replay.
    pub fn send_routes(&self, chunks: Vec<Chunk>) {
        let mut announced = lock(&self.announced);
        announced.undecoded.extend_from_slice(&chunks);
        self.send(chunks);
    }

    pub fn send(&self, chunks: impl IntoIterator<Item = Chunk>) {
        let mut mailbox = self.mailbox();
        if mailbox.record.established {
            mailbox.outbox.extend(chunks);
        }
        self.wake();
    }

    pub fn wake(&self) {
        // Failing that, the I/O thread's next tick finds the work.
        let _ = self.waker.wake();
    }

    /// Sends all routes again, on a new connection or for a route refresh. Encoding them takes
    /// time, so it gets a thread. The session counts as up once its first replay is queued.
    pub fn replay(self: &Arc<Self>) {
        let (session, resets) = (self.clone(), self.mailbox().record.resets);
        std::thread::spawn(move || {
            let mut announced = lock(&session.announced);
            let chunks = announced.encode_all(&session);
            let mut mailbox = session.mailbox();
            if mailbox.record.resets != resets {
                return;
            }
            mailbox.outbox.extend(chunks);
            if !std::mem::replace(&mut mailbox.record.established, true) {
                let mut marker = Vec::new();
                encode_end_of_rib(session.settings.spoken, &mut marker);
                mailbox.outbox.push_back(marker.into());
            }
            session.wake();
        });
    }

    /// Brings `ledger` up to date with what has been received.
    pub fn deliver(&self, ledger: &mut Ledger) {
        let mut mailbox = self.mailbox();
        let (voided, inbox) =
            (std::mem::take(&mut mailbox.voided), std::mem::take(&mut mailbox.inbox));
        mailbox.inbox_len = 0;
        drop(mailbox);
        if voided {
            ledger.routes.retain(|&prefix, _| Family::of(prefix) != self.settings.family);
        }
        for (at, messages) in inbox {
            ledger.apply(&messages, self.settings.peering, at);
        }
    }
}

impl Announced {
    fn encode_all(&mut self, session: &Session) -> Vec<Chunk> {
        for chunk in self.undecoded.drain(..) {
            self.ledger.apply(&chunk, session.settings.peering, Instant::now());
        }
        let table: Table =
            self.ledger.routes.iter().map(|(&to, it)| (to, &it.attributes)).collect();
        let mut writer = session.writer();
        table.groups.iter().for_each(|group| writer.announce(&group.attributes, &group.prefixes));
        writer.finish()
    }
}

/// A scenario that has panicked has failed already; what it held stays good enough to clean up.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
