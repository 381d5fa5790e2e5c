//! Dialling and listening, with what a [`Transport`](crate::Transport) asks for.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;

use anyhow::{Context, Result};
use bgp_wire::PORT;
use mio::net::{TcpListener, TcpStream};
use socket2::{Domain, Socket, Type};

use super::session::Settings;
use crate::netlink::Netlink;
use crate::{Host, sockopt};

/// How many bytes the speaker sends before its sequence numbers wrap.
const OUR_BYTES_BEFORE_WRAP: u32 = 20_000;
/// Likewise for the router. Its initial number grows by 16 million a second, so a late SYN still
/// fits.
const ITS_BYTES_BEFORE_WRAP: Range<u32> = 8_000_000..12_000_000;

pub(super) fn listen(settings: &Settings) -> Result<TcpListener> {
    let socket = open(settings, PORT)?;
    socket.listen(8)?;
    Ok(TcpListener::from_std(socket.into()))
}

pub(super) fn dial(settings: &Settings) -> Result<TcpStream> {
    let near_wrap = settings.transport.near_wrap;
    let socket = open(settings, if near_wrap { port_near_the_wrap(settings)? } else { 0 })?;
    if near_wrap {
        sockopt::choose_sequence(&socket, OUR_BYTES_BEFORE_WRAP.wrapping_neg())?;
    }
    match socket.connect(&SocketAddr::new(settings.remote, PORT).into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error.into()),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}

fn open(settings: &Settings, port: u16) -> Result<Socket> {
    let socket = bound(&settings.host, SocketAddr::new(settings.local, port))?;
    socket.set_nonblocking(true)?;
    if let Some(password) = settings.password {
        sockopt::set_md5_key(&socket, settings.remote, password)?;
    }
    if settings.transport.ttl_security {
        let (level, names) = match settings.local.is_ipv4() {
            true => (libc::IPPROTO_IP, [libc::IP_TTL, libc::IP_MINTTL]),
            false => (libc::IPPROTO_IPV6, [libc::IPV6_UNICAST_HOPS, libc::IPV6_MINHOPCOUNT]),
        };
        names.into_iter().try_for_each(|name| sockopt::set(&socket, level, name, 255))?;
    }
    Ok(socket)
}

fn bound(host: &Host, address: SocketAddr) -> Result<Socket> {
    host.enter(|| -> io::Result<_> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        Ok(socket)
    })
}

/// Linux derives an initial sequence number from the addresses, the ports and the time, alike in
/// every namespace. So a spare host with both addresses can tell what the router will choose.
fn port_near_the_wrap(settings: &Settings) -> Result<u16> {
    let (twin, router) = (Host::new()?, SocketAddr::new(settings.remote, PORT));
    for address in [settings.local, settings.remote] {
        Netlink::open(&twin)?.add_address(Netlink::LOOPBACK, address.into())?;
    }
    let listener = bound(&twin, router)?;
    listener.listen(1)?;
    let bytes_before_wrap = |port| -> Result<u32> {
        let client = bound(&twin, SocketAddr::new(settings.local, port))?;
        client.connect(&router.into())?;
        Ok(sockopt::next_sequence(&listener.accept()?.0)?.wrapping_neg())
    };
    let fits =
        |&port: &u16| bytes_before_wrap(port).is_ok_and(|it| ITS_BYTES_BEFORE_WRAP.contains(&it));
    (1024..=u16::MAX).find(fits).context("no port brings the router near the wrap")
}
