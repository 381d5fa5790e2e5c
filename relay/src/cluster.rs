//! The cluster file, which says where each node of a router is.

use std::net::{IpAddr, SocketAddr};

use anyhow::{bail, ensure};
use oper::Node;
use serde::{Deserialize, Serialize};

const FORMAT_VERSION: u32 = 1;
const DEFAULT_PORT: u16 = 7179;

/// Where each node's relay listens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cluster {
    version: u32,
    rp0: SocketAddr,
    rp1: SocketAddr,
    witness: SocketAddr,
}

impl Cluster {
    pub fn new(rp0: SocketAddr, rp1: SocketAddr, witness: SocketAddr) -> anyhow::Result<Self> {
        Self { version: FORMAT_VERSION, rp0, rp1, witness }.checked()
    }

    pub(crate) fn parse(text: &str) -> anyhow::Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            version: u32,
        }
        let Head { version } = toml::from_str(text)?;
        ensure!(
            version == FORMAT_VERSION,
            "it has version {version}, and this binary reads only version {FORMAT_VERSION}"
        );
        toml::from_str::<Self>(text)?.checked()
    }

    pub(crate) fn to_text(self) -> anyhow::Result<String> {
        let heading =
            "# Where the nodes of one Holdfast router are. Keep it the same on every host.";
        Ok(format!("{heading}\n{}", toml::to_string(&self)?))
    }

    pub(crate) fn address(&self, node: Node) -> SocketAddr {
        match node {
            Node::Rp0 => self.rp0,
            Node::Rp1 => self.rp1,
            Node::Lc0 => self.witness,
        }
    }

    fn checked(self) -> anyhow::Result<Self> {
        for node in Node::ALL {
            let (name, address) = (name_of(node), self.address(node));
            if address.ip().is_unspecified() || address.ip().is_multicast() || address.port() == 0 {
                bail!("{name} cannot be reached at {address}");
            }
            ensure!(address.is_ipv4() == self.rp0.is_ipv4(), "the addresses mix IPv4 and IPv6");
            let users = Node::ALL.iter().filter(|&&other| self.address(other) == address);
            ensure!(users.count() == 1, "two nodes have the address {address}");
        }
        Ok(self)
    }
}

/// With no line card to run, lc0 is only the store's third member.
pub(crate) fn name_of(node: Node) -> &'static str {
    if node == Node::Lc0 { "witness" } else { node.name() }
}

/// Reads `rp0`, `rp1` or `witness`.
pub fn parse_node(text: &str) -> Result<Node, &'static str> {
    let node = Node::ALL.into_iter().find(|&node| text == name_of(node) || text == node.name());
    node.ok_or("use rp0, rp1 or witness")
}

/// Reads an IP address, with or without a port.
pub fn parse_address(text: &str) -> Result<SocketAddr, &'static str> {
    let bare = text.parse::<IpAddr>().map(|address| SocketAddr::new(address, DEFAULT_PORT));
    bare.or_else(|_| text.parse())
        .or(Err("use an address such as 192.0.2.1, 192.0.2.1:7179 or [2001:db8::1]:7179"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_read_back_and_its_faults_are_named() {
        let [rp0, rp1, witness] =
            ["192.0.2.1", "192.0.2.2", "192.0.2.3:99"].map(|it| parse_address(it).unwrap());
        let cluster = Cluster::new(rp0, rp1, witness).unwrap();
        let text = cluster.to_text().unwrap();
        assert_eq!(Cluster::parse(&text).unwrap(), cluster);
        for (good, bad, complaint) in [
            ("version = 1", "version = 2\nrp2 = 0", "has version 2"),
            ("192.0.2.2", "192.0.2.1", "two nodes have the address 192.0.2.1:7179"),
            ("192.0.2.2", "[2001:db8::2]", "mix IPv4 and IPv6"),
            ("192.0.2.2", "router", "line 4"),
            (":99", ":0", "witness cannot be reached"),
            ("witness", "witless", "unknown field `witless`"),
        ] {
            let error = Cluster::parse(&text.replace(good, bad)).unwrap_err().to_string();
            assert!(error.contains(complaint), "{error}");
        }
    }
}
