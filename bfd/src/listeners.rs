//! The sockets that BFD's packets come to: in the default VRF, and in each other that has sessions.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, RawFd};

use anyhow::Context;
use bgp_wire::VrfName;
use ipc::fib::LinkIndex;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use socket2::Socket;

use crate::sockets::{MULTIHOP_PORT, SINGLE_HOP_PORT, open, vrf_index, wildcard};
use crate::table::Arrival;

/// Room for a packet from each of some thousands of peers.
const RECEIVE_BUFFER: usize = 4 << 20;

pub struct Listeners {
    default: Vec<Listener>,
    /// By the VRF and its device, which may be made anew.
    in_vrfs: BTreeMap<(VrfName, LinkIndex), Vec<Listener>>,
    /// The VRFs in which they could not be opened, which the log has told.
    failing: BTreeSet<VrfName>,
}

impl Listeners {
    pub fn bind() -> anyhow::Result<Self> {
        let default = Listener::bind_all(VrfName::DEFAULT, 0)?;
        Ok(Self { default, in_vrfs: BTreeMap::new(), failing: BTreeSet::new() })
    }

    /// Listens in those of `vrfs` that have a device, and in no others but the default VRF.
    pub fn follow(&mut self, vrfs: &BTreeSet<VrfName>) {
        let (mut open, failing) =
            (std::mem::take(&mut self.in_vrfs), std::mem::take(&mut self.failing));
        for key in vrfs.iter().filter_map(|&vrf| Some((vrf, vrf_index(vrf)?))) {
            match open.remove(&key).map_or_else(|| self.bind_in(key), Ok) {
                Ok(listeners) => _ = self.in_vrfs.insert(key, listeners),
                Err(error) => {
                    self.failing.insert(key.0);
                    if !failing.contains(&key.0) {
                        tracing::error!("%L2-BFD-3-VRF : In VRF {}: {error:#}", key.0);
                    }
                }
            }
        }
    }

    /// The kernel takes a socket on no device to hold its port on all of them. Ours share theirs
    /// only for this, so that another BFD daemon is still turned away.
    fn bind_in(&self, (vrf, device): (VrfName, LinkIndex)) -> anyhow::Result<Vec<Listener>> {
        let share = |on| self.default.iter().try_for_each(|it| it.socket.set_reuse_address(on));
        share(true)?;
        let listeners = Listener::bind_all(vrf, device);
        share(false)?;
        listeners
    }

    /// Those that have packets.
    pub fn ready(&self) -> impl Iterator<Item = &Listener> {
        let mut fds: Vec<_> =
            self.all().map(|it| PollFd::new(it.socket.as_fd(), PollFlags::POLLIN)).collect();
        let has_polled = poll(&mut fds, PollTimeout::ZERO).is_ok();
        let ready =
            self.all().zip(fds).filter(move |(_, fd)| !has_polled || fd.any() != Some(false));
        ready.map(|(listener, _)| listener)
    }

    pub fn fds(&self) -> Vec<RawFd> {
        self.all().map(|it| it.socket.as_raw_fd()).collect()
    }

    fn all(&self) -> impl Iterator<Item = &Listener> {
        self.default.iter().chain(self.in_vrfs.values().flatten())
    }
}

pub struct Listener {
    socket: Socket,
    vrf: VrfName,
    is_single_hop: bool,
}

impl Listener {
    /// One for each port and family. A kernel may lack IPv6.
    fn bind_all(vrf: VrfName, device: LinkIndex) -> anyhow::Result<Vec<Self>> {
        let mut listeners = Vec::new();
        for port in [SINGLE_HOP_PORT, MULTIHOP_PORT] {
            for is_ipv4 in [true, false] {
                match Self::bind(wildcard(is_ipv4, port), vrf, device) {
                    Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {}
                    outcome => listeners
                        .push(outcome.with_context(|| format!("cannot use UDP port {port}"))?),
                }
            }
        }
        Ok(listeners)
    }

    fn bind(address: SocketAddr, vrf: VrfName, device: LinkIndex) -> io::Result<Self> {
        let socket = open(address)?;
        if vrf != VrfName::DEFAULT {
            socket.set_reuse_address(true)?;
            // One option serves both IP versions.
            socket.bind_device_by_index_v4(device.try_into().ok())?;
        }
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
        Ok(Self { socket, vrf, is_single_hop: address.port() == SINGLE_HOP_PORT })
    }

    /// The next packet, with its length.
    pub fn receive(&self, buffer: &mut [u8]) -> Option<(Arrival, usize)> {
        let mut control = nix::cmsg_space!(libc::in6_pktinfo, libc::c_int);
        let mut parts = [IoSliceMut::new(buffer)];
        let message = recvmsg::<SockaddrStorage>(
            self.socket.as_raw_fd(),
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
        Some((Arrival { source, destination, link, vrf: self.vrf, ttl }, message.bytes))
    }
}
