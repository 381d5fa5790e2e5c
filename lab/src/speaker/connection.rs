//! One TCP connection of a session: the handshake, the timers, and bytes in and out.

use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use bgp_wire::{Capabilities, Message, Open, PerFamily, Ways, encode_keepalive};
use mio::net::TcpStream;

use super::ledger::Chunk;
use super::session::Session;

const READ_LEN: usize = 256 * 1024;
/// Chunks that one session may write before the others get their turn.
const WRITES_PER_TURN: usize = 8;
/// The most that a session stores before somebody asks for its routes.
const MAX_INBOX_LEN: usize = 1 << 30;
const OPEN_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    OpenSent,
    OpenConfirm,
    Established,
}

pub(super) struct Connection {
    session: Arc<Session>,
    stream: TcpStream,
    state: State,
    /// The socket may have more to read, or room to write.
    readable: bool,
    writable: bool,
    /// The start of a message is kept at the front, `buffered` bytes long.
    buffer: Box<[u8]>,
    buffered: usize,
    sending: Chunk,
    sent: usize,
    hold_time: Option<Duration>,
    last_heard: Instant,
    keepalive_due: Option<Instant>,
}

impl Connection {
    pub fn new(session: Arc<Session>, stream: TcpStream) -> Self {
        let settings = &session.settings;
        let capabilities = Capabilities {
            families: PerFamily::from_fn(|family| family == settings.spoken),
            route_refresh: true,
            four_byte_as: session.speaks_four_byte_as(),
            add_path: PerFamily::from_fn(|family| Ways {
                send: settings.sends_path_ids && family == settings.spoken,
                receive: false,
            }),
            ..Capabilities::default()
        };
        let (asn, hold_time, router_id) = (settings.asn, settings.hold_time, settings.router_id);
        let mut open = Vec::new();
        Open { asn, hold_time, router_id, capabilities }.encode(&mut open);
        Self {
            session,
            stream,
            state: State::OpenSent,
            readable: false,
            writable: false,
            buffer: vec![0; READ_LEN].into(),
            buffered: 0,
            sending: open.into(),
            sent: 0,
            hold_time: Some(OPEN_TIMEOUT),
            last_heard: Instant::now(),
            keepalive_due: None,
        }
    }

    pub fn notice_event(&mut self) {
        (self.readable, self.writable) = (true, true);
    }

    /// Does a bounded amount of work, and says whether there is more. An error ends the connection.
    pub fn turn(&mut self) -> Result<bool> {
        let now = Instant::now();
        let overdue = |it: &Self| it.hold_time.is_some_and(|hold| now > it.last_heard + hold);
        // Our own delays must not be blamed on the router, so look before giving up on it.
        let reads = !self.session.mailbox().stalled;
        if reads && (self.readable || overdue(self)) {
            self.read()?;
        }
        ensure!(!overdue(self), "the hold timer expired");
        let more_to_write = self.write()?;
        Ok(reads && self.readable || more_to_write)
    }

    /// Records the end of the connection, which is a reset if the session was up.
    pub fn close(self, reason: &anyhow::Error) {
        let mut mailbox = self.session.mailbox();
        if self.state == State::Established {
            mailbox.record.resets += 1;
            mailbox.record.established = false;
            mailbox.outbox.clear();
            mailbox.inbox.clear();
            (mailbox.inbox_len, mailbox.voided) = (0, true);
        }
        mailbox.record.last_error = Some(reason.to_string());
    }

    fn read(&mut self) -> Result<()> {
        match self.stream.read(&mut self.buffer[self.buffered..]) {
            Ok(0) => bail!("the router closed the connection"),
            Ok(len) => self.buffered += len,
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) => bail!(error),
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        let consumed = self.consume(&buffer[..self.buffered])?;
        buffer.copy_within(consumed..self.buffered, 0);
        (self.buffer, self.buffered) = (buffer, self.buffered - consumed);
        Ok(())
    }

    /// Handles the whole messages at the front of `bytes`, and returns their length.
    fn consume(&mut self, bytes: &[u8]) -> Result<usize> {
        let now = Instant::now();
        let (mut consumed, mut updates) = (0, 0);
        while let Some((message, len)) = Message::decode(&bytes[consumed..])? {
            consumed += len;
            self.last_heard = now;
            match message {
                Message::Update(_) if self.state == State::Established => updates += 1,
                other => self.handle(other, now)?,
            }
        }
        if updates > 0 {
            let messages = bytes[..consumed].into();
            let mut mailbox = self.session.mailbox();
            mailbox.inbox.push((now, messages));
            mailbox.inbox_len += consumed;
            mailbox.updates_received += updates;
            let silence = now - mailbox.last_update.replace(now).unwrap_or(now);
            mailbox.longest_silence = mailbox.longest_silence.max(silence);
            ensure!(mailbox.inbox_len <= MAX_INBOX_LEN, "nobody has read a gibibyte of updates");
        }
        Ok(consumed)
    }

    fn handle(&mut self, message: Message<'_>, now: Instant) -> Result<()> {
        match (self.state, message) {
            (_, Message::Notification(notification)) => {
                self.session.mailbox().record.notifications += 1;
                bail!("the router sent a NOTIFICATION: {notification}");
            }
            (State::OpenSent, Message::Open(open)) => {
                let widths_agree =
                    open.capabilities.four_byte_as || !self.session.speaks_four_byte_as();
                ensure!(widths_agree, "the router lacks four-byte AS numbers");
                let seconds = open.hold_time.min(self.session.settings.hold_time);
                self.hold_time = (seconds > 0).then(|| Duration::from_secs(seconds.into()));
                self.keepalive_due = Some(now);
                self.state = State::OpenConfirm;
            }
            (State::OpenConfirm, Message::Keepalive) => {
                self.state = State::Established;
                self.session.replay();
            }
            (State::Established, Message::Keepalive) => {}
            (State::Established, Message::RouteRefresh(refresh)) => {
                if refresh.map(|it| it.family) == Some(self.session.settings.spoken) {
                    self.session.mailbox().refreshes_received += 1;
                    self.session.replay();
                }
            }
            (_, message) => bail!("the router sent a message out of turn: {message:?}"),
        }
        Ok(())
    }

    fn write(&mut self) -> Result<bool> {
        for _ in 0..WRITES_PER_TURN {
            if !self.writable || self.sent == self.sending.len() && !self.take_next_chunk() {
                return Ok(false);
            }
            match self.stream.write(&self.sending[self.sent..]) {
                Ok(len) => self.sent += len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.writable = false,
                Err(error) => bail!(error),
            }
        }
        Ok(true)
    }

    /// A keepalive that is due goes ahead of everything queued.
    fn take_next_chunk(&mut self) -> bool {
        let now = Instant::now();
        let next = if self.keepalive_due.is_some_and(|due| due <= now) {
            self.keepalive_due = self.hold_time.map(|hold| now + hold / 3);
            let mut keepalive = Vec::new();
            encode_keepalive(&mut keepalive);
            Some(keepalive.into())
        } else {
            self.session.mailbox().outbox.pop_front()
        };
        next.map(|chunk| (self.sending, self.sent) = (chunk, 0)).is_some()
    }
}
