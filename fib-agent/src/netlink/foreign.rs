//! Reading other programs' routes, and hearing of their changes.

use std::io;
use std::os::fd::{AsRawFd, RawFd};

use bgp_wire::{Family, is_link_local};
use ipc::fib::ForeignRoute;
use ipnet::IpNet;
use oper::kernel::FibAction;
use socket2::SockFilter;

use super::events::{INTERFACES, RTNLGRP_NEXTHOP};
use super::filter::{DROP, KIND, PASS, if_equal, if_kind, load};
use super::next_hop::{self, RTM_DELNEXTHOP, RTM_NEWNEXTHOP};
use super::survey::{AnyRoute, parse_route};
use super::wire::{self, HEADER_SIZE, Message, messages};
use super::{Netlink, route};
use crate::PROTOCOL;

pub enum Notice {
    /// Beside any other of its prefix and metric.
    Added(IpNet, ForeignRoute),
    Replaced(IpNet, ForeignRoute),
    Removed(IpNet, ForeignRoute),
    /// A link, an address or a next-hop object has changed, which takes routes along in silence.
    Surroundings,
    /// Notices have been lost.
    Overrun,
}

pub struct Listener(Netlink);

impl Listener {
    pub fn subscribe(families: &[Family]) -> io::Result<Self> {
        let routes = families.iter().map(|family| match family {
            Family::Ipv4Unicast => libc::RTNLGRP_IPV4_ROUTE,
            _ => libc::RTNLGRP_IPV6_ROUTE,
        });
        let groups = routes.chain(INTERFACES.iter().copied()).chain([RTNLGRP_NEXTHOP]);
        Netlink::listen(&groups.collect::<Vec<_>>(), &filter()).map(Self)
    }

    pub fn fd(&self) -> RawFd {
        self.0.socket.as_raw_fd()
    }

    pub fn drain(&mut self, mut visit: impl FnMut(Notice)) -> io::Result<()> {
        loop {
            match self.0.receive(libc::MSG_DONTWAIT) {
                Ok(datagram) => messages(datagram).filter_map(notice).for_each(&mut visit),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => visit(Notice::Overrun),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }
}

impl Netlink {
    pub fn visit_foreign_routes(
        &mut self,
        family: Family,
        mut visit: impl FnMut((IpNet, ForeignRoute)),
    ) -> io::Result<()> {
        let mut structure = [0; route::STRUCTURE_SIZE];
        structure[0] = wire::family_code(family);
        self.dump(libc::RTM_GETROUTE, &structure, |it| parse(it).map_or((), &mut visit)).map(drop)
    }
}

fn notice(message: Message) -> Option<Notice> {
    if !matches!(message.kind, libc::RTM_NEWROUTE | libc::RTM_DELROUTE) {
        return Some(Notice::Surroundings);
    }
    let replaces = i32::from(message.flags) & libc::NLM_F_REPLACE != 0;
    let (prefix, route) = parse(message.payload)?;
    Some(match message.kind {
        libc::RTM_DELROUTE => Notice::Removed(prefix, route),
        _ if replaces => Notice::Replaced(prefix, route),
        _ => Notice::Added(prefix, route),
    })
}

/// Only a route of the main table that holds for every source and type of service.
fn parse(payload: &[u8]) -> Option<(IpNet, ForeignRoute)> {
    let &[_, _, 0, 0, libc::RT_TABLE_MAIN, protocol] = payload.first_chunk()? else { return None };
    if matches!(protocol, PROTOCOL | libc::RTPROT_KERNEL | libc::RTPROT_REDIRECT) {
        return None;
    }
    let AnyRoute { prefix, action, metric, paths, .. } = parse_route(payload)?;
    let mut paths: Vec<_> = paths.into_iter().map(|(path, _)| path).collect();
    paths.sort_unstable();
    match action {
        _ if is_link_local(prefix.addr()) || prefix.addr().is_multicast() => return None,
        FibAction::Forward if !paths.is_empty() => {}
        FibAction::Drop => paths.clear(),
        _ => return None,
    }
    Some((prefix, ForeignRoute { metric, paths }))
}

/// Keeps our own routes and next hops out of the socket.
fn filter() -> [SockFilter; 11] {
    [
        load(libc::BPF_H, KIND),
        if_kind(libc::RTM_NEWROUTE, 1, 0),
        if_kind(libc::RTM_DELROUTE, 0, 2),
        load(libc::BPF_B, HEADER_SIZE + route::PROTOCOL_OFFSET),
        if_equal(PROTOCOL.into(), 5, 4),
        if_kind(RTM_NEWNEXTHOP, 1, 0),
        if_kind(RTM_DELNEXTHOP, 0, 2),
        load(libc::BPF_B, HEADER_SIZE + next_hop::PROTOCOL_OFFSET),
        if_equal(PROTOCOL.into(), 1, 0),
        PASS,
        DROP,
    ]
}
