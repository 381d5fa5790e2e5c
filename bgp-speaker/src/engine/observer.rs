//! Watching an engine's default VRF, for BMP and for the MRT log of updates.
//!
//! An observer is not replicated: a station's connection ends with the active, and the next
//! active tells it everything again. So it only reads the engine and its [taps](crate::tap), and
//! neither the journal nor the standby has any of its work.
//!
//! ```text
//!  taps -> Observer -> Stream, one a station -> Feeds -> Feed, one a rib and family
//! ```

mod feed;
mod feeds;
mod messages;
mod places;
mod statistics;
mod stream;

use std::collections::BTreeMap;
use std::net::IpAddr;

use bgp_wire::Family;
use bgp_wire::bmp::Downfall;
use oper::monitoring::BmpProgress;

use self::messages::{Decoded, is_notification};
use self::stream::Stream;
use super::tables::{each_table, with_table};
use super::{Engine, View};
use crate::session::Transcript;
use crate::settings::global_address;
use crate::table::{Change, Rib};
use crate::tap::Event;
use crate::{ConnectionId, Time};

/// One moment, by the engine's clock and by the calendar.
#[derive(Clone, Copy)]
pub struct Now {
    pub time: Time,
    pub unix_ms: u64,
}

/// [`catch_up`](Self::catch_up) after each [`Input::Work`](crate::Input::Work), and before
/// anything else is asked of it.
#[derive(Default)]
pub struct Observer {
    sessions: Transcripts,
    /// The NOTIFICATIONs of sessions that are about to end.
    last_words: BTreeMap<ConnectionId, Downfall>,
    /// By the server's number.
    streams: BTreeMap<u8, Stream>,
    /// MRT records, while they are wanted.
    log: Option<Vec<u8>>,
}

type Transcripts = BTreeMap<ConnectionId, Transcript>;

/// All that a stream may look at.
#[derive(Clone, Copy)]
struct Scene<'a> {
    view: &'a View<'a>,
    sessions: &'a Transcripts,
    now: Now,
}

impl Observer {
    /// Starts a BMP session with a configured server, which knows nothing.
    pub fn open(&mut self, server: u8, engine: &mut Engine) {
        self.streams.extend(engine.config().and_then(|bgp| {
            Some((server, Stream::new(server, &bgp.monitoring.servers.get(&server)?.modes)))
        }));
        self.set_taps(engine);
        self.follow_config(engine);
    }

    pub fn close(&mut self, server: u8, engine: &mut Engine) {
        self.streams.remove(&server);
        self.set_taps(engine);
    }

    pub fn set_logging(&mut self, is_wanted: bool, engine: &mut Engine) {
        self.log = is_wanted.then(|| self.take_log());
        self.set_taps(engine);
    }

    /// Whole MRT records of what has been received since the last call.
    pub fn take_log(&mut self) -> Vec<u8> {
        self.log.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Follows `bmp-activate` after a commit. A session keeps the modes that it started with.
    pub fn follow_config(&mut self, engine: &Engine) {
        for stream in self.streams.values_mut() {
            self.sessions.values().for_each(|session| stream.consider(session, engine));
        }
    }

    pub fn catch_up(&mut self, engine: &mut Engine, now: Now) {
        let mut changes = Vec::new();
        each_table!(&mut engine.default.tables, |table| changes.append(&mut table.tap().take()));
        for stream in self.streams.values_mut() {
            changes.iter().for_each(|change| stream.feeds.note(change));
        }
        let mut decoded = Decoded::new(&changes);
        for event in engine.default.port.tap.events.take() {
            if let Some(log) = &mut self.log {
                messages::log(&event, &self.sessions, now, log);
            }
            match event {
                Event::Up(session) => {
                    self.streams.values_mut().for_each(|it| it.consider(&session, engine));
                    self.sessions.insert(session.id, *session);
                }
                Event::Received(id, message) if is_notification(&message) => {
                    self.last_words.insert(id, Downfall::NotificationReceived(message));
                }
                Event::Received(..) => {}
                Event::Sent(id, message) if is_notification(&message) => {
                    self.last_words.insert(id, Downfall::NotificationSent(message.into()));
                }
                Event::Sent(id, bytes) => self.note_sent(id, bytes, &mut decoded, engine),
                Event::Down { id, by_peer } => self.note_down(id, by_peer, now),
            }
        }
    }

    /// Appends one slice of the messages that the server is owed. Call it only when there is room.
    pub fn produce(&mut self, server: u8, engine: &Engine, now: Now, out: &mut Vec<u8>) {
        if let Some((stream, view)) = self.streams.get_mut(&server).zip(engine.view(now.time)) {
            stream.produce(Scene { view: &view, sessions: &self.sessions, now }, out);
        }
    }

    /// When there may be something to [`produce`](Self::produce), if the engine stays as it is.
    pub fn deadline(&self, server: u8) -> Option<Time> {
        self.streams.get(&server)?.deadline()
    }

    pub fn progress(&self, server: u8) -> BmpProgress {
        self.streams.get(&server).map(|it| it.progress(&self.sessions)).unwrap_or_default()
    }

    fn note_sent(
        &mut self,
        id: ConnectionId,
        bytes: bytes::Bytes,
        decoded: &mut Decoded<'_>,
        engine: &Engine,
    ) {
        let rib = Rib::Sent(id);
        let mut streams = self.streams.values_mut().filter(|it| it.feeds.has(rib)).peekable();
        let Some(session) = streams.peek().and_then(|_| self.sessions.get(&id)) else { return };
        let changes = decoded.changes_in(bytes, session, engine);
        for stream in streams {
            changes.iter().for_each(|&change| stream.feeds.note(&Change { rib, ..change }));
        }
    }

    fn note_down(&mut self, id: ConnectionId, by_peer: bool, now: Now) {
        let silent = if by_peer { Downfall::ClosedByPeer } else { Downfall::ClosedByUs };
        let downfall = self.last_words.remove(&id).unwrap_or(silent);
        if let Some(session) = self.sessions.remove(&id) {
            for stream in self.streams.values_mut() {
                stream.dismiss(&session, downfall.clone(), Some(now));
            }
        }
    }

    fn set_taps(&mut self, engine: &mut Engine) {
        let is_watching = !self.streams.is_empty() || self.log.is_some();
        if is_watching != engine.default.port.tap.events.is_open() {
            let sessions = engine.default.sessions.transcripts().filter(|_| is_watching);
            self.sessions = sessions.map(|session| (session.id, session)).collect();
        }
        engine.default.port.tap.events.set_open(is_watching);
        engine.default.port.tap.has_updates = self.log.is_some();
        for family in Family::UNICAST {
            with_table!(&mut engine.default.tables, family, |it| it
                .tap()
                .set_open(!self.streams.is_empty()));
        }
    }
}

impl Engine {
    /// The address of an `update-source` that is up, from which to call `remote`.
    pub fn source_address(&self, interface: &str, remote: IpAddr) -> Option<IpAddr> {
        let interface = self.default.settings.interfaces.named(interface).filter(|it| it.up)?;
        global_address(interface, remote.is_ipv4())
    }
}

fn families_of(session: &Transcript) -> impl Iterator<Item = Family> {
    Family::UNICAST.into_iter().filter(|&family| session.capabilities.families[family])
}
