//! A script that plays once before a switchover and once after it, each time with new prefixes.
//!
//! A script names a *network* by a number, which stands for an IPv4 and an IPv6 prefix. In the
//! description of a path, `@NAME` is that peer's address and `@router` the router's. Networks are
//! plain unicast ones, but in the views that [`Round::in_vpn`] and [`Round::in_families`] give.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use anyhow::{Context, Result};
use bgp_wire::{Family, RouteDistinguisher};
use ipnet::IpNet;
use lab::{Lab, Offer, RouteKey, Table};

pub struct Round<'a> {
    lab: &'a Lab,
    pub number: u8,
    scope: Scope,
    seen: Rc<RefCell<Seen>>,
}

/// An IPv4 and an IPv6 family, with a distinguisher if they are VPN ones.
type Scope = ([Family; 2], Option<RouteDistinguisher>);
/// What each daemon was last seen to hold of each network.
type Seen = BTreeMap<(String, Scope, u8), Vec<String>>;

/// What the first round has left must also outlast the switchover, and no peer may notice that.
pub fn around_a_switchover(lab: &Lab, script: impl Fn(&Round<'_>) -> Result<()>) -> Result<()> {
    let first = Round::new(lab, 0);
    script(&first).context("before the switchover")?;
    lab.router().kill_active_speaker()?;
    for ((name, scope, network), paths) in first.seen.take() {
        first.within(scope).wait_for(&name, network, &paths).context("through the switchover")?;
    }
    script(&Round::new(lab, 1)).context("after the switchover")?;
    lab.expect_no_session_reset()
}

impl<'a> Round<'a> {
    pub fn new(lab: &'a Lab, number: u8) -> Self {
        Self { lab, number, scope: (Family::UNICAST, None), seen: Rc::default() }
    }

    pub fn in_families(&self, families: [Family; 2]) -> Self {
        self.within((families, None))
    }

    pub fn in_vpn(&self, rd: &str) -> Result<Self> {
        Ok(self.within((Family::VPN, Some(rd.parse()?))))
    }

    fn within(&self, scope: Scope) -> Self {
        Self { scope, seen: self.seen.clone(), ..*self }
    }

    pub fn keys(&self, network: u8) -> [RouteKey; 2] {
        let ((families, rd), prefixes) = (self.scope, self.prefixes(network));
        [0, 1].map(|at| RouteKey { family: families[at], rd, prefix: prefixes[at] })
    }

    /// Like [`announce`](Self::announce), for the other families.
    pub fn offer(&self, from: &str, network: u8, label: u32, route_target: &str) -> Result<()> {
        let offer = |key| self.lab.daemon(from).offer(key, Some(Offer { label, route_target }));
        self.keys(network).into_iter().try_for_each(offer)
    }

    pub fn retract(&self, from: &str, network: u8) -> Result<()> {
        self.keys(network).into_iter().try_for_each(|key| self.lab.daemon(from).offer(key, None))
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

    /// To Null0. `place` is empty, or names a VRF.
    pub fn add_static_routes(&self, place: &str, network: u8) -> Result<()> {
        let route = |prefix| {
            let family = Family::of(prefix).keywords();
            format!("router static {place} address-family {family} {prefix} Null0\n")
        };
        self.lab.router().commit(&self.prefixes(network).map(route).concat())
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
        self.seen.borrow_mut().insert((name.to_owned(), self.scope, network), paths);
        Ok(())
    }

    fn wait_for(&self, name: &str, network: u8, paths: &[String]) -> Result<()> {
        for key in self.keys(network) {
            let spell = |path: &String| {
                let hearer = self.lab.peer(name);
                let router =
                    hearer.link.router_address(hearer.next_hop_family(key.family)).to_string();
                self.lab.peers().iter().fold(path.replace("@router", &router), |path, peer| {
                    let address =
                        peer.link.peer_address(peer.next_hop_family(key.family)).to_string();
                    path.replace(&format!("@{}", peer.name), &address)
                })
            };
            let paths: Vec<_> = paths.iter().map(spell).collect();
            let paths: Vec<_> = paths.iter().map(String::as_str).collect();
            let held = self.lab.daemon(name).expect_paths_to(key, &paths);
            held.with_context(|| format!("at {name}"))?;
        }
        Ok(())
    }
}
