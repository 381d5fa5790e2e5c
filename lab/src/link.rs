//! The cable between the router and one peer, and the lab's address plan.
//!
//! | For peer N      | IPv4             | IPv6                 |
//! |-----------------|------------------|----------------------|
//! | Router, on ethN | 198.18.N.1/24    | 2001:db8:0:N::1/64   |
//! | Peer            | 198.18.N.2/24    | 2001:db8:0:N::2/64   |
//! | Behind the peer | 198.19.N.1/24    | 2001:db8:1:N::1/64   |
//! | Router loopback | 198.18.0.1/32    | 2001:db8::1/128      |
//!
//! Peers on the LAN share the interface and subnets of the first of them, as hosts 2, 3 and so on.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Result, ensure};
use bgp_wire::Family;
use ipnet::IpNet;
use netlink_packet_route::link::LinkAttribute;

use crate::netlink::{Netlink, Port};
use crate::plan::Addressing;
use crate::{Cable, Host, PeerPlan, Transport, eventually};

/// Everything in the address plan is inside these (RFC 2544, RFC 3849).
pub(crate) const LAB_NETWORKS: [&str; 2] = ["198.18.0.0/15", "2001:db8::/32"];

const ROUTER: u8 = 1;
const FIRST_PEER: u8 = 2;

/// Links are numbered from 1, in the order of the plan's peers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    number: u8,
    pub(crate) network: u8,
    /// The N of the router's `ethN`.
    pub(crate) port: u8,
    /// The last byte of the peer's addresses.
    station: u8,
}

impl Link {
    /// For the peer that has `others` before it on the network.
    pub(crate) fn on_network(number: u8, network: u8, others: u8) -> Self {
        Self { number, network, port: network, station: FIRST_PEER.saturating_add(others) }
    }

    /// A link of its own, with the addresses of link `model`.
    pub(crate) fn twin(number: u8, model: u8) -> Self {
        Self { port: number, ..Self::on_network(model, model, 0) }
    }

    /// The router has it if a peer is [`between_loopbacks`](crate::PeerPlan::between_loopbacks).
    pub fn router_loopback(family: Family) -> IpAddr {
        Self::on_network(0, 0, 0).router_address(family)
    }

    /// The name at both ends.
    pub fn interface(self) -> String {
        format!("eth{}", self.port)
    }

    pub fn router_address(self, family: Family) -> IpAddr {
        self.address(family, 0, ROUTER).addr()
    }

    pub fn peer_address(self, family: Family) -> IpAddr {
        self.address(family, 0, self.station).addr()
    }

    pub fn router_link_local(self) -> IpAddr {
        self.link_local(ROUTER)
    }

    pub fn peer_link_local(self) -> IpAddr {
        self.link_local(self.station)
    }

    pub fn subnet(self, family: Family) -> IpNet {
        self.address(family, 0, 0)
    }

    pub(crate) fn is_subnet(prefix: IpNet) -> bool {
        (1..=u8::MAX)
            .any(|number| Self::on_network(number, number, 0).subnet(Family::of(prefix)) == prefix)
    }

    /// The network behind the peer, which the router can reach only by a route.
    pub fn far_network(self, family: Family) -> IpNet {
        self.address(family, 1, 0)
    }

    /// An address in [`far_network`](Self::far_network) that answers pings.
    pub fn far_address(self, family: Family) -> IpAddr {
        self.address(family, 1, 1).addr()
    }

    pub(crate) fn router_interface_address(self, family: Family) -> IpNet {
        self.address(family, 0, ROUTER)
    }

    pub(crate) fn peer_id(self) -> Ipv4Addr {
        Ipv4Addr::new(198, 18, self.network, self.station)
    }

    pub(crate) fn index(self) -> u32 {
        1000 + u32::from(self.port)
    }

    /// Lays the cable and addresses the peer's end. Neighbour entries are permanent, so that
    /// address resolution is never what loses a packet.
    pub(crate) fn connect(
        self,
        router: &Host,
        peer: &Host,
        plan: &PeerPlan,
    ) -> Result<Option<Cable>> {
        let index = self.index();
        let (near, far) = (Netlink::open(router)?, Netlink::open(peer)?);
        let ports = [&self.router_port(router), &self.peer_port(peer)];
        let cable = match plan.transport.cable {
            true => Some(Cable::lay(ports)?),
            false => near.add_veth(ports[0], ports[1]).map(|()| None)?,
        };
        near.set_up(index, true)?;
        far.set_up(index, true)?;
        if plan.addressing == Addressing::Unnumbered {
            return self.address_far_side(peer, |_| self.router_link_local()).map(|()| cable);
        }
        self.address_peer(peer)?;
        for family in Family::UNICAST {
            far.add_permanent_neighbour(index, self.router_address(family), self.mac(ROUTER))?;
            near.add_permanent_neighbour(index, self.peer_address(family), self.mac(self.station))?;
        }
        Ok(cable)
    }

