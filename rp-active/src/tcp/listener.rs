//! Port 179, for IPv4 and IPv6.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, RawFd};

use anyhow::Context;
use config::Secret;
use ipnet::IpNet;
use socket2::Socket;

use super::{any_address, options, sys};

const BACKLOG: i32 = 4096;
/// The most that can wait to be accepted, in both families together.
pub(crate) const MAX_WAITING_CONNECTIONS: usize = 2 * (BACKLOG as usize + 1);

pub(crate) struct Listeners {
    /// Each with the wildcard address of its family.
    sockets: Vec<(IpAddr, Socket)>,
    keys: BTreeMap<IpNet, Secret>,
}

impl Listeners {
    pub fn bind() -> anyhow::Result<Self> {
        let mut sockets = Vec::new();
        for address in [true, false].map(any_address) {
            match listen(address) {
                // IPv6 may be switched off altogether.
                Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {}
                socket => sockets.push((address, socket.context("cannot listen on TCP port 179")?)),
            }
        }
        Ok(Self { sockets, keys: BTreeMap::new() })
    }

    /// The kernel must know a neighbour's TCP-MD5 key before its SYN comes.
    pub fn set_keys(&mut self, keys: BTreeMap<IpNet, Secret>) {
        let removed =
            self.keys.keys().filter(|peer| !keys.contains_key(peer)).map(|peer| (peer, &[][..]));
        let changed = keys.iter().filter(|(peer, key)| self.keys.get(peer) != Some(key));
        for (&peer, key) in removed.chain(changed.map(|(peer, key)| (peer, &key.0[..]))) {
            let mut of_family =
                self.sockets.iter().filter(|(any, _)| any.is_ipv4() == peer.addr().is_ipv4());
            if let Err(error) =
                of_family.try_for_each(|(_, socket)| sys::set_md5_key(socket, peer, key))
            {
                tracing::error!(
                    "%IP-TCP-3-MD5_KEY : Cannot set the password of neighbor {peer}: {error}"
                );
            }
        }
        self.keys = keys;
    }

    /// The key with which the kernel has checked a caller's segments.
    pub fn key_for(&self, peer: IpAddr) -> Option<&Secret> {
        std::iter::successors(Some(IpNet::from(peer)), IpNet::supernet)
            .find_map(|it| self.keys.get(&it))
    }

    /// A listener answers a SYN before we know whose it is, so each offers the least of its
    /// family's segment sizes. They come with whether they are for IPv4.
    pub fn limit_segments(&self, sizes: &[(bool, u16)]) {
        for (any, socket) in &self.sockets {
            let least =
                sizes.iter().filter(|(ipv4, _)| *ipv4 == any.is_ipv4()).map(|it| it.1).min();
            if let Err(error) = socket.set_tcp_mss(least.unwrap_or(0).into()) {
                tracing::error!("%IP-TCP-3-MSS : Cannot set the MSS of port 179: {error}");
            }
        }
    }

    /// The next waiting connection, and where it comes from.
    pub fn accept(&self) -> Option<(Socket, IpAddr)> {
        self.sockets.iter().find_map(|(_, listener)| {
            let (socket, peer) = listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC).ok()?;
            Some((socket, peer.as_socket()?.ip()))
        })
    }

    pub fn fds(&self) -> impl Iterator<Item = RawFd> {
        self.sockets.iter().map(|(_, socket)| socket.as_raw_fd())
    }
}

fn listen(address: IpAddr) -> io::Result<Socket> {
    let socket = options::new_socket(address)?;
    socket.set_reuse_address(true)?;
    // A peer with TTL security checks our SYN-ACK, which leaves before we know who it is.
    options::set_ttl(&socket, address, u8::MAX)?;
    sys::set_tcp(&socket, libc::TCP_SAVE_SYN, 1)?;
    socket.bind(&SocketAddr::new(address, bgp_wire::PORT).into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}
