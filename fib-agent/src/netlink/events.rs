//! Hearing that the kernel has changed behind our back.
//!
//! A notification only says what to read again. So none has to be interpreted, and losing some to
//! an overflow is harmless.

use std::io;
use std::os::fd::{AsRawFd, RawFd};

use socket2::SockFilter;

use super::Netlink;
use super::filter::{DROP, KIND, PASS, PORT, if_equal, if_kind, load};
use super::route::{PROTOCOL_OFFSET, is_guard};
use super::wire::{HEADER_SIZE, messages};
use crate::PROTOCOL;

pub(super) const RTNLGRP_NEXTHOP: u32 = 32;
pub const INTERFACES: &[u32] =
    &[libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR];
/// Next-hop objects and their routes go with a link, but not with its addresses.
pub const FORWARDING: &[u32] = &[
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_MPLS_ROUTE,
    RTNLGRP_NEXTHOP,
];

#[derive(Default)]
pub struct Changed {
    /// A link, an address or a next-hop object.
    pub surroundings: bool,
    /// Somebody has removed a route of ours.
    pub routes: bool,
    /// Or a guard.
    pub guards: bool,
}

pub struct Events(Netlink);

impl Events {
    /// Hears nothing of what is done through `writer`.
    pub fn subscribe(groups: &[u32], writer: &Netlink) -> io::Result<Self> {
        Netlink::listen(groups, &filter(writer.port)).map(Self)
    }

    pub fn fd(&self) -> RawFd {
        self.0.socket.as_raw_fd()
    }

    pub fn drain(&mut self) -> io::Result<Changed> {
        let mut changed = Changed::default();
        loop {
            match self.0.receive(libc::MSG_DONTWAIT) {
                Ok(datagram) => messages(datagram).for_each(|message| match message.kind {
                    libc::RTM_DELROUTE if is_guard(message.payload) => changed.guards = true,
                    libc::RTM_DELROUTE => changed.routes = true,
                    _ => changed.surroundings = true,
                }),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    changed = Changed { surroundings: true, routes: true, guards: true };
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(changed),
                Err(error) => return Err(error),
            }
        }
    }
}

/// Keeps full tables out of the socket. Of routes, it passes only the removal of one of ours by
/// another process: the kernel (port 0) removes them only along with a next hop.
fn filter(own_port: u32) -> [SockFilter; 11] {
    [
        load(libc::BPF_W, PORT),
        if_equal(own_port.to_be(), 8, 0),
        load(libc::BPF_H, KIND),
        if_kind(libc::RTM_NEWROUTE, 6, 0),
        if_kind(libc::RTM_DELROUTE, 0, 4),
        load(libc::BPF_B, HEADER_SIZE + PROTOCOL_OFFSET),
        if_equal(PROTOCOL.into(), 0, 3),
        load(libc::BPF_W, PORT),
        if_equal(0, 1, 0),
        PASS,
        DROP,
    ]
}
