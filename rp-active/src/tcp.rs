//! The kernel's side of our connections.

mod closing;
mod listener;
mod options;
mod repair;
mod resend;
mod sys;
pub(crate) mod vrf;

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bgp_speaker::Endpoints;
use ipc::fib::LinkIndex;
use socket2::Socket;

pub(crate) use self::closing::Closing;
pub(crate) use self::listener::{Admission, Listeners};
pub(crate) use self::options::{Options, RECEIVE_BUFFER, configure, retune};
pub(crate) use self::repair::{Dormant, read_handshake};
pub(crate) use self::resend::{Resend, Wire};
pub(crate) use self::sys::{outstanding, timestamp};
use crate::scopes::{Place, Scopes, on_link};
use crate::stream::ByteQueue;

/// A socket for dialling `neighbor`. It has its port, so that the gate can be told before the SYN.
pub(crate) fn bind_for_dial(
    neighbor: IpAddr,
    source: Option<IpAddr>,
    place: Place,
    options: &Options,
) -> io::Result<Socket> {
    let socket = options::new_socket(neighbor, place.vrf)?;
    configure(&socket, neighbor, options)?;
    socket.set_tcp_mss(options.mss.unwrap_or(0).into())?;
    socket.bind(&on_link((source.unwrap_or(any_address(neighbor.is_ipv4())), 0), place.link))?;
    Ok(socket)
}

/// Starts to connect. The socket becomes writable when the outcome is known.
pub(crate) fn dial(socket: &Socket, neighbor: IpAddr, link: LinkIndex) -> io::Result<()> {
    match socket.connect(&on_link((neighbor, bgp_wire::PORT), link)) {
        Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
        outcome => outcome,
    }
}

pub(crate) fn local_address(socket: &Socket) -> io::Result<SocketAddr> {
    plain_address(&socket.local_addr()?)
}

pub(crate) fn endpoints(socket: &Socket, scopes: &Scopes) -> io::Result<Endpoints> {
    let peer = socket.peer_addr()?;
    let (remote, link) =
        (plain_address(&peer)?, peer.as_socket_ipv6().map_or(0, |it| it.scope_id()));
    let vrf = scopes.vrf(vrf::of_socket(socket)?).ok_or(ErrorKind::NetworkUnreachable)?;
    let scope = scopes.scope(remote.ip(), link);
    Ok(Endpoints { vrf, local: local_address(socket)?, remote, scope })
}

/// Without the scope and flow label, which segments do not show.
fn plain_address(address: &socket2::SockAddr) -> io::Result<SocketAddr> {
    let address = address.as_socket().ok_or(ErrorKind::Unsupported)?;
    Ok(SocketAddr::new(address.ip(), address.port()))
}

fn any_address(ipv4: bool) -> IpAddr {
    if ipv4 { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

/// Writes what fits of the front of `queue`, and returns how much that was.
pub(crate) fn write(socket: &Socket, queue: &ByteQueue) -> io::Result<u64> {
    match socket.send_vectored_with_flags(&queue.front(), libc::MSG_NOSIGNAL) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        outcome => outcome.map(|len| len as u64),
    }
}

/// Reads what is there, which may be nothing. The end of the stream is an error.
pub(crate) fn read<'a>(mut socket: &Socket, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
    filled(socket.read(buffer), buffer)
}

/// Like [`read`], but leaves the bytes in the kernel, where they keep the window shut.
pub(crate) fn peek<'a>(socket: &Socket, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
    use nix::sys::socket::{MsgFlags, recv};
    use std::os::fd::AsRawFd;
    filled(recv(socket.as_raw_fd(), buffer, MsgFlags::MSG_PEEK).map_err(Into::into), buffer)
}

fn filled(outcome: io::Result<usize>, buffer: &[u8]) -> io::Result<&[u8]> {
    match outcome {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Ok(len) => Ok(&buffer[..len]),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(&[]),
        Err(error) => Err(error),
    }
}
