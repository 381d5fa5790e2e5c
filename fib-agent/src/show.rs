//! The answers to `show interfaces`, `show vrf` and `show cef`, read from the kernel when asked
//! for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;

use bgp_wire::{Family, VrfName};
use config::ForwardingConfig;
use ipc::ClientId;
use ipc::fib::{Answer, LinkIndex, MAIN_TABLE, Path, Plane, Port, Query, TableId};
use ipnet::IpNet;
use oper::Obstacle;
use oper::kernel::{FibEntry, FibPath, InterfaceState, LinkKind, VrfState};
use oper::route::Page;

use crate::netlink::Netlink;
use crate::netlink::survey::AnyRoute;
use crate::spread::stands_by;

/// Listings under way. Nobody says when they give one up, so a further one ends the stalest.
const MAX_LISTINGS: usize = 16;
/// Each holds some hundreds of routes.
const DATAGRAMS_IN_PAGE: usize = 8;

/// What the agent has made of the configuration.
pub struct Known<'a> {
    pub config: &'a ForwardingConfig,
    pub plane: &'a Plane,
    pub ports: &'a [Port],
    pub obstacles: &'a BTreeMap<String, Obstacle>,
}

#[derive(Default)]
pub struct Shows {
    listings: VecDeque<(ClientId, Listing)>,
}

struct Listing {
    netlink: Netlink,
    names: BTreeMap<LinkIndex, String>,
    table: TableId,
    covering: Option<IpNet>,
}

impl Shows {
    pub fn answer(
        &mut self,
        client: ClientId,
        query: Query,
        known: Option<Known>,
    ) -> io::Result<Answer> {
        let known = known.ok_or_else(|| io::Error::other("it is still starting"))?;
        let own = self.listings.iter().position(|it| it.0 == client);
        let own = own.and_then(|index| self.listings.remove(index)).map(|it| it.1);
        let mut listing = match query {
            Query::Interfaces => return known.interfaces().map(Answer::Interfaces),
            Query::Vrfs => return Ok(Answer::Vrfs(known.vrfs())),
            Query::Routes { vrf, family, covering } => {
                Listing::start(vrf, family, covering, &known)?
            }
            Query::Summary(..) | Query::Flows => {
                return Err(io::Error::other("only another thread knows that"));
            }
            Query::MoreRoutes => {
                own.ok_or_else(|| io::Error::other("the listing was cut short"))?
            }
        };
        let page = listing.next_page()?;
        if page.more {
            self.listings.truncate(MAX_LISTINGS - 1);
            self.listings.push_front((client, listing));
        }
        Ok(Answer::Routes(page))
    }
}

impl Listing {
    fn start(
        vrf: VrfName,
        family: Family,
        covering: Option<IpNet>,
        known: &Known,
    ) -> io::Result<Self> {
        let missing = || io::Error::other(known.obstacle_to_vrf(vrf).to_string());
        let table = known.plane.device(vrf).ok_or_else(missing)?.table;
        let mut netlink = Netlink::open()?;
        // On several hosts, the default VRF has links that are no ports.
        let links = if vrf.is_default() { netlink.links()? } else { Vec::new() };
        let mut names: BTreeMap<_, _> = links.into_iter().map(|it| (it.index, it.name)).collect();
        names.extend(known.plane.vrfs.iter().map(|(vrf, it)| (it.link, format!("vrf {vrf}"))));
        let whole = known.ports.iter().filter(|port| !shares_link(port));
        names.extend(whole.map(|port| (port.link, port.interface.name.clone())));
        netlink.start_route_dump(family, (table != MAIN_TABLE).then_some(table))?;
        Ok(Self { netlink, names, table, covering })
    }

