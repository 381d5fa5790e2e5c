//! A cable that the lab carries frames through itself, so that a scenario can see each TCP
//! segment and lose, delay or alter it. It needs no netem.

use std::collections::VecDeque;
use std::io::Read;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bgp_wire::Family;
use etherparse::{NetSlice, SlicedPacket, TcpSlice, TransportSlice};
use netlink_packet_route::link::LinkAttribute;
use nix::ifaddrs::getifaddrs;
use nix::poll::{PollFd, PollFlags, poll};
use socket2::{Domain, Socket, Type};

use crate::netlink::{Netlink, Port};
use crate::speaker::lock;
use crate::{Host, sockopt};

/// A `struct virtio_net_hdr` goes with each frame, and tells of a checksum yet to be filled in.
const PACKET_VNET_HDR: i32 = 15;
const VNET_HEADER_LEN: usize = 10;
const ROUTER_SIDE: usize = 0;

pub struct Segment<'a> {
    pub from_router: bool,
    pub family: Family,
    pub ttl: u8,
    pub tcp: TcpSlice<'a>,
}

#[derive(Clone, Copy)]
pub enum Fate {
    Pass,
    Lose,
    /// Frames keep their order, so those behind it wait too.
    Delay(Duration),
    /// One byte of the payload gets another value. No checksum has been filled in yet.
    Alter {
        at: usize,
        to: u8,
    },
}

type Rule = Box<dyn FnMut(&Segment<'_>) -> Fate + Send>;

/// Carries frames until it is dropped.
pub struct Cable(Arc<Mutex<Rule>>);

impl Cable {
    /// Makes both ports: the router's and the peer's.
    pub(crate) fn lay(ports: [&Port<'_>; 2]) -> Result<Self> {
        let middle = Host::new()?;
        middle.set("ipv6/conf/default/disable_ipv6", "1")?;
        let sockets = [plug(&middle, 2, ports[0])?, plug(&middle, 3, ports[1])?];
        let cable = Self(Arc::new(Mutex::new(Box::new(|_| Fate::Pass))));
        let rule = Arc::downgrade(&cable.0);
        std::thread::Builder::new().name("cable".into()).spawn(move || carry(&sockets, &rule))?;
        Ok(cable)
    }

    /// From now on, `rule` decides the fate of each TCP segment. Other frames pass.
    pub fn set_rule(&self, rule: impl FnMut(&Segment<'_>) -> Fate + Send + 'static) {
        *lock(&self.0) = Box::new(rule);
    }
}

fn plug(middle: &Host, index: u32, far: &Port<'_>) -> Result<Socket> {
    let name = format!("end{index}");
    let near = Port { host: middle, name: name.clone(), index, mac: [2, 0xff, 0, 0, 0, 1] };
    let netlink = Netlink::open(middle)?;
    netlink.add_veth(&near, far)?;
    netlink.set_up(index, true)?;
    // One segment a frame, as on a real cable.
    Netlink::open(far.host)?.change_link(far.index, LinkAttribute::GsoMaxSegs(1))?;

    let every_protocol = i32::from((libc::ETH_P_ALL as u16).to_be()).into();
    let (socket, interfaces) = middle.enter(|| {
        Ok((
            Socket::new(Domain::PACKET, Type::RAW.nonblocking(), Some(every_protocol))?,
            getifaddrs()?,
        ))
    })?;
    let mut addresses = interfaces.filter(|it| it.interface_name == name);
    let address = addresses.find_map(|it| it.address?.as_link_addr().copied());
    nix::sys::socket::bind(socket.as_raw_fd(), &address.context("the cable has lost an end")?)?;
    sockopt::set(&socket, libc::SOL_PACKET, PACKET_VNET_HDR, 1)?;
    socket.set_recv_buffer_size(4 << 20)?;
    Ok(socket)
}

fn carry(sockets: &[Socket; 2], rule: &Weak<Mutex<Rule>>) {
    let mut buffer = vec![0; 1 << 16];
    let mut under_way = VecDeque::<(Instant, usize, Vec<u8>)>::new();
    while let Some(rule) = rule.upgrade() {
        let mut ends = sockets.each_ref().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let _ = poll(&mut ends, if under_way.is_empty() { 100u8 } else { 1 });
        for (side, mut socket) in sockets.iter().enumerate() {
            let Ok(len) = socket.read(&mut buffer) else { continue };
            let frame = &mut buffer[..len];
            let judge = |it: Segment<'_>| (lock(&rule)(&it), len - it.tcp.payload().len());
            let (fate, payload) = Segment::read(frame, side).map_or((Fate::Pass, len), judge);
            let delay = match fate {
                Fate::Pass => Duration::ZERO,
                Fate::Delay(delay) => delay,
                Fate::Lose => continue,
                Fate::Alter { at, to } => {
                    frame[payload + at] = to;
                    Duration::ZERO
                }
            };
            under_way.push_back((Instant::now() + delay, 1 - side, frame.to_vec()));
        }
        while let Some((_, side, frame)) = under_way.pop_front_if(|it| it.0 <= Instant::now()) {
            // A frame that finds no room is lost, as on any link.
            let _ = sockets[side].send(&frame);
        }
    }
}

impl<'a> Segment<'a> {
    fn read(frame: &'a [u8], side: usize) -> Option<Self> {
        let packet = SlicedPacket::from_ethernet(frame.get(VNET_HEADER_LEN..)?).ok()?;
        let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
        let (family, ttl) = match packet.net? {
            NetSlice::Ipv4(ip) => (Family::Ipv4Unicast, ip.header().ttl()),
            NetSlice::Ipv6(ip) => (Family::Ipv6Unicast, ip.header().hop_limit()),
            NetSlice::Arp(_) => return None,
        };
        Some(Self { from_router: side == ROUTER_SIDE, family, ttl, tcp })
    }

    pub fn has_data(&self) -> bool {
        !self.tcp.payload().is_empty()
    }

    /// The sequence number after its last byte.
    pub fn end(&self) -> u32 {
        self.tcp.sequence_number().wrapping_add(self.tcp.payload().len() as u32)
    }
}
