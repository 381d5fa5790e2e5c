//! The few rtnetlink requests that wire a lab up and read a kernel's tables.

use std::net::IpAddr;

use anyhow::{Context, Result, bail};
use bgp_wire::Family;
use ipnet::IpNet;
use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
    NetlinkMessage,
};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkFlags, LinkInfo, LinkMessage,
};
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourMessage, NeighbourState};
use netlink_packet_route::route::{
    RouteAttribute, RouteHeader, RouteMessage, RouteProtocol, RouteType, RouteVia,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use crate::Host;

const HEADER_LEN: usize = 16;
/// The kernel fills at most 32 KiB at a time.
const BUFFER_LEN: usize = 64 * 1024;

pub(crate) struct Netlink(Socket);

/// One end of a veth pair.
pub(crate) struct Port<'a> {
    pub host: &'a Host,
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
}

impl Netlink {
    pub const LOOPBACK: u32 = 1;

    pub fn open(host: &Host) -> Result<Self> {
        Ok(Self(host.enter(|| Socket::new(NETLINK_ROUTE))?))
    }

    pub fn add_veth(&self, near: &Port<'_>, far: &Port<'_>) -> Result<()> {
        let describe = |port: &Port<'_>| {
            let mut link = LinkMessage::default();
            link.header.index = port.index;
            link.attributes = vec![
                LinkAttribute::IfName(port.name.clone()),
                LinkAttribute::Address(port.mac.to_vec()),
                LinkAttribute::NetNsFd(port.host.descriptor()),
            ];
            link
        };
        let mut link = describe(near);
        link.attributes.push(LinkAttribute::LinkInfo(vec![
            LinkInfo::Kind(InfoKind::Veth),
            LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(describe(far)))),
        ]));
        self.request(RouteNetlinkMessage::NewLink(link)).context("cannot make a veth pair")
    }

    pub fn set_up(&self, index: u32, up: bool) -> Result<()> {
        let mut link = LinkMessage::default();
        link.header.index = index;
        link.header.change_mask = LinkFlags::Up;
        link.header.flags.set(LinkFlags::Up, up);
        self.request(RouteNetlinkMessage::SetLink(link)).context("cannot change a link's state")
    }

    pub fn change_link(&self, index: u32, attribute: LinkAttribute) -> Result<()> {
        let mut link = LinkMessage::default();
        (link.header.index, link.attributes) = (index, vec![attribute]);
        self.request(RouteNetlinkMessage::SetLink(link)).context("cannot change a link")
    }

    pub fn add_address(&self, index: u32, address: IpNet) -> Result<()> {
        let mut message = AddressMessage::default();
        message.header.family = family_of(address.addr());
        message.header.prefix_len = address.prefix_len();
        message.header.index = index;
        message.attributes = vec![AddressAttribute::Local(address.addr())];
        self.request(RouteNetlinkMessage::NewAddress(message))
            .with_context(|| format!("cannot add the address {address}"))
    }

    pub fn add_permanent_neighbour(&self, index: u32, address: IpAddr, mac: [u8; 6]) -> Result<()> {
        let mut message = NeighbourMessage::default();
        message.header.family = family_of(address);
        message.header.ifindex = index;
        message.header.state = NeighbourState::Permanent;
        message.attributes = vec![
            NeighbourAttribute::Destination(address.into()),
            NeighbourAttribute::LinkLayerAddress(mac.to_vec()),
        ];
        self.request(RouteNetlinkMessage::NewNeighbour(message))
            .with_context(|| format!("cannot add the neighbour {address}"))
    }

    pub fn add_default_route(&self, family: Family, index: u32, gateway: IpAddr) -> Result<()> {
        let mut message = RouteMessage::default();
        let (address_family, through) = match (family, gateway) {
            (Family::Ipv4Unicast, IpAddr::V6(gateway)) => {
                (AddressFamily::Inet, RouteAttribute::Via(RouteVia::Inet6(gateway)))
            }
            _ => (family_of(gateway), RouteAttribute::Gateway(gateway.into())),
        };
        message.header.address_family = address_family;
        message.header.table = RouteHeader::RT_TABLE_MAIN;
        message.header.protocol = RouteProtocol::Boot;
        message.header.kind = RouteType::Unicast;
        message.attributes = vec![through, RouteAttribute::Oif(index)];
        self.request(RouteNetlinkMessage::NewRoute(message))
            .with_context(|| format!("cannot add a default route through {gateway}"))
    }

    /// Asks for all objects of a kind, and hands `visit` the payload of each.
    pub fn dump(&self, kind: u16, header: &[u8], visit: impl FnMut(&[u8])) -> Result<()> {
        let mut bytes = [&[0; HEADER_LEN], header].concat();
        let len = bytes.len() as u32;
        let mut request = NetlinkBuffer::new(&mut bytes);
        request.set_length(len);
        request.set_message_type(kind);
        request.set_flags(NLM_F_REQUEST | NLM_F_DUMP);
        self.exchange(&bytes, visit)
    }

    pub fn request(&self, message: RouteNetlinkMessage) -> Result<()> {
        let mut message = NetlinkMessage::from(message);
        message.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        self.exchange(&bytes, |_| {})
    }

    fn exchange(&self, request: &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
        self.0.send(request, 0)?;
        let mut buffer = Vec::with_capacity(BUFFER_LEN);
        loop {
            buffer.clear();
            self.0.recv(&mut buffer, 0)?;
            let mut rest = &buffer[..];
            while !rest.is_empty() {
                let message = NetlinkBuffer::new_checked(rest)?;
                if matches!(message.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                    match message.payload().first_chunk().map_or(0, |it| i32::from_ne_bytes(*it)) {
                        0 => return Ok(()),
                        code => bail!(std::io::Error::from_raw_os_error(-code)),
                    }
                }
                visit(message.payload());
                rest = rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or(&[]);
            }
        }
    }
}

fn family_of(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}
