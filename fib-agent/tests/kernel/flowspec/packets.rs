//! Packets and flows drawn from few values, and which of them match by the letter of the RFCs.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsRawFd, OwnedFd};

use bgp_wire::flow::{Component, Condition, Field, Term};
use bgp_wire::{Family, Flow};
use etherparse::checksum::Sum16BitWords;
use fastrand::Rng;
use ipnet::IpNet;
use nix::sys::socket::{self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockType};

const PORTS: [u16; 6] = [0, 53, 255, 256, 0x0308, 65535];
const FLOW_LABELS: [u32; 3] = [0, 0x1_0000, 0xf_ffff];

pub struct Packet {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    /// For ICMP, the first is its type and code.
    ports: [u16; 2],
    tcp_flags: u16,
    payload_len: u16,
    dscp: u8,
    flow_label: u32,
    dont_fragment: bool,
    /// Its offset, and whether more follow.
    fragment: Option<(u16, bool)>,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn random_address(family: Family, rng: &mut Rng) -> IpAddr {
    let [middle, last] = [(); 2].map(|()| pick(rng, &[1, 0x81]));
    match family {
        Family::Ipv4Flowspec => Ipv4Addr::new(198, 18, middle, last).into(),
        _ => Ipv6Addr::new(0x3fff, 0, 0, middle.into(), 0, 0, 0, last.into()).into(),
    }
}

/// Each has a source, or the kernel's own chatter would be counted too.
pub fn random_flow(family: Family, rng: &mut Rng) -> Flow {
    let is_ipv6 = family == Family::Ipv6Flowspec;
    let mut fields = Field::ALL[..if is_ipv6 { 13 } else { 12 }].to_vec();
    fields.retain(|&field| field == Field::Source || rng.u8(..6) == 0);
    let components = fields.into_iter().map(|field| {
        let condition = if field.is_prefix() {
            let len = pick(rng, if is_ipv6 { &[20, 57, 64, 128] } else { &[15, 17, 24, 32] });
            let has_offset = is_ipv6 && field == Field::Destination && rng.bool();
            let prefix = IpNet::new_assert(random_address(family, rng), len);
            Condition::Prefix { prefix, offset: if has_offset { len - 9 } else { 0 } }
        } else {
            let term = |_| Term::new(rng.u8(..3) == 0, rng.u8(..8), random_value(field, rng));
            Condition::Terms((0..1 + usize::from(field as u8 % 3)).map(term).collect())
        };
        Component { field, condition }
    });
    Flow::new(family, &components.collect::<Vec<_>>()).unwrap()
}

fn random_value(field: Field, rng: &mut Rng) -> u64 {
    match field {
        Field::Protocol => pick(rng, &[1, 6, 17, 58, 300]),
        Field::IcmpType | Field::IcmpCode => pick(rng, &[0, 3, 8, 255]),
        Field::TcpFlags => pick(rng, &[0, 0x02, 0x12, 0x100, 0x5000]),
        Field::Length => pick(rng, &[10, 44, 64, 72, 300, 65535 + 40]),
        Field::Dscp => pick(rng, &[0, 1, 46, 63]),
        Field::Fragment => rng.u64(..16),
        Field::FlowLabel => pick(rng, &FLOW_LABELS).into(),
        _ => pick(rng, &PORTS).into(),
    }
}

impl Packet {
    pub fn random(family: Family, rng: &mut Rng) -> Self {
        Self {
            source: random_address(family, rng),
            destination: random_address(family, rng),
            protocol: pick(rng, &[1, 6, 6, 17, 47, 58]),
            ports: [(); 2].map(|()| pick(rng, &PORTS)),
            tcp_flags: pick(rng, &[0, 0x02, 0x10, 0x12, 0x1ff]),
            payload_len: pick(rng, &[24, 32, 280]),
            dscp: pick(rng, &[0, 1, 46, 63]),
            flow_label: pick(rng, &FLOW_LABELS),
            dont_fragment: family == Family::Ipv4Flowspec && rng.bool(),
            fragment: rng.bool().then(|| (pick(rng, &[0, 1, 0x1000]), rng.bool())),
        }
    }

    pub fn udp_to(port: u16) -> Self {
        let any = Self::random(Family::Ipv4Flowspec, &mut Rng::with_seed(0));
        Self { protocol: 17, ports: [9, port], fragment: None, ..any }
    }

    pub fn matches(&self, flow: &Flow) -> bool {
        self.source.is_ipv6() == (flow.family() == Family::Ipv6Flowspec)
            && flow.components().all(|component| self.passes(&component))
    }

