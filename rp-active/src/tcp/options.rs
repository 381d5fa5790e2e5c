//! The socket options of a BGP connection.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use bgp_speaker::Transport;
use config::{DEFAULT_DSCP, Secret};
use socket2::{Domain, SockFilter, Socket, Type};

use super::{sys, vrf};
use crate::scopes::VrfDevice;

/// What we ask for. The kernel doubles it, and the system's limits may lower it.
pub(crate) const RECEIVE_BUFFER: usize = 512 << 10;
const SEND_BUFFER: usize = 512 << 10;

/// A neighbour's options, with the key that is in use now.
pub(crate) type Options = Transport<Secret>;

/// With the options that must be set before the handshake. A listener hands them down.
pub(super) fn new_socket(peer: IpAddr, vrf: VrfDevice) -> io::Result<Socket> {
    let socket = Socket::new(domain(peer), Type::STREAM.nonblocking(), None)?;
    vrf::enter(&socket, vrf)?;
    if peer.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    set_dscp(&socket, peer, DEFAULT_DSCP)?;
    socket.set_tcp_nodelay(true)?;
    // An urgent byte taken out of the stream would put our count of it off by one.
    socket.set_out_of_band_inline(true)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    limit_send_buffer(&socket)?;
    Ok(socket)
}

pub(super) fn domain(peer: IpAddr) -> Domain {
    if peer.is_ipv4() { Domain::IPV4 } else { Domain::IPV6 }
}

/// Room for twice what a live socket may hold, so that all of its output can be restored.
pub(super) fn enlarge_send_buffer(socket: &Socket) -> io::Result<()> {
    socket.set_send_buffer_size(2 * SEND_BUFFER)
}

pub(super) fn limit_send_buffer(socket: &Socket) -> io::Result<()> {
    enlarge_send_buffer(socket)?;
    let granted = socket.send_buffer_size()? / 2;
    socket.set_send_buffer_size(granted / 2)
}

/// Sets a neighbour's options.
pub(crate) fn configure(socket: &Socket, peer: IpAddr, options: &Options) -> io::Result<()> {
    // If we die, the kernel must forget the connection at once, for the standby to rebuild it.
    socket.set_linger(Some(Duration::ZERO))?;
    set_ttl(socket, peer, options.ttl)?;
    if let Some(min_ttl) = options.min_ttl {
        let (level, name) = match peer {
            IpAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_MINTTL),
            IpAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT),
        };
        sys::set(socket, level, name, &[i32::from(min_ttl)])?;
        // The listener has taken the handshake, and perhaps whole messages, from any distance.
        if let Some(ttl) = sys::ttl_of_syn(socket)?.filter(|&ttl| ttl < min_ttl) {
            return Err(io::Error::other(format!("its TTL of {ttl} is too low for ttl-security")));
        }
    }
    retune(socket, peer, options)
}

/// Sets those that can change under a connection.
pub(crate) fn retune(socket: &Socket, peer: IpAddr, options: &Options) -> io::Result<()> {
    set_dscp(socket, peer, options.dscp)?;
    options.key.as_ref().map_or(Ok(()), |key| sys::set_md5_key(socket, peer.into(), &key.0))
}

pub(super) fn set_ttl(socket: &Socket, peer: IpAddr, ttl: u8) -> io::Result<()> {
    match peer {
        IpAddr::V4(_) => socket.set_ttl_v4(ttl.into()),
        IpAddr::V6(_) => socket.set_unicast_hops_v6(ttl.into()),
    }
}

pub(super) fn set_dscp(socket: &Socket, peer: IpAddr, dscp: u8) -> io::Result<()> {
    let traffic_class = u32::from(dscp) << 2;
    match peer {
        IpAddr::V4(_) => socket.set_tos_v4(traffic_class),
        IpAddr::V6(_) => socket.set_tclass_v6(traffic_class),
    }
}

/// Drops every incoming packet, until the filter is detached.
pub(super) fn deafen(socket: &Socket) -> io::Result<()> {
    socket.attach_filter(&[SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0)])
}
