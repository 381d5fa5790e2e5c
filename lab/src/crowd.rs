//! Thousands of IPv4 peers on one link to the router, as at an exchange.
//!
//! They share one host, which owns all of their addresses. Neighbour entries are permanent: the
//! kernel's limit on the others is for the whole machine, and lower than a crowd.

use std::net::Ipv4Addr;

use anyhow::{Context, Result, bail, ensure};
use ipnet::IpNet;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::netlink::{Netlink, Port};
use crate::speaker::Reactor;
use crate::wire::Watcher;
use crate::{Host, Speaker, eventually};

/// The router's /17 holds the members' /18.
const ROUTER: Ipv4Addr = Ipv4Addr::new(198, 19, 128, 1);
const MEMBERS: Ipv4Addr = Ipv4Addr::new(198, 19, 192, 0);
/// On the far end of the link, where it makes the router a neighbour.
const HOST: Ipv4Addr = Ipv4Addr::new(198, 19, 128, 2);
const INTERFACE: &str = "crowd";
const INDEX: u32 = 2000;
const MACS: [[u8; 6]; 2] = [[2, 0, 0, 1, 0, 1], [2, 0, 0, 1, 0, 2]];
const SPARE_DESCRIPTORS: u64 = 100;

pub(crate) struct Crowd {
    pub members: Vec<Speaker>,
    watcher: Watcher,
    _reactor: Reactor,
}

impl Crowd {
    pub const MAX_MEMBERS: u32 = 16_000;

    pub fn address(member: usize) -> Ipv4Addr {
        Ipv4Addr::from_bits(MEMBERS.to_bits() + 1 + member as u32)
    }

    /// Plugs one member for each AS into a running router. They do not dial yet.
    pub fn gather(router: &Host, asns: &[u32], hold_time: u16) -> Result<Self> {
        allow_descriptors(asns.len() as u64 + SPARE_DESCRIPTORS)?;
        let (host, reactor) = (Host::new()?, Reactor::start()?);
        lay_link(router, &host, asns.len())?;
        let member = |(number, &asn)| {
            Speaker::member(&reactor, &host, [Self::address(number), ROUTER], asn, hold_time)
        };
        let members = asns.iter().enumerate().map(member).collect::<Result<_>>()?;
        Ok(Self { members, watcher: Watcher::new(&host)?, _reactor: reactor })
    }

    /// All dial at once. Returns when every session is up.
    pub fn connect(&self) -> Result<()> {
        self.members.iter().for_each(|member| member.set_connected(true));
        eventually(|| {
            let mut down =
                self.members.iter().flat_map(Speaker::sessions).filter(|it| !it.established);
            let Some(first) = down.next() else { return Ok(()) };
            bail!("{} sessions are not up, such as {first:?}", down.count() + 1)
        })?;
        // One that dialled before the router had seen the link has rightly been refused.
        self.watcher.clear()
    }

    /// Fails if a session is down or ever was, or if the router has tried to end one.
    pub fn expect_undisturbed(&self) -> Result<()> {
        let sessions = self.members.iter().flat_map(Speaker::sessions);
        let lost: Vec<_> = sessions.filter(|it| !it.established || it.resets > 0).collect();
        ensure!(lost.is_empty(), "{} sessions were reset, such as {:?}", lost.len(), lost[0]);
        let seen = self.watcher.disturbances()?;
        ensure!(seen.total() == 0, "the peers saw {seen} from the router");
        Ok(())
    }
}

fn lay_link(router: &Host, host: &Host, members: usize) -> Result<()> {
    let (near, far) = (Netlink::open(router)?, Netlink::open(host)?);
    // With two indexes, the kernel reports the carrier at once.
    let port = |host, end: usize| Port {
        host,
        name: INTERFACE.to_owned(),
        index: INDEX + end as u32,
        mac: MACS[end],
    };
    let (inner, outer) = (port(router, 0), port(host, 1));
    near.add_veth(&inner, &outer)?;
    near.set_up(inner.index, true)?;
    far.set_up(outer.index, true)?;
    near.add_address(inner.index, IpNet::new(ROUTER.into(), 17)?)?;
    far.add_address(outer.index, IpNet::new(HOST.into(), 30)?)?;
    // On a loopback interface, the whole subnet is local.
    far.add_address(Netlink::LOOPBACK, IpNet::new(MEMBERS.into(), 18)?)?;
    far.add_permanent_neighbour(outer.index, ROUTER.into(), inner.mac)?;
    (0..members).map(Crowd::address).try_for_each(|address| {
        near.add_permanent_neighbour(inner.index, address.into(), outer.mac)
    })
}

fn allow_descriptors(needed: u64) -> Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    ensure!(hard >= needed, "the lab needs {needed} open files, and `ulimit -Hn` is {hard}");
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).context("cannot raise the limit on open files")
}
