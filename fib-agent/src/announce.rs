//! Telling the neighbours that the router's addresses are now on this host.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use etherparse::PacketBuilder;
use ipc::fib::LinkIndex;
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use crate::binding::Binding;
use crate::claim::LEASE;
use crate::netlink::link::Mac;

/// The pause doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// For as long as the other host may still have the addresses, it may win a neighbour back. The
/// kernel is up to two seconds late in ending a lease.
const DURATION: Duration = LEASE.saturating_add(Duration::from_secs(3));

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Announcement {
    link: LinkIndex,
    mac: Mac,
    address: IpAddr,
}

impl Announcement {
    /// None unless the link is an Ethernet.
    pub fn all_of(&Binding { config, link, .. }: &Binding) -> Vec<Self> {
        let announce = |address| Some(Self { link: link.index, mac: link.mac?, address });
        config.addresses.iter().filter_map(|own| announce(own.addr())).collect()
    }

    fn send(&self, socket: &Socket) -> io::Result<usize> {
        let frame = match self.address {
            IpAddr::V4(address) => gratuitous_arp(self.mac, address),
            IpAddr::V6(address) => unsolicited_advertisement(self.mac, address)?,
        };
        socket.send_to(&frame, &link_address(self.link))
    }
}

pub struct Announcer {
    socket: Socket,
    announcements: BTreeSet<Announcement>,
    started: Instant,
    due_at: Option<Instant>,
}

impl Announcer {
    pub fn open() -> io::Result<Self> {
        // With no protocol, it receives nothing.
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        Ok(Self { socket, announcements: BTreeSet::new(), started: Instant::now(), due_at: None })
    }

    /// Starts over if any of them is new.
    pub fn set(&mut self, announcements: BTreeSet<Announcement>) {
        if !announcements.is_subset(&self.announcements) {
            self.started = Instant::now();
            self.due_at = Some(self.started);
        }
        self.announcements = announcements;
        self.send_due();
    }

    pub fn stop(&mut self) {
        self.announcements.clear();
        self.due_at = None;
    }

    pub fn due_at(&self) -> Option<Instant> {
        self.due_at
    }

    pub fn send_due(&mut self) {
        let now = Instant::now();
        if self.due_at.take_if(|at| *at <= now).is_some() {
            // One that cannot be sent is like one that is lost: it is repeated.
            self.announcements.iter().for_each(|it| _ = it.send(&self.socket));
            let age = now - self.started;
            self.due_at = (age < DURATION).then(|| now + age.clamp(FIRST_PAUSE, LONGEST_PAUSE));
        }
    }
}

/// RFC 5227 2.3: a broadcast request whose sender and target are both the address.
fn gratuitous_arp(mac: Mac, address: Ipv4Addr) -> Vec<u8> {
    const ETHERNET_IPV4_REQUEST: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 1];
    let ethernet = [&[0xff; 6][..], &mac, &(libc::ETH_P_ARP as u16).to_be_bytes()].concat();
    let address = address.octets();
    [&ethernet[..], &ETHERNET_IPV4_REQUEST, &mac, &address, &[0; 6], &address].concat()
}

/// RFC 4861 7.2.6.
fn unsolicited_advertisement(mac: Mac, address: Ipv6Addr) -> io::Result<Vec<u8>> {
    const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
    const ALL_NODES_MAC: Mac = [0x33, 0x33, 0, 0, 0, 1];
    const NEIGHBOR_ADVERTISEMENT: u8 = 136;
    const ROUTER_AND_OVERRIDE: [u8; 4] = [0xa0, 0, 0, 0];
    const TARGET_MAC_OPTION: [u8; 2] = [2, 1];
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(mac, ALL_NODES_MAC)
        .ipv6(address.octets(), ALL_NODES.octets(), u8::MAX)
        .icmpv6_raw(NEIGHBOR_ADVERTISEMENT, 0, ROUTER_AND_OVERRIDE)
        .write(&mut frame, &[&address.octets()[..], &TARGET_MAC_OPTION, &mac].concat())
        .map_err(io::Error::other)?;
    Ok(frame)
}

#[allow(unsafe_code)]
fn link_address(link: LinkIndex) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of the platform's address types, and is valid when zeroed.
    let address = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    (address.sll_family, address.sll_ifindex) = (libc::AF_PACKET as u16, link as i32);
    // SAFETY: the storage holds an address of that family and length.
    unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as u32) }
}
