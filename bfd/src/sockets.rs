//! BFD over UDP (RFC 5881 4, RFC 5883 5).
//!
//! Each session sends from a socket of its own: packets that wait for a dead neighbour's MAC
//! address would fill a shared one. Each packet names its source, so the kernel refuses it while
//! that address is on the other host.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsRawFd, RawFd};

use anyhow::Context;
use ipc::fib::LinkIndex;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use oper::Interface;
use oper::bfd::{Link, Path};
use socket2::{Domain, Socket, Type};

use crate::Discriminator;
use crate::packet::Packet;
use crate::table::{Arrival, Network};

const SINGLE_HOP_PORT: u16 = 3784;
const MULTIHOP_PORT: u16 = 4784;
const FIRST_SOURCE_PORT: u16 = 49152;
const SOURCE_PORTS: u32 = 16384;
/// CS6, network control.
const TRAFFIC_CLASS: u32 = 0xc0;
/// Room for a packet from each of some thousands of peers.
const RECEIVE_BUFFER: usize = 4 << 20;
/// For the kernel, whichever link the routes say.
const ANY_LINK: LinkIndex = 0;

pub struct Listener {
    socket: Socket,
    is_single_hop: bool,
}

impl Listener {
    /// One for each port and family. A kernel may lack IPv6.
    pub fn bind_all() -> anyhow::Result<Vec<Self>> {
        let mut listeners = Vec::new();
        for port in [SINGLE_HOP_PORT, MULTIHOP_PORT] {
            for is_ipv4 in [true, false] {
                match Self::bind(wildcard(is_ipv4, port)) {
                    Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {}
                    outcome => listeners
                        .push(outcome.with_context(|| format!("cannot use UDP port {port}"))?),
                }
            }
        }
        Ok(listeners)
    }

    fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = open(address)?;
        if address.is_ipv4() {
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
            setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
        } else {
            setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
            setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
        }
        if setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).is_err() {
            socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        }
        socket.bind(&address.into())?;
        Ok(Self { socket, is_single_hop: address.port() == SINGLE_HOP_PORT })
    }

    pub fn fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// The next packet, with its length.
    pub fn receive(&self, buffer: &mut [u8]) -> Option<(Arrival, usize)> {
        let mut control = nix::cmsg_space!(libc::in6_pktinfo, libc::c_int);
        let mut parts = [IoSliceMut::new(buffer)];
        let message = recvmsg::<SockaddrStorage>(
            self.fd(),
            &mut parts,
            Some(&mut control),
            MsgFlags::empty(),
        );
        let message = message.ok()?;
        let (mut target, mut ttl) = (None, 0);
        for item in message.cmsgs().ok()? {
            match item {
                ControlMessageOwned::Ipv4PacketInfo(it) => {
                    let address = IpAddr::from(it.ipi_addr.s_addr.to_ne_bytes());
                    target = Some((address, it.ipi_ifindex as LinkIndex));
                }
                ControlMessageOwned::Ipv6PacketInfo(it) => {
                    target = Some((it.ipi6_addr.s6_addr.into(), it.ipi6_ifindex));
                }
                ControlMessageOwned::Ipv4Ttl(hops) | ControlMessageOwned::Ipv6HopLimit(hops) => {
                    ttl = hops as u8;
                }
                _ => {}
            }
        }
        let (sender, (destination, link)) = message.address.zip(target)?;
        let source = match sender.as_sockaddr_in() {
            Some(sender) => sender.ip().into(),
            None => sender.as_sockaddr_in6()?.ip().into(),
        };
        let link = self.is_single_hop.then_some(link);
        Some((Arrival { source, destination, link, ttl }, message.bytes))
    }
}

/// The sessions' own sockets, each opened by its first packet.
pub struct Senders {
    open: HashMap<Discriminator, Sender>,
    is_distributed: bool,
}

struct Sender {
    socket: Socket,
    link: LinkIndex,
}

