//! A script that plays once before a switchover and once after it, each time with new prefixes.
//!
//! A script names a *network* by a number, which stands for an IPv4 and an IPv6 prefix. In the
//! description of a path, `@NAME` is that peer's address and `@router` the router's.

use std::cell::RefCell;
use std::collections::BTreeMap;

use anyhow::{Context, Result};
use bgp_wire::Family;
use ipnet::IpNet;
use lab::{Lab, Table};

pub struct Round<'a> {
    lab: &'a Lab,
    number: u8,
    /// What each daemon was last seen to hold of each network.
    seen: RefCell<BTreeMap<(String, u8), Vec<String>>>,
}

/// What the first round has left must also outlast the switchover, and no peer may notice that.
pub fn around_a_switchover(lab: &Lab, script: impl Fn(&Round<'_>) -> Result<()>) -> Result<()> {
    let first = Round::new(lab, 0);
    script(&first).context("before the switchover")?;
    lab.router().kill_active_speaker()?;
    for ((name, network), paths) in first.seen.take() {
        first.wait_for(&name, network, &paths).context("through the switchover")?;
    }
    script(&Round::new(lab, 1)).context("after the switchover")?;
    lab.expect_no_session_reset()
}

impl<'a> Round<'a> {
    pub fn new(lab: &'a Lab, number: u8) -> Self {
        Self { lab, number, seen: RefCell::default() }
    }

    /// 32.NETWORK.ROUND.0/24 and 2a00:NETWORK:ROUND::/48.
    pub fn prefixes(&self, network: u8) -> [IpNet; 2] {
        let ipv6 = [0x2a00, network.into(), self.number.into(), 0, 0, 0, 0, 0_u16];
        [
            IpNet::new_assert([32, network, self.number, 0].into(), 24),
            IpNet::new_assert(ipv6.into(), 48),
        ]
    }

    pub fn routes(&self, network: u8, as_path: &str) -> Result<Table> {
        let [ipv4, ipv6] = self.prefixes(network).map(|prefix| prefix.to_string());
        Table::of(&[&ipv4, &ipv6], as_path)
    }

    /// An external peer puts its own AS in front of the path.
    pub fn announce(&self, from: &str, network: u8, as_path: &str) -> Result<()> {
        self.lab.peer(from).announce(&self.routes(network, as_path)?)
    }

    pub fn withdraw(&self, from: &str, network: u8) -> Result<()> {
        self.lab.peer(from).withdraw(&self.routes(network, "")?)
    }

    pub fn expect(&self, name: &str, network: u8, path: &str) -> Result<()> {
        self.expect_several(name, network, &[path])
    }

    /// Alone this proves little. First expect something that was sent later, or at the same time.
    pub fn expect_none(&self, name: &str, network: u8) -> Result<()> {
        self.expect_several(name, network, &[])
    }

    pub fn expect_several(&self, name: &str, network: u8, paths: &[&str]) -> Result<()> {
        let paths: Vec<_> = paths.iter().map(ToString::to_string).collect();
        self.wait_for(name, network, &paths)?;
        self.seen.borrow_mut().insert((name.to_owned(), network), paths);
        Ok(())
    }

    fn wait_for(&self, name: &str, network: u8, paths: &[String]) -> Result<()> {
        for prefix in self.prefixes(network) {
            let family = Family::of(prefix);
            let spell = |path: &String| {
                let router = self.lab.peer(name).link.router_address(family).to_string();
                self.lab.peers().iter().fold(path.replace("@router", &router), |path, peer| {
                    let address = peer.link.peer_address(family).to_string();
                    path.replace(&format!("@{}", peer.name), &address)
                })
            };
            let paths: Vec<_> = paths.iter().map(spell).collect();
            let paths: Vec<_> = paths.iter().map(String::as_str).collect();
            let held = self.lab.daemon(name).expect_paths(&prefix.to_string(), &paths);
            held.with_context(|| format!("at {name}"))?;
        }
        Ok(())
    }
}
