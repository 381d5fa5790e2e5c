//! Reading links and routes in the detail that operators want, whoever made them.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;

use bgp_wire::Family;
use ipc::fib::{LinkIndex, Path, TableId};
use ipnet::IpNet;
use oper::kernel::{Counters, FibAction, LinkKind, LinkState, Traffic};

use super::link::LINK_SIZE;
use super::mpls::{Encapsulation, RTA_NEWDST, with_stack};
use super::wire::{self, find, messages, text, u16_at, u32_at};
use super::{Netlink, Refusal, Requests};

const ROUTE_SIZE: usize = 12;
/// `struct rtnexthop`.
const HOP_SIZE: usize = 8;
pub(super) const RTA_VIA: u16 = 18;
const RTA_ENCAP: Encapsulation = Encapsulation { kind: 21, content: 22 };
const ETHTOOL_GSET: u32 = 1;

/// A link, and whether it is administratively up.
pub type Survey = (LinkState, bool);

pub struct AnyRoute {
    pub table: TableId,
    pub prefix: IpNet,
    pub action: FibAction,
    pub protocol: u8,
    pub metric: u32,
    /// With their weights.
    pub paths: Vec<(Path, u16)>,
}

impl Netlink {
    /// Without their bandwidth, which each driver must be asked for.
    pub fn survey_links(&mut self) -> io::Result<BTreeMap<LinkIndex, Survey>> {
        Ok(self.list(libc::RTM_GETLINK, &[0; LINK_SIZE], parse_link)?.into_iter().collect())
    }

    /// In kbit/s; `None` if the driver does not know.
    #[allow(unsafe_code)]
    pub fn bandwidth(&self, name: &str) -> Option<u64> {
        // `struct ethtool_cmd`, whose speed in Mbit/s comes in two halves.
        let mut settings = [0u8; 44];
        settings[..4].copy_from_slice(&ETHTOOL_GSET.to_ne_bytes());
        let mut ifr_name = [0; libc::IFNAMSIZ];
        let room = &mut ifr_name[..libc::IFNAMSIZ - 1];
        room.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte as _);
        let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: settings.as_mut_ptr().cast() };
        let mut request = libc::ifreq { ifr_name, ifr_ifru };
        // SAFETY: this request touches only `request` and the 44 bytes that it points to.
        let result =
            unsafe { libc::ioctl(self.socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
        let speed = u32::from(u16_at(&settings, 28)?) << 16 | u32::from(u16_at(&settings, 12)?);
        (result == 0 && !matches!(speed, 0 | u32::MAX)).then_some(u64::from(speed) * 1000)
    }

    /// Of one table, or of all. The kernel walks them only as fast as
    /// [`more_routes`](Self::more_routes) reads.
    pub fn start_route_dump(&mut self, family: Family, table: Option<TableId>) -> io::Result<()> {
        let (mut request, mut structure) = (Requests::default(), [0; ROUTE_SIZE]);
        structure[0] = wire::family_code(family);
        request.start(libc::RTM_GETROUTE, libc::NLM_F_DUMP, &structure);
        if let Some(table) = table {
            self.socket.set_netlink_get_strict_chk(true)?;
            request.number(libc::RTA_TABLE, table);
        }
        self.socket.send(request.bytes(), 0).map(drop)
    }

    /// Reads one datagram, and returns whether another follows.
    pub fn more_routes(&mut self, mut visit: impl FnMut(AnyRoute)) -> io::Result<bool> {
        for message in messages(self.receive(libc::MSG_DONTWAIT)?) {
            if let libc::NLMSG_DONE | libc::NLMSG_ERROR = i32::from(message.kind) {
                return Refusal::parse(&message).map_or(Ok(false), |it| Err(io::Error::other(it)));
            }
            parse_route(message.payload).into_iter().for_each(&mut visit);
        }
        Ok(true)
    }
}

fn parse_link(payload: &[u8]) -> Option<(LinkIndex, Survey)> {
    let find = |kind| find(payload, LINK_SIZE, kind);
    let kind = match u16_at(payload, 2)? {
        libc::ARPHRD_ETHER => LinkKind::Ethernet,
        libc::ARPHRD_LOOPBACK => LinkKind::Loopback,
        _ => LinkKind::Other,
    };
    let mac = find(libc::IFLA_ADDRESS).filter(|_| kind == LinkKind::Ethernet);
    let link = LinkState {
        linux_name: text(find(libc::IFLA_IFNAME)?),
        kind,
        mac: mac.and_then(dotted_mac),
        mtu: u32_at(find(libc::IFLA_MTU)?, 0)?,
        bandwidth_kbps: None,
        counters: find(libc::IFLA_STATS64).zip(find(libc::IFLA_CARRIER_CHANGES)).and_then(counters),
    };
    Some((u32_at(payload, 4)?, (link, u32_at(payload, 8)? & libc::IFF_UP as u32 != 0)))
}

