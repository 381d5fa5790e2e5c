//! The end of a link that listens.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::os::fd::RawFd;

use oper::Node;

use super::frame::{self, Frame, SessionNumber};
use super::wakeup::Wakeup;
use super::{LinkError, Protocol, bounded_socket, try_receive, uninterrupted};
use crate::Site;

/// ZeroMQ's name for a connection.
type RoutingId = [u8; 5];

/// One session of one client. A client that reconnects gets another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(RoutingId, SessionNumber);

pub struct Server<P> {
    wakeup: Wakeup,
    socket: zmq::Socket,
    sessions: HashMap<RoutingId, SessionNumber>,
    /// Sessions that ended on a full queue, whose clients are told when there is room.
    overflowed: Vec<ClientId>,
    _site: Site,
    protocol: PhantomData<P>,
}

impl<P: Protocol> Server<P> {
    pub fn bind(site: &Site, node: Node) -> Result<Self, LinkError> {
        let endpoint = site.endpoint(node, P::SERVER);
        Self::open(site, &endpoint).map_err(|cause| LinkError { endpoint, cause })
    }

    fn open(site: &Site, endpoint: &str) -> zmq::Result<Self> {
        let socket = bounded_socket(&site.context, zmq::ROUTER)?;
        socket.set_router_mandatory(true)?;
        socket.bind(endpoint)?;
        Ok(Self {
            wakeup: Wakeup::of(&socket)?,
            socket,
            sessions: HashMap::new(),
            overflowed: Vec::new(),
            _site: site.clone(),
            protocol: PhantomData,
        })
    }

    /// Sends without waiting. `false` means that the session is over: forget the client.
    pub fn send(&mut self, client: ClientId, reply: &P::Reply) -> bool {
        self.is_current(client) && self.send_or_end(client, &Frame::Message(reply))
    }

    /// Whether the client is still there. ZeroMQ tells only those who try to send.
    pub fn probe(&mut self, client: ClientId) -> bool {
        self.is_current(client) && self.send_or_end(client, &Frame::Probe)
    }

    /// Ends a session. The client starts another if it is still there.
    pub fn reset(&mut self, client: ClientId) {
        if self.is_current(client) {
            self.send_or_end(client, &Frame::Reset);
            self.sessions.remove(&client.0);
        }
    }

    fn is_current(&self, ClientId(routing_id, session): ClientId) -> bool {
        self.sessions.get(&routing_id) == Some(&session)
    }

    fn send_or_end(&mut self, client: ClientId, frame: &Frame<&P::Reply>) -> bool {
        let Err(error) = self.transmit(client, frame) else { return true };
        self.sessions.remove(&client.0);
        if error != zmq::Error::EHOSTUNREACH {
            self.overflowed.push(client);
        }
        false
    }

    fn transmit(&self, client: ClientId, frame: &Frame<&P::Reply>) -> zmq::Result<()> {
        let bytes = frame::encode(client.1, frame).ok_or(zmq::Error::EINVAL)?;
        uninterrupted(|| self.socket.send(&client.0[..], zmq::SNDMORE | zmq::DONTWAIT))?;
        uninterrupted(|| self.socket.send(&bytes, zmq::DONTWAIT))
    }

    pub fn try_recv(&mut self) -> Option<(ClientId, P::Request)> {
        let mut overflowed = std::mem::take(&mut self.overflowed);
        overflowed
            .retain(|&client| self.transmit(client, &Frame::Reset) == Err(zmq::Error::EAGAIN));
        self.overflowed = overflowed;
        loop {
            let routing_id = try_receive(&self.socket)?;
            let bytes = try_receive(&self.socket)?;
            while self.socket.get_rcvmore() == Ok(true) && try_receive(&self.socket).is_some() {}
            let Ok(routing_id) = RoutingId::try_from(&*routing_id) else { continue };
            let Some((session, frame)) = frame::decode(&bytes) else { continue };
            let client = ClientId(routing_id, session);
            match frame {
                Frame::Hello => self.admit(client),
                Frame::Message(request) if self.is_current(client) => {
                    return Some((client, request));
                }
                Frame::Message(_) | Frame::Reset | Frame::Probe => {}
            }
        }
    }

    /// ZeroMQ does not report departures, so each arrival looks for them.
    fn admit(&mut self, client: ClientId) {
        let known: Vec<_> =
            self.sessions.iter().map(|(&id, &session)| ClientId(id, session)).collect();
        for other in known {
            self.send_or_end(other, &Frame::Probe);
        }
        self.sessions.insert(client.0, client.1);
    }

    /// Safe to cancel.
    pub async fn recv(&mut self) -> (ClientId, P::Request) {
        loop {
            if let Some(request) = self.try_recv() {
                return request;
            }
            self.wakeup.wait().await;
        }
    }

    pub fn fd(&self) -> RawFd {
        self.wakeup.fd
    }
}
