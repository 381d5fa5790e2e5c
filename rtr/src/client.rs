//! The session with one cache, and the records that it has given.
//!
//! The records outlive the connection, and so does the serial number. After a lost connection, as
//! in a switchover, the client asks for the changes since its last whole update.

mod answers;
mod show;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use config::RpkiServer;
use oper::rpki::{Counters, Session};
use serde::{Deserialize, Serialize};

use self::timers::Intervals;
use crate::Records;
use crate::pdu::{self, NEWEST_VERSION};
use crate::update::Update;

/// What has happened to the connection.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    Connected,
    /// The work is in proportion to their length, which the caller keeps short.
    Received(Vec<u8>),
    /// It has ended or could not be made, for this reason.
    Lost(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Answer with `Connected` or `Lost`.
    Connect,
    Send(Vec<u8>),
    Close,
    Log(Report),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    Up { version: u8 },
    Down(String),
    Expired,
}

/// Times count from any fixed moment.
///
/// After each call take the [`actions`](Self::actions). Call [`on_time`](Self::on_time) at the
/// [`deadline`](Self::deadline), and [`work`](Self::work) until it has nothing to do.
#[derive(Clone, Serialize, Deserialize)]
pub struct Client {
    config: RpkiServer,
    state: State,
    /// What the state's timer counts from.
    stamp: Duration,
    /// The wait before the next attempt, which grows with each failure.
    pause: Duration,
    link: Link,
    /// The version that we offer when there is no session to go on with.
    offer: u8,
    /// The version in which the cache gave the records that we hold.
    spoken: u8,
    session: Option<Session>,
    intervals: Intervals,
    records: Option<Arc<Records>>,
    /// A whole update that is being merged. The next query waits for it.
    merging: Option<Update>,
    has_news: bool,
    /// When the records were last known to be current, and when the cache stopped answering.
    fresh_at: Duration,
    lost_at: Option<Duration>,
    is_missed: bool,
    counters: Counters,
    last_error: Option<String>,
    #[serde(skip)]
    actions: Vec<Action>,
}

#[derive(Clone, Serialize, Deserialize)]
enum State {
    Idle,
    Connecting,
    /// A query is out: for the changes in this session, or else for everything.
    Asking(Option<u16>, Update),
    Receiving {
        session: u16,
        is_whole_set: bool,
        update: Update,
    },
    Current,
    /// The cache has no data yet.
    Unready,
}

/// What ends with the connection.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Link {
    since: Duration,
    version: u8,
    /// The cache has answered in that version.
    is_agreed: bool,
    /// It has finished an answer.
    is_up: bool,
    is_notified: bool,
    /// The start of a message.
    inbox: Vec<u8>,
}

impl Client {
    pub fn new(config: RpkiServer, now: Duration) -> Self {
        Self {
            config,
            state: State::Idle,
            stamp: now,
            pause: Duration::ZERO,
            link: Link { since: now, ..Link::default() },
            offer: NEWEST_VERSION,
            spoken: 0,
            session: None,
            intervals: Intervals::default(),
            records: None,
            merging: None,
            has_news: false,
            fresh_at: now,
            lost_at: None,
            is_missed: false,
            counters: Counters::default(),
            last_error: None,
            actions: Vec::new(),
        }
    }

    pub fn config(&self) -> &RpkiServer {
        &self.config
    }

    /// Those of the last whole update, until they expire.
    pub fn records(&self) -> Option<&Arc<Records>> {
        self.records.as_ref()
    }

    /// Whether they have changed since this was last asked.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    /// The cache has been away for so long that any other should be preferred.
    pub fn is_missed(&self) -> bool {
        self.is_missed
    }

    pub fn has_work(&self) -> bool {
        self.merging.is_some()
    }

    pub fn actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    pub fn reconfigure(&mut self, config: RpkiServer, now: Duration) {
        self.note_if_fresh(now);
        let old = std::mem::replace(&mut self.config, config);
        let new = &self.config;
        if (old.port, &old.source, old.shutdown) != (new.port, &new.source, new.shutdown) {
            self.start_over("The configuration has changed", now);
        }
        if self.config.shutdown {
            self.drop_records();
        }
    }

    /// Connects anew and fetches everything. The old records serve until the new ones are whole.
    pub fn start_over(&mut self, why: &str, now: Duration) {
        if !matches!(self.state, State::Idle) {
            self.fail(why.to_owned(), now);
        }
        (self.session, self.offer, self.pause) = (None, NEWEST_VERSION, Duration::ZERO);
    }

    /// The connection has gone with the process that held it, through no fault of the cache.
    pub fn resume(&mut self, now: Duration) {
        if !matches!(self.state, State::Idle) {
            self.disconnect(now);
        }
        self.pause = Duration::ZERO;
    }

    pub fn handle(&mut self, event: &Event, now: Duration) {
        match (event, &self.state) {
            (_, State::Idle) => {}
            (Event::Lost(why), state) => {
                // Some caches hang up on a version that they do not know (RFC 8210 7).
                if matches!(state, State::Asking(None, _)) && !self.link.is_agreed {
                    let older = self.link.version.checked_sub(1);
                    self.offer = older.filter(|&it| it >= self.spoken).unwrap_or(NEWEST_VERSION);
                }
                self.fail(why.clone(), now);
            }
            (Event::Connected, State::Connecting) => {
                let version = self.session.map_or(self.offer, |session| session.version);
                self.link = Link { since: now, version, ..Link::default() };
                self.ask(now);
            }
            (Event::Connected, _) | (Event::Received(_), State::Connecting) => {}
            (Event::Received(bytes), _) => self.read(bytes, now),
        }
    }

    /// Merges a slice of the last update.
    pub fn work(&mut self) {
        if let Some(records) = self.merging.as_mut().and_then(Update::work) {
            (self.records, self.merging, self.has_news) = (Some(Arc::new(records)), None, true);
        }
    }

    fn ask(&mut self, now: Duration) {
        self.note_if_fresh(now);
        let (query, state) = match self.session.zip(self.records.clone()) {
            Some((session, base)) => {
                self.counters.serial_queries += 1;
                (pdu::serial_query(session), State::Asking(Some(session.id), Update::of(base)))
            }
            None => {
                self.counters.reset_queries += 1;
                (pdu::reset_query(self.link.version), State::Asking(None, Update::default()))
            }
        };
        self.link.is_notified = false;
        self.actions.push(Action::Send(query));
        self.enter(state, now);
    }

    fn enter(&mut self, state: State, now: Duration) {
        (self.state, self.stamp) = (state, now);
    }

    fn fail(&mut self, why: String, now: Duration) {
        self.note_failure(why, now);
        self.actions.push(Action::Close);
        self.disconnect(now);
    }

    /// The log hears of one failure after another only if the reason is new.
    fn note_failure(&mut self, why: String, now: Duration) {
        if std::mem::take(&mut self.link.is_up) || self.last_error.as_ref() != Some(&why) {
            self.actions.push(Action::Log(Report::Down(why.clone())));
        }
        self.last_error = Some(why);
        self.lost_at.get_or_insert(now);
        self.pause = self.intervals.pause_after(self.pause);
    }

    fn disconnect(&mut self, now: Duration) {
        self.note_if_fresh(now);
        self.lost_at.get_or_insert(now);
        let since = if matches!(self.state, State::Connecting) { self.link.since } else { now };
        self.link = Link { since, ..Link::default() };
        self.enter(State::Idle, now);
    }

    fn drop_records(&mut self) {
        self.has_news |= self.records.take().is_some();
        (self.session, self.merging, self.spoken) = (None, None, 0);
    }
}
