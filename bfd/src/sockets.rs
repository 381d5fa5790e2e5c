//! BFD over UDP (RFC 5881 4, RFC 5883 5).
//!
//! Each session sends from a socket of its own: packets that wait for a dead neighbour's MAC
//! address would fill a shared one. Each packet names its source, so the kernel refuses it while
//! that address is on the other host.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use bgp_wire::VrfName;
use ipc::fib::LinkIndex;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg};
use oper::Interface;
use oper::bfd::{Link, Path};
use socket2::{Domain, Socket, Type};

use crate::Discriminator;
use crate::packet::Packet;
use crate::table::Network;

pub const SINGLE_HOP_PORT: u16 = 3784;
pub const MULTIHOP_PORT: u16 = 4784;
const FIRST_SOURCE_PORT: u16 = 49152;
const SOURCE_PORTS: u32 = 16384;
/// CS6, network control.
const TRAFFIC_CLASS: u32 = 0xc0;
/// For the kernel, whichever link the routes say.
const ANY_LINK: LinkIndex = 0;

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
        let find_link = || match &path.link {
            Some(link) => index(link, self.is_distributed),
            None => vrf_index(path.vrf).unwrap_or(ANY_LINK),
        };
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
        // It would leave in the default VRF.
        if self.link == ANY_LINK && path.vrf != VrfName::DEFAULT {
            return Err(io::ErrorKind::NetworkUnreachable.into());
        }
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

pub fn vrf_index(vrf: VrfName) -> Option<LinkIndex> {
    if_nametoindex(&*oper::vrf_device(vrf)?).ok()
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

pub fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

pub fn wildcard(is_ipv4: bool, port: u16) -> SocketAddr {
    if is_ipv4 {
        (Ipv4Addr::UNSPECIFIED, port).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, port).into()
    }
}
