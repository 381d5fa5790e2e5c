//! The socket options and ioctls that no crate wraps, and so all of `tcp`'s `unsafe`.
#![allow(unsafe_code)]

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use ipnet::IpNet;
use libc::c_int;
use nix::errno::Errno;
use socket2::{SockAddr, Socket};

/// A type of which every bit pattern is a value, and which has no padding.
///
/// # Safety
/// The kernel reads and writes such a value as plain bytes.
pub(super) unsafe trait Plain: Copy {}

// SAFETY: these are integers, and arrays of integers.
unsafe impl Plain for u8 {}
// SAFETY: as above.
unsafe impl Plain for i32 {}
// SAFETY: as above.
unsafe impl Plain for u32 {}
// SAFETY: as above.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

pub(super) fn set<T: Plain>(
    socket: &Socket,
    level: c_int,
    name: c_int,
    value: &[T],
) -> io::Result<()> {
    let len = size_of_val(value) as libc::socklen_t;
    // SAFETY: `value` is readable for `len` bytes.
    Errno::result(unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), len)
    })?;
    Ok(())
}

pub(super) fn set_tcp<T: Plain>(socket: &Socket, name: c_int, value: T) -> io::Result<()> {
    set(socket, libc::IPPROTO_TCP, name, &[value])
}

pub(super) fn get_tcp<T: Plain + Default>(socket: &Socket, name: c_int) -> io::Result<T> {
    let mut value = T::default();
    let mut len = size_of::<T>() as libc::socklen_t;
    // SAFETY: `value` is writable for `len` bytes, and any bytes make a `T`.
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            name,
            (&raw mut value).cast(),
            &mut len,
        )
    };
    Errno::result(status)?;
    Ok(value)
}

fn queue_len(socket: &Socket, request: libc::Ioctl) -> io::Result<u32> {
    let mut len: c_int = 0;
    // SAFETY: both requests that we make write one `int`.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), request, &mut len) })?;
    Ok(len as u32)
}

/// Bytes received and not yet read.
pub(super) fn unread(socket: &Socket) -> io::Result<u32> {
    queue_len(socket, libc::FIONREAD)
}

/// Bytes written and not yet acknowledged.
pub(crate) fn outstanding(socket: &Socket) -> io::Result<u64> {
    queue_len(socket, libc::TIOCOUTQ).map(u64::from)
}

pub(super) fn has_measured_round_trip(socket: &Socket) -> io::Result<bool> {
    // The head of struct tcp_info, up to tcpi_rtt.
    let [.., round_trip_us]: [u32; 18] = get_tcp(socket, libc::TCP_INFO)?;
    Ok(round_trip_us > 0)
}

/// The TTL of the SYN of an accepted connection, which can be read once. `None` for any other
/// socket, and for a connection made with a SYN cookie.
pub(super) fn ttl_of_syn(socket: &Socket) -> io::Result<Option<u8>> {
    let headers: [[u8; 32]; 8] = get_tcp(socket, libc::TCP_SAVED_SYN)?;
    let ip_header = headers[0];
    Ok(match ip_header[0] >> 4 {
        4 => Some(ip_header[8]),
        6 => Some(ip_header[7]),
        _ => None,
    })
}

/// The connection's timestamp clock.
pub(crate) fn timestamp(socket: &Socket) -> io::Result<u32> {
    get_tcp(socket, libc::TCP_TIMESTAMP)
}

/// Sets the TCP-MD5 key for `peers`; an empty one removes it.
///
/// An accepted socket's copy of its listener's key names the VRF, and so must a key that is to
/// replace it.
pub(super) fn set_md5_key(socket: &Socket, peers: IpNet, key: &[u8]) -> io::Result<()> {
    const FLAG_PREFIX: u8 = 1;
    const FLAG_DEVICE: u8 = 2;
    const ADDRESS_LEN: usize = size_of::<libc::sockaddr_storage>();
    if key.len() > libc::TCP_MD5SIG_MAXKEYLEN {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let address = SockAddr::from(SocketAddr::new(peers.addr(), 0));
    // SAFETY: a `SockAddr` is initialised for its length.
    let address = unsafe {
        std::slice::from_raw_parts(address.as_ptr().cast::<u8>(), address.len() as usize)
    };
    // struct tcp_md5sig: address, flags, prefix length, key length, interface and key.
    let mut option = [0; ADDRESS_LEN + 8 + libc::TCP_MD5SIG_MAXKEYLEN];
    option[..address.len()].copy_from_slice(address);
    option[ADDRESS_LEN..][..2].copy_from_slice(&[FLAG_PREFIX, peers.prefix_len()]);
    option[ADDRESS_LEN + 2..][..2].copy_from_slice(&(key.len() as u16).to_ne_bytes());
    if let Some(device) = super::vrf::of_socket(socket)? {
        option[ADDRESS_LEN] |= FLAG_DEVICE;
        option[ADDRESS_LEN + 4..][..4].copy_from_slice(&device.to_ne_bytes());
    }
    option[ADDRESS_LEN + 8..][..key.len()].copy_from_slice(key);
    set_tcp(socket, libc::TCP_MD5SIG_EXT, option)
}
