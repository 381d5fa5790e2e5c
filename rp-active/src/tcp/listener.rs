//! Port 179, for IPv4 and IPv6, in the default VRF and in each other one that has neighbours.
//!
//! One listener could serve them all, but only by a setting that opens every other service on the
//! host to the VRFs too.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, RawFd};

use anyhow::Context;
use bgp_wire::is_link_local;
use config::Secret;
use ipnet::IpNet;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::Socket;

use super::{any_address, options, sys, vrf};
use crate::scopes::VrfDevice;

const BACKLOG: i32 = 4096;

pub(crate) struct Listeners(BTreeMap<VrfDevice, Listener>);

/// What a VRF's listener must know of its neighbours before they call.
#[derive(Default)]
pub(crate) struct Admission {
    pub keys: BTreeMap<IpNet, Secret>,
    /// Each with whether it is for IPv4.
    pub segment_sizes: Vec<(bool, u16)>,
}

struct Listener {
    /// Each with the wildcard address of its family.
    sockets: Vec<(IpAddr, Socket)>,
    keys: BTreeMap<IpNet, Secret>,
}

impl Listeners {
    /// In the default VRF.
    pub fn bind() -> anyhow::Result<Self> {
        let listener = Listener::bind(None).context("cannot listen on TCP port 179")?;
        Ok(Self([(None, listener)].into()))
    }

    /// Stops listening in the other VRFs that are not wanted.
    pub fn retain(&mut self, is_wanted: impl Fn(VrfDevice) -> bool) {
        self.0.retain(|&vrf, _| vrf.is_none() || is_wanted(vrf));
    }

    /// Listens in `vrf` too, and returns the descriptors that are new.
    pub fn admit(&mut self, vrf: VrfDevice, admission: Admission) -> io::Result<Vec<RawFd>> {
        let is_new = !self.0.contains_key(&vrf);
        if is_new {
            // The kernel takes a socket on no device to hold its port on all of them. It shares
            // the port only for this, so that a second router is still turned away.
            self.0[&None].share_port(true)?;
            let listener = Listener::bind(vrf);
            self.0[&None].share_port(false)?;
            self.0.insert(vrf, listener?);
        }
        let Some(listener) = self.0.get_mut(&vrf) else { return Ok(Vec::new()) };
        listener.set_keys(admission.keys);
        listener.limit_segments(&admission.segment_sizes);
        Ok(listener.sockets().map(Socket::as_raw_fd).filter(|_| is_new).collect())
    }

    /// The key with which the kernel has checked the segments of a connection that it has accepted.
    pub fn key_for(&self, socket: &Socket, peer: IpAddr) -> io::Result<Option<&Secret>> {
        let vrf = vrf::of_socket(socket)?;
        // With tcp_l3mdev_accept, the default VRF's listener gets calls from those that have none.
        let is_astray =
            vrf.is_none() && !is_link_local(peer) && socket.device_index_v4()?.is_some();
        let listener = self.0.get(&vrf).filter(|_| !is_astray);
        let keys = &listener.ok_or_else(|| io::Error::other("its VRF has no neighbors"))?.keys;
        Ok(std::iter::successors(Some(IpNet::from(peer)), IpNet::supernet)
            .find_map(|it| keys.get(&it)))
    }

    /// The next waiting connection, and where it comes from.
    pub fn accept(&self) -> Option<(Socket, IpAddr)> {
        let mut fds: Vec<_> =
            self.sockets().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN)).collect();
        let has_polled = poll(&mut fds, PollTimeout::ZERO).is_ok();
        let mut ready =
            self.sockets().zip(fds).filter(|(_, fd)| !has_polled || fd.any() != Some(false));
        ready.find_map(|(listener, _)| {
            let (socket, peer) = listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC).ok()?;
            Some((socket, peer.as_socket()?.ip()))
        })
    }

    /// The most connections that can wait to be accepted.
    pub fn capacity(&self) -> usize {
        self.sockets().count() * (BACKLOG as usize + 1)
    }

    pub fn fds(&self) -> impl Iterator<Item = RawFd> {
        self.sockets().map(Socket::as_raw_fd)
    }

    fn sockets(&self) -> impl Iterator<Item = &Socket> {
        self.0.values().flat_map(Listener::sockets)
    }
}

impl Listener {
    fn bind(vrf: VrfDevice) -> io::Result<Self> {
        let mut sockets = Vec::new();
        for address in [true, false].map(any_address) {
            match listen(address, vrf) {
                // IPv6 may be switched off altogether.
                Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {}
                socket => sockets.push((address, socket?)),
            }
        }
        Ok(Self { sockets, keys: BTreeMap::new() })
    }

    fn sockets(&self) -> impl Iterator<Item = &Socket> {
        self.sockets.iter().map(|(_, socket)| socket)
    }

    fn share_port(&self, is_shared: bool) -> io::Result<()> {
        self.sockets().try_for_each(|socket| socket.set_reuse_port(is_shared))
    }

    /// The kernel must know a neighbour's TCP-MD5 key before its SYN comes.
    fn set_keys(&mut self, keys: BTreeMap<IpNet, Secret>) {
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

    /// A listener answers a SYN before we know whose it is, so each offers the least of its
    /// family's segment sizes.
    fn limit_segments(&self, sizes: &[(bool, u16)]) {
        for (any, socket) in &self.sockets {
            let least =
                sizes.iter().filter(|(ipv4, _)| *ipv4 == any.is_ipv4()).map(|it| it.1).min();
            if let Err(error) = socket.set_tcp_mss(least.unwrap_or(0).into()) {
                tracing::error!("%IP-TCP-3-MSS : Cannot set the MSS of port 179: {error}");
            }
        }
    }
}

fn listen(address: IpAddr, vrf: VrfDevice) -> io::Result<Socket> {
    let socket = options::new_socket(address, vrf)?;
    socket.set_reuse_port(vrf.is_some())?;
    socket.set_reuse_address(true)?;
    // A peer with TTL security checks our SYN-ACK, which leaves before we know who it is.
    options::set_ttl(&socket, address, u8::MAX)?;
    sys::set_tcp(&socket, libc::TCP_SAVE_SYN, 1)?;
    socket.bind(&SocketAddr::new(address, bgp_wire::PORT).into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}