    /// Sets the MTU and the peer's TCP options, once the link is ready.
    pub(crate) fn tune(self, router: &Host, peer: &Host, transport: Transport) -> Result<()> {
        for (host, mtu) in [router, peer].into_iter().filter_map(|it| Some((it, transport.mtu?))) {
            Netlink::open(host)?.change_link(self.index(), LinkAttribute::Mtu(mtu))?;
        }
        if transport.cable {
            // The machine's own choice may be one that never fills a window.
            peer.set("ipv4/tcp_congestion_control", "reno")?;
        }
        for host in [router, peer].into_iter().filter(|_| transport.one_port) {
            host.set("ipv4/ip_local_port_range", "40000 40000")?;
        }
        let options = ["ipv4/tcp_sack", "ipv4/tcp_timestamps", "ipv4/tcp_window_scaling"];
        options.iter().filter(|_| !transport.tcp_options).try_for_each(|it| peer.set(it, "0"))
    }

    pub(crate) fn router_port(self, router: &Host) -> Port<'_> {
        self.port(router, ROUTER)
    }

    pub(crate) fn peer_port(self, peer: &Host) -> Port<'_> {
        self.port(peer, self.station)
    }

    pub(crate) fn address_peer(self, peer: &Host) -> Result<()> {
        let far = Netlink::open(peer)?;
        for family in Family::UNICAST {
            far.add_address(self.index(), self.address(family, 0, self.station))?;
        }
        self.address_far_side(peer, |family| self.router_address(family))
    }

    fn address_far_side(self, peer: &Host, gateway: impl Fn(Family) -> IpAddr) -> Result<()> {
        let far = Netlink::open(peer)?;
        for family in Family::UNICAST {
            far.add_address(Netlink::LOOPBACK, self.far_address(family).into())?;
            far.add_default_route(family, self.index(), gateway(family))?;
        }
        Ok(())
    }

    /// The kernel takes up to a second to notice carrier; a link-local address shows that it has.
    /// And a new IPv6 address cannot be bound while it is tentative.
    pub(crate) fn wait_until_ready(self, host: &Host) -> Result<()> {
        eventually(|| {
            let addresses = host.enter(|| fs::read_to_string("/proc/thread-self/net/if_inet6"))?;
            let interface = self.interface();
            let link_local = |line: &str| line.starts_with("fe80") && line.ends_with(&interface);
            ensure!(addresses.lines().any(link_local), "{interface} has no link-local address");
            for flags in addresses.lines().filter_map(|line| line.split_whitespace().nth(4)) {
                let tentative = u32::from_str_radix(flags, 16)? & libc::IFA_F_TENTATIVE != 0;
                ensure!(!tentative, "an address is still tentative");
            }
            Ok(())
        })
    }

    fn port(self, host: &Host, end: u8) -> Port<'_> {
        Port { host, name: self.interface(), index: self.index(), mac: self.mac(end) }
    }

    fn mac(self, end: u8) -> [u8; 6] {
        [2, 0, 0, 0, self.network, end]
    }

    /// What the kernel derives from the MAC address.
    fn link_local(self, end: u8) -> IpAddr {
        [0xfe80, 0, 0, 0, 0, 0xff, 0xfe00, u16::from_be_bytes([self.network, end])].into()
    }

    fn address(self, family: Family, block: u8, host: u8) -> IpNet {
        let link = if block == 0 { self.network } else { self.number };
        match family {
            Family::Ipv4Unicast => IpNet::new_assert([198, 18 + block, link, host].into(), 24),
            _ => {
                let [block, link, host] = [block, link, host].map(u16::from);
                IpNet::new_assert(
                    Ipv6Addr::new(0x2001, 0xdb8, block, link, 0, 0, 0, host).into(),
                    64,
                )
            }
        }
    }
}