impl Senders {
    pub fn new(is_distributed: bool) -> Self {
        Self { open: HashMap::new(), is_distributed }
    }

    fn try_send(&mut self, path: &Path, packet: &Packet) -> io::Result<()> {
        let id = packet.sender.discriminator;
        let find_link = || path.link.as_ref().map_or(ANY_LINK, |it| index(it, self.is_distributed));
        let sender = match self.open.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                entry.insert(Sender { socket: open_sender(id, path)?, link: find_link() })
            }
        };
        // The link may have been made anew, under another number.
        sender.send(path, &packet.encode()).inspect_err(|_| sender.link = find_link())
    }
}

impl Network for Senders {
    fn send(&mut self, path: &Path, packet: &Packet) -> bool {
        self.try_send(path, packet).is_ok()
    }

    fn is_on(&self, session: Discriminator, link: LinkIndex) -> bool {
        self.open.get(&session).is_some_and(|it| it.link == link || it.link == ANY_LINK)
    }

    fn close(&mut self, session: Discriminator) {
        self.open.remove(&session);
    }
}

impl Sender {
    fn send(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let port = if path.link.is_some() { SINGLE_HOP_PORT } else { MULTIHOP_PORT };
        let peer = SockaddrStorage::from(SocketAddr::new(path.peer, port));
        let send = |source: ControlMessage<'_>| {
            let (fd, parts) = (self.socket.as_raw_fd(), [IoSlice::new(bytes)]);
            sendmsg(fd, &parts, &[source], MsgFlags::empty(), Some(&peer))
        };
        match path.local {
            IpAddr::V4(local) => send(ControlMessage::Ipv4PacketInfo(&libc::in_pktinfo {
                ipi_ifindex: self.link as libc::c_int,
                ipi_spec_dst: libc::in_addr { s_addr: u32::from_ne_bytes(local.octets()) },
                ipi_addr: libc::in_addr { s_addr: 0 },
            })),
            IpAddr::V6(local) => send(ControlMessage::Ipv6PacketInfo(&libc::in6_pktinfo {
                ipi6_ifindex: self.link,
                ipi6_addr: libc::in6_addr { s6_addr: local.octets() },
            })),
        }?;
        Ok(())
    }
}

/// On one host the router's number for a link is the kernel's. On several, only the name is.
fn index(link: &Link, is_distributed: bool) -> LinkIndex {
    if !is_distributed {
        return link.index;
    }
    let mut names = Interface::linux_spellings(&link.name);
    names.find_map(|name| if_nametoindex(&*name).ok()).unwrap_or(ANY_LINK)
}

/// The port follows from the discriminator, so it stays the same in every process and on each host.
fn open_sender(session: Discriminator, path: &Path) -> io::Result<Socket> {
    let is_ipv4 = path.peer.is_ipv4();
    let socket = open(wildcard(is_ipv4, 0))?;
    socket.set_reuse_address(true)?;
    // Nobody reads it.
    socket.set_recv_buffer_size(0)?;
    if is_ipv4 {
        socket.set_ttl_v4(u8::MAX.into())?;
        socket.set_tos_v4(TRAFFIC_CLASS)?;
    } else {
        socket.set_unicast_hops_v6(u8::MAX.into())?;
        socket.set_tclass_v6(TRAFFIC_CLASS)?;
    }
    let port = |step| FIRST_SOURCE_PORT + (session.wrapping_add(step) % SOURCE_PORTS) as u16;
    let is_bound = (0..64).any(|step| socket.bind(&wildcard(is_ipv4, port(step)).into()).is_ok());
    if is_bound { Ok(socket) } else { Err(io::ErrorKind::AddrInUse.into()) }
}

fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

fn wildcard(is_ipv4: bool, port: u16) -> SocketAddr {
    if is_ipv4 {
        (Ipv4Addr::UNSPECIFIED, port).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, port).into()
    }
}
