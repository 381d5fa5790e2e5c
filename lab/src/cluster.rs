//! Holdfast on several hosts: two RPs on every peer's link, and a witness.
//!
//! ```text
//!     peer 1 ----+---------+
//!     peer 2 ----|--+------|--+
//!                |  |      |  |
//!                rp0       rp1     witness
//!                 +---------+---------+      control, 198.18.0.0/24
//! ```
//!
//! Each host has MAC addresses and interface indexes of its own, and no neighbour entry is fixed.

mod member;

use std::fs;
use std::net::IpAddr;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use ipnet::IpNet;

pub use self::member::Member;
use self::member::control_address;
use crate::host::output_of;
use crate::netlink::{Netlink, Port};
use crate::switch::{Jack, Network, Switch};
use crate::{Holdfast, Host, Link, Plan, Router, eventually};

pub(crate) const NAMES: [&str; 3] = ["rp0", "rp1", "witness"];
const WITNESS: u8 = 2;
const CONTROL_INDEX: u32 = 2;

/// Dropping it ends the processes of all three hosts.
pub struct Cluster {
    members: Vec<Member>,
    router_addresses: Vec<IpAddr>,
}

impl Cluster {
    /// Cables `rp0` and two new hosts to the `peers`, and makes the keys. Nothing runs yet.
    pub(crate) fn connect(plan: &Plan, rp0: &Host, peers: &[Host], folder: &Path) -> Result<Self> {
        let Router::Holdfast(binary) = &plan.router else {
            bail!("only Holdfast has several hosts")
        };
        let hosts = [rp0.clone(), Host::new()?, Host::new()?];
        let mut switch = Switch::new()?;
        let control = switch.add_network()?;
        let mut networks = Vec::new();
        for ((link, _), peer) in plan.links().zip(peers) {
            let network = switch.add_network()?;
            switch.plug(network, &link.peer_port(peer))?;
            link.address_peer(peer)?;
            networks.push((link, network));
        }
        let mut cabled = Vec::new();
        for (number, host) in (0..).zip(&hosts) {
            let networks = if number == WITNESS { &[] } else { &networks[..] };
            cabled.push(cable(&mut switch, number, host, control, networks)?);
        }

        let keys = folder.join("cluster");
        make_keys(binary, &keys)?;
        let (switch, mut members) = (Arc::new(switch), Vec::new());
        for ((name, host), (control, links)) in NAMES.into_iter().zip(hosts).zip(cabled) {
            fs::create_dir(folder.join(name))?;
            let file = keys.join(name).join("cluster.toml");
            let router =
                Holdfast::new(binary, &host, &folder.join(name), plan)?.into_node(name, &file);
            members.push(Member { name, host, router, switch: switch.clone(), control, links });
        }
        let addresses = plan.links().flat_map(|(link, peer)| {
            peer.families.iter().map(move |&family| link.router_address(family))
        });
        Ok(Self { members, router_addresses: addresses.collect() })
    }

    pub(crate) fn start(&self, plan: &Plan) -> Result<()> {
        let [rp0, rp1] = self.rps();
        plan.links().try_for_each(|(link, _)| link.wait_until_ready(&rp1.host))?;
        self.witness().router.launch()?;
        rp1.router.launch()?;
        rp0.router.start()
    }

    pub fn rps(&self) -> [&Member; 2] {
        [&self.members[0], &self.members[1]]
    }

    pub fn witness(&self) -> &Member {
        &self.members[usize::from(WITNESS)]
    }

    /// While they are parted, the RPs reach the witness and the peers but not each other.
    pub fn set_rps_parted(&self, parted: bool) -> Result<()> {
        self.rps().iter().try_for_each(|rp| rp.switch.set_isolated(rp.control, parted))
    }

    /// The RPs whose kernels have any of the router's addresses right now.
    pub fn address_holders(&self) -> Result<Vec<&'static str>> {
        let mut holders = Vec::new();
        for rp in self.rps() {
            if rp.addresses()?.iter().any(|it| self.router_addresses.contains(it)) {
                holders.push(rp.name);
            }
        }
        Ok(holders)
    }

    /// Waits until `rp` has all of the router's addresses, and the other RP has none.
    pub fn expect_addresses_on(&self, rp: &Member) -> Result<()> {
        eventually(|| {
            let (holders, held) = (self.address_holders()?, rp.addresses()?);
            ensure!(holders == [rp.name], "the addresses are on {holders:?}, not on {}", rp.name);
            ensure!(self.router_addresses.iter().all(|it| held.contains(it)), "it has {held:?}");
            Ok(())
        })
    }

    /// Waits until both hosts say that NSR is ready and name the same active RP. Returns that
    /// one and the standby.
    pub fn wait_for_nsr(&self) -> Result<[&Member; 2]> {
        let [rp0, rp1] = self.rps();
        eventually(|| {
            let named = [rp0.router.ensure_nsr_ready()?, rp1.router.ensure_nsr_ready()?];
            ensure!(named[0] == named[1], "the hosts name two active RPs");
            Ok(if named[0] == rp0.name { [rp0, rp1] } else { [rp1, rp0] })
        })
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.members.iter().for_each(|member| _ = member.kill());
    }
}

/// Returns the member's jacks: that of the control network, and those of the peers' links.
fn cable(
    switch: &mut Switch,
    number: u8,
    host: &Host,
    control: Network,
    networks: &[(Link, Network)],
) -> Result<(Jack, Vec<Jack>)> {
    let port =
        |name, index, network| Port { host, name, index, mac: [2, 0, 0, 1 + number, network, 1] };
    let control = switch.plug(control, &port("control".to_owned(), CONTROL_INDEX, 0))?;
    let address = IpNet::new(control_address(number).into(), 24)?;
    Netlink::open(host)?.add_address(CONTROL_INDEX, address)?;
    let plug = |&(link, network): &(Link, Network)| {
        let index = link.index() + 1000 * u32::from(number);
        switch.plug(network, &port(link.interface(), index, link.network))
    };
    Ok((control, networks.iter().map(plug).collect::<Result<_>>()?))
}

fn make_keys(binary: &Path, folder: &Path) -> Result<String> {
    let mut init = Command::new(binary);
    init.args(["cluster", "init"]).arg(folder);
    for (number, name) in (0..).zip(NAMES) {
        init.arg(format!("--{name}")).arg(control_address(number).to_string());
    }
    output_of(&mut init).context("cannot make the cluster's keys")
}