    fn passes(&self, component: &Component) -> bool {
        let (offset, has_more) = self.fragment.unwrap_or_default();
        let is_of = |protocols: &[u8]| offset == 0 && protocols.contains(&self.protocol);
        let (has_ports, is_icmp) =
            (is_of(&[6, 17]), is_of(&[if self.source.is_ipv6() { 58 } else { 1 }]));
        let admits = |value: u16| component.admits(value.into());
        let [source, destination] = self.ports;
        match component.field {
            Field::Destination => holds(&component.condition, self.destination),
            Field::Source => holds(&component.condition, self.source),
            Field::Protocol => admits(self.protocol.into()),
            Field::Port => has_ports && (admits(source) || admits(destination)),
            Field::DestinationPort => has_ports && admits(destination),
            Field::SourcePort => has_ports && admits(source),
            Field::IcmpType => is_icmp && admits(source >> 8),
            Field::IcmpCode => is_icmp && admits(source & 0xff),
            Field::TcpFlags => is_of(&[6]) && admits(self.tcp_flags),
            Field::Length => admits(self.bytes().len() as u16),
            Field::Dscp => admits(self.dscp.into()),
            Field::FlowLabel => component.admits(self.flow_label.into()),
            Field::Fragment => {
                let is_later = offset != 0;
                let bits =
                    [is_later && !has_more, !is_later && has_more, is_later, self.dont_fragment];
                admits(bits.into_iter().fold(0, |bits, bit| bits << 1 | u16::from(bit)))
            }
        }
    }

    /// Every payload looks like TCP's, so that a rule which reads the wrong one is found out.
    fn bytes(&self) -> Vec<u8> {
        let words = [self.ports[0], self.ports[1], 0, 0, 0, 0, 0x5000 | self.tcp_flags];
        let mut payload = words.map(u16::to_be_bytes).concat();
        payload.resize(self.payload_len.into(), 0);
        let header = match (self.source, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => self.ipv4_header([from.octets(), to.octets()]),
            (IpAddr::V6(from), IpAddr::V6(to)) => self.ipv6_header([from.octets(), to.octets()]),
            _ => unreachable!(),
        };
        [header, payload].concat()
    }

    fn ipv4_header(&self, addresses: [[u8; 4]; 2]) -> Vec<u8> {
        let (offset, has_more) = self.fragment.unwrap_or_default();
        let fragment = u16::from(self.dont_fragment) << 14 | u16::from(has_more) << 13 | offset;
        let (first, protocol) =
            (0x4503 | u16::from(self.dscp) << 2, 0x4000 | u16::from(self.protocol));
        let words = [first, 20 + self.payload_len, 0, fragment, protocol, 0];
        let mut header = [words.map(u16::to_be_bytes).concat(), addresses.concat()].concat();
        let checksum = Sum16BitWords::new().add_slice(&header).ones_complement();
        header[10..12].copy_from_slice(&checksum.to_ne_bytes());
        header
    }

    fn ipv6_header(&self, addresses: [[u8; 16]; 2]) -> Vec<u8> {
        let extension = self.fragment.map_or(Vec::new(), |(offset, has_more)| {
            let [high, low] = (offset << 3 | u16::from(has_more)).to_be_bytes();
            vec![self.protocol, 0, high, low, 0, 0, 0, 1]
        });
        let first = 0x6030_0000 | u32::from(self.dscp) << 22 | self.flow_label;
        let len = (self.payload_len + extension.len() as u16).to_be_bytes();
        let next = [if extension.is_empty() { self.protocol } else { 44 }, 64];
        [&first.to_be_bytes()[..], &len, &next, &addresses.concat(), &extension].concat()
    }
}

fn holds(condition: &Condition, address: IpAddr) -> bool {
    let &Condition::Prefix { prefix, offset } = condition else { unreachable!() };
    let bit = |address, at: u8| match address {
        IpAddr::V4(address) => address.to_bits() >> (31 - at) & 1 != 0,
        IpAddr::V6(address) => address.to_bits() >> (127 - at) & 1 != 0,
    };
    (offset..prefix.prefix_len()).all(|at| bit(address, at) == bit(prefix.addr(), at))
}

/// The far end of one of the router's links.
pub struct Wire(OwnedFd, LinkAddr);

impl Wire {
    pub fn open(name: &str) -> Self {
        crate::harness::expect(&format!("link show {name}"), "state UP");
        let mut own = nix::ifaddrs::getifaddrs().unwrap().filter(|it| it.interface_name == name);
        let address = own.find_map(|it| it.address?.as_link_addr().copied()).unwrap();
        let socket = socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::empty(), None);
        Self(socket.unwrap(), address)
    }

    /// The router has dealt with it by the time that this returns.
    pub fn send(&self, packet: &Packet) {
        let kind = if packet.source.is_ipv6() { [0x86, 0xdd] } else { [0x08, 0x00] };
        let frame = [&[0xff; 6][..], &[2; 6], &kind, &packet.bytes()].concat();
        socket::sendto(self.0.as_raw_fd(), &frame, &self.1, MsgFlags::empty()).unwrap();
    }
}
