//! The socket options that no crate wraps.
#![allow(unsafe_code)]

use std::io;
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use socket2::Socket;

/// From linux/tcp.h.
const SEND_QUEUE: u32 = 2;

fn set_bytes(socket: &Socket, level: i32, name: i32, value: &[u8]) -> io::Result<()> {
    let len = value.len() as libc::socklen_t;
    // SAFETY: `value` is readable for `len` bytes.
    let status =
        unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value.as_ptr().cast(), len) };
    Ok(Errno::result(status).map(drop)?)
}

pub(crate) fn set(socket: &Socket, level: i32, name: i32, value: u32) -> io::Result<()> {
    set_bytes(socket, level, name, &value.to_ne_bytes())
}

/// Gives a new socket its initial sequence number.
pub(crate) fn choose_sequence(socket: &Socket, sequence: u32) -> io::Result<()> {
    select_send_queue(socket)?;
    set(socket, libc::IPPROTO_TCP, libc::TCP_QUEUE_SEQ, sequence)?;
    set(socket, libc::IPPROTO_TCP, libc::TCP_REPAIR, 0)
}

/// The sequence number of the next byte written. The socket then closes without a word.
pub(crate) fn next_sequence(socket: &Socket) -> io::Result<u32> {
    select_send_queue(socket)?;
    let (mut sequence, mut len) = (0u32, size_of::<u32>() as libc::socklen_t);
    let (level, name) = (libc::IPPROTO_TCP, libc::TCP_QUEUE_SEQ);
    // SAFETY: `sequence` is writable for `len` bytes.
    Errno::result(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, (&raw mut sequence).cast(), &mut len)
    })?;
    Ok(sequence)
}

fn select_send_queue(socket: &Socket) -> io::Result<()> {
    set(socket, libc::IPPROTO_TCP, libc::TCP_REPAIR, 1)?;
    set(socket, libc::IPPROTO_TCP, libc::TCP_REPAIR_QUEUE, SEND_QUEUE)
}

pub(crate) fn set_md5_key(socket: &Socket, peer: IpAddr, key: &str) -> io::Result<()> {
    // struct tcp_md5sig starts with a sockaddr_storage, whose port and flow label are zero.
    let mut option = match peer {
        IpAddr::V4(it) => {
            [&(libc::AF_INET as u16).to_ne_bytes()[..], &[0; 2], &it.octets()].concat()
        }
        IpAddr::V6(it) => {
            [&(libc::AF_INET6 as u16).to_ne_bytes()[..], &[0; 6], &it.octets()].concat()
        }
    };
    option.resize(size_of::<libc::sockaddr_storage>() + 2, 0);
    option.extend((key.len() as u16).to_ne_bytes().into_iter().chain([0; 4]));
    option.extend(key.bytes().chain(std::iter::repeat(0)).take(libc::TCP_MD5SIG_MAXKEYLEN));
    set_bytes(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &option)
}
