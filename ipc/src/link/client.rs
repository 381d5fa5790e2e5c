//! The end of a link that dials.

use std::marker::PhantomData;
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use oper::Node;

use super::frame::{self, Frame, SessionNumber};
use super::wakeup::Wakeup;
use super::{LinkError, Protocol, bounded_socket, try_receive, uninterrupted};
use crate::Site;

const RECONNECT_MS: i32 = 20;
const MAX_RECONNECT_MS: i32 = 100;

#[derive(Debug, PartialEq, Eq)]
pub enum Event<T> {
    /// A session has started, and the server knows nothing about us.
    Connected,
    Message(T),
    /// The session has ended; its last messages may be lost. Another starts when it can.
    Disconnected,
}

pub struct Client<P> {
    wakeups: [Wakeup; 2],
    socket: zmq::Socket,
    monitor: zmq::Socket,
    /// ZeroMQ has a connection, whether or not a session runs on it.
    connected: bool,
    state: State,
    session: SessionNumber,
    _site: Site,
    protocol: PhantomData<P>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Down,
    Up,
    /// Down, and the owner has not been told.
    Broken,
}

impl<P: Protocol> Client<P> {
    /// Starts dialling the server on `node`, which need not be running yet.
    pub fn connect(site: &Site, node: Node) -> Result<Self, LinkError> {
        Self::connect_with_timeout(site, node, Duration::ZERO)
    }

    /// Like [`connect`](Self::connect), but also ends the session if the server's whole process
    /// stands still for `timeout`. A server that is merely busy still answers.
    pub fn connect_with_timeout(
        site: &Site,
        node: Node,
        timeout: Duration,
    ) -> Result<Self, LinkError> {
        let endpoint = site.endpoint(node, P::SERVER);
        Self::open(site, &endpoint, timeout).map_err(|cause| LinkError { endpoint, cause })
    }

    fn open(site: &Site, endpoint: &str, timeout: Duration) -> zmq::Result<Self> {
        static MONITORS: AtomicU64 = AtomicU64::new(0);
        let socket = bounded_socket(&site.context, zmq::DEALER)?;
        socket.set_immediate(true)?;
        socket.set_reconnect_ivl(RECONNECT_MS)?;
        socket.set_reconnect_ivl_max(MAX_RECONNECT_MS)?;
        socket.set_heartbeat_ivl(timeout.as_millis() as i32 / 4)?;
        socket.set_heartbeat_timeout(timeout.as_millis() as i32)?;

        let address = format!("inproc://monitor-{}", MONITORS.fetch_add(1, Ordering::Relaxed));
        let events = [zmq::SocketEvent::HANDSHAKE_SUCCEEDED, zmq::SocketEvent::DISCONNECTED];
        socket.monitor(&address, events.map(|event| i32::from(event.to_raw())).iter().sum())?;
        let monitor = site.context.socket(zmq::PAIR)?;
        // ZeroMQ's I/O thread would block on a full monitor.
        monitor.set_rcvhwm(0)?;
        monitor.set_linger(0)?;
        monitor.connect(&address)?;
        socket.connect(endpoint)?;
        Ok(Self {
            wakeups: [Wakeup::of(&socket)?, Wakeup::of(&monitor)?],
            socket,
            monitor,
            connected: false,
            state: State::Down,
            session: 0,
            _site: site.clone(),
            protocol: PhantomData,
        })
    }

    pub fn is_connected(&self) -> bool {
        self.state == State::Up
    }

    /// Sends without waiting. Outside a session the message is dropped.
    pub fn send(&mut self, request: &P::Request) {
        if self.state == State::Up && !self.transmit(&Frame::Message(request)) {
            self.state = State::Broken;
        }
    }

    fn transmit(&self, frame: &Frame<&P::Request>) -> bool {
        frame::encode(self.session, frame)
            .is_some_and(|bytes| uninterrupted(|| self.socket.send(&bytes, zmq::DONTWAIT)).is_ok())
    }

    pub fn try_recv(&mut self) -> Option<Event<P::Reply>> {
        loop {
            if self.state == State::Broken {
                self.state = State::Down;
                return Some(Event::Disconnected);
            }
            if let Some(bytes) = try_receive(&self.socket) {
                match frame::decode(&bytes) {
                    Some((session, _)) if session != self.session || self.state != State::Up => {}
                    Some((_, Frame::Message(reply))) => return Some(Event::Message(reply)),
                    Some((_, Frame::Reset)) => self.end_session(),
                    Some((_, Frame::Hello | Frame::Probe)) | None => {}
                }
            } else if let Some(connected) = self.next_connection_change() {
                self.connected = connected;
                self.end_session();
            } else {
                return self.start_session().then_some(Event::Connected);
            }
        }
    }

    fn next_connection_change(&self) -> Option<bool> {
        let event = try_receive(&self.monitor)?;
        let _endpoint = try_receive(&self.monitor);
        Some(event.starts_with(&zmq::SocketEvent::HANDSHAKE_SUCCEEDED.to_raw().to_ne_bytes()))
    }

    fn end_session(&mut self) {
        if self.state == State::Up {
            self.state = State::Broken;
        }
    }

    fn start_session(&mut self) -> bool {
        // Asking for the events also makes ZeroMQ notice a pipe that has just become usable.
        let writable = || self.socket.get_events().is_ok_and(|ready| ready.contains(zmq::POLLOUT));
        if self.state != State::Down || !self.connected || !writable() {
            return false;
        }
        self.session += 1;
        if self.transmit(&Frame::Hello) {
            self.state = State::Up;
        }
        self.state == State::Up
    }

    /// Safe to cancel.
    pub async fn recv(&mut self) -> Event<P::Reply> {
        loop {
            if let Some(event) = self.try_recv() {
                return event;
            }
            let [socket, monitor] = &self.wakeups;
            tokio::select! { () = socket.wait() => {}, () = monitor.wait() => {} }
        }
    }

    /// Blocks the thread; `None` once `deadline` has passed.
    pub fn recv_until(&mut self, deadline: Instant) -> Option<Event<P::Reply>> {
        loop {
            if let Some(event) = self.try_recv() {
                return Some(event);
            }
            crate::link::wait_for_any(&self.fds(), deadline)?;
        }
    }

    pub fn fds(&self) -> [RawFd; 2] {
        self.wakeups.each_ref().map(|wakeup| wakeup.fd)
    }
}

impl<P> Drop for Client<P> {
    /// ZeroMQ closes a socket in the background, and its I/O thread would block for ever on telling
    /// a monitor that has gone. Asking for another, of no events, detaches ours even if it fails.
    fn drop(&mut self) {
        let _ = self.socket.monitor("inproc://no-monitor", 0);
    }
}
