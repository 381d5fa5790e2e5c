//! Watches a peer's link for anything from the router, on BGP's port, that would end a session.
//!
//! A filter in the kernel keeps only such segments, so they wait in the socket until somebody
//! asks, however busy the link is; if one does not fit, the kernel says so. A NOTIFICATION is
//! caught where it starts a segment, or ends one and has no data. One elsewhere in a segment
//! shows in the peer's own record.

use std::fmt;
use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::sync::Mutex;

use anyhow::{Result, bail, ensure};
use bgp_wire::PORT;
use libc::{
    BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JMP, BPF_JSET,
    BPF_LD, BPF_LDX, BPF_LEN, BPF_MISC, BPF_MSH, BPF_RET, BPF_RSH, BPF_SUB, BPF_W, BPF_X,
};
use socket2::{Domain, SockFilter, Socket, Type};

use crate::Host;
use crate::speaker::lock;

/// The filter cuts each segment to one of these lengths, which is all that we need to know of it.
const RST: u32 = 1;
const FIN: u32 = 2;
const NOTIFICATION: u32 = 3;

/// Segments from the router, counted at a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Disturbances {
    pub rst: u64,
    pub fin: u64,
    pub notification: u64,
}

impl Disturbances {
    pub fn total(self) -> u64 {
        self.rst + self.fin + self.notification
    }
}

impl fmt::Display for Disturbances {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} RST, {} FIN and {} NOTIFICATION", self.rst, self.fin, self.notification)
    }
}

pub(crate) struct Watcher {
    /// One for each IP version. Bound to a protocol, they see only what arrives.
    sockets: Vec<Socket>,
    seen: Mutex<Disturbances>,
}

impl Watcher {
    pub fn new(host: &Host) -> Result<Self> {
        let open = |ethertype: i32| {
            let protocol = i32::from((ethertype as u16).to_be()).into();
            let kind = Type::DGRAM.nonblocking();
            let socket = host.enter(|| Socket::new(Domain::PACKET, kind, Some(protocol)))?;
            socket.attach_filter(&filter(ethertype))?;
            Ok(socket)
        };
        let sockets =
            [libc::ETH_P_IP, libc::ETH_P_IPV6].map(open).into_iter().collect::<Result<_>>()?;
        Ok(Self { sockets, seen: Mutex::default() })
    }

    /// Forgets what has been seen so far.
    pub fn clear(&self) -> Result<()> {
        self.collect()?;
        *lock(&self.seen) = Disturbances::default();
        Ok(())
    }

    pub fn disturbances(&self) -> Result<Disturbances> {
        let dropped = self.collect()?;
        let seen = *lock(&self.seen);
        ensure!(dropped == 0, "the wire watcher saw {seen}, and had no room for {dropped} more");
        Ok(seen)
    }

    /// Counts the waiting segments, and returns the number that found no room.
    fn collect(&self) -> Result<u32> {
        let mut seen = lock(&self.seen);
        for mut socket in &self.sockets {
            loop {
                match socket.read(&mut [0; 8]).map(|len| len as u32) {
                    Ok(RST) => seen.rst += 1,
                    Ok(FIN) => seen.fin += 1,
                    Ok(NOTIFICATION) => seen.notification += 1,
                    // It arrived before the filter was in place.
                    Ok(_) => {}
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) => bail!(error),
                }
            }
        }
        self.sockets.iter().map(take_drop_count).sum()
    }
}

/// Classic BPF over an IP packet. A load beyond the packet's end rejects it.
fn filter(ethertype: i32) -> Vec<SockFilter> {
    const BPF_TAX: u32 = 0;
    const BARE_NOTIFICATION_LEN: u32 = 21;
    let step = |code: u32, value| SockFilter::new(code as u16, 0, 0, value);
    // Goes on if the test holds; otherwise skips `skip` steps.
    let test = |kind: u32, value, skip| SockFilter::new((BPF_JMP | kind) as u16, 0, skip, value);
    let skip_if_equal = |value, skip| SockFilter::new((BPF_JMP | BPF_JEQ) as u16, skip, 0, value);
    let load = |size: u32, offset| step(BPF_LD | BPF_IND | size, offset);
    let verdict = |value| step(BPF_RET, value);
    // Both ends of the marker, and the type, of a message that starts at X.
    let notification_at_x = || {
        [
            load(BPF_W, 12),
            test(BPF_JEQ, u32::MAX, 5),
            load(BPF_W, 0),
            test(BPF_JEQ, u32::MAX, 3),
            load(BPF_B, 18),
            test(BPF_JEQ, 3, 1),
            verdict(NOTIFICATION),
        ]
    };
    let (protocol_offset, find_tcp_header) = match ethertype {
        libc::ETH_P_IP => (9, step(BPF_LDX | BPF_B | BPF_MSH, 0)),
        _ => (6, step(BPF_LDX | BPF_IMM, 40)),
    };
    let flags = [
        step(BPF_LD | BPF_B | BPF_ABS, protocol_offset),
        skip_if_equal(libc::IPPROTO_TCP as u32, 1),
        verdict(0),
        find_tcp_header,
        load(BPF_H, 0),
        skip_if_equal(PORT.into(), 3),
        load(BPF_H, 2),
        skip_if_equal(PORT.into(), 1),
        verdict(0),
        load(BPF_B, 13),
        test(BPF_JSET, 0x04, 1),
        verdict(RST),
        test(BPF_JSET, 0x01, 1),
        verdict(FIN),
    ];
    let find_payload = [
        load(BPF_B, 12),
        step(BPF_ALU | BPF_AND, 0xf0),
        step(BPF_ALU | BPF_RSH, 2),
        step(BPF_ALU | BPF_ADD | BPF_X, 0),
        step(BPF_MISC | BPF_TAX, 0),
    ];
    let find_last_message = [
        step(BPF_LD | BPF_LEN, 0),
        step(BPF_ALU | BPF_SUB, BARE_NOTIFICATION_LEN),
        step(BPF_MISC | BPF_TAX, 0),
    ];
    (flags.into_iter().chain(find_payload).chain(notification_at_x()))
        .chain(find_last_message.into_iter().chain(notification_at_x()).chain([verdict(0)]))
        .collect()
}

/// The packets that passed the filter but were dropped, since the last call.
#[allow(unsafe_code)]
fn take_drop_count(socket: &Socket) -> Result<u32> {
    let mut statistics = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let mut len = size_of_val(&statistics) as libc::socklen_t;
    let (level, option) = (libc::SOL_PACKET, libc::PACKET_STATISTICS);
    // SAFETY: the kernel writes at most `len` bytes, the size of `statistics`.
    let status = unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, option, (&raw mut statistics).cast(), &mut len)
    };
    nix::errno::Errno::result(status)?;
    Ok(statistics.tp_drops)
}
