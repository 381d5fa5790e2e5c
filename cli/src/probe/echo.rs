//! One ICMP echo at a time, over a raw socket (RFC 792, RFC 4443).

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use etherparse::checksum::Sum16BitWords;
use serde::Serialize;
use socket2::{Domain, Protocol, SockRef, Socket, Type};

const ICMP_HEADER: usize = 8;
const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;
/// Enough for the headers of an error and of the echo that it quotes.
const RECEIVE_SIZE: usize = 256;

/// An echo's identifier and sequence number, as one.
type Token = [u8; 4];

pub struct Source {
    pub address: Option<IpAddr>,
    /// The Linux link to send on, whatever the routes say.
    pub link: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Reply,
    TimeExceeded,
    Unreachable,
}

#[derive(Clone, Copy, Serialize)]
pub struct Response {
    pub outcome: Outcome,
    /// `None` if this router itself has no route.
    pub from: Option<IpAddr>,
    pub microseconds: u64,
}

pub struct Prober {
    pub destination: IpAddr,
    /// A raw socket, for which this type has all the calls.
    socket: UdpSocket,
    packet: Vec<u8>,
    token: u32,
    timeout: Duration,
}

impl Prober {
    /// `size` is that of the whole IP packet, and at least 48.
    pub fn open(
        destination: IpAddr,
        source: &Source,
        size: usize,
        timeout: Duration,
    ) -> io::Result<Self> {
        let (domain, protocol, header, echo_request) = match destination {
            IpAddr::V4(_) => (Domain::IPV4, Protocol::ICMPV4, IPV4_HEADER, 8),
            IpAddr::V6(_) => (Domain::IPV6, Protocol::ICMPV6, IPV6_HEADER, 128),
        };
        let socket = Socket::new(domain, Type::RAW, Some(protocol))?;
        if let Some(link) = &source.link {
            socket.bind_device(Some(link.as_bytes()))?;
        }
        if let Some(address) = source.address {
            let foreign = || format!("{address} is no address of the router's in that family");
            let bound = socket.bind(&SocketAddr::new(address, 0).into());
            (bound.ok().filter(|()| address.is_ipv4() == destination.is_ipv4()))
                .ok_or_else(|| io::Error::other(foreign()))?;
        }
        let mut packet = vec![0; size - header];
        packet[0] = echo_request;
        Ok(Self { destination, socket: socket.into(), packet, token: fastrand::u32(..), timeout })
    }

    /// `None` if nothing came back in time.
    pub fn probe(&mut self, ttl: Option<u32>) -> io::Result<Option<Response>> {
        self.token = self.token.wrapping_add(1);
        let (token, start) = (self.token.to_be_bytes(), Instant::now());
        let respond = |outcome, from| {
            Ok(Some(Response { outcome, from, microseconds: start.elapsed().as_micros() as u64 }))
        };
        self.prepare(token, ttl)?;
        // The kernel has a different error for each kind of route that leads nowhere.
        if self.socket.send_to(&self.packet, (self.destination, 0)).is_err() {
            return respond(Outcome::Unreachable, None);
        }
        let mut bytes = [0; RECEIVE_SIZE];
        while let Some(left) = self.timeout.checked_sub(start.elapsed()) {
            self.socket.set_read_timeout(Some(left.max(Duration::from_millis(1))))?;
            match self.socket.recv_from(&mut bytes) {
                Ok((length, from)) => match classify(&bytes[..length], from.is_ipv4()) {
                    Some((outcome, of)) if of == token => return respond(outcome, Some(from.ip())),
                    _ => {}
                },
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) if error.kind() == ErrorKind::Interrupted => break,
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn prepare(&mut self, token: Token, ttl: Option<u32>) -> io::Result<()> {
        self.packet[4..ICMP_HEADER].copy_from_slice(&token);
        if self.destination.is_ipv6() {
            // The kernel fills the checksum in.
            return ttl.map_or(Ok(()), |ttl| SockRef::from(&self.socket).set_unicast_hops_v6(ttl));
        }
        self.packet[2..4].fill(0);
        let checksum = Sum16BitWords::new().add_slice(&self.packet).ones_complement();
        self.packet[2..4].copy_from_slice(&checksum.to_ne_bytes());
        ttl.map_or(Ok(()), |ttl| self.socket.set_ttl(ttl))
    }
}

/// What a message says, and of which echo. Only for IPv4 does it come with its IP header.
fn classify(bytes: &[u8], is_ipv4: bool) -> Option<(Outcome, Token)> {
    let message = if is_ipv4 { after_ip_header(bytes)? } else { bytes };
    let outcome = match (is_ipv4, message.first()?) {
        (true, 0) | (false, 129) => Outcome::Reply,
        (true, 11) | (false, 3) => Outcome::TimeExceeded,
        (true, 3) | (false, 1) => Outcome::Unreachable,
        _ => return None,
    };
    let echo = match outcome {
        Outcome::Reply => message,
        _ => after_ip_header(message.get(ICMP_HEADER..)?)?,
    };
    Some((outcome, *echo.get(4..)?.first_chunk()?))
}

fn after_ip_header(packet: &[u8]) -> Option<&[u8]> {
    let first = packet.first()?;
    packet.get(if first >> 4 == 4 { usize::from(first & 0xf) * 4 } else { IPV6_HEADER }..)
}

#[test]
fn an_error_is_tied_to_the_echo_that_it_quotes_unless_it_is_cut() {
    let ip = [[0x45].as_slice(), &[0; 19]].concat();
    let error = [&ip[..], &[11, 0, 0, 0, 0, 0, 0, 0], &ip, &[8, 0, 0, 0, 1, 2, 3, 4]].concat();
    assert_eq!(classify(&error, true), Some((Outcome::TimeExceeded, [1, 2, 3, 4])));
    assert!((0..error.len()).all(|length| classify(&error[..length], true).is_none()));
}
