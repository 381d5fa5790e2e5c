//! Other people's routers, as peers or as the router under test.
//!
//! They run as plain child processes, each with a private folder. Their state is read through
//! their own command lines, and their tables from the MRT dumps that those commands write.

mod bird;
mod frr;

use std::fs::{self, File};
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use anyhow::{Result, ensure};
use bgp_wire::Family;

pub(crate) use self::bird::Bird;
pub(crate) use self::frr::Frr;
use crate::plan::ROUTER_ID;
use crate::{Link, Mrt, PeerPlan, Plan, ROUTER_AS, SessionRecord, Table};

pub(crate) trait Daemon: Send + Sync {
    fn sessions(&self) -> Result<Vec<SessionRecord>>;
    /// The number of routes accepted, which is cheap to ask for.
    fn route_count(&self) -> Result<usize>;
    fn table(&self) -> Result<Table>;
}

/// What a daemon is configured to do, in no daemon's words.
pub(crate) struct Setup {
    asn: u32,
    router_id: Ipv4Addr,
    hold_time: u16,
    installs_routes: bool,
    bird_filters: Option<String>,
    neighbors: Vec<Neighbor>,
}

struct Neighbor {
    family: Family,
    address: IpAddr,
    asn: u32,
    /// We wait for it to dial.
    passive: bool,
    exports: bool,
    four_byte_as: bool,
    password: Option<&'static str>,
}

impl Setup {
    pub fn of_router(plan: &Plan) -> Self {
        let neighbors = plan.links().flat_map(|(link, peer)| {
            peer.families.iter().map(move |&family| Neighbor {
                family,
                address: link.peer_address(family),
                asn: peer.asn,
                passive: peer.dials,
                exports: peer.hears_routes,
                four_byte_as: true,
                password: peer.password,
            })
        });
        Self {
            asn: ROUTER_AS,
            router_id: ROUTER_ID,
            hold_time: plan.hold_time,
            installs_routes: plan.installs_routes,
            bird_filters: plan.bird_filters.clone(),
            neighbors: neighbors.collect(),
        }
    }

    pub fn of_peer(link: Link, peer: &PeerPlan, hold_time: u16) -> Self {
        let neighbors = peer.families.iter().map(|&family| Neighbor {
            family,
            address: link.router_address(family),
            asn: ROUTER_AS,
            passive: !peer.dials,
            exports: false,
            four_byte_as: !peer.two_byte_as,
            password: peer.password,
        });
        Self {
            asn: peer.asn,
            router_id: link.peer_id(),
            hold_time,
            installs_routes: false,
            bird_filters: None,
            neighbors: neighbors.collect(),
        }
    }
}

/// The keyword of a family, in BIRD's, FRR's and our configuration alike.
pub(crate) fn keyword(family: Family) -> &'static str {
    match family {
        Family::Ipv4Unicast => "ipv4",
        Family::Ipv6Unicast => "ipv6",
    }
}

fn take_dump(path: &Path) -> Result<Table> {
    let dump = Mrt::parse(File::open(path)?)?;
    fs::remove_file(path)?;
    ensure!(dump.warnings.is_empty(), "the table dump is bad: {}", dump.warnings.join("; "));
    Ok(dump.table)
}