fn dotted_mac(bytes: &[u8]) -> Option<String> {
    let [a, b, c, d, e, f] = bytes else { return None };
    Some(format!("{a:02x}{b:02x}.{c:02x}{d:02x}.{e:02x}{f:02x}"))
}

/// `struct rtnl_link_stats64` starts with pairs of counts, input first.
fn counters((statistics, carrier_changes): (&[u8], &[u8])) -> Option<Counters> {
    let count = |index: usize| Some(u64::from_ne_bytes(*statistics.as_chunks().0.get(index)?));
    let traffic = |way: usize| {
        let [packets, bytes, errors, drops] = [0, 2, 4, 6].map(|pair: usize| count(pair + way));
        Some(Traffic { packets: packets?, bytes: bytes?, errors: errors?, drops: drops? })
    };
    let carrier_transitions = u32_at(carrier_changes, 0)?;
    Some(Counters { input: traffic(0)?, output: traffic(1)?, carrier_transitions })
}

pub(super) fn parse_route(payload: &[u8]) -> Option<AnyRoute> {
    let &[family, length, _, _, table, protocol, _, kind] = payload.first_chunk()?;
    let action = match kind {
        libc::RTN_UNICAST => FibAction::Forward,
        libc::RTN_LOCAL | libc::RTN_ANYCAST => FibAction::Receive,
        libc::RTN_BROADCAST => FibAction::Broadcast,
        libc::RTN_BLACKHOLE | libc::RTN_UNREACHABLE | libc::RTN_PROHIBIT => FibAction::Drop,
        libc::RTN_THROW => FibAction::Lookup,
        _ => return None,
    };
    let default: IpAddr = match wire::family(family)? {
        Family::Ipv4Unicast => Ipv4Addr::UNSPECIFIED.into(),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let find = |kind| find(payload, ROUTE_SIZE, kind);
    let network = find(libc::RTA_DST).and_then(wire::address).unwrap_or(default);
    let number = |kind| u32_at(find(kind)?, 0);
    let has_paths = !matches!(action, FibAction::Drop | FibAction::Lookup);
    Some(AnyRoute {
        table: number(libc::RTA_TABLE).unwrap_or(table.into()),
        prefix: IpNet::new(network, length).ok()?,
        action,
        protocol,
        metric: number(libc::RTA_PRIORITY).unwrap_or(0),
        paths: parse_paths(payload).filter(|_| has_paths).collect(),
    })
}

/// Those of an IP or a label route, with their weights.
pub(super) fn parse_paths(route: &[u8]) -> impl Iterator<Item = (Path, u16)> {
    let only = find(route, ROUTE_SIZE, libc::RTA_OIF).and_then(|it| u32_at(it, 0));
    let only = only.and_then(|interface| Some((path(interface, route, ROUTE_SIZE)?, 1)));
    let mut bytes = find(route, ROUTE_SIZE, libc::RTA_MULTIPATH).unwrap_or_default();
    let hops = std::iter::from_fn(move || {
        let hop;
        (hop, bytes) = bytes.split_at_checked(u16_at(bytes, 0)?.into())?;
        Some((path(u32_at(hop, 4)?, hop, HOP_SIZE), u16::from(hop[3]) + 1))
    });
    only.into_iter().chain(hops.filter_map(|(path, weight)| Some((path?, weight))))
}

fn path(interface: LinkIndex, payload: &[u8], skip: usize) -> Option<Path> {
    let stack = RTA_ENCAP.find(payload, skip).or_else(|| find(payload, skip, RTA_NEWDST));
    with_stack(Path::new(interface, gateway(payload, skip)), stack)
}

/// One of another family follows that family's two-byte number.
fn gateway(payload: &[u8], skip: usize) -> Option<IpAddr> {
    let foreign = || find(payload, skip, RTA_VIA)?.get(2..);
    wire::address(find(payload, skip, libc::RTA_GATEWAY).or_else(foreign)?)
}
