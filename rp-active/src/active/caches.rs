//! The sockets to RPKI caches. They pass no gate and are not taken over: the engine keeps the
//! records, and the next active asks only for what has changed.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bgp_speaker::{CacheEvent, CacheOrder, Input};
use mio::Token;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::Active;
use super::connections::in_words;
use crate::tcp;

/// For all of them, since there are few.
pub(super) const CACHES: Token = Token(usize::MAX - 323);
/// From one cache in one turn: some 800 records.
const READ_SLICE: usize = 16 << 10;
/// A cache is silent between updates, so only TCP can tell that it is gone (RFC 8210 9).
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(10))
    .with_retries(6);

#[derive(Default)]
pub(super) struct Caches {
    links: BTreeMap<IpAddr, Link>,
    /// One of them may have something to tell.
    pub has_news: bool,
}

enum Link {
    Connecting(Socket),
    Open(Socket),
    /// The engine hears of it in the next turn, since it may be in mid-sentence now.
    Failed(io::Error),
}

impl Link {
    fn poll(self, buffer: &mut [u8]) -> io::Result<(Self, Option<CacheEvent>)> {
        Ok(match self {
            Self::Failed(error) => return Err(error),
            Self::Connecting(socket) => match socket.take_error()? {
                Some(error) => return Err(error),
                None if socket.peer_addr().is_ok() => {
                    (Self::Open(socket), Some(CacheEvent::Connected))
                }
                None => (Self::Connecting(socket), None),
            },
            Self::Open(socket) => {
                let bytes = Some(tcp::read(&socket, buffer)?).filter(|it| !it.is_empty());
                (Self::Open(socket), bytes.map(|it| CacheEvent::Received(it.to_vec())))
            }
        })
    }
}

impl Active {
    pub(super) fn order_cache(&mut self, address: IpAddr, order: CacheOrder) {
        let link = match (order, self.caches.links.remove(&address)) {
            (CacheOrder::Close, _) | (CacheOrder::Send(_), None) => return,
            (CacheOrder::Connect { port, source }, _) => {
                self.call_cache((address, port).into(), source).map(Link::Connecting)
            }
            (CacheOrder::Send(bytes), Some(Link::Open(socket))) => {
                send(&socket, &bytes).map(|()| Link::Open(socket))
            }
            (CacheOrder::Send(_), Some(other)) => Ok(other),
        };
        self.caches.links.insert(address, link.unwrap_or_else(Link::Failed));
        self.caches.has_news = true;
    }

    fn call_cache(&self, cache: SocketAddr, source: Option<IpAddr>) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(cache), Type::STREAM.nonblocking(), None)?;
        socket.set_tcp_keepalive(&KEEPALIVE)?;
        source.map_or(Ok(()), |source| socket.bind(&SocketAddr::new(source, 0).into()))?;
        match socket.connect(&cache.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.host.watch(&socket, CACHES).map(|()| socket),
        }
    }

    /// A cache waits, as bulk work does, while the standby is behind.
    pub(super) fn can_hear_caches(&self) -> bool {
        self.caches.has_news && !self.replication.is_too_far_ahead() && self.departure.is_none()
    }

    pub(super) fn hear_caches(&mut self) {
        if !self.can_hear_caches() {
            return;
        }
        self.caches.has_news = false;
        for address in self.caches.links.keys().copied().collect::<Vec<_>>() {
            if let Some(event) = self.poll_cache(address) {
                self.caches.has_news = true;
                self.tell(Input::Cache(address, event));
            }
        }
    }

    fn poll_cache(&mut self, address: IpAddr) -> Option<CacheEvent> {
        match self.caches.links.remove(&address)?.poll(&mut [0; READ_SLICE]) {
            Ok((link, event)) => {
                self.caches.links.insert(address, link);
                event
            }
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Some(CacheEvent::Lost("The cache has closed the connection".to_owned()))
            }
            Err(error) => Some(CacheEvent::Lost(in_words(&error))),
        }
    }
}

/// Our messages are few and short, so there is room for them unless the cache does not read.
fn send(socket: &Socket, bytes: &[u8]) -> io::Result<()> {
    match socket.send_with_flags(bytes, libc::MSG_NOSIGNAL)? {
        len if len == bytes.len() => Ok(()),
        _ => Err(io::Error::other("The cache does not read")),
    }
}
