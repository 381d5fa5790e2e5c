//! A host's forwarding table, as its kernel reports it.

mod backups;

use std::fs;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use netlink_packet_core::NlasIterator;
use rapidhash::RapidHashMap;

use crate::netlink::Netlink;
use crate::{Difference, Host, Link, Table, eventually};

// From linux/rtnetlink.h and linux/nexthop.h.
const RTM_GETNEXTHOP: u16 = 106;
const RTA_NH_ID: u16 = 30;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_GATEWAY: u16 = 6;
const ROUTE_HEADER_LEN: usize = 12;
const NEXT_HOP_HEADER_LEN: usize = 8;

pub struct Kernel<'a>(pub(crate) &'a Host);

/// Where a route sends packets. Of a next-hop group, only the first member is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Gateway(IpAddr),
    Interface,
    Discard,
}

impl Kernel<'_> {
    /// The main table, without the routes that the kernel made for its own addresses.
    pub fn routes(&self) -> Result<RapidHashMap<IpNet, Target>> {
        let next_hops = self.next_hops()?;
        let mut routes = RapidHashMap::default();
        let netlink = Netlink::open(self.0)?;
        for family in [libc::AF_INET, libc::AF_INET6] {
            let mut header = [0; ROUTE_HEADER_LEN];
            header[0] = family as u8;
            netlink.dump(libc::RTM_GETROUTE, &header, |it| routes.extend(route(it, &next_hops)))?;
        }
        Ok(routes)
    }

    /// The next-hop objects, by id.
    pub fn next_hops(&self) -> Result<RapidHashMap<u32, Target>> {
        let mut targets = RapidHashMap::default();
        let mut groups = Vec::new();
        Netlink::open(self.0)?.dump(RTM_GETNEXTHOP, &[0; NEXT_HOP_HEADER_LEN], |message| {
            let (mut id, mut target) = (0, Target::Interface);
            for attribute in NlasIterator::new(&message[NEXT_HOP_HEADER_LEN..]).flatten() {
                match attribute.kind() {
                    NHA_ID => id = number(attribute.value()),
                    NHA_GROUP => groups.push((id, number(attribute.value()))),
                    NHA_BLACKHOLE => target = Target::Discard,
                    NHA_GATEWAY => target = Target::Gateway(address(attribute.value())),
                    _ => {}
                }
            }
            targets.insert(id, target);
        })?;
        for (group, member) in groups {
            targets.insert(group, *targets.get(&member).context("a next-hop group is changing")?);
        }
        Ok(targets)
    }

    /// The number of routes in every table: far cheaper than reading them, for watching a load.
    pub(crate) fn size(&self) -> Result<usize> {
        self.0.enter(|| Ok(routes_in_this_namespace()))?
    }

    /// Whether some route covers each address. Unlike counting, this does not slow the kernel.
    pub(crate) fn reaches_all(&self, addresses: &[IpAddr]) -> Result<bool> {
        let has_route = |&address: &IpAddr| {
            let any: IpAddr = if address.is_ipv4() { [0; 4].into() } else { [0; 16].into() };
            // Connecting only looks the route up, and sends nothing.
            let outcome = UdpSocket::bind((any, 0)).and_then(|it| it.connect((address, 9)));
            !outcome.is_err_and(|error| error.kind() == ErrorKind::NetworkUnreachable)
        };
        self.0.enter(|| Ok(addresses.iter().all(has_route)))
    }

    /// How the table differs from holding just `expected`, all through the peer on `link`.
    pub fn compare(&self, expected: &Table, link: Link) -> Result<Difference> {
        let mut routes = self.routes()?;
        // A standby's host has no address on the links, and so needs routes to them.
        routes.retain(|&prefix, target| *target != Target::Interface || !Link::is_subnet(prefix));
        let wanted = |prefix| Target::Gateway(link.peer_address(bgp_wire::Family::of(prefix)));
        let expected = || expected.prefixes().map(|prefix| (prefix, wanted(prefix)));
        Ok(Difference::between(&routes, expected, |held, wanted| {
            (held != wanted).then(|| format!("{held:?} instead of {wanted:?}"))
        }))
    }

    pub fn expect_routes(&self, expected: &Table, link: Link) -> Result<()> {
        eventually(|| {
            let difference = self.compare(expected, link)?;
            ensure!(difference.is_none(), "the kernel's table is wrong: {difference}");
            Ok(())
        })
    }

    /// Waits until the route to `prefix` has this target; `None` waits until it is gone.
    pub fn expect_route(&self, prefix: &str, expected: Option<Target>) -> Result<()> {
        let prefix: IpNet = prefix.parse()?;
        eventually(|| {
            let held = self.routes()?.get(&prefix).copied();
            ensure!(held == expected, "the kernel has {held:?} for {prefix}, not {expected:?}");
            Ok(())
        })
    }
}

/// In all tables.
pub(crate) fn routes_in_this_namespace() -> Result<usize> {
    let read = |file| fs::read_to_string(format!("/proc/thread-self/net/{file}"));
    let (ipv4, ipv6) = (read("fib_triestat")?, read("rt6_stats")?);
    let (mut table, mut ipv4_routes) = ("", 0);
    for line in ipv4.lines() {
        match line.trim().strip_prefix("Prefixes:") {
            // The local table shares the main table's trie, and repeats its count.
            Some(count) if table != "Local:" => ipv4_routes += count.trim().parse::<usize>()?,
            _ if matches!(line, "Main:" | "Local:") || line.starts_with("Id ") => table = line,
            _ => {}
        }
    }
    let ipv6 = ipv6.split_whitespace().nth(3).context("rt6_stats is too short")?;
    Ok(ipv4_routes + usize::from_str_radix(ipv6, 16)?)
}

fn route(message: &[u8], next_hops: &RapidHashMap<u32, Target>) -> Option<(IpNet, Target)> {
    let (header, attributes) = message.split_first_chunk::<ROUTE_HEADER_LEN>()?;
    let &[family, len, _, _, table, protocol, _, kind, ..] = header;
    if table != libc::RT_TABLE_MAIN || protocol == libc::RTPROT_KERNEL {
        return None;
    }
    let mut destination = match i32::from(family) {
        libc::AF_INET => IpAddr::from(Ipv4Addr::UNSPECIFIED),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let mut target = Target::Interface;
    for attribute in NlasIterator::new(attributes).flatten() {
        match attribute.kind() {
            libc::RTA_DST => destination = address(attribute.value()),
            libc::RTA_GATEWAY => target = Target::Gateway(address(attribute.value())),
            RTA_NH_ID => target = *next_hops.get(&number(attribute.value())).unwrap_or(&target),
            _ => {}
        }
    }
    let target = if kind == libc::RTN_UNICAST { target } else { Target::Discard };
    Some((IpNet::new(destination, len).ok()?, target))
}

fn number(value: &[u8]) -> u32 {
    value.first_chunk().map_or(0, |bytes| u32::from_ne_bytes(*bytes))
}

fn address(value: &[u8]) -> IpAddr {
    match <[u8; 16]>::try_from(value) {
        Ok(octets) => octets.into(),
        Err(_) => number(value).to_ne_bytes().into(),
    }
}
