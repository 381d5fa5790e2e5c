//! The one thread that serves the sockets of all the lab's own speakers.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Registry, Token, Waker};

use super::connection::Connection;
use super::session::{Session, Settings};
use super::sockets;

/// How late a timer may be.
const TICK: Duration = Duration::from_millis(20);
const REDIAL_DELAY: Duration = Duration::from_millis(100);
const WAKER: Token = Token(usize::MAX);

/// The thread ends, and closes its sockets, when this is dropped.
pub(crate) struct Reactor {
    endpoints: Sender<Endpoint>,
    waker: Arc<Waker>,
}

impl Reactor {
    pub fn start() -> Result<Self> {
        let poll = Poll::new()?;
        let waker = Arc::new(Waker::new(poll.registry(), WAKER)?);
        let (endpoints, arrivals) = channel();
        std::thread::Builder::new().name("speakers".into()).spawn(move || run(poll, &arrivals))?;
        Ok(Self { endpoints, waker })
    }

    pub(super) fn add(&self, settings: Settings) -> Result<Arc<Session>> {
        let listener = (!settings.dials).then(|| sockets::listen(&settings)).transpose()?;
        let session = Arc::new(Session::new(settings, self.waker.clone()));
        let endpoint = Endpoint {
            session: session.clone(),
            listener,
            connection: None,
            retry: Instant::now(),
        };
        self.endpoints.send(endpoint).ok().context("the speakers' thread has ended")?;
        Ok(session)
    }
}

fn run(mut poll: Poll, arrivals: &Receiver<Endpoint>) {
    let mut events = Events::with_capacity(1024);
    let mut endpoints: Vec<Endpoint> = Vec::new();
    let mut busy = false;
    loop {
        match arrivals.try_recv() {
            Ok(endpoint) => {
                endpoints.push(endpoint);
                continue;
            }
            Err(TryRecvError::Disconnected) => return,
            Err(TryRecvError::Empty) => {}
        }
        if let Err(error) = poll.poll(&mut events, Some(if busy { Duration::ZERO } else { TICK })) {
            assert_eq!(error.kind(), ErrorKind::Interrupted, "cannot poll: {error}");
        }
        for event in &events {
            if let Some(Endpoint { connection: Some(it), .. }) = endpoints.get_mut(event.token().0)
            {
                it.notice_event();
            }
        }
        busy = false;
        for (index, endpoint) in endpoints.iter_mut().enumerate() {
            busy |= endpoint.turn(poll.registry(), Token(index));
        }
    }
}

/// Keeps one session connected, by dialling or by listening.
struct Endpoint {
    session: Arc<Session>,
    listener: Option<TcpListener>,
    connection: Option<Connection>,
    retry: Instant,
}

impl Endpoint {
    /// Whether there is more to do at once.
    fn turn(&mut self, registry: &Registry, token: Token) -> bool {
        let enabled = self.session.mailbox().enabled;
        let outcome = match &mut self.connection {
            Some(connection) if enabled => connection.turn(),
            Some(_) => Err(anyhow!("the peer was told to disconnect")),
            None if enabled && Instant::now() >= self.retry => self.connect(registry, token),
            None => Ok(false),
        };
        outcome.unwrap_or_else(|reason| {
            match self.connection.take() {
                Some(connection) => connection.close(&reason),
                None => self.session.mailbox().record.last_error = Some(reason.to_string()),
            }
            self.retry = Instant::now() + REDIAL_DELAY;
            false
        })
    }

    fn connect(&mut self, registry: &Registry, token: Token) -> Result<bool> {
        let settings = &self.session.settings;
        let mut stream = match self.listener.as_ref().map(TcpListener::accept) {
            Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => {
                self.retry = Instant::now() + TICK;
                return Ok(false);
            }
            Some(accepted) => accepted?.0,
            None => sockets::dial(settings)?,
        };
        stream.set_nodelay(true)?;
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        self.connection = Some(Connection::new(self.session.clone(), stream));
        Ok(true)
    }
}
