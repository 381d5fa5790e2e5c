//! An Ethernet switch, with a bridge for each network.

use anyhow::{Context, Result};
use netlink_packet_core::DefaultNla;
use netlink_packet_route::link::{
    BridgePortState, InfoBridgePort, InfoKind, InfoPortData, InfoPortKind, LinkAttribute, LinkInfo,
    LinkMessage,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use crate::Host;
use crate::netlink::{Netlink, Port};

pub(crate) struct Switch {
    host: Host,
    netlink: Netlink,
    last_index: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Network(u32);

/// The switch's end of a cable.
#[derive(Clone, Copy)]
pub(crate) struct Jack(u32);

impl Switch {
    pub fn new() -> Result<Self> {
        let host = Host::new()?;
        host.set("ipv6/conf/default/disable_ipv6", "1")?;
        Ok(Self { netlink: Netlink::open(&host)?, host, last_index: Netlink::LOOPBACK })
    }

    pub fn add_network(&mut self) -> Result<Network> {
        let index = self.new_index();
        let kind = LinkAttribute::LinkInfo(vec![LinkInfo::Kind(InfoKind::Bridge)]);
        self.write_link(index, vec![LinkAttribute::IfName(format!("network{index}")), kind])
            .context("cannot make a bridge")?;
        self.netlink.set_up(index, true)?;
        Ok(Network(index))
    }

    /// Makes `far`, cables it to `network` and brings it up.
    pub fn plug(&mut self, network: Network, far: &Port<'_>) -> Result<Jack> {
        let index = self.new_index();
        let [.., high, low] = index.to_be_bytes();
        let name = format!("jack{index}");
        let near = Port { host: &self.host, name, index, mac: [2, 0xff, 0, 0, high, low] };
        self.netlink.add_veth(&near, far)?;
        self.write_link(index, vec![LinkAttribute::Controller(network.0)])?;
        Netlink::open(far.host)?.set_up(far.index, true)?;
        self.netlink.set_up(index, true)?;
        Ok(Jack(index))
    }

    /// A jack that does not pass frames still gives carrier, so its host is told nothing.
    pub fn set_passing(&self, jack: Jack, passing: bool) -> Result<()> {
        let state = if passing { BridgePortState::Forwarding } else { BridgePortState::Disabled };
        // Addressed to the bridge: it undoes a state that is set as an attribute of the link.
        let mut port = LinkMessage::default();
        (port.header.interface_family, port.header.index) = (AddressFamily::Bridge, jack.0);
        let state = DefaultNla::new(libc::IFLA_PROTINFO, vec![state.into()]);
        port.attributes.push(LinkAttribute::Other(state));
        self.netlink
            .request(RouteNetlinkMessage::SetLink(port))
            .context("cannot change the state of a bridge port")
    }

    /// Isolated jacks pass nothing to each other.
    pub fn set_isolated(&self, jack: Jack, isolated: bool) -> Result<()> {
        let settings = InfoPortData::BridgePort(vec![InfoBridgePort::Isolated(isolated)]);
        let port = vec![LinkInfo::PortKind(InfoPortKind::Bridge), LinkInfo::PortData(settings)];
        self.write_link(jack.0, vec![LinkAttribute::LinkInfo(port)])
            .context("cannot isolate a bridge port")
    }

    fn write_link(&self, index: u32, attributes: Vec<LinkAttribute>) -> Result<()> {
        let mut link = LinkMessage::default();
        (link.header.index, link.attributes) = (index, attributes);
        self.netlink.request(RouteNetlinkMessage::NewLink(link))
    }

    fn new_index(&mut self) -> u32 {
        self.last_index += 1;
        self.last_index
    }
}
