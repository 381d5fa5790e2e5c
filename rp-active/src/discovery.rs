//! Finding the router at the far end of an unnumbered link, and letting it find us, by router
//! solicitations and advertisements (RFC 4861 6).

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant};

use ipc::fib::LinkIndex;
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use crate::scopes::on_link;

const SOLICITATION: u8 = 133;
const ADVERTISEMENT: u8 = 134;
/// With a lifetime of zero and no prefix, so that no host takes us for its router. The kernel
/// fills in the checksums.
const OUR_ADVERTISEMENT: [u8; 16] = [ADVERTISEMENT, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const OUR_SOLICITATION: [u8; 8] = [SOLICITATION, 0, 0, 0, 0, 0, 0, 0];
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);

/// The pause between advertisements doubles from the first to the last.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LAST_PAUSE: Duration = Duration::from_secs(10);
/// Read at one time. The socket's small buffer holds no more.
const MAX_MESSAGES: usize = 256;

/// Our presence on one link.
pub(crate) struct Beacon {
    /// It is a raw socket, but this type can say where a message has come from.
    socket: UdpSocket,
    link: LinkIndex,
    last_sent: Instant,
    pause: Duration,
}

impl Beacon {
    pub fn open(own_address: IpAddr, link: LinkIndex) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV6, Type::RAW.nonblocking(), Some(Protocol::ICMPV6))?;
        socket.attach_filter(&from_this_link())?;
        socket.set_recv_buffer_size(16 << 10)?;
        socket.bind(&on_link((own_address, 0), link))?;
        socket.join_multicast_v6(&ALL_ROUTERS, link)?;
        socket.set_multicast_hops_v6(u8::MAX.into())?;
        socket.set_multicast_loop_v6(false)?;
        Ok(Self { socket: socket.into(), link, last_sent: Instant::now(), pause: Duration::ZERO })
    }

    pub fn deadline(&self) -> Instant {
        self.last_sent + self.pause
    }

    /// What a link does not take now is sent again the next time.
    pub fn send_if_due(&mut self, now: Instant, has_found_router: bool) {
        if now < self.deadline() {
            return;
        }
        let socket = socket2::SockRef::from(&self.socket);
        _ = socket.send_to(&OUR_ADVERTISEMENT, &on_link((ALL_NODES, 0), self.link));
        if !has_found_router {
            _ = socket.send_to(&OUR_SOLICITATION, &on_link((ALL_ROUTERS, 0), self.link));
        }
        (self.last_sent, self.pause) = (now, (2 * self.pause).clamp(FIRST_PAUSE, LAST_PAUSE));
    }

    /// Returns the last router that has advertised itself since the call before.
    pub fn listen(&mut self) -> Option<Ipv6Addr> {
        let (mut router, mut head) = (None, OUR_ADVERTISEMENT);
        for _ in 0..MAX_MESSAGES {
            let Ok((len, SocketAddr::V6(from))) = self.socket.recv_from(&mut head) else { break };
            match head[..len] {
                [SOLICITATION, 0, ..] => self.pause = self.pause.min(FIRST_PAUSE),
                [ADVERTISEMENT, 0, ..]
                    if len == head.len() && from.ip().is_unicast_link_local() =>
                {
                    router = Some(*from.ip());
                }
                _ => {}
            }
        }
        router
    }
}

impl AsRawFd for Beacon {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

/// Passes solicitations and advertisements whose hop limit shows that no router has forwarded them.
fn from_this_link() -> [SockFilter; 7] {
    const HOP_LIMIT: u32 = (libc::SKF_NET_OFF + 7) as u32;
    let load_byte =
        |at| SockFilter::new((libc::BPF_LD | libc::BPF_B | libc::BPF_ABS) as u16, 0, 0, at);
    let skip = |value: u8, if_equal, otherwise| {
        SockFilter::new((libc::BPF_JMP | libc::BPF_JEQ) as u16, if_equal, otherwise, value.into())
    };
    let keep = |len| SockFilter::new(libc::BPF_RET as u16, 0, 0, len);
    [
        load_byte(HOP_LIMIT),
        skip(u8::MAX, 0, 4),
        load_byte(0),
        skip(SOLICITATION, 1, 0),
        skip(ADVERTISEMENT, 0, 1),
        keep(u32::MAX),
        keep(0),
    ]
}