    fn next_page(&mut self) -> io::Result<Page<FibEntry>> {
        let mut page = Page { items: Vec::new(), more: true };
        for _ in 0..DATAGRAMS_IN_PAGE {
            page.more = page.more
                && self.netlink.more_routes(|route| {
                    // Only the default VRF has a table apart for its own addresses.
                    let is_local = route.table == TableId::from(libc::RT_TABLE_LOCAL);
                    if (route.table == self.table || is_local)
                        && self.covering.is_none_or(|wanted| route.prefix.contains(&wanted))
                    {
                        page.items.push(entry(route, &self.names));
                    }
                })?;
        }
        Ok(page)
    }
}

fn entry(route: AnyRoute, names: &BTreeMap<LinkIndex, String>) -> FibEntry {
    let AnyRoute { prefix, action, protocol, metric, paths, .. } = route;
    let source = match protocol {
        crate::PROTOCOL => "holdfast".to_owned(),
        libc::RTPROT_KERNEL => "kernel".to_owned(),
        other => other.to_string(),
    };
    let weights = || paths.iter().map(|&(_, weight)| weight);
    let path = |&(Path { interface, neighbor, labels }, weight)| FibPath {
        labels: labels.iter().collect(),
        weight,
        backup: protocol == crate::PROTOCOL && stands_by(weight, weights()),
        next_hop: neighbor,
        interface: names.get(&interface).cloned().unwrap_or_else(|| interface.to_string()),
    };
    FibEntry { prefix, action, source, metric, paths: paths.iter().map(path).collect() }
}

fn shares_link(port: &Port) -> bool {
    port.linux_names.is_empty()
}

impl Known<'_> {
    fn obstacle_to_vrf(&self, vrf: VrfName) -> Obstacle {
        self.plane.features.obstacle_to_vrf(self.config.vrfs.contains(&vrf))
    }

    fn vrfs(&self) -> Vec<VrfState> {
        let state = |&name| {
            let device = self.plane.device(name);
            VrfState {
                name,
                linux_name: device.and(oper::vrf_device(name)),
                table: device.map(|device| device.table),
                not_programmed: device.is_none().then(|| self.obstacle_to_vrf(name)),
            }
        };
        self.config.vrfs.iter().map(state).collect()
    }

    /// Those that the RIB is told of, then those that are configured and absent.
    fn interfaces(&self) -> io::Result<Vec<InterfaceState>> {
        let mut netlink = Netlink::open()?;
        let links = netlink.survey_links()?;
        let mut all = Vec::new();
        for port in self.ports {
            let Some((mut link, enabled)) = links.get(&port.link).cloned() else { continue };
            link.bandwidth_kbps = netlink.bandwidth(&link.linux_name);
            if shares_link(port) {
                (link.kind, link.mac, link.counters) = (LinkKind::Loopback, None, None);
            }
            let (mut state, up) = (self.as_configured(&port.interface.name), port.interface.up);
            if up || state.addresses.is_empty() {
                state.addresses.clone_from(&port.interface.addresses);
            }
            // A subinterface also goes down with its parent, and any link while it waits for a VRF.
            let is_free = state.vlan.is_none() && state.not_programmed.is_none();
            let shutdown = state.shutdown || (is_free && !enabled);
            all.push(InterfaceState { up, shutdown, link: Some(link), ..state });
        }
        let mut absent: BTreeSet<_> = self.config.interfaces.keys().collect();
        all.iter().for_each(|present| _ = absent.remove(&present.name));
        all.extend(absent.into_iter().map(|name| self.as_configured(name)));
        Ok(all)
    }

    fn as_configured(&self, name: &str) -> InterfaceState {
        let config::Interface { description, vrf, vlan, shutdown, addresses, .. } =
            self.config.interfaces.get(name).cloned().unwrap_or_default();
        InterfaceState {
            name: name.to_owned(),
            description,
            vrf,
            vlan: vlan.map(|vlan| vlan.id),
            shutdown,
            up: false,
            addresses,
            link: None,
            not_programmed: self.obstacles.get(name).copied(),
        }
    }
}
